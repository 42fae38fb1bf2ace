"""The ``twr`` command. ``running`` is the way in and handles errors, ``commands`` and ``flags``
define the syntax, and ``sweeping`` runs a sweep. For that, ``network`` and ``channel_model`` build
system and channels, and ``varied`` reads ``--vary``."""

from .running import main

__all__ = ["main"]
