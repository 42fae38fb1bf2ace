"""Sionna blocks and optimal precoders for multi-pair two-way relaying.

Each name is imported when it is first used, so that designing precoders does not load Sionna.
Only the names in ``__all__`` are public. ``__init__.pyi`` lists them, and CONTRIBUTING.md has a map
of the rest.
"""

import random

import lazy_loader

from .version import __version__ as __version__

_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    state = random.getstate()  # some libraries draw from it on import, after a user's seed
    value = globals()[name] = _import_name(name)
    random.setstate(state)
    return value
