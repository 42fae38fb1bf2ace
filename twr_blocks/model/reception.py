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
    #: [..., S, N]: C^-1 s, the whitened matched filter; with a direct path in a slot of its own,
    #: [..., S, 2 N] for the first slot and then the second
    matched: Values

    @property
    def v(self) -> Array:
        """The MMSE combiners (C + s s^H)^-1 s, (35)."""
        return self.matched / (1 + self.sinr[..., None])


class FirstSlot(NamedTuple):
    """What the users who listen get over the direct path.

    It gives each stream an SINR of its own, and a guess at the interfering symbols. What that guess
    predicts of the second slot is taken out there. The rest is independent of the first slot, so
    the two SINRs add up to that of the MMSE combiner over both.
    """

    gains: Values  #: [..., S, N, S]
    noise: list[Values]  #: the gains [..., S, N, K] of the noise, and of any errors of the estimate
    alone: Reception
    guess: Values  #: [..., S, S, N]: the MMSE filter for those symbols, if the wanted one is known

    @classmethod
    def of(cls, model: SignalModel, hops: ChannelState, u: Values) -> "FirstSlot | None":
        if hops.direct is None or model.system.slots == 1:
            return None
        xp, gains = model.xp, model.between_users(hops.direct, u) * model.listens
        noise = _noise_sources(model, xp.einsum("...snj->...jsn", gains))
        if hops.direct_var is not None:
            factor = xp.sqrt(1 + model.direct_errors(hops.direct_var, u))
            noise = [xp.scaled(each, factor[..., None, None]) for each in noise]
        others = gains * model.interfering
        whitener = model.whitener([others, *noise])
        guess = xp.transpose(xp.conj(whitener @ others)) @ whitener
        return cls(
            gains, noise, _matched(model, model.picked(gains, model.wanted), whitener), guess
        )

    def cleaned(self, gains: Values) -> tuple[Values, list[Values]]:
        """Return what is left of the second slot's gains [..., S, N, S] without the prediction, and
        the gains of the noise that comes with that."""
        prediction = gains @ self.guess
        return gains - prediction @ self.gains, [prediction @ each for each in self.noise]

    def joined(self, model: SignalModel, gains: Values, second: Reception) -> Reception:
        """Return the reception over both slots, from that of the :meth:`cleaned` ``gains``."""
        xp = model.xp
        taken_out = xp.total(xp.conj(gains @ self.guess) * second.matched[..., None], -2)
        matched = xp.concat([self.alone.matched - taken_out, second.matched], -1)
        return Reception(self.alone.sinr + second.sinr, matched)


def receive(signals: Signals, error_terms: Sequence[Term] = ()) -> Reception:
    """Combine each user's antennas against all disturbances, and these terms of CSI errors."""
    model, gains, noise = signals.model, signals.gains, list[Values]()
    if first := FirstSlot.of(model, signals.hops, signals.u):
        left, noise = first.cleaned(gains)
        signals = signals._replace(gains=left)
    elif signals.hops.direct_var is not None:
        errors = model.direct_errors(signals.hops.direct_var, signals.u)
        noise = [
            model.noise_roots * model.as_complex(model.xp.sqrt(errors + 1e-30))[..., None, None]
        ]
    sources = [term.sources(model) for term in [*all_terms(signals), *error_terms]]
    second = _combined(model, signals.wanted(), sources + noise, signals.hops.down)
    return first.joined(model, gains, second) if first else second


def receive_among(
    model: SignalModel, gains: Values, wanted: Values, down: Values = None, *noise: Values
) -> Reception:
    """Combine for one of the symbols with the gains [..., S, N, J], against the others, the user's
    noise, and any further ``noise``. The mask [S, 1, J] says which."""
    others = gains * (1 - wanted)
    return _combined(model, model.xp.total(gains * wanted, -1), [others, *noise], down)


def multicast_gains(model: SignalModel, down: Values, beams: Values) -> Values:
    """Return the gains [..., S, N, G] of the symbols on a decoding relay's beams [..., M, G]."""
    return model.by_antenna(model.downlink(model.by_receiver(down)) @ beams)


def receive_multicast(
    model: SignalModel, hops: ChannelState, beams: Values, u: Values = None
) -> Reception:
    """Combine for each stream's own of those beams. A direct path needs the users' beams ``u``."""
    gains = multicast_gains(model, hops.down, beams)
    own = model.as_complex(routing_of(model.system).group_mask[:, None])
    if not (first := FirstSlot.of(model, hops, u)):
        return receive_among(model, gains, own, hops.down)
    left, noise = first.cleaned(gains)
    return first.joined(model, gains, receive_among(model, left, own, hops.down, *noise))


def _combined(model: SignalModel, wanted: Values, sources: list[Values], down: Values) -> Reception:
    noise = _noise_sources(model, down if down is None else model.by_receiver(down))
    return _matched(model, wanted, model.whitener([*sources, *noise]))


def _matched(model: SignalModel, wanted: Values, whitener: Values) -> Reception:
    xp, white = model.xp, model.xp.total(whitener * wanted[..., None, :], -1)
    return Reception(xp.energy(white), xp.total(xp.conj(whitener) * white[..., None], -2))


def _noise_sources(model: SignalModel, h: Values) -> list[Values]:
    """Return the gains [..., S, N, N] of the users' own noise. An antenna whose channel [..., J, S,
    N] is zero is absent. It gets a source of its own, which tells nothing of the others' noise."""
    if h is None or model.n == 1 or model.system.user_noise_cov is None:
        return [model.noise_roots]
    present = present_in(model, h)[..., None]
    return [model.noise_roots * present, model.identity * (1 - present)]


def present_in(model: SignalModel, h: Values) -> Values:
    """Return the mask [..., U, N] of the user antennas whose channel is not zero."""
    magnitudes = model.xp.total(abs(model.xp.stop_gradient(h)), -3)
    return model.as_complex(model.as_real(magnitudes > 0) * 1.0)


def mean_reception(system: System, hops: ChannelState, a: Array, u: Array) -> Reception:
    """Return the reception on these hops, with the full mean interference of any CSI errors."""
    signals = model_of(system).signals(hops, a, u)
    return receive(signals, channel_errors.in_full(signals, hops))


class Equalised(NamedTuple):
    """The signal that enters each stream's demapper."""

    gains: Values  #: the gains [..., S, S] of each symbol, after cancellation
    noise: Values  #: the variance [..., S] of the rest

    def plus(self, other: "Equalised") -> "Equalised":
        """Return the sum with what another slot gives."""
        return Equalised(self.gains + other.gains, self.noise + other.noise)

    def sinr(self, system: System, wanted: Array | None = None) -> Array:
        """Return the SINRs [B, S], counting any echo that is left as interference. The mask of the
        ``wanted`` symbols is the routing's by default."""
        wanted = routing_of(system).wanted if wanted is None else wanted
        return ratio(energy(self.gains * wanted), energy(self.gains * (1 - wanted)) + self.noise)


def equalised(true: Signals, believed: Signals, taps: Values) -> Equalised:
    """Return what the conjugated combiners ``taps`` pass of the ``true`` signals, once each
    user has subtracted the echo that it believes in."""
    model, second = true.model, taps[..., -true.model.n :]
    left = true.gains - believed.gains * model.cancelled
    terms = [*over_the_air(true), *in_receivers(believed), Term(model.noise_roots)]
    seen = Equalised(model.xp.total(second[..., None] * left, -2), behind(second, terms, model))
    if true.hops.direct is None or model.system.slots == 1:
        return seen
    return seen.plus(
        passed(model, taps[..., : model.n], model.between_users(true.hops.direct, true.u))
    )


def passed(model: SignalModel, taps: Values, gains: Values) -> Equalised:
    """Return what conjugated combiners [..., S, N] pass of these gains, and of the users' noise."""
    noise = behind(taps, [Term(model.noise_roots)], model)
    return Equalised(model.xp.total(taps[..., None] * gains, -2), noise)


def on_true_channel(
    system: System, csi: CSI, a: Array, u: Array, no: Array | float
) -> tuple[Equalised, Array]:
    """Return what reaches the demappers if the receivers combine and cancel by what they know, and
    the relay's power [B]. All is one batch, in its own units."""
    sigma = noise_amplitude(system, csi.true, np.broadcast_to(no, len(csi.true)))
    model, hops, a = model_of(system), csi.true.in_units_of(sigma), a * sigma
    believed = true = model.signals(hops, a, u)
    error_terms = []
    if csi.at_receivers.err_var is not None:
        known = csi.at_receivers.with_errors_per_draw().in_units_of(sigma)
        believed = model.signals(known, a, u)
        if model.n > 1 or system.direct_path:  # one tap only undoes the gain, whatever disturbs it
            deviations = np.sqrt(known.error_variances()[0])
            error_terms = channel_errors.to_first_order(believed, deviations)
    received = receive(believed, error_terms)
    taps = received.v.conj() * unbiasing(received.sinr)[..., None]
    power = model.antenna_powers(hops.up, a, u, unit=hops.unit).sum(1)
    return equalised(true, believed, taps), power


def own_noise(system: System, v: Array) -> Array:
    """Return the power [B, S] of the users' own noise behind the combiners' last slot."""
    return energy(
        (v[..., -system.num_user_ant :, None].conj() * model_of(system).noise_roots).sum(-2)
    )


def unbiasing(sinr: Array) -> Array:
    """Return 1 + 1 / SINR. An MMSE combiner times this passes the wanted symbol with unit gain."""
    return 1 + ratio(1, sinr * (sinr > NO_SIGNAL))


def least_sinr(system: System, sinr: Array) -> Array:
    """Return the least SINR [...] of the streams that are sent."""
    return sinr[..., is_sent(system)].min(-1)
