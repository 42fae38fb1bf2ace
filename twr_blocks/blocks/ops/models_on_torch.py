"""Running a user's model on PyTorch, as Sionna 2's ``sim_ber`` does."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import torch

from .on_torch import config  # it has to be the one that imports Sionna
from .stream import Stream, keras_streams

#: A call of a model that takes ``batch_size`` and ``ebno_db`` as plain numbers.
Runner = Callable[[int, float], Any]
_PLACE_OF_FIRST_GPU = 5  # after Python's and NumPy's four streams, and Sionna's on the CPU


def eager_runner(model: Callable[[Any, Any], Any]) -> Runner:
    """Return a runner that calls the model with the types that ``sim_ber`` passes."""

    def run(batch_size: int, ebno_db: float) -> Any:
        with torch.no_grad():
            return model(
                batch_size, torch.tensor(ebno_db, dtype=config.dtype, device=config.device)
            )

    return run


def graph_runner(model: Callable[[Any, Any], Any]) -> Runner | None:
    """Return a runner whose graph draws the same random numbers as eager calls, at any batch size.
    PyTorch has none, since ``torch.compile`` draws other numbers, so the result is None."""
    return None


def framework_streams() -> dict[str, Stream]:
    """Return the framework's random generators, Sionna's among them."""
    streams = {
        "sionna cpu": _stream(config.torch_rng("cpu")),
        "torch cpu": _stream(torch.default_generator),
    }
    for index, device in enumerate(config.available_devices[1:]):
        streams[f"sionna {device}"] = _stream(config.torch_rng(device), _PLACE_OF_FIRST_GPU + index)
    for index, generator in enumerate(torch.cuda.default_generators):
        streams[f"torch cuda:{index}"] = _stream(generator, _PLACE_OF_FIRST_GPU + index, word=1)
    return streams | keras_streams()


def without_compiling() -> AbstractContextManager[Any]:
    """Return a context in which a user's compiled code runs as ordinary Python."""
    return torch.compiler.set_stance("force_eager")


def global_settings() -> dict[str, Any]:
    """Return the fields of Sionna's ``config`` that a worker needs to build the same model."""
    return {"precision": config.precision, "device": config.device}


def _stream(generator: Any, place: int | None = None, word: int = 0) -> Stream:
    return Stream(
        get_state=lambda: generator.get_state().numpy(),
        set_state=lambda state: generator.set_state(torch.from_numpy(state)),
        seed=lambda words: generator.manual_seed(int(words[word])),
        place=place,
    )
