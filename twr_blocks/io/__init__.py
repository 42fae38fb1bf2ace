"""Channels from files.

``loading`` is the way in. ``readers/`` lists what a file holds as ``variable`` describes it,
with ``containers`` for cells and structs. ``choosing`` finds the one that is meant, and ``axes``
turns it into [draws, M, U, N], following any ``part_names`` in a table's header.

It may import ``common`` and ``model``, and no other folder.
"""
