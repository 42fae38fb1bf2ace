"""Resuming a sweep: what makes two sweeps the same experiment, and how a stored one grows."""
