"""The block that chooses the relay matrix and the beams."""

from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..model.routing import equal_powers
from ..precoders.design import Design
from ..precoders.gradients.differentiable import Differentiable
from ..precoders.groups import shared_designs
from ..precoders.table import check_keywords, run
from ..precoders.table import precoder as make_precoder
from ..solvers.kernels.waiting import clock
from ..system import System
from . import ops
from .ops import Tensor
from .support import reports
from .support.base import SystemBlock
from .support.inputs import check_axes, check_leading

_VARIANCES = {"no", "err_var", "age_var"}


class PrecoderOptimizer(SystemBlock):
    """A block that designs ``a`` and ``u`` for every channel draw, in NumPy and double precision.

    It runs in ``tf.function`` and ``torch.compile`` (with a graph break), but not under XLA.

    Parameters
    ----------
    precoder, **options
        A name with its options, or any precoder; see :func:`twr_blocks.precoder`.
    group_size
        Share one design among this many neighbours on the last leading axis, such as
        subcarriers. It is made for the middle one, and scaled to the same power on every other.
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

    Output
    ------
    a : [..., M, M], complex
    u : [..., S, N], complex

    Attributes
    ----------
    design
        The :class:`~twr_blocks.Design` of the latest call, with its bounds and statuses.
    design_seconds
        The wall time of that design.
    """

    differentiable = False

    def __init__(
        self,
        system: System,
        precoder: Any = "max-min-sinr",
        *,
        group_size: int = 1,
        differentiable: bool = False,
        precision: str | None = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        own = checks.further_parameters(PrecoderOptimizer.__init__, 1)
        check_keywords("PrecoderOptimizer", own, precoder, options)
        precoder = make_precoder(precoder, **options)
        precoder.check(system)
        super().__init__(system, precision=precision, device=device)
        self.precoder = precoder
        self.group_size = checks.count("group_size", group_size)
        self.differentiable = checks.flag("differentiable", differentiable)
        if self.differentiable:
            Differentiable(precoder, system)  # it refuses what it cannot differentiate
            if self.group_size > 1:
                raise ArgumentError("group_size", "1 with differentiable", group_size)
        self._beams = self._complex(np.sqrt(equal_powers(system))[:, None])
        self.design: Any = None
        self.design_seconds = 0.0

    def call(
        self,
        h: Any,
        no: Any,
        h_down: Any = None,
        err_var: Any = None,
        age_var: Any = None,
        age_weights: Any = None,
    ) -> tuple[Tensor, Tensor]:
        h = self._channel(h)
        given = {"h": h, "no": self._variance("no", no, ("h", h, 3))[..., 0, 0]}
        if h_down is not None:
            given["h_down"] = self._downlink(h_down, ("h", h, 3))
        if err_var is not None:
            given["err_var"] = self._err_var(err_var, h)
        if age_var is not None:
            given["age_var"] = self._variance("age_var", age_var, ("h", h, 3))[..., 0, 0]
        if age_weights is not None:
            age_weights = self._real(age_weights)
            check_axes("age_weights", age_weights, self._users)
            check_leading(("h", h, 3), ("age_weights", age_weights, 1))
            given["age_weights"] = age_weights * ops.ones_like(ops.real(h[..., 0, :, 0]))
        leading, in_graph = tuple(h.shape[:-3]), not ops.has_values()
        shapes = [(*leading, self._m, self._m), (*leading, self._model.streams, self._n)]
        if self.differentiable:
            return self._with_gradient(given, shapes[0])

        def optimize(*arrays: Array) -> tuple[Array, Array]:
            inputs = dict(zip(given, arrays, strict=True))
            return self._optimize(_aligned(inputs, len(leading)), len(leading), in_graph=in_graph)

        a, u = ops.in_numpy(self, optimize, list(given.values()), shapes)
        return a, u

    def _with_gradient(self, given: dict[str, Tensor], shape: Any) -> tuple[Tensor, Tensor]:
        zero = self._real(ops.real(0 * ops.stop_gradient(given["h"][..., 0, 0, 0])))
        given["no"] = given["no"] + zero  # one per draw, so that the framework sums its gradient
        names = [name for name in given if name in ("h", "no", "h_down")]
        in_graph = not ops.has_values()

        def optimize(*arrays: Array) -> Array:
            return self._optimize(dict(zip(names, arrays, strict=True)), 0, in_graph=in_graph)[0]

        def gradients(h: Array, no: Array, *rest: Array) -> list[Array]:
            *h_down, a, in_a = rest
            found = Differentiable(self.precoder, self.system).gradients(a, in_a, h, no, *h_down)
            return list(found) if h_down else [found.h + found.h_down, found.no]

        inputs = [given[name] for name in names]
        a = ops.in_numpy_with_gradient(self, optimize, gradients, inputs, shape)
        return a, self._beams + self._complex(zero)[..., None, None]

    def _optimize(
        self, given: dict[str, Array], axes: int, *, in_graph: bool
    ) -> tuple[Array, Array]:
        """Return and report ``a`` and ``u``. Sharing a design needs leading axes: ``axes`` > 0."""
        with reports.designing(self.precoder, in_graph=in_graph):
            started = clock()
            if self.group_size > 1 and axes:
                design, a, u = shared_designs(
                    self.system, self._design_for, self.group_size, **given
                )
            else:
                design = self._design_for(**given)
                a, u = design.a, design.u
            self.design = design
            self.design_seconds = seconds = clock() - started
        h, h_down, no = given["h"], given.get("h_down", given["h"]), given["no"]
        reports.send(
            reports.Designed(
                self.system, h, h_down, no, a, u, design, seconds, self.precoder, self.group_size
            )
        )
        return a, u

    def _design_for(self, **given: Array) -> Design:
        if self.differentiable:
            return Differentiable(self.precoder, self.system).design(**given)
        return run(self.precoder, self.system, **given)


def _aligned(given: dict[str, Array], axes: int) -> dict[str, Array]:
    """Return the inputs with variances that broadcast to ``h`` again. ``vmap`` has put its own
    axes first in every input; before that, ``h`` had ``axes`` leading axes."""
    total = given["h"].ndim - 3
    if mapped := total - axes:
        for name in given.keys() & _VARIANCES:
            missing = range(mapped, mapped + total - given[name].ndim)
            given[name] = np.expand_dims(given[name], tuple(missing))
    return given
