"""One batch of a sweep's own bits and noise, sent through ``TwoWayRelayLink``."""

import functools
import threading
import weakref
from typing import Any, NamedTuple

import numpy as np

from .. import derived
from ..arrays import Array
from ..blocks import ops
from ..blocks.link import Setup, TwoWayRelayLink
from ..blocks.ops import Tensor
from ..precoders.design import Design
from ..precoders.table import Checked
from ..results.tally import Tally, moments
from ..solvers.kernels.threads import spread
from ..system import System
from .computed_ber import computed_ber
from .counting import design_tally, error_tally, measures_of, with_truth
from .draws import Draws
from .plan import Plan
from .true_channel import Knowledge, on_true_channel


class _Drawn(NamedTuple):
    """The random numbers of a batch, but for its channels."""

    partner_bits: Array
    bits: Tensor
    relay_noise: Tensor
    user_noise: Tensor
    pilot_noise: Tensor = None


class _FedLink(TwoWayRelayLink):
    """The link in two steps, with its random numbers and the noise variance as inputs."""

    def __init__(self, system: System, **options: Any) -> None:
        super().__init__(system, "mmse", precision="double", **options)  # runs change the precoder
        self._decide = ops.traced_once(lambda *inputs: self._send(*inputs) > 0)

    def set_up(self, precoder: Checked, h: Tensor, no: Tensor, drawn: _Drawn) -> Setup:
        self.optimizer.precoder = precoder
        return self._set_up(h, no, drawn.pilot_noise)

    def wrong_bits(self, setup: Setup, h: Tensor, no: Tensor, drawn: _Drawn) -> Array:
        decided = self._decide(drawn.bits, h, no, setup, drawn.relay_noise, drawn.user_noise)
        return ops.to_numpy(decided) != drawn.partner_bits


@functools.lru_cache(maxsize=8)
def _link_of(thread: int, system: System, **options: Any) -> _FedLink:
    """Tracing takes long, so a link is kept. Its optimizer has a state, so threads share none."""
    _keep_freed_memory()
    return _FedLink(system, **options)


def _keep_freed_memory() -> None:
    """A batch's arrays of a few megabytes come and go, and getting their pages anew each time
    takes a sixth of a sweep. The GNU allocator keeps pages up to twice the largest block that
    it has freed, if that was below 32 MB. This one is never touched, so it costs nothing."""
    np.empty(30 * 2**20, np.uint8)


#: The points of a case take turns on the same numbers, so the latest are kept while its plan lives.
_latest: weakref.WeakKeyDictionary[Plan, tuple[Draws, _Drawn]] = weakref.WeakKeyDictionary()


def _drawn_for(plan: Plan, draws: Draws, link: _FedLink) -> _Drawn:
    kept = _latest.get(plan)
    if kept is None or kept[0] != draws:
        del kept
        _latest.clear()
        kept = _latest[plan] = draws, _draw(draws, link)
    return kept[1]


def _draw(draws: Draws, link: _FedLink) -> _Drawn:
    (m, users, n), symbols = link.system.channel_shape, link.num_bits // link.num_bits_per_symbol
    shapes = {"relay noise": (m, symbols), "user noise": (users, n, symbols)}
    if link.estimator is not None:
        shapes["pilot noise"] = (m, users * n)

    def noise(stream: str) -> Tensor:
        return ops.convert(link, draws.gaussian(stream, *shapes[stream]), complex_valued=True)

    bits = draws.bits(users, link.num_bits)
    partner_bits = bits[:, derived.partners(link.system)]
    return _Drawn(
        partner_bits, ops.convert(link, bits, complex_valued=False), *spread(noise, [*shapes])
    )


def link_tallies(
    plan: Plan, precoders: list[Checked], draws: Draws, h: Array, no: float
) -> list[Tally]:
    """Send the same bits and noise with each precoder's designs, and count."""
    link = _link_of(threading.get_ident(), plan.system, **plan.link_options)
    inputs = (
        ops.convert(link, h, complex_valued=True),
        ops.convert(link, no, complex_valued=False),
        _drawn_for(plan, draws, link),
    )

    def tally(precoder: Checked) -> Tally:
        setup = link.set_up(precoder, *inputs)
        design, link.optimizer.design = link.optimizer.design, None  # it may be large
        wrong = link.wrong_bits(setup, *inputs)
        return {
            **_computed_tally(plan, h, no, setup, design, link.optimizer.design_seconds),
            **error_tally(wrong, draws.numbers, plan.system.num_users, link.num_bits_per_symbol),
        }

    return list(map(tally, precoders))


def _computed_tally(
    plan: Plan, h: Array, no: float, setup: Setup, design: Design, seconds: float
) -> Tally:
    """All that follows from the channels and the designs, without the bits."""
    system, width = plan.system, plan.link_options["num_bits_per_symbol"]
    measures, estimated = measures_of(design, plan.weights), setup.err_var is not None
    if estimated:
        known, err_var, a, u = map(ops.to_numpy, setup)
        seen, relay_power = on_true_channel(system, h, a, u, no, Knowledge(known, err_var))
        measures = with_truth(measures, seen.sinr(system), relay_power, plan.weights)
    else:
        seen, _ = on_true_channel(system, h, design.a, design.u, no)
    computed = computed_ber(system, seen, width, estimated=estimated)
    return design_tally(measures, seconds) | {"ber_computed": moments(computed.mean(-1))}
