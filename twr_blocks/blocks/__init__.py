"""Sionna blocks, one a file. Only :mod:`.ops` names the framework under Sionna."""

from . import ops  # noqa: F401  (first, since it has to be the one that imports Sionna)
