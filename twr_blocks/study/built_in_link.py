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
from .true_channel import Equalised, Knowledge, on_true_channel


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

    def take_design(self) -> Design:
        """The latest. It may be large, so the link does not keep it."""
        design, self.optimizer.design = self.optimizer.design, None
        return design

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
    inputs = _inputs(link, h, no, _drawn_for(plan, draws, link))

    def tally(precoder: Checked) -> Tally:
        setup = link.set_up(precoder, *inputs)
        design = link.take_design()
        wrong = link.wrong_bits(setup, *inputs)
        return {
            **_computed_tally(plan, h, no, setup, design, link.optimizer.design_seconds),
            **error_tally(wrong, draws.numbers, plan.system.num_users, link.num_bits_per_symbol),
        }

    return list(map(tally, precoders))


def errors_on(
    plan: Plan, precoder: Checked, draws: Draws, h: Array, no: float, pilot_noise: Array | None
) -> tuple[Array, Equalised]:
    """Each draw's bit errors on channels and pilot noise of the caller's choice, and what reaches
    its demappers."""
    link = _link_of(threading.get_ident(), plan.system, **plan.link_options)
    errors, seen, size = [], [], plan.batch_size()
    for rows in (slice(first, first + size) for first in range(0, len(h), size)):
        drawn = _draw(draws._replace(numbers=draws.numbers[rows]), link)
        if pilot_noise is not None:
            chosen = ops.convert(link, pilot_noise[rows], complex_valued=True)
            drawn = drawn._replace(pilot_noise=chosen)
        inputs = _inputs(link, h[rows], no, drawn)
        setup = link.set_up(precoder, *inputs)
        errors.append(link.wrong_bits(setup, *inputs).sum((1, 2)))
        seen.append(_on_true_channel(plan, h[rows], no, setup, link.take_design())[0])
    return np.concatenate(errors), Equalised(*map(np.concatenate, zip(*seen, strict=True)))


def _inputs(link: _FedLink, h: Array, no: float, drawn: _Drawn) -> tuple[Tensor, Tensor, _Drawn]:
    tensor = functools.partial(ops.convert, link)
    return tensor(h, complex_valued=True), tensor(no, complex_valued=False), drawn


def _on_true_channel(
    plan: Plan, h: Array, no: float, setup: Setup, design: Design
) -> tuple[Equalised, Array]:
    if setup.err_var is None:
        return on_true_channel(plan.system, h, design.a, design.u, no)
    known, err_var, a, u = map(ops.to_numpy, setup)
    return on_true_channel(plan.system, h, a, u, no, Knowledge(known, err_var))


def _computed_tally(
    plan: Plan, h: Array, no: float, setup: Setup, design: Design, seconds: float
) -> Tally:
    """All that follows from the channels and the designs, without the bits."""
    system, width = plan.system, plan.link_options["num_bits_per_symbol"]
    measures, estimated = measures_of(design, plan.weights), setup.err_var is not None
    seen, relay_power = _on_true_channel(plan, h, no, setup, design)
    if estimated:
        measures = with_truth(measures, seen.sinr(system), relay_power, plan.weights)
    computed = computed_ber(system, seen, width, estimated=estimated)
    return design_tally(measures, seconds) | {"ber_computed": moments(computed.mean(-1))}
