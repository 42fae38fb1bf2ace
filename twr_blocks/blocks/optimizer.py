"""The block that chooses the relay matrix and the beams."""

from typing import Any

import numpy as np

from .. import checks, signal_model
from ..arrays import Array
from ..precoders.table import precoder as make_precoder
from ..solvers.kernels.waiting import clock
from ..system import System
from . import ops, reports
from .base import SystemBlock
from .ops import Tensor


class PrecoderOptimizer(SystemBlock):
    """Designs for every channel draw, in NumPy and in double precision.

    No gradient passes through it. It works in ``tf.function`` and in ``torch.compile``, where it
    breaks the graph, but not under XLA.

    Parameters
    ----------
    precoder, **options
        A name with its options, or any precoder; see :func:`twr_blocks.precoder`.
    group_size
        Share one design among this many neighbours on the last leading axis, such as
        subcarriers. It is made for the middle one, and scaled down on any other where it would
        exceed a power limit.

    Input
    -----
    h : [..., M, U, N], complex
    no : real, broadcasts to [...]

    Output
    ------
    a : [..., M, M], complex
    u : [..., U, N], complex

    Attributes
    ----------
    design
        The :class:`~twr_blocks.Design` of the latest call, with its bounds and statuses.
    design_seconds
        The wall time that it took.
    """

    def __init__(
        self,
        system: System,
        precoder: Any = "max-min-sinr",
        *,
        group_size: int = 1,
        precision: str | None = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        precoder = make_precoder(precoder, **options)
        precoder.check(system)
        super().__init__(system, precision=precision, device=device)
        self.precoder = precoder
        self.group_size = checks.count("group_size", group_size)
        self.design: Any = None
        self.design_seconds = 0.0

    def call(self, h: Any, no: Any) -> tuple[Tensor, Tensor]:
        h = self._channel(h)
        no = self._variance("no", no, ("h", h, 3))[..., 0, 0]
        leading = tuple(h.shape[:-3])
        shapes = [(*leading, self._m, self._m), (*leading, self._users, self._n)]
        design = self._optimize_groups if self.group_size > 1 and leading else self._optimize
        in_graph = not ops.has_values()

        def optimize(h: Array, no: Array) -> tuple[Array, Array]:
            if mapped := h.ndim - 3 - len(leading):  # the axes that vmap has put first
                no = np.expand_dims(no, tuple(range(mapped, mapped + h.ndim - 3 - no.ndim)))
            with reports.designing(self.precoder, in_graph=in_graph):
                started = clock()
                a, u = design(h, no)
                self.design_seconds = clock() - started
            reports.send(
                reports.Designed(self.system, h, no, a, u, self.design, self.design_seconds)
            )
            return a, u

        a, u = ops.in_numpy(self, optimize, [h, no], shapes)
        return a, u

    def _optimize(self, h: Array, no: Array) -> tuple[Array, Array]:
        self.design = design = self.precoder(self.system, h, no)
        return design.a, design.u

    def _optimize_groups(self, h: Array, no: Array) -> tuple[Array, Array]:
        h, no = signal_model.check_channel(self.system, h, no)
        count = no.shape[-1]
        firsts = np.arange(0, count, self.group_size)
        middles = (firsts + np.minimum(firsts + self.group_size, count)) // 2
        self.design = design = self.precoder(
            self.system, h[..., middles, :, :, :], no[..., middles]
        )
        a, u = (f[..., np.arange(count) // self.group_size, :, :] for f in (design.a, design.u))
        flat_h = h.reshape(-1, *self.system.channel_shape)
        flat_a, flat_u = a.reshape(-1, self._m, self._m), u.reshape(-1, self._users, self._n)
        flat_a = signal_model.scaled_down(self.system, flat_h, flat_a, flat_u, no.ravel())
        return flat_a.reshape(a.shape), u
