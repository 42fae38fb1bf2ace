"""The schemes that amplify-and-forward is compared against, in NumPy."""
