"""A random generator, as far as a sweep needs to handle it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...arrays import Array


class Stream(NamedTuple):
    """The functions act on the generator in place, so whoever holds it is affected."""

    get_state: Callable[[], Any]  #: as data that pickle takes
    set_state: Callable[[Any], Any]
    seed: Callable[[Array], Any]  #: from three words of 63 bits
    #: Whether a graph draws from it anew on each call. The others would give constants there.
    lives_in_graphs: bool = False
