"""The global random generators, as far as a sweep needs to seed and restore them."""

import contextlib
import random
import sys
from collections.abc import Callable, Iterator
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


@contextlib.contextmanager
def seeded(key: list[int], *, beside_a_graph: bool = False) -> Iterator[dict[str, Stream]]:
    """Seed the global generators from a key, and restore them and Sionna's ``config`` afterwards.
    ``beside_a_graph`` leaves out those that a running graph may draw from at any moment."""
    python, bits = config.py_rng, config.np_rng.bit_generator
    streams = {
        "random": Stream(random.getstate, random.setstate, lambda w: random.seed(int(w[0]))),
        "numpy.random": Stream(
            get_state=lambda: np.random.get_state(legacy=False),  # noqa: NPY002
            set_state=np.random.set_state,
            seed=lambda words: np.random.seed(words % 2**32),  # noqa: NPY002
        ),
        "config.py_rng": Stream(python.getstate, python.setstate, lambda w: python.seed(int(w[0]))),
        "config.np_rng": Stream(
            get_state=lambda: bits.state,
            set_state=lambda state: setattr(bits, "state", state),
            seed=lambda words: setattr(bits, "state", type(bits)(words).state),
        ),
        **(_torch_streams() if hasattr(config, "torch_rng") else _tensorflow_streams()),
    }
    if beside_a_graph:
        streams = {name: stream for name, stream in streams.items() if not stream.lives_in_graphs}
    places = [stream.place or k for k, stream in enumerate(streams.values())]
    words = np.random.default_rng(key).integers(2**63, size=(max(places) + 1, 3))[places]
    with contextlib.ExitStack() as undo:
        undo.callback(vars(config).update, dict(vars(config)))
        for stream, own_words in zip(streams.values(), words, strict=True):
            undo.callback(stream.set_state, stream.get_state())
            stream.seed(own_words)
        yield streams


def _torch_streams() -> dict[str, Stream]:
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


def _tensorflow_streams() -> dict[str, Stream]:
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
