"""The block that chooses the relay matrix and the beams."""

import functools
from collections.abc import Callable

import numpy as np

from ..common import ArgumentError, Array, checks, diagonal_matrix
from ..model import ChannelState, equal_powers, is_for_each_entry
from ..precoders import catalog
from ..precoders.calling import run, shared_designs
from ..precoders.design import Design
from ..precoders.gradients.differentiable import Differentiable
from ..solvers.kernels.compiler import clock
from ..system import System
from . import ops, reports
from .base import AXES, SystemBlock
from .ops import Tensor


class PrecoderOptimizer(SystemBlock):
    """A block that designs ``a`` and ``u`` for every channel draw, in NumPy and double precision.

    It runs in ``tf.function`` and ``torch.compile`` (with a graph break), but not under XLA.

    Parameters
    ----------
    precoder, **options
        A name with its options, or any precoder; see :func:`twr_blocks.precoder`.
    group_size
        Share one design among this many neighbours on the last leading axis, such as
        subcarriers. It is made for the middle one, and scaled to the same power on every other. A
        surface or repeater keeps one setting, which is within its limits on all.
    differentiable
        Let gradients reach ``h``, ``h_down`` and ``no``. It needs single-antenna users, and one of
        ``max-min-sinr``, ``mmse``, ``max-sum-rate``, ``min-sum-mse``, ``min-ber`` and ``min-ser``.

    Input
    -----
    h : [..., M, U, N], complex
    no : real, broadcasts to [...]
    h_down : the shape of ``h``, complex, optional
        The downlink, if the channel is non-reciprocal.
    err_var, age_var : real, broadcast to [...], optional
        The variance of the errors in the channels' entries, for a ``robust`` precoder; and the part
        of it due to outdated CSI, which the receivers do not share, as they know the present one.
        ``err_var`` may have the shape of ``h`` too.
    age_weights : real, broadcasts to [..., U], optional
        Each user's factor on ``age_var``, such as its path gain over the mean of all.
    h_direct, direct_var : [..., U, N, U, N], complex; real, broadcasts to [..., U, U]
        The channels between the users, if the system has a direct path; and their ``err_var``.
    path_gain : real, broadcasts to [..., M, U], optional
        The mean powers of ``h``, for ``fixed-gain``.

    Output
    ------
    a : [..., M, M], complex
        It is the diagonal [..., M, 1] for a surface, and for distributed relays with a loop, a
        ``max_gain``, or a direct path within one slot.
    u : [..., S, N], complex

    Attributes
    ----------
    design
        The :class:`~twr_blocks.Design` of the latest call, with its bounds and statuses.
    design_seconds
        The wall time of that design.
    """

    _axes = AXES | {"path_gain": "M U"}
    _broadcasting = (*SystemBlock._broadcasting, "path_gain")  # noqa: SLF001

    def __init__(
        self,
        system: System,
        precoder: str | Callable[..., object] = "max-min-sinr",
        *,
        group_size: int = 1,
        differentiable: bool = False,
        precision: str | None = None,
        device: str | None = None,
        **options: object,
    ) -> None:
        own = checks.parameters_of(PrecoderOptimizer.__init__, 1)
        catalog.check_keywords("PrecoderOptimizer", own, precoder, options)
        super().__init__(system, precision=precision, device=device)
        self.precoder = catalog.precoder(precoder, **options)
        self.precoder.check(system)
        self.group_size = checks.count("group_size", group_size)
        self.differentiable = checks.flag("differentiable", differentiable)
        if self.differentiable:
            Differentiable(self.precoder, system)  # it refuses what it cannot differentiate
            if self.group_size > 1:
                raise ArgumentError("group_size", "1 with differentiable", group_size)
        self._beams = self._complex(np.sqrt(equal_powers(system))[:, None])
        self._columns = 1 if self._model.relay.never_forms_matrix else self._model.m
        self.design: Design | None = None
        self.design_seconds = 0.0

    def call(
        self,
        h: Tensor,
        no: Tensor,
        h_down: Tensor = None,
        err_var: Tensor = None,
        age_var: Tensor = None,
        age_weights: Tensor = None,
        h_direct: Tensor = None,
        direct_var: Tensor = None,
        path_gain: Tensor = None,
    ) -> tuple[Tensor, Tensor]:
        named = {"h": h, "no": no, "h_down": h_down, "err_var": err_var, "age_var": age_var}
        named |= {"age_weights": age_weights, "h_direct": h_direct, "direct_var": direct_var}
        named |= {"path_gain": path_gain}
        checked = zip(named, self._checked(**named), strict=True)
        given = {name: value for name, value in checked if value is not None}
        h, model, in_graph = given["h"], self._model, not ops.has_values()
        whole = {"age_weights": h[..., 0, :, 0], "path_gain": h[..., 0]} if len(given) > 2 else {}
        whole |= {"err_var": h} if is_for_each_entry(err_var, h) else {}
        whole |= {} if direct_var is None else {"direct_var": given["h_direct"][..., 0, :, 0]}
        for name in [name for name in whole if name in given]:
            given[name] = given[name] * ops.ones_like(ops.real(whole[name]))
        leading = tuple(h.shape[:-3])
        shapes = [(*leading, model.m, self._columns), (*leading, model.streams, model.n)]

        def optimize(*arrays: Array) -> tuple[Array, ...]:
            found = self._optimize(dict(zip(given, arrays, strict=True)), len(leading), in_graph)
            return found[:1] if self.differentiable else found

        if not self.differentiable:
            return tuple(ops.in_numpy(self, optimize, list(given.values()), shapes))
        given = {name: given[name] for name in given if name in ("h", "no", "h_down")}
        zero = ops.real(0 * ops.stop_gradient(h[..., 0, 0, 0]))
        given["no"] = given["no"] + zero  # one per draw, so that the framework sums its gradient
        (a,) = ops.in_numpy(self, optimize, list(given.values()), shapes[:1], self._gradients)
        return a, self._beams + self._complex(zero)[..., None, None]

    def _optimize(self, given: dict[str, Array], axes: int, in_graph: bool) -> tuple[Array, Array]:
        """Return and report ``a`` and ``u``, for a call whose ``h`` had so many leading ``axes``.
        ``vmap`` may have put axes of its own before those, in every input."""
        h = given["h"]
        if mapped := h.ndim - 3 - axes:  # let the variances broadcast to h again
            for name in given.keys() & {"no", "err_var", "age_var"}:
                missing = range(mapped, mapped + h.ndim - 3 - given[name].ndim)
                given[name] = np.expand_dims(given[name], tuple(missing))
        design_for: Callable[..., Design] = functools.partial(run, self.precoder, self.system)
        if self.differentiable:
            design_for = Differentiable(self.precoder, self.system).design
        with reports.designing(self.precoder, in_graph=in_graph):
            started = clock()
            if self.group_size > 1 and axes:
                design, a, u = shared_designs(self.precoder, self.system, self.group_size, **given)
            else:
                design = design_for(**given)
                a, u = design.compact, design.u
            seconds = clock() - started
        self.design, self.design_seconds = design, seconds
        a = a if a.shape[-1] == self._columns else diagonal_matrix(a[..., 0])
        hops = ChannelState.of(h, given.get("h_down"), given.get("h_direct"))
        made = a, u, design, seconds, self.precoder, self.group_size
        reports.send(reports.DesignReport(self.system, hops, given["no"], *made))
        return a, u

    def _gradients(self, h: Array, no: Array, *rest: Array) -> list[Array]:
        *h_down, a, in_a = rest
        found = Differentiable(self.precoder, self.system).gradients(a, in_a, h, no, *h_down)
        return list(found) if h_down else [found.h + found.h_down, found.no]
