"""Algorithm 3 of the paper, and the joint search that may end it."""

import numpy as np

from ...common.arrays import Array, put, take
from ...model.channel_state import ChannelState
from ...solvers.kernels.threads import check_stop
from ..core.base import Draft
from ..core.evaluation import State
from ..objectives.base import Objective
from .beam_step import beam_step
from .joint_step import joint_step
from .relay_step import next_relay_step
from .switching import starts_with_fewer_streams

_LEAST_PASS_GAIN = 1e-3  # the relative gain in a joint pass below which a draw has finished


def alternate(
    objective: Objective,
    hops: ChannelState,
    state: State,
    live: Array,
    *,
    rounds: int,
    joint: bool,
    switching: bool,
    history: bool,
) -> Draft:
    """Improve designs that have had their first relay step, in so many ``rounds`` at most. The
    joint search is one more round. With ``switching``, it also starts from designs that serve fewer
    streams."""
    designs = _Designs(objective, hops, state, live, trace_length=rounds + 1 if history else 0)
    rows = served = np.flatnonzero(live.any(1))
    for index in range(rounds):
        if not rows.size:
            break
        before = designs.merit[rows]
        if index > 0:
            designs.improve_relay(rows)
        designs.improve_beams(rows)
        designs.count_round(rows)
        if index > 0:  # the first round is only half of one
            rows = rows[designs.merit[rows] > before + objective.least_round_gain]

    if joint:
        rows = served
        for _ in range(objective.joint_passes):
            if not rows.size:
                break
            before = designs.merit[rows]
            designs.improve_both(rows, take(state, rows))
            if switching:
                for some, start in starts_with_fewer_streams(objective, hops[rows], live[rows]):
                    designs.improve_both(rows[some], start)
            designs.improve_relay(rows)
            rows = rows[designs.merit[rows] > before + _LEAST_PASS_GAIN]
        designs.count_round(served)
    trace = designs.trace if history else None
    return Draft(state.a, state.u, iterations=designs.rounds, trace=trace)


class _Designs:
    """The best design of each draw so far; a step that makes one worse is dropped. Every step
    renews the combiners (35), since ``Objective.fit`` evaluates with the best ones."""

    def __init__(
        self,
        objective: Objective,
        hops: ChannelState,
        state: State,
        live: Array,
        *,
        trace_length: int,
    ) -> None:
        self.objective, self.hops, self.state, self.live = objective, hops, state, live
        self.merit = objective.merit(state, live)
        self.rounds = np.zeros(len(hops), np.int64)
        self.trace = np.full((len(hops), trace_length, 2), np.nan)

    def improve_relay(self, rows: Array) -> None:
        now = take(self.state, rows)
        self._keep_if_better(rows, next_relay_step(self.objective, self.hops[rows], now), now.u)

    def improve_beams(self, rows: Array) -> None:
        now = take(self.state, rows)
        self._keep_if_better(rows, now.a, beam_step(self.objective, self.hops[rows], now))

    def improve_both(self, rows: Array, start: State) -> None:
        a, u = joint_step(self.objective, self.hops[rows], start, self.live[rows])
        self._keep_if_better(rows, a, u)

    def count_round(self, rows: Array) -> None:
        if self.trace.size:
            self.trace[rows, self.rounds[rows], 0] = self.objective.value(take(self.state, rows))
        self.rounds[rows] += 1

    def _keep_if_better(self, rows: Array, a: Array, u: Array) -> None:
        check_stop()
        trial = self.objective.fit(self.hops[rows], a, u)
        merit = self.objective.merit(trial, self.live[rows])
        better = merit > self.merit[rows]
        put(self.state, rows[better], take(trial, better))
        self.merit[rows[better]] = merit[better]
