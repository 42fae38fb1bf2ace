"""The best relay matrix for given beams and combiners: problem (36) of the paper."""

from typing import NamedTuple

from ...common.arrays import Array
from ...model.hops import Hops
from ...solvers.problem import Solution, ceilings
from ..baselines.mmse import mmse_matrix
from ..core.evaluation import State
from ..fast_path import formulation as compiled_posing
from ..formulation.links import make_links
from ..formulation.relay import pose_relay
from ..objectives.base import Aim, Step


class FirstStep(NamedTuple):
    """The relay step of a batch that has no design yet."""

    a: Array  #: [B, M, M], at any scale
    solution: Solution  #: with a bound that holds for these beams
    live: Array  #: [B, U]: the users that count and can be served


def first_relay_step(aim: Aim, hops: Hops, u: Array, v: Array, *, history: bool) -> FirstStep:
    """Starts from the MMSE design, if the method needs a start."""
    system = aim.system
    links = make_links(system, hops, u, v)
    if compiled_posing.serves(system) and links.errors is None:
        # So every aim solves the same problem as ``direct`` does, to the bit.
        posed = compiled_posing.pose_every_draw(system, hops, links)
    else:
        posed = pose_relay(system, links, with_total=aim.needs_total_power)
    live = aim.live_users(posed.problem)

    def start() -> Array:
        return posed.unknown(system, links, mmse_matrix(system, links))

    solution = aim.solve_or_keep(Step(posed.problem, live, start, is_first=True, history=history))
    if links.capped.any() or not live.all():
        # What was solved is not the true problem, so fall back to the SNRs of the single hops.
        crude = aim.crude_bound(links.ceiling * (ceilings(posed.problem) > 0))
        unproven = links.capped | ~live.any(1)
        solution.bound[unproven] = crude[unproven]
        solution.trace[unproven, :, 1] = crude[unproven, None]
        aim.allow_for_dead_users(solution, live, crude)
    return FirstStep(posed.matrix(solution.x), solution, live)


def next_relay_step(aim: Aim, hops: Hops, state: State) -> Array:
    """[B, M, M], at any scale. Starts from the state's own matrix."""
    system = aim.system
    links = make_links(system, hops, state.u, state.v)
    posed = pose_relay(system, links, with_total=aim.needs_total_power)
    live = aim.live_users(posed.problem)
    step = Step(posed.problem, live, start=lambda: posed.unknown(system, links, state.a))
    return posed.matrix(aim.solve_or_keep(step).x)
