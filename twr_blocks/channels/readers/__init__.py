"""One reader per file format. Each lists a file as ``Variable`` objects.

``detect`` tells the format and explains failures; ``text``, ``numerals`` and ``records`` serve
the readers, which may import those three and ``..variable``.
"""
