"""The schemes that two-way amplify-and-forward is compared against, in NumPy."""
