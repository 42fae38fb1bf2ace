"""Running a user's model on TensorFlow. ``models_on_torch`` says what each function does."""

import contextlib
import random
from collections.abc import Callable, Iterator
from typing import Any

import tensorflow as tf
from sionna.phy import config
from tensorflow.python.eager import context

from ...common.arrays import Array
from .on_tensorflow import traced_once
from .stream import Stream, keras_streams

Runner = Callable[[int, float], Any]


def eager_runner(model: Callable[[Any, Any], Any]) -> Runner:
    def run(batch_size: int, ebno_db: float) -> Any:
        return model(tf.constant(batch_size, tf.int32), tf.constant(ebno_db, config.tf_rdtype))

    return run


def graph_runner(model: Callable[[Any, Any], Any]) -> Runner | None:
    return eager_runner(traced_once(model, autograph=True))


def framework_streams() -> dict[str, Stream]:
    return {
        "sionna": _stream(config.tf_rng),
        "tensorflow": _stream(tf.random.get_global_generator()),
        "tf.random": _operation_seeds(),
        **keras_streams(),
    }


@contextlib.contextmanager
def without_compiling() -> Iterator[None]:
    before = tf.config.functions_run_eagerly()
    tf.config.run_functions_eagerly(True)
    try:
        yield
    finally:
        tf.config.run_functions_eagerly(before)


def global_settings() -> dict[str, Any]:
    return {"precision": config.precision}


def _stream(generator: Any) -> Stream:
    """Wrap a generator. Seeding sets both its counter and its key: ``reset_from_seed`` would set
    the counter alone, so that the streams of two seeds overlap."""
    state = generator.state
    return Stream(
        get_state=state.numpy,
        set_state=state.assign,
        seed=lambda words: state.assign(words[: state.shape[0]]),
        lives_in_graphs=True,
    )


def _operation_seeds() -> Stream:
    """Return the stream that ``tf.random.set_seed`` sets, which has no public way to be read.
    That function also drops all cached kernels, since they keep counters. This is slow and
    restarts the streams of the caller's graphs, so it is done only after a seed has been used."""
    fields = vars(context.context())
    unused: list[Any] = []  # the state of the seeds' generator, before any is drawn

    def get_state() -> tuple[Any, Any]:
        return fields.get("_seed"), fields.get("_rng")

    def seed(words: Array) -> None:
        number = int(words[0]) % 2**31
        fields.update(_seed=number, _rng=random.Random(number))
        unused[:] = [fields["_rng"].getstate()]

    def set_state(state: tuple[Any, Any]) -> None:
        if unused != [fields["_rng"].getstate()]:
            tf.random.set_seed(None)
        fields["_seed"], fields["_rng"] = state

    return Stream(get_state, set_state, seed)
