"""The map from the channels to a solver's ``Problem``, and from its solution to a relay matrix."""
