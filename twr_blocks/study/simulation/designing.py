"""One precoder on one batch: its designs, their time, and all that follows without any bit."""

from ...model.channel_state import ChannelState
from ...model.csi import Channels
from ...model.estimation import Estimates
from ...precoders.table import Checked, is_users_own, run
from ...results.tally import Tally
from ...solvers.kernels.waiting import clock
from ...system import System
from ..config.plan import Plan
from .computed_ber import ber_of_draws
from .counting import Truth, design_tally, measures_of, per_draw
from .draws import Draws
from .true_channel import Served, served

#: The kinds of design that this process has made, each as a precoder's text and a system.
_warmed_up: set[tuple[str, System]] = set()


def designs_and_tally(
    plan: Plan, precoder: Checked, draws: Draws, channels: Channels, estimates: Estimates, no: float
) -> tuple[Served, Tally]:
    _warm_up(plan, precoder, channels, no)
    started = clock()
    found = served(plan, precoder, no, channels, estimates)
    seconds, truth, computed = clock() - started, None, {}
    if found.is_for_other_csi or plan.metric.sends_bits:
        seen, relay_power = found.on_true_channel(no)
        if found.is_for_other_csi:
            truth = Truth(found.a, seen.sinr(plan.system), relay_power)
        if plan.metric.sends_bits:
            computed["ber_computed"] = ber_of_draws(
                plan, seen, draws.each_of(plan.channels_per_draw)
            )
    hops = ChannelState.of(*channels.now)
    measures = measures_of(plan.system, plan.wanted, found.design, hops, no, truth) | computed
    return found, design_tally(plan, per_draw(measures, len(draws.numbers)), draws.numbers, seconds)


def _warm_up(plan: Plan, precoder: Checked, channels: Channels, no: float) -> None:
    """Design for one draw, once, so that no time holds the costs of a first call. A user's function
    may count its calls, and a slow search dwarfs those costs."""
    kind = repr(precoder), (plan.scaled_from or plan).system
    if kind not in _warmed_up and not is_users_own(precoder) and not plan.is_slow():
        run(precoder, plan.system, channels.now[0][:1], no, err_var=0.0)
        _warmed_up.add(kind)
