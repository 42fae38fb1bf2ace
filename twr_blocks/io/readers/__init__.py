"""One reader per file format. Each lists a file as ``Variable`` objects.

``detect`` tells the format and explains failures, and ``unsupported`` names what no reader takes.
``text``, ``numerals``, ``records`` and ``hdf5_gaps`` serve the readers, which may import those,
``..variable`` and ``..containers``.
"""
