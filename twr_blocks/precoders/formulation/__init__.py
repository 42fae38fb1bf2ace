"""From the channels to a solver's ``Problem``, and from its solution back to a relay matrix."""
