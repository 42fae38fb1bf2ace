"""One unit of work: a batch of draws at one SNR, for every precoder."""

import time
from typing import Any

import numpy as np

from .. import signal_model
from ..arrays import Array
from ..precoders.base import Precoder
from ..precoders.table import Checked
from ..results.tally import Tally, moments
from ..version import __version__
from .draws import Draws
from .plan import Plan

_COMPILED: set[tuple[Any, ...]] = set()  # the kinds of design that this process has made


def run_batch(plan: Plan, point: int, numbers: range, h: Array | None) -> list[Tally]:
    """The tallies of the draws with these numbers, one per precoder. ``h`` is None for Rayleigh
    channels."""
    if plan.version != __version__:
        raise ValueError(f"workers: expected twr_blocks {plan.version}, got {__version__}")
    system, no, draws = plan.system, plan.no(point), Draws(plan.seed, numbers)
    h = (draws.gaussian("channel", *system.channel_shape) if h is None else h) * plan.antennas
    link, known = None, h
    if plan.metric == "ber":
        from .link_batch import LinkBatch  # it loads Sionna, which a sweep of rates never needs

        link = LinkBatch(plan, draws, h, no)
        known = link.known
    estimated = plan.pilot_power is not None  # then nothing is proven of the true channel

    tallies = []
    for precoder in plan.precoders.values():
        _compile(plan, precoder, known, no)
        started = time.perf_counter()
        design = precoder(system, known, no)
        tally = {"draws": np.array(len(h)), "seconds": np.array(time.perf_counter() - started)}
        sinr, relay_power = design.sinr, design.relay_power
        if link is not None:
            sinr, relay_power, errors = link.run(design)
            tally |= errors
        per_draw = {
            "sum_rate": signal_model.rates(sinr, plan.weights),
            "min_sinr": sinr.min(-1),
            "relay_power": relay_power,
            "objective": design.objective,
            "bound": np.where(estimated, np.nan, design.bound),
            "optimal": (design.status == "optimal") & (not estimated),
            "infeasible": design.status == "infeasible",
        }
        tallies.append(tally | {name: moments(values) for name, values in per_draw.items()})
    return tallies


def _compile(plan: Plan, precoder: Checked, h: Array, no: float) -> None:
    """Keep compilation out of the design time."""
    kind = (type(precoder), getattr(precoder, "method", None), plan.system.num_user_ant > 1)
    if isinstance(precoder, Precoder) and kind not in _COMPILED:
        precoder(plan.system, h[:1], no)
        _COMPILED.add(kind)
