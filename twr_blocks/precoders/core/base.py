"""What all precoders share: checks, units, threads, and filling in a design."""

import contextvars
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...common import checks, doubts
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...model import signal_model
from ...model.channel_state import ChannelState, check_hops
from ...model.routing import routing_of
from ...solvers.kernels.threads import num_threads, spread
from ...system import (
    System,
    check_fits_memory,
    check_system,
    sizes_in_words,
    without_absent_antennas,
)
from ..design import Design, blank_design, reshaped
from .evaluation import Evaluator
from .traces import completed_trace, history_of

# A chunk is so many draws or matrix entries at most, so that its arrays stay in the cache.
_CHUNK_DRAWS, _CHUNK_ENTRIES = 256, 2**19
_BRIEF_DRAWS = 128  # the most draws that a baseline designs without threads


class Draft(NamedTuple):
    """A precoder's answer for a chunk of draws, in units of the noise."""

    a: Array  #: the relay matrices, at any scale
    u: Array
    bound: Array | float = math.nan
    iterations: Array | int = 0
    trace: Array | None = None  #: [B, I, 2]: objective and bound, up to ``iterations``


class Precoder(ABC):
    """A callable ``(system, h, no) -> Design``. Subclasses are frozen dataclasses of options.

    A subclass has a ``name`` and a ``_draft``. It may narrow ``_serves``, and may choose another
    ``_evaluator``.
    """

    name: ClassVar[str]
    #: The systems that the precoder can serve, in words.
    needs: ClassVar[str] = "any system"
    #: Whether the precoder needs a reciprocal channel.
    needs_reciprocity: ClassVar[bool] = False
    #: The values that some options may take, in words.
    choices: ClassVar[dict[str, str]] = {}

    def __call__(
        self,
        system: System,
        h: Any,
        no: Any,
        *,
        h_down: Any = None,
        err_var: Any = None,
        age_var: Any = None,
        age_weights: Any = None,
    ) -> Design:
        """Design for the channels ``h`` [..., M, U, N] and the noise variances ``no`` [...].

        ``h_down``, in the shape of ``h``, is the downlink if that differs. ``err_var`` [...] is the
        variance of the errors in their entries, which only a ``robust`` precoder uses. ``age_var``
        is the part of it that the receivers do not share, since they know the present channel.
        ``age_weights`` [..., U] scale that part for each user, as path gains do.
        """
        self.check(system)
        check_fits_memory(system)
        hops, no, leading = check_hops(system, h, no, h_down, err_var, age_var, age_weights)
        if system.user_noise_cov is not None:
            system = without_absent_antennas(system, np.asarray(hops.down.any((0, 1))))
        if self.needs_reciprocity and not hops.is_reciprocal().all():
            expected = f"none other than h, since {self.name} needs reciprocity"
            raise ArgumentError("h_down", expected, checks.Described("another downlink"))
        if hops.err_var is None and getattr(self, "robust", False):
            doubts.warn(doubts.NOTHING_TO_BE_ROBUST_TO, once_for=self)
        draws = len(hops)
        out = blank_design(system, draws)
        if 0 < draws <= self._brief_draws(system):
            # A context of its own gives NumPy the same error settings as on a new thread.
            trace = contextvars.Context().run(self._fill_chunk, out, 0, system, hops, no)
            return reshaped(out, history_of([trace]), leading)
        size = max(1, min(self._chunk_size(system), -(-draws // num_threads())))

        def fill(first: int) -> Array | None:
            rows = slice(first, first + size)
            return self._fill_chunk(out, first, system, hops[rows], no[rows])

        return reshaped(out, history_of(spread(fill, range(0, draws, size))), leading)

    def is_slow(self, system: System) -> bool:
        """Return whether a draw takes a good part of a second."""
        methods = ("polyblock", "brb", *(["global"] if routing_of(system).size > 4 else []))
        return (
            getattr(self, "method", None) in methods
            or getattr(self, "solver", None) in ("scs", "clarabel")
            or self.name in ("max-utility", "rate-profile")
        )

    def check(self, system: System) -> None:
        """Raise ``ValueError`` if this precoder, with its options, cannot serve the system."""
        if not self._serves(check_system(system)):
            kind = "distributed relays" if system.distributed else "one relay"
            got = f"{kind} with {sizes_in_words(system)}"
            raise ValueError(f"system: {self.name} needs {self.needs}, got {got}")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _serves(self, system: System) -> bool:
        return True

    def _brief_draws(self, system: System) -> int:
        """Return how many draws are done before threads would pay, or Ctrl-C would be missed."""
        return min(_BRIEF_DRAWS, self._chunk_size(system))

    def _chunk_size(self, system: System) -> int:
        (m, users, n), streams = system.channel_shape, routing_of(system).size
        widest_matrix = max(m + max(users, streams) * n, streams * streams // 2)
        return min(_CHUNK_DRAWS, _CHUNK_ENTRIES // widest_matrix**2)

    @abstractmethod
    def _draft(self, system: System, hops: ChannelState) -> Draft:
        """Design for channels in units of the noise."""

    def _evaluator(self, system: System) -> Evaluator:
        return Evaluator(system)

    def _fill_chunk(
        self, out: Design, first: int, system: System, hops: ChannelState, no: Array
    ) -> Array | None:
        """Design for one chunk, write it from the row ``first`` on, and return any trace."""
        return self._fill(out, slice(first, first + len(hops)), system, hops.taken_as_true(), no)

    def _fill(
        self, out: Design, rows: Any, system: System, hops: ChannelState, no: Array
    ) -> Array | None:
        """Design for channels without errors, write to ``rows``, and return any trace."""
        amplitude = signal_model.noise_amplitude(system, hops, no)
        hops = hops.in_units_of(amplitude)
        draft = self._draft(system, hops)
        return write_draft(out, rows, self._evaluator(system), hops, amplitude, draft)


def write_draft(
    out: Design, rows: Any, evaluator: Evaluator, hops: ChannelState, amplitude: Array, draft: Draft
) -> Array | None:
    """Scale and rate a draft, write it in its own units, given the noise's ``amplitude``, and
    return its trace if it has one."""
    state = evaluator.fit(hops, draft.a, draft.u)
    out.a[rows] = (state.a.view(float) * (1 / amplitude)).view(complex)
    out.u[rows], out.v[rows] = state.u, state.v / amplitude
    out.sinr[rows], out.relay_power[rows] = state.sinr, state.power
    out.objective[rows], out.bound[rows] = evaluator.value(state), draft.bound
    out.status[rows] = evaluator.status(state, out.objective[rows], out.bound[rows])
    out.iterations[rows] = draft.iterations
    if draft.trace is None:
        return None
    final = np.c_[out.objective[rows], out.bound[rows]]
    return completed_trace(draft.trace, out.iterations[rows], final)
