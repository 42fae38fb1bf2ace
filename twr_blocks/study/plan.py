"""What a sweep computes: its checked settings, and the random numbers of each draw."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..precoders.base import Precoder
from ..precoders.table import Checked, for_link
from ..system import System

BLOCK = 16  #: draws that share one random stream
#: Of the smallest batch. At these limits it takes about 14 and 6 GB.
_MAX_NUMBERS, _MAX_ANTENNAS = 2**28, 4200
_STREAMS = ("channel", "bits", "relay noise", "user noise", "pilot noise", "probe")


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs to run a batch of draws."""

    system: System
    precoders: dict[str, Checked]
    snr_db: list[float]
    metric: str
    seed: int
    num_symbols: int
    num_bits_per_symbol: int
    pilot_power: float | None
    weights: Array  #: [U], of the sum rate
    antennas: Array  #: [U, N]: which exist
    version: str

    def no(self, point: int) -> float:
        """SNR is the mean user power over ``no``."""
        return float(self.system._user_powers.mean() * 10 ** (-self.snr_db[point] / 10))

    def batch_size(self) -> int:
        """Draws per unit of work: a fraction of a second, and a few megabytes."""
        m = self.system.num_relay_ant
        if any(_is_slow(precoder) for precoder in self.precoders.values()):
            return BLOCK
        per_symbol = _numbers_per_symbol(self.system, self.num_bits_per_symbol)
        entries = m * m + (self.num_symbols * per_symbol if self.metric == "ber" else 0)
        return BLOCK * min(32, max(1, 2**21 // entries // BLOCK))

    def random(
        self, stream: str, draws: range, sample: Callable[[np.random.Generator], Array]
    ) -> Array:
        """The numbers of these draws; ``sample`` makes one block's. They depend on the seed and
        the draw alone, so every precoder, SNR and worker meets the same ones."""
        blocks = range(draws.start // BLOCK, -(-draws.stop // BLOCK))
        keys = ([self.seed, _STREAMS.index(stream), block] for block in blocks)
        values = np.concatenate([sample(np.random.default_rng(key)) for key in keys])
        return values[draws.start % BLOCK :][: len(draws)]

    def gaussian(self, stream: str, draws: range, *shape: int) -> Array:
        """[draws, *shape] of CN(0, 1)."""
        pairs = self.random(stream, draws, lambda rng: rng.standard_normal((BLOCK, *shape, 2)))
        return pairs.view(complex)[..., 0] * np.sqrt(0.5)

    def describe(self, channels: Array | None) -> dict[str, Any]:
        """The settings as JSON data; equal data means equal counts."""
        source: Any = "rayleigh"
        probe = self.gaussian("probe", range(2), *self.system.channel_shape)
        if channels is not None:
            source = {
                "shape": list(channels.shape),
                "sha256": hashlib.sha256(channels.data).hexdigest(),
            }
            probe = channels[:2]
        return {
            "system": {
                f.name: _plain(getattr(self.system, f.name)) for f in dataclasses.fields(System)
            },
            "channels": source,
            "user_ant": self.antennas.sum(1).tolist(),
            **{
                name: _plain(getattr(self, name))
                for name in (
                    "snr_db",
                    "metric",
                    "seed",
                    "num_symbols",
                    "num_bits_per_symbol",
                    "pilot_power",
                    "weights",
                )
            },
            "precoders": [
                {"label": label, **self._identify(precoder, probe)}
                for label, precoder in self.precoders.items()
            ],
            "batch_size": self.batch_size(),
        }

    def _identify(self, precoder: Checked, probe: Array) -> dict[str, Any]:
        """Name and options. Code cannot be compared, so a function is known by its results."""
        named = isinstance(precoder, Precoder)
        options = vars(precoder) if named else {}
        data: dict[str, Any] = {
            "name": precoder.name,
            "options": {k: _plain(v) for k, v in options.items()},
        }
        if not named or any(map(callable, options.values())):
            sinr = precoder(self.system, probe * self.antennas, self.no(0)).sinr
            data["fingerprint"] = sinr.ravel().tolist()
        return data


def _numbers_per_symbol(system: System, num_bits_per_symbol: int) -> int:
    """The samples at the relay and at the users, and each user's distance to every QAM point."""
    m, users, n = system.channel_shape
    return m + users * (n + 2**num_bits_per_symbol)


def check_draw_size(system: System, num_symbols: int, num_bits_per_symbol: int, draws: int) -> None:
    """Refuse a sweep whose smallest batch would fill the memory."""
    m, users, n = system.channel_shape
    if (antennas := m + users * n) > _MAX_ANTENNAS:
        expected = f"at most {_MAX_ANTENNAS} antennas at the relay and the users together"
        raise checks.refuse("system", expected, antennas)
    at_once = min(max(draws, BLOCK // 4), BLOCK)  # the noise is made for a whole block
    most = _MAX_NUMBERS // at_once // _numbers_per_symbol(system, num_bits_per_symbol)
    if num_symbols > most:
        expected = f"at most {most} for this system and QAM (use more draws instead)"
        raise checks.refuse("num_symbols", expected, num_symbols)


def _is_slow(precoder: Checked) -> bool:
    method, solver = (getattr(precoder, name, None) for name in ("method", "solver"))
    searching = method in ("polyblock", "brb") or precoder.name in ("max-utility", "rate-profile")
    return searching or solver in ("scs", "clarabel")


def _plain(value: Any) -> Any:
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if np.iscomplexobj(value):
        return {"re": value.real.tolist(), "im": value.imag.tolist()}
    return np.asarray(value).tolist()


def label_precoders(system: System, given: Any, width: int, weights: Any) -> dict[str, Checked]:
    """Built and checked precoders by label, from one, a list, or a mapping."""
    if isinstance(given, str) or callable(given):
        given = [given]
    if not isinstance(given, Mapping | list | tuple) or not given:
        raise checks.refuse("precoders", "a list of precoders, or a dict of them by label", given)
    labelled: dict[str, Checked] = {}
    for label, item in given.items() if isinstance(given, Mapping) else ((None, p) for p in given):
        precoder = for_link(item, width, weights)
        precoder.check(system)
        if label is None:
            label = item if isinstance(item, str) else precoder.name
        if not isinstance(label, str) or not label or label in labelled:
            raise checks.refuse("precoders", "a different, non-empty text label for each", label)
        labelled[label] = precoder
    return labelled
