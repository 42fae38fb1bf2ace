"""The checks of the channels that a sweep is given as arrays."""

import math

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..model import ChannelModel, Correlations, model_of
from ..model.channel_state import check_direct_shape, check_not_two_hops
from ..model.given import ChannelSample
from ..model.relay import Relay, relay_of
from ..model.routing import routing_of
from ..stats.independence import dependence_in
from .experiment import Experiment

FEWEST_GIVEN_DRAWS = 4  #: fewer cannot be tested for independence


def given_hops(channels: object, channels_down: object) -> list[Array]:
    """Return the checked uplink, and then the downlink if it is given; nothing for a model."""
    if channels is None or isinstance(channels, ChannelModel):
        if channels_down is not None:
            expected = "none unless channels is an array; a model takes downlink_correlation"
            raise ArgumentError("channels_down", expected, Described("some"))
        return []
    if isinstance(channels, str | type):
        expected = "a model such as Rician(k_factor=4), or an array as from load_channels"
        raise ArgumentError("channels", expected, channels)
    check_not_two_hops("channels", channels)
    hops = [_given_array("channels", channels)]
    if channels_down is not None:
        hops.append(_given_array("channels_down", channels_down))
    if hops[-1].shape != hops[0].shape:
        expected = f"the shape of the uplink, {list(hops[0].shape)}"
        raise ArgumentError("channels_down", expected, checks.shape_of(hops[-1]))
    return hops


def given_direct(channels_direct: object, hops: list[Array]) -> Array | None:
    if channels_direct is None:
        return None
    if not hops:
        expected = "none unless channels is an array; a model takes direct_gain"
        raise ArgumentError("channels_direct", expected, Described("some"))
    return _given_array("channels_direct", channels_direct, own_axes=4)


def _check_direct(direct: Array | None, h: Array, experiments: list[Experiment]) -> None:
    """Refuse direct channels beside given ones if they are missing, unused, or heard by nobody."""
    systems = [experiment.system for experiment in experiments if experiment.needs_direct]
    if bool(systems) != (direct is not None):
        expected = "the channels between the users, since" if systems else "none unless"
        expected += " there is a direct_path or the scheme direct"
        got = None if direct is None else Described("some")
        raise ArgumentError("channels_direct", expected, got)
    if direct is None:
        return
    check_direct_shape(systems[0], direct, h.shape[:-3], "channels_direct")
    is_there = np.asarray(direct.reshape(-1, *direct.shape[-4:]).any((0, 2, 4)))
    for routing in map(routing_of, systems):
        if not is_there[np.ix_(routing.receivers, routing.senders)].any():
            expected = "one that a user can hear; [..., i, :, j, :] is from user j to user i"
            raise ArgumentError("channels_direct", expected, Described("zeros from every source"))
    _check_independent("channels_direct", direct.reshape(*h.shape[:-3], -1, *h.shape[-2:]))


def _given_array(name: str, channels: object, own_axes: int = 3) -> Array:
    if np.ma.is_masked(channels):
        raise ArgumentError(name, "no masked entries", Described("some"))
    h = checks.finite(name, channels, complex)
    if not h.any():
        raise ArgumentError(name, "some that are not zero", checks.shape_of(h))
    if h.ndim >= own_axes and math.prod(h.shape[1:-own_axes]) == 1:
        h = h.reshape(-1, *h.shape[-own_axes:])
    return np.ascontiguousarray(h)


def _check_independent(name: str, h: Array) -> None:
    if len(h) >= FEWEST_GIVEN_DRAWS and (dependence := dependence_in(h)):
        got = Described(
            f"some that are not ({dependence}). Put what belongs to one draw, such as its "
            "subcarriers or its repeats, on further axes after the first (subcarrier or "
            "snapshot in --axes), or keep only draws that lie far apart. If they are "
            "independent, but sorted by scenario, shuffle them"
        )
        raise ArgumentError(name, "independent draws, on which every interval rests", got)


def checked_samples(
    hops: list[Array], direct: Array | None, experiments: list[Experiment]
) -> list[ChannelSample | None]:
    """Return the given channels for each experiment. Their statistics take several passes, so they
    are found once for each kind of relay, and only if something may need them."""
    if not hops:
        return [None for _ in experiments]
    for name, h in zip(("channels", "channels_down"), hops, strict=False):
        _check_independent(name, h)
    _check_direct(direct, hops[0], experiments)
    by_relay, samples = dict[Relay | None, ChannelSample](), list[ChannelSample | None]()
    for e in experiments:
        fixes_gain = any(precoder.needs_path_gain for precoder in e.precoders.values())
        is_needed = e.correlations.extra_draws() or e.is_estimated or e.link or fixes_gain
        if (relay := relay_of(e.system) if is_needed else None) not in by_relay:
            by_relay[relay] = ChannelSample.of(hops, model_of(e.system) if relay else None, direct)
        samples.append(sample := by_relay[relay])
        sample.check_has_extra_draws(e.correlations)
        if e.needs_direct:
            sample.direct_sample.check_has_extra_draws(Correlations(csi=e.correlations.csi))
    return samples
