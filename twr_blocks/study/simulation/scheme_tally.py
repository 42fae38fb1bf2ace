"""One batch of a reference scheme."""

import dataclasses

import numpy as np

from ...model.channel_state import ChannelState
from ...model.csi import Channels
from ...model.reception import rates, sinr_for
from ...results.metrics import METRICS, SUM_RATE
from ...results.tally import Tally
from ...schemes.base import Outcome, Scheme
from ...schemes.direct import Direct
from ...solvers.kernels.waiting import clock
from ..config.plan import Plan
from .counting import Measures, design_tally, measures_of, of_users_functions, per_draw
from .draws import Draws

#: The metrics of the weakest stream.
_OF_THE_WEAKEST = [METRICS[column].entry for column in ("min_rate", "min_sinr_db", "outage_any")]


def scheme_tally(plan: Plan, scheme: Scheme, draws: Draws, channels: Channels, no: float) -> Tally:
    """Return the tally of a scheme, given its own plan."""
    hops = its_hops = ChannelState.of(*channels.now)
    if isinstance(scheme, Direct):
        assert plan.direct is not None
        numbers = {name: draws.gaussian(name, *shape) for name, shape in plan.direct.shapes.items()}
        its_hops = ChannelState.of(plan.direct.channels(numbers, plan.correlations.downlink))
    started = clock()
    outcome = outcome_of(plan, scheme, its_hops, no)
    seconds, measures = clock() - started, _measures(plan, outcome, hops, no)
    tally = design_tally(plan, per_draw(measures, len(draws.numbers)), draws.numbers, seconds)
    if not plan.metric.sends_bits:
        return tally
    from .built_in_link import scheme_errors

    return tally | scheme_errors(plan, scheme, draws, channels, no, outcome)


def outcome_of(plan: Plan, scheme: Scheme, hops: ChannelState, no: float) -> Outcome:
    return scheme(plan.system, hops, np.full(len(hops), no), plan.wanted.weights)


def _measures(plan: Plan, outcome: Outcome, hops: ChannelState, no: float) -> Measures:
    system, ours = plan.system, plan.wanted._replace(measures={})
    measures = measures_of(system, ours, outcome, hops, no, None)
    if outcome.common_sinr is not None:
        common = np.broadcast_to(outcome.common_sinr[:, None], outcome.sinr.shape)
        at_once = measures_of(
            system, ours, dataclasses.replace(outcome, sinr=common), hops, no, None
        )
        measures |= {entry: at_once[entry] for entry in _OF_THE_WEAKEST if entry in at_once}
        measures[SUM_RATE.entry] = outcome.objective
    # A user's function takes a rate as log2(1 + SINR) / 2, so it gets the SINRs that make it so.
    in_two_slots = dataclasses.replace(outcome, sinr=sinr_for(rates(outcome.sinr, ours.slots)))
    return measures | of_users_functions(system, plan.wanted, in_two_slots, hops, no)
