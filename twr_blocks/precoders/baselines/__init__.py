"""The precoders from the literature that the optimising ones are compared with."""
