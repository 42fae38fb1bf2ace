"""Running a user's model on PyTorch, as Sionna 2's ``sim_ber`` does."""

from collections.abc import Callable
from typing import Any

import torch

from .on_torch import config  # it has to be the one that imports Sionna
from .stream import Stream

#: Takes ``batch_size`` and ``ebno_db`` as plain numbers.
Runner = Callable[[int, float], Any]


def eager_runner(model: Callable[[Any, Any], Any]) -> Runner:
    """Calls the model with the types that ``sim_ber`` passes."""

    def run(batch_size: int, ebno_db: float) -> Any:
        with torch.no_grad():
            return model(
                batch_size, torch.tensor(ebno_db, dtype=config.dtype, device=config.device)
            )

    return run


def graph_runner(model: Callable[[Any, Any], Any]) -> Runner | None:
    """The same as a graph that draws the same random numbers, for any batch size.

    None where there is no such thing: ``torch.compile`` draws other numbers.
    """
    return None


def framework_streams() -> dict[str, Stream]:
    """The framework's random generators, Sionna's among them."""
    generators = {
        f"sionna {device}": config.torch_rng(device) for device in config.available_devices
    }
    generators["torch cpu"] = torch.default_generator
    for index, generator in enumerate(torch.cuda.default_generators):
        generators[f"torch cuda:{index}"] = generator
    return {name: _stream(generator) for name, generator in generators.items()}


def _stream(generator: Any) -> Stream:
    return Stream(
        get_state=lambda: generator.get_state().numpy(),
        set_state=lambda state: generator.set_state(torch.from_numpy(state)),
        seed=lambda words: generator.manual_seed(int(words[0])),
    )
