"""The frameworks' random generators, as far as a sweep needs to seed and restore them."""

import random
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sionna.phy import config

from ...common import Array

_KERAS_MODULUS = 933_199  # the modulus of the recursion by which Keras steps its seed
_PLACE_OF_FIRST_GPU = 5  # after Python's and NumPy's four streams, and Sionna's on the CPU
_PLACE_OF_KERAS = 64  # beyond the streams of any machine's GPUs


class Stream(NamedTuple):
    """Functions that act on a random generator in place, and so affect whoever holds it."""

    get_state: Callable[[], object]  #: returns the state as data that pickle takes
    set_state: Callable[[Any], object]
    seed: Callable[[Array], object]  #: seeds the generator from three words of 63 bits
    #: True if a graph draws from the stream anew on each call. Others would give constants there.
    lives_in_graphs: bool = False
    #: The index of its seed among a key's seeds; by default, its place among the streams. A stream
    #: that only some machines have states its index, and so shifts no other.
    place: int | None = None


def torch_streams() -> dict[str, Stream]:
    import torch

    def stream(generator: torch.Generator, place: int | None = None, word: int = 0) -> Stream:
        return Stream(
            get_state=lambda: generator.get_state().numpy(),
            set_state=lambda state: generator.set_state(torch.from_numpy(state)),
            seed=lambda words: generator.manual_seed(int(words[word])),
            place=place,
        )

    streams = {"sionna cpu": stream(config.torch_rng("cpu"))}
    streams["torch cpu"] = stream(torch.default_generator)
    for index, device in enumerate(config.available_devices[1:]):
        streams[f"sionna {device}"] = stream(config.torch_rng(device), _PLACE_OF_FIRST_GPU + index)
    for index, generator in enumerate(torch.cuda.default_generators):
        streams[f"torch cuda:{index}"] = stream(generator, _PLACE_OF_FIRST_GPU + index, word=1)
    return streams | _keras_streams()


def tensorflow_streams() -> dict[str, Stream]:
    import tensorflow as tf
    from tensorflow.python.eager import context

    def stream(state: tf.Variable) -> Stream:
        # reset_from_seed would set the counter and not the key, so that two seeds' streams overlap.
        return Stream(state.numpy, state.assign, lambda w: state.assign(w[: state.shape[0]]), True)

    # What tf.random.set_seed sets has no public way to be read. That function also drops all cached
    # kernels, since they keep counters. This is slow and restarts the streams of the caller's
    # graphs, so it is done only after a seed has been used.
    fields, unused = vars(context.context()), list[object]()

    def seed(words: Array) -> None:
        number = int(words[0]) % 2**31
        fields.update(_seed=number, _rng=random.Random(number))
        unused[:] = [fields["_rng"].getstate()]

    def set_state(state: tuple[object, object]) -> None:
        if unused != [fields["_rng"].getstate()]:
            tf.random.set_seed(None)
        fields["_seed"], fields["_rng"] = state

    return {
        "sionna": stream(config.tf_rng.state),
        "tensorflow": stream(tf.random.get_global_generator().state),
        "tf.random": Stream(lambda: (fields.get("_seed"), fields.get("_rng")), set_state, seed),
        **_keras_streams(),
    }


def _keras_streams() -> dict[str, Stream]:
    """Return the stream of ``keras.random``, if Keras 3 is loaded."""
    module = sys.modules.get("keras.src.random.seed_generator")
    if module is None or not hasattr(module, "global_seed_generator"):
        return {}
    before = random.getstate()  # a new one takes its seed from there
    state = module.global_seed_generator().state
    random.setstate(before)
    stream = Stream(
        get_state=lambda: np.array(state.numpy()),
        set_state=state.assign,
        seed=lambda words: state.assign((words[:2] % _KERAS_MODULUS).astype(np.int32)),
        lives_in_graphs=True,
        place=_PLACE_OF_KERAS,
    )
    return {"keras.random": stream}
