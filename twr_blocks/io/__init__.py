"""Channels from files. ``loading`` is the way in: ``binary`` or ``text`` lists a file's
``variables``, one is chosen, and ``axes`` turns it into [draws, M, U, N]."""
