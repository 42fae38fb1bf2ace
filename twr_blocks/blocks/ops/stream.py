"""A random generator, as far as a sweep needs to handle it."""

import random
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array

_KERAS_MODULUS = 933_199  # the modulus of the recursion by which Keras steps its seed
_PLACE_OF_KERAS = 64  # beyond the streams of any machine's GPUs


class Stream(NamedTuple):
    """Functions that act on a random generator in place, and so affect whoever holds it."""

    get_state: Callable[[], Any]  #: a function that returns the state as data that pickle takes
    set_state: Callable[[Any], Any]
    seed: Callable[[Array], Any]  #: a function that seeds the generator from three words of 63 bits
    #: True if a graph draws from the stream anew on each call. Others would give constants there.
    lives_in_graphs: bool = False
    #: The index of its seed among a key's seeds; by default, its place among the streams. A stream
    #: that only some machines have states its index, and so shifts no other.
    place: int | None = None


def keras_streams() -> dict[str, Stream]:
    """Return the stream of ``keras.random``, if Keras 3 is loaded."""
    module = sys.modules.get("keras.src.random.seed_generator")
    if not hasattr(module, "global_seed_generator"):
        return {}
    before = random.getstate()  # a new one takes its seed from there
    state = module.global_seed_generator().state  # type: ignore[union-attr]
    random.setstate(before)
    stream = Stream(
        get_state=lambda: np.array(state.numpy()),
        set_state=state.assign,
        seed=lambda words: state.assign((words[:2] % _KERAS_MODULUS).astype(np.int32)),
        lives_in_graphs=True,
        place=_PLACE_OF_KERAS,
    )
    return {"keras.random": stream}
