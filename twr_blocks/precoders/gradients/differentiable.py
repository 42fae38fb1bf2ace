"""Designs that are smooth functions of their channels, and the gradients through them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common import checks, doubts
from ...common.arrays import Array, put, ratio, real_inner
from ...model import derived, signal_model
from ...model.hops import Hops, check_hops
from ...model.routing import routing_of, sender_powers
from ...solvers.kernels.threads import num_threads, spread
from ...solvers.local.stationary import settled
from ...system import System
from ..algorithms.optimizer import Optimizer, objective_of
from ..balancing import MaxMinSINR
from ..baselines.mmse import MMSE
from ..core.base import Draft, write_draft
from ..core.sizes import relay_unknowns
from ..design import Design, flattened, reshaped
from ..formulation.graded import STIFF, peaks
from ..formulation.links import dominant_links
from ..formulation.relay import formulate
from ..monotonic import MaxSumRate, MinBER, MinSER, MinSumMSE
from ..table import Checked
from . import adjoints
from .chain import link_gradients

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
_MOST_SNR_DB = 40  # the relay's received SNR above which the criteria hardly depend on the phases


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
        out = Gradients(np.empty_like(hops.up), np.empty_like(no), np.empty_like(hops.up))

        def fill(rows: slice) -> None:
            put(out, rows, self._gradients(hops[rows], no[rows], a[rows], in_a[rows]))

        self._in_chunks(fill, len(hops))
        return Gradients(*(field.reshape(leading + field.shape[1:]) for field in out))

    def warn_of_high_snr(self, h: Array, no: Array, *, once_for: Any) -> None:
        """Warn where the gradients of an optimising precoder are known to be unreliable."""
        if self._objective is None or not h.size:
            return
        powers = derived.user_powers(self.system)[:, None]
        received = np.mean(powers * np.abs(h.astype(complex)) ** 2)
        # The SNR meant is that of the mean gain, which a small batch shows only roughly.
        allowed = 10 ** (_MOST_SNR_DB / 10) * (1 + 4 / np.sqrt(h.size))
        if received > allowed * no.min():
            doubts.warn(
                f"the gradients through {self._start.name} are unreliable above an SNR of "
                f"{_MOST_SNR_DB} dB at the relay; train at a lower SNR, or through mmse",
                once_for=once_for,
            )

    def _settled(self, hops: Hops, a: Array) -> Array:
        assert self._objective is not None
        _, links = dominant_links(self.system, hops)
        relay = formulate(self.system, links)
        with self._objective.score(self._objective.counted) as score:
            x = settled(relay.problem, score, relay.unknown(links, a))
        a = np.where((peaks(relay.problem) > STIFF)[:, None, None], a, relay.matrix(x))
        return adjoints.with_fixed_phase(self.system, links, a)

    def _gradients(self, hops: Hops, no: Array, a: Array, in_a: Array) -> Gradients:
        """Differentiate in units of the noise, where h is h / sqrt(no) and a is a sqrt(no)."""
        system, amplitude = self.system, signal_model.noise_amplitude(self.system, hops, no)
        _, links = dominant_links(system, hops.in_units_of(amplitude))
        a, pull = a * amplitude, in_a / amplitude
        if self._objective is None:
            found = adjoints.of_mmse(system, links, a, pull)
        else:
            with self._objective.score(self._objective.counted) as score:
                found = adjoints.of_optimum(system, links, score, a, pull)
        in_up, in_down = link_gradients(system, links, found)

        pairs = (in_up, links.up), (in_down, links.down), (pull, a)
        in_log_scale = sum(real_inner(gradient, values) for gradient, values in pairs)
        size = _norm(in_up) * _norm(links.up) + _norm(in_down) * _norm(links.down)
        is_sound = size <= _ABSURD * _norm(pull) * _norm(a)
        # A loss that is not finite itself must not be hidden.
        is_sound |= ~np.isfinite(in_a).all((1, 2))
        routing, (in_h, in_h_down) = routing_of(system), np.zeros((2, *hops.up.shape[:3]), complex)
        in_h[..., routing.senders] = in_up * np.sqrt(sender_powers(system)) / amplitude
        in_h_down[..., routing.receivers] = in_down / links.gain[:, None] / amplitude
        return Gradients(
            h=np.where(is_sound[:, None, None], in_h, 0)[..., None],
            no=np.where(is_sound, ratio(-in_log_scale, 2 * no), 0),
            h_down=np.where(is_sound[:, None, None], in_h_down, 0)[..., None],
        )

    def _in_chunks(self, work: Callable[[slice], None], draws: int) -> None:
        fitting = _CHUNK_ENTRIES // max(relay_unknowns(self.system), self.system.num_relay_ant) ** 2
        size = max(1, min(fitting, -(-draws // num_threads())))

        def quietly(first: int) -> None:
            with np.errstate(all="ignore"):  # what a degenerate draw yields is sorted out after
                work(slice(first, first + size))

        spread(quietly, range(0, draws, size))


def _check(precoder: Checked, system: System) -> None:
    def refuse(expected: str, got: str) -> ValueError:
        return checks.refuse("differentiable", expected, checks.Described(got))

    if type(precoder) not in _KINDS:
        raise refuse("one of " + ", ".join(kind.name for kind in _KINDS), precoder.name)
    if system.num_user_ant > 1:
        raise refuse("single-antenna users", f"num_user_ant = {system.num_user_ant}")
    for field in checks.fields_set_beyond(system, _FIELDS):
        if hasattr(System, field):  # and not only a user's subclass
            raise refuse(f"a system without {field}", "one with it")
    for option in checks.fields_set_beyond(precoder, _OPTIONS):
        raise refuse(f"a precoder without {option}", f"{precoder.name} with it")


def _norm(matrices: Array) -> Array:
    return np.sqrt(real_inner(matrices, matrices))
