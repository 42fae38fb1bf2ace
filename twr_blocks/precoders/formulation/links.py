"""The users' first beams, and the single-antenna channels that any beams make of ``h``."""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array, adjoint, energy, ratio, triangle
from ...model import ChannelState, FirstSlot, arrivals, derived, model_of
from ...model.reception import own_noise
from ...model.routing import equal_powers, places_at_user, routing_of
from ...system import System
from .graded import STIFF

#: The relative margin by which a bound stays on the safe side: at least, and per unit of SNR.
MARGIN, MARGIN_PER_SNR = 1e-12, 4 * 2.0**-52
_LEAN = 0.1  # the amplitude of a user's first beam in the start of its others


class RelayNoise(NamedTuple):
    """The noise at the relay's input, with any distortion of the uplink."""

    root: Array  #: [M, M] or [B, M, M]: a lower triangular root of its covariance
    whitener: Array | None  #: the root's inverse; None for white noise

    def whitened(self, up: Array) -> Array:
        """Return the uplink channels after this noise is whitened."""
        return up if self.whitener is None else self.whitener @ up


class Links(NamedTuple):
    """Single-antenna channels, one per stream, in units of the noise. Stream i is decoded from
    ``down[:, i] @ a``.

    With a direct path, 1 + SINR is the product of 1 + ``offsets``, which the first slot gives, and
    of 1 + a ratio of the usual form. docs/explanation/solvers.md derives that.
    """

    up: Array  #: [B, M, S]: the uplink, with the streams' powers
    down: Array  #: [B, M, S]: the downlink, to users whose noise has unit power
    gain: Array  #: [B, S]: ``down * gain`` is the channel before that scaling
    peak: Array  #: [B]: the highest SNR of any stream on either hop
    margin: Array  #: [B]: the share by which the noise is understated, for the bounds' sake
    ceiling: Array  #: [B, S]: a bound on each SINR, from the true SNRs of its hops
    hops: ChannelState  #: the channels that these come from
    u: Array  #: [B, S, N]: the beams that turn ``hops.up`` into ``up``
    taps: Array  #: [B, S, N]: the conjugated combiners that turn ``hops.down`` into ``down``
    noise: RelayNoise
    first: FirstSlot | None

    @property
    def offsets(self) -> Array | None:
        """The SINRs [B, S] of the first slot alone, if there is a direct path."""
        return None if self.first is None else self.first.alone.sinr

    @property
    def signal_scale(self) -> Array:
        """The factors [B, S] that turn the wanted gains into those of the ratios."""
        return np.ones_like(self.gain) if self.offsets is None else (1 + self.offsets) ** -0.5


def make_links(system: System, hops: ChannelState, u: Array, v: Array) -> Links:
    """Return the single-antenna channels through the beams ``u`` and the combiners ``v``."""
    model, noise = model_of(system), own_noise(system, v)
    w = v[..., -model.n :].conj() * ratio(1, np.sqrt(noise))[..., None]
    up, down = model.arriving(hops.up, u), arrivals(model.by_receiver(hops.down), w)
    up_snr = energy(np.swapaxes(whitened(system, up), 1, 2))
    down_snr = energy(np.swapaxes(down, 1, 2)) * derived.total_relay_power(system)
    peak = np.maximum(up_snr, down_snr).max(1)
    ceiling = np.minimum(up_snr[:, routing_of(system).sources], down_snr)
    if hops.direct is not None:
        whiteners = derived.user_whiteners(system)[model.receivers]
        direct_snr = energy((whiteners @ model.between_users(hops.direct, u) * model.listens).mT)
        peak = np.maximum(peak, direct_snr.max((1, 2)))
        ceiling += np.vecdot(direct_snr, routing_of(system).wanted)
    # Rounding error acts like a change in the noise of about eps * SNR, or in a graded problem of
    # eps * sqrt(SNR). Formulating with that much less noise keeps every bound on the safe side.
    margin = MARGIN + MARGIN_PER_SNR * np.minimum(peak, np.maximum(STIFF, 4 * np.sqrt(peak)))
    lift = np.sqrt(1 + margin)[:, None, None]
    u = u * lift
    return Links(
        up=up * lift,
        down=down * lift,
        gain=np.sqrt(noise) / lift[:, 0],
        peak=peak,
        margin=margin,
        ceiling=ceiling * (1 + MARGIN),
        hops=hops,
        u=u,
        taps=w * lift,
        noise=relay_noise(system, hops.up, u),
        first=FirstSlot.of(model, hops, u),
    )


def relay_noise(system: System, up: Array, u: Array) -> RelayNoise:
    """Return the noise at the relay's input, while the users send with these beams."""
    model, root = model_of(system), derived.relay_noise_root(system)
    if (distorted := model.distorted(up, u)) is None:
        is_white = system.relay_noise_cov is None
        return RelayNoise(root, None if is_white else derived.relay_whitener(system))
    root = adjoint(triangle(adjoint(model.side_by_side(distorted, root))))
    return RelayNoise(root, np.linalg.inv(root))


def distortion_behind(system: System, links: Links) -> tuple[Array, Array]:
    """Return rows p [B, K, M] and weights [B, S, K]. Behind each combiner, the downlink's
    distortion is the weighted sum of the powers of p times what the relay means to send."""
    model = model_of(system)
    probes, shares, directions = model.downlink_distortion(links.hops.down).linearised()
    at_antennas = model.by_receiver(model.by_antenna(directions), axis=-3)
    return probes, np.abs((links.taps[..., None] * at_antennas).sum(-2)) ** 2 @ shares


def whitened(system: System, up: Array) -> Array:
    """Return the uplink channels [B, M, ...] after the relay's thermal noise is whitened."""
    if system.relay_noise_cov is None:
        return up
    columns = up.reshape(*up.shape[:2], math.prod(up.shape[2:]))
    return (derived.relay_whitener(system) @ columns).reshape(up.shape)


def white_downlink(system: System, hops: ChannelState) -> Array:
    """Return the downlink as [B, U, N, M], after each user's noise is whitened."""
    return derived.user_whiteners(system) @ np.moveaxis(hops.down, 1, -1)


def top_direction(channels: Array, places: Array | None = None) -> Array:
    """Return the dominant right singular vectors, with their largest entry real and positive. For
    channels [B, S, M, N], ``places`` [S] may ask for the second (1), the third (2), and so on."""
    gram = adjoint(channels) @ channels
    vectors = _eigenvectors(gram)
    if places is not None:
        vectors = np.take_along_axis(vectors, places[None, :, None, None], -1)
    top = vectors[..., 0] * gram.any(-1)
    top[..., 0] += ~top.any(-1)
    peak = np.take_along_axis(top, np.abs(top).argmax(-1)[..., None], -1)
    return top * (np.abs(peak) / peak)


def _eigenvectors(gram: Array) -> Array:
    """Return the eigenvectors of Hermitian matrices as columns, by falling eigenvalue. With two
    rows they are one rotation, which costs a fraction of LAPACK's call for each matrix."""
    if gram.shape[-1] != 2:
        return np.asarray(np.linalg.eigh(gram)[1][..., ::-1])
    between, excess = gram[..., 0, 1], (gram[..., 1, 1] - gram[..., 0, 0]).real
    angle, phase = np.arctan2(2 * np.abs(between), excess) / 2, np.exp(1j * np.angle(between))
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([phase * sin, phase * cos, cos, -sin], -1).reshape(gram.shape)


def dominant_beams(system: System, hops: ChannelState) -> tuple[Array, Array]:
    """Return the beams and the combiners that give each user its best SNR per hop. A user's
    streams take its strongest singular vectors in turn, and equal shares of its full power."""
    (draws, _, _, n), routing, model = hops.up.shape, routing_of(system), model_of(system)
    amplitudes = np.sqrt(equal_powers(system))[:, None]
    if n == 1:
        ones = np.ones((draws, routing.size, 1), complex)
        return amplitudes * ones, ones
    white = whitened(system, hops.up)
    u = top_direction(np.swapaxes(model.by_sender(white), 1, 2), places_at_user(routing.senders))
    down = np.swapaxes(model.by_receiver(hops.down), 1, 2)
    places = places_at_user(routing.receivers)
    if system.relay_noise_cov is None and system.user_noise_cov is None:
        is_the_same = hops.down is hops.up and routing.is_one_each
        return amplitudes * u, (u if is_the_same else top_direction(down, places)).conj()
    back = np.swapaxes(derived.user_whiteners(system)[routing.receivers], 1, 2)
    v = (back @ top_direction(down @ back, places)[..., None])[..., 0].conj()
    return amplitudes * u, v / np.sqrt(energy(v))[..., None]


def own_direct_links(system: System, direct: Array) -> Array:
    """Return each sent stream's channel [B, S, N, N] straight to its user, in white noise."""
    routing = routing_of(system)
    partners = routing.receivers[routing.destinations]
    own = np.moveaxis(direct, 3, 2)[:, partners, routing.senders]
    return derived.user_whiteners(system)[partners] @ own


def direct_beams(system: System, hops: ChannelState) -> Array:
    """Return beams like the dominant ones, but for each stream's direct link."""
    places, powers = places_at_user(routing_of(system).senders), equal_powers(system)[:, None]
    return np.sqrt(powers) * top_direction(own_direct_links(system, hops.direct), places)


def leaning_beams(system: System, hops: ChannelState) -> tuple[Array, Array]:
    """Return the dominant beams and combiners, each turned a little towards its user's first. On a
    channel of lower rank, a later stream would start at an SINR of zero, without any slope."""

    def turned(vectors: Array, users: Array) -> Array:
        leaning = vectors + _LEAN * vectors[:, np.searchsorted(users, users)]
        return leaning * np.sqrt(ratio(energy(vectors), energy(leaning)))[..., None]

    u, v = dominant_beams(system, hops)
    return turned(u, routing_of(system).senders), turned(v, routing_of(system).receivers)


def dominant_links(system: System, hops: ChannelState) -> tuple[Array, Links]:
    u, v = dominant_beams(system, hops)
    return u, make_links(system, hops, u, v)
