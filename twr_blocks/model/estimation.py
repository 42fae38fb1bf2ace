"""Channel estimation: least squares from the pilots, and LMMSE from that and a prior.

Each user's channel is estimated by itself, in R blocks of A relay antennas. One block holds the
whole array if its antennas are correlated. Otherwise each antenna is a block, and so is each of
several relays or of a surface's elements, which estimates from what it hears itself. A block has
K = A N entries.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array, adjoint
from ..options import LEAST_SQUARES
from . import derived
from .csi import CSI, Channels, Posterior
from .reception import present_in
from .signal_model import SignalModel, Values

_LEAST_TRUST = 0.1  # the power of a few entries cannot tell a smaller share from none


class Pilots:
    """U N orthogonal symbols of this ``power``, which all user antennas send at once."""

    def __init__(self, model: SignalModel, power: float) -> None:
        self._model, length = model, model.users * model.n
        symbols = np.sqrt(power) * np.fft.fft(np.eye(length))
        self._inverse, self._energy = model.as_complex(np.linalg.inv(symbols)), length * power
        if any(model.uplink_evm):
            self._sent = model.as_complex(np.sqrt(power) * np.eye(length))
            self._whitener = model.as_complex(derived.relay_whitener(model.system))

    def least_squares(
        self, h: Values, no: Values, noise: Values, distortion: Values = None
    ) -> tuple[Values, Values]:
        """Return the estimate of ``h``, and its ``err_var``: ``no`` [...] over the pilots' energy.

        ``noise`` [..., M, U N] is white, and so is ``distortion`` [..., U N + M, U N], which only
        an uplink with an EVM needs. Its mean power then adds to ``no``.
        """
        model, xp = self._model, self._model.xp
        if model.system.relay_noise_cov is not None:
            noise = model.relay_noise_root @ noise
        disturbance = model.as_complex(xp.sqrt(no))[..., None, None] * noise
        if any(model.uplink_evm):
            disturbance = disturbance + model.uplink_distortion(h).received(self._sent, distortion)
        errors = disturbance @ self._inverse
        errors = xp.reshape(errors, [*xp.shape(errors)[:-1], model.users, model.n])
        estimate = (h + errors) * present_in(model, h)[..., None, :, :]
        if any(model.uplink_evm):  # the nodes can tell its power from the estimate alone
            gains = model.uplink_distortion(estimate).received(self._sent, model.uplink_sources)
            no = no + xp.total(xp.energy(self._whitener @ gains), -1) / model.m
        return estimate, no / self._energy


class Moments(NamedTuple):
    """The mean and the covariance of a fading law, before any path gain."""

    mean: Array  #: it broadcasts to [M, U, N]
    covariance: Array  #: [M / A or 1, U or 1, A, N, A, N], where A is 1 or M

    @classmethod
    def white(cls, user_antennas: int) -> "Moments":
        return cls(np.zeros(1), np.eye(user_antennas)[None, None, None, :, None, :])

    @classmethod
    def from_sources(cls, gains: Array) -> "Moments":
        """Return those of independent CN(0, 1) sources with these gains [sources, M, U, N]."""
        sources, m, users, n = gains.shape
        by_user = gains.transpose(2, 1, 3, 0).reshape(users, m * n, sources)
        return cls(np.zeros(1), (by_user @ adjoint(by_user)).reshape(1, users, m, n, m, n))


class Prior:
    """The moments of the channels on one system, in the form that ``model`` computes with.

    ``gains`` [M, U] are the path gains, and ``present`` [U, N] is the mask of the user antennas.
    """

    def __init__(
        self,
        model: SignalModel,
        moments: Moments,
        gains: Array | float = 1.0,
        present: Values = 1.0,
    ) -> None:
        self._model, (m, users, n) = model, model.system.channel_shape
        gains = np.broadcast_to(gains, (m, users))
        noise_cov, sites = model.system.relay_noise_cov, model.relay.sites
        site_gains = gains.reshape(sites, -1, users).mean(1)
        shape = np.sqrt(gains / np.where(site_gains > 0, site_gains, 1))[..., None] * present
        shape = np.broadcast_to(shape, (m, users, n))
        self._gains, self._mean = model.as_real(site_gains), model.as_complex(moments.mean * shape)

        is_coloured = noise_cov is not None and np.tril(noise_cov, -1).any()
        size = model.relay.columns if is_coloured or moments.covariance.shape[2] > 1 else 1
        self._blocks = blocks, size = m // size, size
        amplitudes = shape.reshape(blocks, size, users, n).swapaxes(1, 2).reshape(blocks, users, -1)
        covariance = _in_blocks(moments.covariance, m, size)
        covariance = covariance * amplitudes[..., None] * amplitudes[..., None, :]

        # Once the noise is white, each eigenvector of the covariance is estimated by itself.
        noise_powers = derived.relay_noise_powers(model.system)
        roots = np.sqrt(noise_powers)[:, None, None]
        roots = derived.relay_noise_root(model.system)[None] if size > 1 else roots
        whitener, root = (np.kron(r, np.eye(n))[:, None] for r in (np.linalg.inv(roots), roots))
        powers, vectors = np.linalg.eigh(whitener @ covariance @ adjoint(whitener))
        analysis = (adjoint(vectors) @ whitener).reshape(blocks, users, -1, size, n)
        directions = (root @ vectors).reshape(blocks, users, size, n, -1).swapaxes(0, 1)
        self._powers = model.as_real(np.maximum(powers, 0).swapaxes(0, 1))
        self._analysis, self._directions = model.as_complex(analysis), model.as_complex(directions)
        by_block = noise_powers.reshape(blocks, size, 1, 1)
        self._shares = model.as_real(abs(directions) ** 2 / by_block)

    def posterior(self, observed: Values, err_var: Values, gains: Values = None) -> Posterior:
        """Return the posterior, given a least-squares estimate and its ``err_var`` [...]. ``gains``
        [..., relays, U] are a draw's own path gains, with one row for one relay."""
        model, xp = self._model, self._model.xp
        gains = self._gains if gains is None else gains
        mean = xp.scaled(self._mean, xp.sqrt(gains)[..., None])
        surprise = observed - mean
        surprise = xp.reshape(
            surprise, [*xp.shape(surprise)[:-3], *self._blocks, model.users, model.n]
        )
        parts = xp.einsum("rukan,...raun->...urk", self._analysis, surprise)

        signal = xp.transpose(gains)[..., None] * self._powers
        noise = err_var[..., None, None, None]
        both = signal + noise
        trust = signal / xp.where(both > 0, both, xp.ones_like(both))
        change = xp.einsum("urank,...urk->...raun", self._directions, xp.scaled(parts, trust))
        estimate = (mean + self._by_entry(change)) * present_in(model, observed)[..., None, :, :]
        return Posterior(estimate, self._directions, trust * noise)

    def err_var(self, posterior: Posterior) -> Values:
        """Return each entry's error variance [..., M, U, N], over ``relay_noise_cov`` there."""
        xp = self._model.xp
        variances = xp.einsum("urank,...urk->...raun", self._shares, posterior.variances)
        return self._by_entry(variances) * xp.ones_like(xp.real(posterior.mean))

    def csi(self, channels: Channels, observed: list[tuple[Values, Values]], estimate: str) -> CSI:
        """Return what the nodes know with this kind of ``estimate``. ``observed`` has the result of
        least squares for each of the channels' hops."""
        present = len(channels.now.hops)
        posteriors = [
            self.posterior(h, err_var, channels.gains_of(place % present))
            for place, (h, err_var) in enumerate(observed)
        ]
        if estimate == LEAST_SQUARES:
            estimates, err_var = [h for h, _ in observed], observed[0][1]
        else:
            estimates = [posterior.mean for posterior in posteriors]
            err_var = sum(map(self.err_var, posteriors[:present])) / present
        return channels.csi(self._model, estimates, err_var, posteriors[:present])

    def _by_entry(self, blocks: Values) -> Values:
        xp = self._model.xp
        return xp.reshape(blocks, [*xp.shape(blocks)[:-4], *self._model.system.channel_shape])


def _in_blocks(covariance: Array, m: int, size: int) -> Array:
    """Return a covariance of :class:`Moments` as matrices [R or 1, U or 1, K, K]."""
    if covariance.shape[2] > size:
        covariance = np.einsum("uanab->aunb", covariance[0])
    elif covariance.shape[2] < size:
        each = np.broadcast_to(covariance[:, :, 0, :, 0], (m, *covariance[0, :, 0, :, 0].shape))
        covariance = np.einsum("aunk,ab->uanbk", each, np.eye(m))[None]
    entries = size * covariance.shape[-1]
    return covariance.reshape(*covariance.shape[:2], entries, entries)


def as_posterior(model: SignalModel, h: Values, err_var: Values) -> Posterior:
    """Return the posterior for an estimate ``h`` of which only ``err_var`` [..., M, U, N] is known.
    Its errors are taken to be correlated as the relay's noise is."""
    xp, (m, users, n) = model.xp, model.system.channel_shape
    is_white = model.system.relay_noise_cov is None
    roots = np.ones((m, 1, 1)) if is_white else derived.relay_noise_root(model.system)[None]
    directions = np.kron(roots, np.eye(n)).reshape(*roots.shape[:2], n, -1)
    variances = xp.einsum("...mun->...umn", err_var)
    variances = xp.reshape(variances, [*xp.shape(variances)[:-2], len(roots), directions.shape[-1]])
    return Posterior(h, model.as_complex(np.stack([directions] * users)), variances)


def posterior_without_prior(model: SignalModel, h: Values, err_var: Values) -> Posterior:
    """Return the posterior for a least-squares estimate ``h`` without any prior. The channel's
    power is taken as what the draw's entries have beyond their ``err_var`` [..., M, U, N]."""
    xp, axes, present = model.xp, (-3, -2, -1), model.xp.real(present_in(model, h))[..., None, :, :]
    noise_powers = derived.relay_noise_powers(model.system)[:, None, None]
    error_power = xp.total(err_var * model.as_real(noise_powers) * present, axes)
    in_all = xp.total(xp.energy(h[..., None]), axes)
    share = error_power / xp.where(in_all > 0, in_all, xp.ones_like(in_all))
    trust = xp.clip(1 - share, _LEAST_TRUST, 1)[..., None, None, None]
    return as_posterior(model, xp.scaled(h, trust), trust * err_var)
