"""What a sweep computes. The settings check themselves."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks, derived, signal_model
from ..arrays import Array
from ..path_loss import absurd_snr, median_gain_db
from ..precoders.table import Checked, for_link
from ..system import System, antenna_mask, check_system
from ..version import __version__
from .draws import BLOCK

_LARGEST_SNR_DB = 300
#: A batch holds at most so many draws and numbers: a fraction of a second, and a few megabytes.
_BATCH_DRAWS, _BATCH_NUMBERS = 32 * BLOCK, 2**21
#: Of the smallest batch. At these limits it takes about 14 and 6 GB.
_MAX_NUMBERS, _MAX_ANTENNAS = 2**28, 4200


class Plan:
    """All that a worker needs to run a batch. The arguments are those of ``compare``.

    Attributes
    ----------
    precoders
        Built and checked, by label.
    weights
        [U], of the sum rate.
    antennas
        [U, N]: which exist.
    """

    def __init__(
        self,
        system: System,
        precoders: Any,
        snr_db: Any,
        *,
        metric: str,
        seed: int,
        num_symbols: int,
        num_bits_per_symbol: int,
        pilot_power: float | None,
        weights: Any,
        user_ant: Any,
    ) -> None:
        self.version = __version__
        self.system = check_system(system)
        self._check_antennas()
        self.metric = checks.choice("metric", metric, ("ber", "rate"))
        self.snr_db = _checked_snr(snr_db)
        self.seed = checks.count("seed", seed, least=0)
        self.num_symbols = checks.count("num_symbols", num_symbols)
        self.num_bits_per_symbol = checks.bits_per_symbol(num_bits_per_symbol)
        if pilot_power is not None and metric != "ber":
            raise checks.refuse("pilot_power", "none unless the metric is ber", pilot_power)
        self.pilot_power = (
            None if pilot_power is None else checks.number("pilot_power", pilot_power)
        )
        rate_weights = checks.weights(1.0 if weights is None else weights)
        self.weights = checks.one_or_each("weights", rate_weights, system.num_users, "user")
        self.antennas = antenna_mask(system, user_ant)
        self.precoders = _by_label(system, precoders, self.num_bits_per_symbol, weights)

    def no(self, point: int) -> float:
        """SNR is the mean user power over ``no``."""
        return float(derived.user_powers(self.system).mean() * 10 ** (-self.snr_db[point] / 10))

    def batch_size(self) -> int:
        """Draws per unit of work, in whole blocks."""
        if any(_is_slow(precoder) for precoder in self.precoders.values()):
            return BLOCK
        numbers = self.system.num_relay_ant**2
        if self.metric == "ber":
            numbers += self.num_symbols * self._numbers_per_symbol()
        return min(_BATCH_DRAWS, max(1, _BATCH_NUMBERS // numbers // BLOCK) * BLOCK)

    def check_memory(self, draws: int) -> None:
        """Refuse more symbols than the smallest batch of a point with these draws can hold."""
        at_once = min(max(draws, BLOCK // 4), BLOCK)  # the noise is made for a whole block
        most = _MAX_NUMBERS // at_once // self._numbers_per_symbol()
        if self.metric == "ber" and self.num_symbols > most:
            expected = f"at most {most} for this system and QAM (use more draws instead)"
            raise checks.refuse("num_symbols", expected, self.num_symbols)

    def checked_channels(self, channels: Any) -> Array:
        """[draws, M, U, N]. Warns if they leave the relay an absurd SNR."""
        h, _ = signal_model.check_channel(self.system, channels, no=1.0, name="channels")
        h = np.ascontiguousarray(h.reshape(-1, *self.system.channel_shape))
        if not h.any():
            raise checks.refuse("channels", "some that are not zero", checks.shape_of(h))
        if warning := absurd_snr(median_gain_db(h), min(self.snr_db), max(self.snr_db)):
            warnings.warn(warning, stacklevel=3)
        return h

    def _check_antennas(self) -> None:
        m, users, n = self.system.channel_shape
        if (antennas := m + users * n) > _MAX_ANTENNAS:
            expected = f"at most {_MAX_ANTENNAS} antennas at the relay and the users together"
            raise checks.refuse("system", expected, antennas)

    def _numbers_per_symbol(self) -> int:
        """The relay's and the users' samples, and each user's distance to every QAM point."""
        m, users, n = self.system.channel_shape
        return m + users * (n + 2**self.num_bits_per_symbol)


def _checked_snr(snr_db: Any) -> list[float]:
    points = np.atleast_1d(checks.finite("snr_db", snr_db))
    is_list = points.ndim == 1 and 0 < len(set(points.tolist())) == len(points)
    if not is_list or np.abs(points).max() > _LARGEST_SNR_DB:
        expected = f"a list of different numbers within {_LARGEST_SNR_DB} of zero"
        raise checks.refuse("snr_db", expected, points)
    return points.tolist()


def _by_label(system: System, given: Any, width: int, weights: Any) -> dict[str, Checked]:
    """From one precoder, a list, or a mapping."""
    if isinstance(given, str) or callable(given):
        given = [given]
    if not isinstance(given, Mapping | list | tuple) or not given:
        raise checks.refuse("precoders", "a list of precoders, or a dict of them by label", given)
    pairs = given.items() if isinstance(given, Mapping) else [(None, item) for item in given]
    labelled: dict[str, Checked] = {}
    for label, item in pairs:
        precoder = for_link(item, width, weights)
        precoder.check(system)
        if label is None:
            label = item if isinstance(item, str) else precoder.name
        if not isinstance(label, str) or not label or label in labelled:
            raise checks.refuse("precoders", "a different, non-empty text label for each", label)
        labelled[label] = precoder
    return labelled


def _is_slow(precoder: Checked) -> bool:
    """Whether a draw takes it a good part of a second."""
    return (
        getattr(precoder, "method", None) in ("polyblock", "brb")
        or getattr(precoder, "solver", None) in ("scs", "clarabel")
        or precoder.name in ("max-utility", "rate-profile")
    )
