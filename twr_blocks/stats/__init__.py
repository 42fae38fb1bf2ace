"""The 95% intervals, and tests of the independence that they assume."""
