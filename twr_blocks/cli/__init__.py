"""The ``twr`` command.

``running`` is the way in and handles errors, ``commands`` and ``options`` define what can be
typed, ``network`` turns flags into a system and its channels, and ``varied`` reads ``--vary``. It
may import any other folder.
"""

from .running import main

__all__ = ["main"]
