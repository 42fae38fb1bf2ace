"""Channels whose law is not known: given arrays, or the batch of a user's own ``channel``.

A downlink or outdated CSI needs extra draws of their kind. Each is a sum of the draws that follow,
less their mean and with random phases. So it has the channels' own covariance, between antennas,
users and subcarriers alike. The formulas take arrays or tensors [draws, ..., M, U, N].
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..common import ArgumentError, Array, Described, Values, ratio
from ..system import System
from .channel_state import ChannelState
from .csi import DOWNLINK, EARLIER_UPLINK, Channels, Correlations
from .derived import overhearing
from .relay import relay_of
from .signal_model import SignalModel, model_of

NEIGHBOURS = 16  #: the draws that an extra one is made of
FEWEST_DRAWS = 30  #: the fewest that show whether the path loss changes between them
#: The variance of ln |h|^2 under Rayleigh fading; and the relative spread of its estimate from n
#: draws, times sqrt(n).
_LOG_VARIANCE, _ITS_SPREAD = math.pi**2 / 6, 2.1
_STANDARD_ERRORS = 5
_DEEPEST_FADE = 6.0  # in nepers of power; a deeper one counts as this, so that no one draw decides


class Statistics(NamedTuple):
    """Means over the draws of one hop. Entries that are zero have no path, and do not count."""

    mean: Values  #: [..., M, U, N]
    gains: Values  #: [relays, U]: the mean power; one row, unless the relays are distributed
    variances: Values  #: [U]: the power that is not in the mean
    path_gain: Values  #: [M, U]: the mean power at each antenna

    @classmethod
    def of(cls, model: SignalModel, h: Values) -> "Statistics":
        xp, h = model.xp, model.xp.stop_gradient(h)
        has_path = _has_path(model, h)
        mean = xp.scaled(xp.total(h, 0), 1 / xp.clip(xp.total(has_path, 0), 1, math.inf))

        def mean_power(values: Values, relays: int) -> Values:
            shape = [-1, relays, model.users, model.n]
            parts = abs(values) ** 2 * has_path, has_path
            power, count = (xp.total(xp.reshape(part, shape), (0, 3)) for part in parts)
            return power / xp.clip(count, 1, math.inf)

        gains = mean_power(h, relay_of(model.system).sites)
        return cls(mean, gains, mean_power(h - mean, 1)[0], mean_power(h, model.m))


def _has_path(model: SignalModel, h: Values) -> Values:
    return model.as_real(abs(model.xp.stop_gradient(h)) > 0) * 1.0


def with_extra_draws(
    model: SignalModel,
    correlations: Correlations,
    given: ChannelState,
    statistics: Sequence[Statistics],
    neighbours: Callable[[int], Sequence[Values]],
    white: Callable[[int], Values],
) -> Channels:
    """Return all channels of a link, for its uplink and maybe a given downlink. For a hop,
    ``neighbours`` gives J other draws for each. For a role, ``white`` gives CN(0, 1) [draws, J]."""
    xp, hops, gains = model.xp, given.hops, [known.gains for known in statistics]
    path_gain = statistics[0].path_gain if statistics else None
    if not correlations.extra_draws():
        return Channels(given, gains=gains, path_gain=path_gain)

    def draw(role: int) -> Values:
        if role == DOWNLINK and len(hops) > 1:
            return hops[1] - statistics[1].mean
        hop, z, total, count = 0 if role == EARLIER_UPLINK else len(hops) - 1, white(role), 0, 0
        phases = xp.scaled(z, 1 / (abs(z) + 1e-30))
        for k, other in enumerate(neighbours(hop)):
            phase = xp.reshape(phases[:, k], [-1] + [1] * (len(other.shape) - 1))
            has_path = _has_path(model, other)
            total += xp.scaled(phase * (other - statistics[hop].mean), has_path)
            count += has_path
        return xp.scaled(xp.stop_gradient(total), xp.clip(count, 1, math.inf) ** -0.5)

    mixing = correlations._replace(downlink=0.0) if len(hops) > 1 else correlations
    centred = mixing.channels(hops[0] - statistics[0].mean, draw)

    def whole(parts: ChannelState) -> list[Values]:
        both = zip(parts.hops, [hops[0], hops[-1]], [statistics[0], statistics[-1]], strict=False)
        return [xp.scaled(part + known.mean, _has_path(model, h)) for part, h, known in both]

    now = ChannelState.of(*hops, *whole(centred.now)[len(hops) :])
    earlier = None if centred.earlier is None else ChannelState.of(*whole(centred.earlier))
    changes = centred.ageing * statistics[0].variances
    return Channels(now, earlier, centred.ageing, changes, gains, path_gain)


def why_no_extra_draws(system: System, h: Array) -> str:
    """Return why no extra draws can be told from these channels; nothing if they can."""
    if len(h) < FEWEST_DRAWS:
        return f"only {len(h)} draws, of the {FEWEST_DRAWS} that it takes"
    if (h == h[0]).all():
        return "one channel in every draw"
    if _path_loss_changes(np.abs(h).astype(float), relay_of(system).sites):
        return (
            "some that vary more than Rayleigh fading does, so that a draw's path loss cannot be "
            "told from its fade"
        )
    return ""


def refuse_extra_draws(correlations: Correlations, reason: str) -> ArgumentError:
    name = "csi_correlation" if correlations.csi < 1 else "downlink_correlation"
    expected = "channels whose mean and covariance can be told, or else a channel model"
    expected += " or channels_down" * (correlations.csi == 1)
    return ArgumentError(name, expected, Described(reason))


def _path_loss_changes(magnitudes: Array, sites: int) -> bool:
    """Return whether the variance of some link's ln |h|^2 is beyond that of Rayleigh fading."""
    has_path = magnitudes > 0
    logs = 2 * np.log(np.where(has_path, magnitudes, 1))
    logs -= ratio(logs.sum(0), has_path.sum(0))
    squares = np.maximum(logs, -_DEEPEST_FADE) ** 2 * has_path
    by_link = len(magnitudes), -1, sites, *magnitudes.shape[-2:]
    squares, has_path = squares.reshape(by_link), has_path.reshape(by_link)
    variances = ratio(squares.sum((0, 1, 4)), has_path.sum((0, 1, 4)))
    by_chance = _STANDARD_ERRORS * _ITS_SPREAD / np.sqrt(has_path.any((1, 4)).sum(0) + 1e-9)
    return bool((variances > _LOG_VARIANCE * (1 + by_chance)).any())


class ChannelSample(NamedTuple):
    """Some draws of given channels, with what estimates and extra draws need of the others."""

    pools: list[Array]  #: for the uplink and any downlink, the draws and those that follow them
    rows: Array  #: the places of the draws in the pools
    statistics: Sequence[Statistics] = ()  #: of the whole sample; empty if nothing needs them
    obstacle: str = ""  #: from :func:`why_no_extra_draws`
    direct: "ChannelSample | None" = None  #: any direct path, as in ``Channels``

    @classmethod
    def of(
        cls, hops: list[Array], model: SignalModel | None = None, direct: Array | None = None
    ) -> "ChannelSample":
        """Return the whole sample; with its statistics, given the ``model`` of a system."""
        sample = cls(hops, np.arange(len(hops[0])))
        if direct is not None:
            stacked = direct.reshape(*direct.shape[:-4], -1, *direct.shape[-2:])
            its_model = model and model_of(overhearing(model.system))
            sample = sample._replace(direct=cls.of([stacked], its_model))
        if model is None:
            return sample
        reasons = (why_no_extra_draws(model.system, h) for h in hops)
        statistics = [Statistics.of(model, h) for h in hops]
        return sample._replace(statistics=statistics, obstacle=next(filter(None, reasons), ""))

    def check_has_extra_draws(self, correlations: Correlations) -> None:
        """Refuse correlations whose extra draws cannot be told from this sample."""
        if correlations.extra_draws() and self.obstacle:
            raise refuse_extra_draws(correlations, self.obstacle)

    @property
    def hops(self) -> list[Array]:
        """The uplink [draws, ..., M, U, N], and then the downlink if it is given."""
        return [pool[self.rows] for pool in self.pools]

    @property
    def h(self) -> Array:
        """The uplink."""
        return self.pools[0][self.rows]

    @property
    def direct_sample(self) -> "ChannelSample":
        if self.direct is None:
            raise ArgumentError("channels_direct", "the channels between the users", None)
        return self.direct

    @property
    def h_direct(self) -> Array:
        """The direct path [draws, ..., U, N, U, N]."""
        h = self.direct_sample.h
        return h.reshape(h.shape[:-3] + h.shape[-2:] * 2)

    def neighbours(self, hop: int) -> list[Array]:
        return [self.pools[hop].take(self.rows + 1 + k, 0, mode="wrap") for k in range(NEIGHBOURS)]

    def take(self, draws: Array | slice) -> "ChannelSample":
        rows = self.rows[draws]
        kept = np.arange(rows.min(), rows.max() + 1 + NEIGHBOURS * bool(self.statistics))
        pools = [pool.take(kept, 0, mode="wrap") for pool in self.pools]
        direct = None if self.direct is None else self.direct.take(draws)
        return self._replace(pools=pools, rows=rows - rows.min(), direct=direct)
