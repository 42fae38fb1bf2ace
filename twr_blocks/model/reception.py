"""What each user gets once it has cancelled its own signal: its SINR and its combiner."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common import Array, energy, ratio
from ..system import System
from . import channel_errors
from .channel_state import ChannelState
from .csi import CSI
from .disturbances import Term, all_terms, behind, in_receivers, over_the_air
from .routing import is_sent, routing_of
from .signal_model import SignalModel, Signals, Values, model_of, noise_amplitude

NO_SIGNAL = 1e-100  #: an SINR below this is not divided by


class Reception(NamedTuple):
    """The streams' SINRs and filters, for the wanted signal s and the covariance C of all else."""

    sinr: Values  #: [..., S]: s^H C^-1 s, (33)
    matched: Values  #: [..., S, N]: C^-1 s, the whitened matched filter

    @property
    def v(self) -> Array:
        """The MMSE combiners (C + s s^H)^-1 s, (35)."""
        return self.matched / (1 + self.sinr[..., None])


def receive(signals: Signals, error_terms: Sequence[Term] = ()) -> Reception:
    """Combine each user's antennas against all disturbances, and these terms of CSI errors."""
    sources = [term.sources(signals.model) for term in [*all_terms(signals), *error_terms]]
    return _combined(signals.model, signals.wanted(), sources, signals.down)


def receive_among(
    model: SignalModel, gains: Values, wanted: Values, down: Values = None
) -> Reception:
    """Combine for one of the symbols with the gains [..., S, N, J], against the others and the
    noise. The mask [S, 1, J] says which."""
    return _combined(model, model.xp.total(gains * wanted, -1), [gains * (1 - wanted)], down)


def receive_multicast(model: SignalModel, down: Values, beams: Values) -> Reception:
    """Combine for each stream's own of a decoding relay's beams [..., M, G]."""
    gains = model.by_antenna(model.downlink(model.by_receiver(down)) @ beams)
    own = model.as_complex(routing_of(model.system).exchange_mask[:, None])
    return receive_among(model, gains, own, down)


def _combined(model: SignalModel, wanted: Values, sources: list[Values], down: Values) -> Reception:
    xp, whitener = model.xp, model.whitener([*sources, *_noise_sources(model, down)])
    white = xp.total(whitener * wanted[..., None, :], -1)
    return Reception(xp.energy(white), xp.total(xp.conj(whitener) * white[..., None], -2))


def _noise_sources(model: SignalModel, down: Values) -> list[Values]:
    """Return the gains [..., S, N, N] of the users' own noise. An antenna whose channel ``down`` is
    zero is absent. It gets a source of its own, so that it tells nothing of the others' noise."""
    if down is None or model.n == 1 or model.system.user_noise_cov is None:
        return [model.noise_roots]
    present = model.by_receiver(present_in(model, down))[..., None]
    return [model.noise_roots * present, model.identity * (1 - present)]


def present_in(model: SignalModel, h: Values) -> Values:
    """Return the mask [..., U, N] of the user antennas whose channel is not zero."""
    magnitudes = model.xp.total(abs(model.xp.stop_gradient(h)), -3)
    return model.as_complex(model.as_real(magnitudes > 0) * 1.0)


def mean_reception(system: System, hops: ChannelState, a: Array, u: Array) -> Reception:
    """Return the reception on these hops, with the full mean interference of any CSI errors."""
    signals = model_of(system).signals(hops.up, hops.down, a, u)
    return receive(signals, channel_errors.in_full(signals, hops))


class Equalised(NamedTuple):
    """The signal that enters each stream's demapper."""

    gains: Values  #: the gains [..., S, S] of each symbol, after cancellation
    noise: Values  #: the variance [..., S] of the rest

    def sinr(self, system: System) -> Array:
        """Return the SINRs [B, S], counting any echo that is left as interference."""
        wanted = routing_of(system).wanted
        return ratio(energy(self.gains * wanted), energy(self.gains * (1 - wanted)) + self.noise)


def equalised(true: Signals, believed: Signals, taps: Values) -> Equalised:
    """Return what the conjugated combiners ``taps`` [..., S, N] pass of the ``true`` signals, once
    each user has subtracted the echo that it believes in."""
    model = true.model
    left = true.gains - believed.gains * model.cancelled
    terms = [*over_the_air(true), *in_receivers(believed), Term(model.noise_roots)]
    return Equalised(model.xp.total(taps[..., None] * left, -2), behind(taps, terms, model))


def on_true_channel(
    system: System, csi: CSI, a: Array, u: Array, no: Array | float
) -> tuple[Equalised, Array]:
    """Return what reaches the demappers if the receivers combine and cancel by what they know, and
    the relay's power [B]. All is one batch, in its own units."""
    sigma = noise_amplitude(system, csi.true, np.broadcast_to(no, len(csi.true)))
    model, hops, a = model_of(system), csi.true.in_units_of(sigma), a * sigma
    believed = true = model.signals(hops.up, hops.down, a, u)
    error_terms = []
    if csi.at_receivers.err_var is not None:
        known = csi.at_receivers.with_errors_per_draw().in_units_of(sigma)
        believed = model.signals(known.up, known.down, a, u)
        if model.n > 1:  # one antenna's tap only undoes the gain, whatever disturbs it
            deviations = np.sqrt(known.error_variances()[0])
            error_terms = channel_errors.to_first_order(believed, deviations)
    received = receive(believed, error_terms)
    taps = received.v.conj() * unbiasing(received.sinr)[..., None]
    return equalised(true, believed, taps), model.antenna_powers(hops.up, a, u).sum(1)


def own_noise(system: System, v: Array) -> Array:
    """Return the power [B, S] of the users' own noise behind the combiners."""
    return energy((v.conj()[..., None] * model_of(system).noise_roots).sum(-2))


def unbiasing(sinr: Array) -> Array:
    """Return 1 + 1 / SINR. An MMSE combiner times this passes the wanted symbol with unit gain."""
    return 1 + ratio(1, sinr * (sinr > NO_SIGNAL))


def least_sinr(system: System, sinr: Array) -> Array:
    """Return the least SINR [...] of the streams that are sent."""
    return sinr[..., is_sent(system)].min(-1)
