"""Sionna blocks, one a file. Only :mod:`.ops` names the framework under Sionna."""
