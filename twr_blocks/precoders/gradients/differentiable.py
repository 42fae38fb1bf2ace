"""Designs that are smooth functions of their channels, and the gradients through them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.arrays import Array, put, ratio, real_inner
from ...common.checks import ArgumentError
from ...model import signal_model
from ...model.channel_state import ChannelState, check_hops
from ...model.routing import routing_of, sender_powers
from ...solvers.kernels.threads import num_threads, spread
from ...system import System
from ..algorithms.optimizer import Optimizer, objective_of
from ..balancing import MaxMinSINR
from ..baselines.mmse import MMSE
from ..core.base import Draft, write_draft
from ..core.sizes import relay_unknowns
from ..design import Design, flattened, reshaped
from ..formulation.links import dominant_links
from ..formulation.relay import formulate
from ..monotonic import MaxSumRate, MinBER, MinSER, MinSumMSE
from ..table import Checked
from . import adjoints
from .chain import link_gradients, noise_gradient
from .optimum import settled

_KINDS = (MaxMinSINR, MMSE, MaxSumRate, MinSumMSE, MinBER, MinSER)
#: The fields of a system and the options that the chain is derived for. Any other is refused.
_FIELDS = (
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

    def __init__(self, precoder: Checked, system: System) -> None:
        _check(precoder, system)
        self.system, self._start = system, precoder
        self._objective = (
            objective_of(precoder, system) if isinstance(precoder, Optimizer) else None
        )
        is_spanned = system.distributed or system.num_relay_ant <= routing_of(system).size
        self._most_db = (
            _MOST_FOR_MMSE_DB if self._objective is None and is_spanned else _MOST_SNR_DB
        )
        if isinstance(precoder, MaxMinSINR) and precoder.method == "barrier":
            self._start = dataclasses.replace(precoder, tol=min(precoder.tol, _TIGHT_TOL))

    def design(self, h: Any, no: Any, h_down: Any = None) -> Design:
        """Return the precoder's design, brought to a stationary point and a definite phase."""
        design, system, objective = (
            self._start(self.system, h, no, h_down=h_down),
            self.system,
            self._objective,
        )
        if objective is None:
            return design
        hops, no, leading = check_hops(system, h, no, h_down)
        out = flattened(design)

        def settle(rows: slice) -> None:
            amplitude = signal_model.noise_amplitude(system, hops[rows], no[rows])
            in_units = hops[rows].in_units_of(amplitude)
            a = self._settled(in_units, out.a[rows] * amplitude)
            draft = Draft(a, out.u[rows], out.bound[rows], out.iterations[rows])
            write_draft(out, rows, objective, in_units, amplitude, draft)

        self._in_chunks(settle, len(hops))
        return dataclasses.replace(reshaped(out, None, leading), history=design.history)

    def gradients(self, a: Array, in_a: Array, h: Any, no: Any, h_down: Any = None) -> Gradients:
        """Return the gradients of a loss whose gradient in the relay matrices ``a`` is ``in_a``."""
        hops, no, leading = check_hops(self.system, h, no, h_down)
        a, in_a = (np.asarray(f, complex).reshape(-1, *a.shape[-2:]) for f in (a, in_a))
        out = Gradients(np.zeros_like(hops.up), np.zeros_like(no), np.zeros_like(hops.up))
        counted = np.flatnonzero(in_a.any((1, 2)))  # the draws on which the loss depends

        def fill(chunk: slice) -> None:
            rows = counted[chunk]
            put(out, rows, self._gradients(hops[rows], no[rows], a[rows], in_a[rows]))

        self._in_chunks(fill, len(counted))
        return Gradients(*(field.reshape(leading + field.shape[1:]) for field in out))

    def _settled(self, hops: ChannelState, a: Array) -> Array:
        assert self._objective is not None
        _, links = dominant_links(self.system, hops)
        relay = formulate(self.system, links)
        has_gradient = links.peak <= 10 ** (self._most_db / 10)
        with self._objective.score(self._objective.counted) as score:
            x = settled(relay, score, relay.unknown(links, a))
        a = np.where(has_gradient[:, None, None], relay.matrix(x), a)
        return adjoints.with_fixed_phase(self.system, links, a)

    def _gradients(self, hops: ChannelState, no: Array, a: Array, in_a: Array) -> Gradients:
        """Differentiate in units of the noise, where h is h / sqrt(no) and a is a sqrt(no)."""
        system, amplitude = self.system, signal_model.noise_amplitude(self.system, hops, no)
        _, links = dominant_links(system, hops.in_units_of(amplitude))
        if (peak_db := 10 * np.log10(links.peak.max())) > self._most_db:
            expected = f"a received SNR of at most {self._most_db} dB through {self._start.name}"
            raise _refuse(
                expected, f"a draw with {peak_db:.1f} dB, where rounding hides the gradient"
            )
        a, pull = a * amplitude, in_a / amplitude
        if self._objective is None:
            found = adjoints.of_mmse(system, links, a, pull)
        else:
            with self._objective.score(self._objective.counted) as score:
                found = adjoints.of_optimum(system, links, score, a, pull)
        in_up, in_down = link_gradients(system, links, found)

        if self._objective is None:  # the noise only sets the units
            pairs = (in_up, links.up), (in_down, links.down), (pull, a)
            in_log_no = -sum(real_inner(gradient, values) for gradient, values in pairs) / 2
        else:
            in_log_no = noise_gradient(system, links, found)
        size = _norm(in_up) * _norm(links.up) + _norm(in_down) * _norm(links.down)
        # A loss that is not finite itself is passed on.
        if (~(size <= _ABSURD * _norm(pull) * _norm(a)) & np.isfinite(in_a).all((1, 2))).any():
            got = "a degenerate draw, as with a user without a channel; leave it out of the loss"
            raise _refuse("designs that follow their channels smoothly", got)
        routing, (in_h, in_h_down) = routing_of(system), np.zeros((2, *hops.up.shape[:3]), complex)
        in_h[..., routing.senders] = in_up * np.sqrt(sender_powers(system)) / amplitude
        in_h_down[..., routing.receivers] = in_down / links.gain[:, None] / amplitude
        return Gradients(in_h[..., None], ratio(in_log_no, no), in_h_down[..., None])

    def _in_chunks(self, work: Callable[[slice], None], draws: int) -> None:
        fitting = _CHUNK_ENTRIES // max(relay_unknowns(self.system), self.system.num_relay_ant) ** 2
        size = max(1, min(fitting, -(-draws // num_threads())))

        def quietly(first: int) -> None:
            with np.errstate(all="ignore"):  # what a degenerate draw yields is sorted out after
                work(slice(first, first + size))

        spread(quietly, range(0, draws, size))


def _refuse(expected: str, got: str) -> ValueError:
    return ArgumentError("differentiable", expected, checks.Described(got))


def _check(precoder: Checked, system: System) -> None:
    if type(precoder) not in _KINDS:
        raise _refuse("one of " + ", ".join(kind.name for kind in _KINDS), precoder.name)
    if system.num_user_ant > 1:
        raise _refuse("single-antenna users", f"num_user_ant = {system.num_user_ant}")
    for field in checks.fields_set_beyond(system, _FIELDS):
        if hasattr(System, field):  # and not only a user's subclass
            raise _refuse(f"a system without {field}", "one with it")
    for option in checks.fields_set_beyond(precoder, _OPTIONS):
        raise _refuse(f"a precoder without {option}", f"{precoder.name} with it")


def _norm(matrices: Array) -> Array:
    return np.sqrt(real_inner(matrices, matrices))
