"""The best relay matrix for given beams and combiners: problem (36) of the paper."""

import functools
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...model.channel_state import ChannelState
from ...solvers.problem import Solution, ceilings
from ..core.evaluation import State
from ..fast_path import scope
from ..fast_path.formulation import formulate_every_draw
from ..formulation.graded import STIFF
from ..formulation.least_error import mmse_start
from ..formulation.links import make_links
from ..formulation.relay import formulate
from ..objectives.base import Objective, Step


class FirstStep(NamedTuple):
    """The relay step of a batch that has no design yet."""

    a: Array  #: [B, M, M]: the relay matrices, at any scale
    solution: Solution  #: the solver's result, whose bound holds for these beams
    live: Array  #: [B, S]: the streams that count and can be served


def first_relay_step(
    objective: Objective,
    hops: ChannelState,
    u: Array,
    v: Array,
    *,
    history: bool,
    rough: bool = False,
    dominant: bool = True,
) -> FirstStep:
    """Solve for the first relay matrix, from the MMSE design if the method needs a start. A
    ``rough`` step tries no other starts. ``dominant`` says that the beams are the dominant ones."""
    system = objective.system
    links = make_links(system, hops, u, v)
    if dominant and scope.serves(system) and hops.err_var is None:
        # So every objective solves the same problem as the fast path does, to the bit.
        relay = formulate_every_draw(system, links)
    else:
        relay = formulate(system, links, with_total=objective.needs_total_power)
    live = objective.live_streams(relay.problem)

    def start() -> Array:
        return mmse_start(system, links, relay)

    step = Step(relay.problem, live, start, roots=relay.roots, margin=links.margin)
    solution = objective.solve_or_keep(step._replace(is_first=not rough, history=history))
    unproven = ~live.any(1) | (links.peak > STIFF) & ~np.isfinite(solution.bound)
    if unproven.any() or not live.all():  # fall back to the SNRs of the single hops
        crude = objective.crude_bound(links.ceiling * (ceilings(relay.problem) > 0))
        solution.bound[unproven] = crude[unproven]
        solution.trace[unproven, :, 1] = crude[unproven, None]
        objective.allow_for_dead_streams(solution, live, crude)
    return FirstStep(relay.matrix(solution.x), solution, live)


def next_relay_step(objective: Objective, hops: ChannelState, state: State) -> Array:
    """Return the next relay matrices [B, M, M], at any scale, starting from those of ``state``."""
    system = objective.system
    links = make_links(system, hops, state.u, state.v)
    relay = formulate(system, links, with_total=objective.needs_total_power)
    live = objective.live_streams(relay.problem)
    start = functools.partial(relay.unknown, links, state.a)
    step = Step(relay.problem, live, start, roots=relay.roots, margin=links.margin)
    return relay.matrix(objective.solve_or_keep(step).x)
