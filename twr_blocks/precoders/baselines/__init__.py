"""The precoders from the literature that the optimising ones are compared with. Each module lists
its own in ``PRECODERS``."""
