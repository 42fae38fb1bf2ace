"""The schemes that two-way amplify-and-forward is compared against, in NumPy. ``table`` has them by
name, ``rate_region`` the limits of a multiple-access channel, and ``blocks.schemes`` their links.
"""
