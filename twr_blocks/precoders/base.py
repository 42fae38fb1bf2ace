"""What all precoders share: checks, units, threads, and the honest account of a design."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import metrics
from ..arrays import Array, ratio
from ..solvers.threads import num_threads, spread
from ..system import System, check_system
from .design import Design, History, relative_gap

_CHUNK = 256  # draws at most, so that a chunk's arrays stay in the cache
_CHUNK_ENTRIES = 2**17


class Draft(NamedTuple):
    """A precoder's answer for a chunk of draws, in units of the noise."""

    a: Array  #: at any scale
    u: Array
    bound: Array | float = math.nan
    iterations: Array | int = 0
    trace: Array | None = None  #: [B, I, 2]: objective and bound, up to ``iterations``


class State(NamedTuple):
    """Designs within their limits, and what the plain formulas say of them."""

    a: Array
    u: Array
    v: Array
    sinr: Array
    power: Array


def assess(system: System, h: Array, a: Array, u: Array, *, raise_power: bool = True) -> State:
    """Scale ``a`` to its tightest limit, or only down to it, and evaluate the design.

    ``a`` is scaled in place if it can be.
    """
    a = np.require(a, complex, ["C", "W"])
    powers = metrics.antenna_powers(system, h, a, u)
    load = metrics.load(system, powers)
    square = ratio(1, load) if raise_power else 1 / np.maximum(load, 1)
    a.view(float)[...] *= np.sqrt(square)[:, None, None]
    reception = metrics.receive(system, h, a, u)
    return State(a, u, reception.v, reception.sinr, square * powers.sum(1))


class Precoder(ABC):
    """A callable ``(system, h, no) -> Design``. Subclasses are frozen dataclasses of options."""

    name: ClassVar[str]
    #: The systems that it can serve, in words.
    needs: ClassVar[str] = "any system"
    #: The values that some options may take, in words.
    choices: ClassVar[dict[str, str]] = {}

    def __call__(self, system: System, h: Any, no: Any) -> Design:
        """Design for the channels ``h`` [..., M, U, N] and the noise variances ``no`` [...]."""
        self.check(system)
        h, no = metrics.check_channel(system, h, no)
        leading, (m, users, n) = h.shape[:-3], system.channel_shape
        h, no = h.reshape(-1, m, users, n), no.reshape(-1)
        draws = len(h)
        out = Design(
            np.empty((draws, m, m), complex),
            np.empty((draws, users, n), complex),
            np.empty((draws, users, n), complex),
            np.empty((draws, users)),
            np.empty(draws),
            np.empty(draws),
            np.empty(draws),
            np.empty(draws, "U10"),
            np.empty(draws, np.int64),
        )
        size = max(1, min(self._chunk_size(system), -(-draws // num_threads())))
        chunks = [slice(first, first + size) for first in range(0, draws, size)]
        traces = spread(lambda rows: self._fill(out, rows, system, h[rows], no[rows]), chunks)
        return reshaped(dataclasses.replace(out, history=_join(traces)), leading)

    def check(self, system: System) -> None:
        """Raise ``ValueError`` if this precoder, with its options, cannot serve the system."""
        if not self._serves(check_system(system)):
            m, _, n = system.channel_shape
            kind = "distributed relays" if system.distributed else "one relay"
            raise ValueError(
                f"system: {self.name} needs {self.needs}, "
                f"got {kind} with K = {system.num_pairs}, M = {m}, N = {n}"
            )

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _serves(self, system: System) -> bool:
        return True

    def _chunk_size(self, system: System) -> int:
        m, users, n = system.channel_shape
        return min(_CHUNK, _CHUNK_ENTRIES * 4 // max(m + users * n, users * users // 2) ** 2)

    @abstractmethod
    def _draft(self, system: System, h: Array) -> Draft:
        """Design for channels [B, M, U, N] in units of the noise."""

    def _fit(self, system: System, h: Array, a: Array, u: Array) -> State:
        """Choose the scale of ``a``."""
        return assess(system, h, a, u)

    def _objective(self, system: System, state: State) -> Array:
        return state.sinr.min(-1)

    def _tolerance(self) -> float:
        return 0.0

    def _status(self, system: System, state: State, objective: Array, bound: Array) -> Array:
        return np.where(relative_gap(objective, bound) <= self._tolerance(), "optimal", "feasible")

    def _fill(self, out: Design, rows: slice, system: System, h: Array, no: Array) -> Array | None:
        amplitude = metrics.noise_amplitude(system, h, no)
        h = h * (1 / amplitude[..., None])
        draft = self._draft(system, h)
        state = self._fit(system, h, draft.a, draft.u)
        np.multiply(state.a.view(float), 1 / amplitude, out=out.a[rows].view(float))
        out.u[rows], out.v[rows] = state.u, state.v / amplitude
        out.sinr[rows], out.relay_power[rows] = state.sinr, state.power
        out.objective[rows], out.bound[rows] = self._objective(system, state), draft.bound
        out.status[rows] = self._status(system, state, out.objective[rows], out.bound[rows])
        out.iterations[rows] = draft.iterations
        if draft.trace is None:
            return None
        last = out.iterations[rows, None] - 1
        steps = np.minimum(np.arange(max(1, last.max() + 1)), last)
        trace = np.take_along_axis(draft.trace, steps[..., None], 1)
        trace[last[:, 0] < 0] = np.c_[out.objective[rows], out.bound[rows]][last[:, 0] < 0, None]
        return trace


def _join(traces: list[Any]) -> History | None:
    if not traces or traces[0] is None:
        return None
    length = max(trace.shape[1] for trace in traces)
    padded = [np.pad(t, ((0, 0), (0, length - t.shape[1]), (0, 0)), "edge") for t in traces]
    return History(*np.moveaxis(np.concatenate(padded), -1, 0))


def reshaped(design: Design, leading: tuple[int, ...]) -> Design:
    """A design with one batch axis, given these leading axes instead."""

    def shape(array: Array) -> Array:
        return array.reshape(leading + array.shape[1:])

    arrays: dict[str, Any] = {k: shape(v) for k, v in vars(design).items() if k != "history"}
    return Design(**arrays, history=design.history and History(*map(shape, design.history)))
