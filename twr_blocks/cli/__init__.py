"""The ``twr`` command.

``running`` is the way in and handles errors. ``commands`` and ``flags`` define what can be typed,
``network`` turns flags into a system and its channels, and ``varied`` reads ``--vary``.
"""

from .running import main

__all__ = ["main"]
