"""Running a user's model from a seed, checking it, and collecting what its blocks report."""
