"""Channels from files.

``loading`` is the way in. ``readers/`` lists what a file holds as ``variable`` describes it,
``choosing`` finds the one that is meant, and ``axes`` turns it into [draws, M, U, N].

It may import the modules at the package's root, and no other folder.
"""
