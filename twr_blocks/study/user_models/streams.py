"""Seeding every global random generator for a while, and then putting it back."""

import contextlib
import pickle
import random
from collections.abc import Iterator

import numpy as np

from ...blocks import ops
from ...blocks.ops.stream import Stream


class Seeded:
    """The global random generators, while they are seeded from a key."""

    def __init__(self, streams: dict[str, Stream]) -> None:
        self.streams = streams

    def states(self) -> dict[str, bytes]:
        """Return the states by name. Equal bytes mean that equally many numbers were drawn."""
        return {name: pickle.dumps(stream.get_state()) for name, stream in self.streams.items()}


@contextlib.contextmanager
def seeded(key: list[int], *, beside_a_graph: bool = False) -> Iterator[Seeded]:
    """Seed the global generators from a key, and restore them and Sionna's ``config`` afterwards.
    ``beside_a_graph`` leaves out those that a running graph may draw from at any moment."""
    streams = _python_streams() | ops.framework_streams()
    if beside_a_graph:
        streams = {name: stream for name, stream in streams.items() if not stream.lives_in_graphs}
    places = [
        k if stream.place is None else stream.place for k, stream in enumerate(streams.values())
    ]
    words = np.random.default_rng(key).integers(2**63, size=(max(places) + 1, 3))[places]
    with contextlib.ExitStack() as undo:
        undo.callback(vars(ops.config).update, dict(vars(ops.config)))
        for stream, own_words in zip(streams.values(), words, strict=True):
            undo.callback(stream.set_state, stream.get_state())
            stream.seed(own_words)
        yield Seeded(streams)


def _python_streams() -> dict[str, Stream]:
    python, bits = ops.config.py_rng, ops.config.np_rng.bit_generator
    return {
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
    }
