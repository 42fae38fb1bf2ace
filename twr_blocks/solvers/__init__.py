"""Quadratic forms in, vectors and bounds out. Nothing here knows of relays.

``docs/solvers.md`` derives the methods.
"""
