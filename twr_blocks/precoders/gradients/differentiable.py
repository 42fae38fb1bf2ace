"""Designs that are smooth functions of their channels, and the gradients through them."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common import ArgumentError, Array, Described, checks, put, ratio, real_inner
from ...model import ChannelState, check_hops, noise_amplitude, relay_of, routing_of, sender_powers
from ...system import System
from ..balancing import MaxMinSINR
from ..base import Draft, Method, Output, in_chunks
from ..baselines.simple import MMSE
from ..criteria import MaxSumRate, MinBER, MinSER, MinSumMSE
from ..design import Design, reshaped
from ..formulation import dominant_links, formulate, relay_unknowns
from . import adjoints
from .optimum import settled

_KINDS = (MaxMinSINR, MMSE, MaxSumRate, MinSumMSE, MinBER, MinSER)
#: The fields of a system and the options that the chain is derived for. Any other is refused.
_FIELDS = (
    "slots",
    *("num_pairs", "num_relay_ant", "user_power", "relay_power", "distributed"),
    *("relay_noise_cov", "user_noise_cov", "routing", "residual_si"),
)
_OPTIONS = (
    *("targets", "weights", "num_bits_per_symbol", "method", "solver", "tol", "eps", "max_iter"),
    *("modulation", "beams", "max_rounds", "history"),
)
_TIGHT_TOL = 1e-7  # the barrier method's tolerance, after which Newton's needs a step or two
_CHUNK_ENTRIES = 2**16  # the Hessians' entries per chunk, so that they stay in the cache
#: A gradient that is this many times the loss's own, in relative terms, is rounding error.
_ABSURD = 1e8
#: The received SNR in dB above which rounding error spoils a gradient. That error grows as the
#: square of the SNR, but only as the SNR for mmse where no part of A is beyond the channels' spans.
_MOST_SNR_DB, _MOST_FOR_MMSE_DB = 70, 100


class Gradients(NamedTuple):
    """A loss's gradients in a precoder's arguments, each with the leading axes of ``h``."""

    h: Array
    no: Array
    h_down: Array


class Differentiable:
    """A precoder with gradients, for one system. It raises ``ValueError`` if there are none."""

    def __init__(self, precoder: Method, system: System) -> None:
        if not isinstance(precoder, _KINDS) or type(precoder) not in _KINDS:
            raise _refusal("one of " + ", ".join(kind.name for kind in _KINDS), precoder.name)
        if system.num_user_ant > 1:
            raise _refusal("single-antenna users", f"num_user_ant = {system.num_user_ant}")
        for field in checks.fields_set_beyond(system, _FIELDS):
            if hasattr(System, field):  # and not only a user's subclass
                raise _refusal(f"a system without {field}", "one with it")
        for option in checks.fields_set_beyond(precoder, _OPTIONS):
            raise _refusal(f"a precoder without {option}", f"{precoder.name} with it")
        self.system, self._start = system, precoder
        self._objective = None if isinstance(precoder, MMSE) else precoder.objective(system)
        has_spare = relay_of(system).has_spare_dimensions(routing_of(system).size)
        self._most_db = _MOST_SNR_DB if self._objective or has_spare else _MOST_FOR_MMSE_DB
        if isinstance(precoder, MaxMinSINR) and precoder.method == "barrier":
            self._start = dataclasses.replace(precoder, tol=min(precoder.tol, _TIGHT_TOL))

    def design(self, h: ArrayLike, no: ArrayLike, h_down: ArrayLike | None = None) -> Design:
        """Return the precoder's design, brought to a stationary point and a definite phase."""
        system, objective = self.system, self._objective
        if objective is None:
            return self._start(system, h, no, h_down=h_down)
        self._start.check(system)
        hops, each_no, leading = check_hops(system, h, no, h_down)
        start, out = self._start.design(system, hops, each_no), Output(system, len(hops))

        def settle(rows: slice) -> None:
            sigma = noise_amplitude(system, hops[rows], each_no[rows])
            _, links = dominant_links(system, hops[rows].in_units_of(sigma))
            relay, a = formulate(system, links), start.a[rows] * sigma
            x = settled(relay, objective.score(objective.counted), relay.unknown(links, a))
            has_gradient = links.peak <= 10 ** (self._most_db / 10)
            a = np.where(has_gradient[:, None, None], relay.matrix(x), a)
            a = adjoints.with_fixed_phase(system, links, a)
            draft = Draft(a, start.u[rows], objective, start.bound[rows], start.iterations[rows])
            out.write(rows, links.hops, sigma, draft)

        self._in_chunks(settle, len(hops))
        return reshaped(dataclasses.replace(out.design, history=start.history), leading)

    def gradients(
        self, a: Array, in_a: Array, h: Array, no: ArrayLike, h_down: Array | None = None
    ) -> Gradients:
        """Return the gradients of a loss whose gradient in the relay matrices ``a`` is ``in_a``."""
        hops, each_no, leading = check_hops(self.system, h, no, h_down)
        a, in_a = (np.asarray(f, complex).reshape(-1, *a.shape[-2:]) for f in (a, in_a))
        out = Gradients(np.zeros_like(hops.up), np.zeros_like(each_no), np.zeros_like(hops.up))
        counted = np.flatnonzero(in_a.any((1, 2)))  # the draws on which the loss depends

        def fill(chunk: slice) -> None:
            rows = counted[chunk]
            put(out, rows, self._gradients(hops[rows], each_no[rows], a[rows], in_a[rows]))

        self._in_chunks(fill, len(counted))
        return Gradients(*(field.reshape(leading + field.shape[1:]) for field in out))

    def _gradients(self, hops: ChannelState, no: Array, a: Array, in_a: Array) -> Gradients:
        """Differentiate in units of the noise, where h is h / sqrt(no) and a is a sqrt(no)."""
        system, sigma = self.system, noise_amplitude(self.system, hops, no)
        _, links = dominant_links(system, hops.in_units_of(sigma))
        if (peak_db := 10 * np.log10(links.peak.max())) > self._most_db:
            expected = f"a received SNR of at most {self._most_db} dB through {self._start.name}"
            got = f"a draw with {peak_db:.1f} dB, where rounding hides the gradient"
            raise _refusal(expected, got)
        a, pull = a * sigma, in_a / sigma
        if self._objective is None:  # the noise only sets the units
            found = adjoints.mmse_adjoint(system, links, a, pull)
            in_up, in_down = adjoints.link_gradients(system, links, found)
            pairs = (in_up, links.up), (in_down, links.down), (pull, a)
            in_log_no = -sum(real_inner(gradient, values) for gradient, values in pairs) / 2
        else:
            score = self._objective.score(self._objective.counted)
            found = adjoints.optimum_adjoint(system, links, score, a, pull)
            in_up, in_down = adjoints.link_gradients(system, links, found)
            in_log_no = adjoints.noise_gradient(system, links, found)
        size = _norm(in_up) * _norm(links.up) + _norm(in_down) * _norm(links.down)
        # A loss that is not finite itself is passed on.
        if (~(size <= _ABSURD * _norm(pull) * _norm(a)) & np.isfinite(in_a).all((1, 2))).any():
            got = "a degenerate draw, as with a user without a channel; leave it out of the loss"
            raise _refusal("designs that follow their channels smoothly", got)
        routing, (in_h, in_h_down) = routing_of(system), np.zeros((2, *hops.up.shape[:3]), complex)
        in_h[..., routing.senders] = in_up * np.sqrt(sender_powers(system)) / sigma
        in_h_down[..., routing.receivers] = in_down / links.gain[:, None] / sigma
        return Gradients(in_h[..., None], ratio(in_log_no, no), in_h_down[..., None])

    def _in_chunks(self, work: Callable[[slice], None], draws: int) -> None:
        def quietly(rows: slice) -> None:
            with np.errstate(all="ignore"):  # what a degenerate draw yields is sorted out after
                work(rows)

        unknowns = max(relay_unknowns(self.system), self.system.num_relay_ant)
        in_chunks(quietly, draws, _CHUNK_ENTRIES // unknowns**2)


def _refusal(expected: str, got: str) -> ArgumentError:
    return ArgumentError("differentiable", expected, Described(got))


def _norm(matrices: Array) -> Array:
    return np.sqrt(real_inner(matrices, matrices))
