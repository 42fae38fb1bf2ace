"""The option to count the errors of an estimated channel."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...model import signal_model
from ...model.channel_state import ChannelState
from ...model.disturbances import dense_causes
from ...model.routing import routing_of
from ...system import System
from ..design import Design
from .base import Draft, Precoder, write_draft
from .sizes import check_dense_size, relay_unknowns
from .traces import replaced

_CHUNK_ENTRIES = 2**20  # the most entries per chunk of the largest arrays in the dense formulation


@dataclass(frozen=True, eq=False, kw_only=True)
class MayBeRobust(Precoder):
    """A precoder that, with ``robust``, redesigns each draw whose ``err_var`` is above zero."""

    robust: bool = False

    def __post_init__(self) -> None:
        checks.flag("robust", self.robust)

    def check(self, system: System) -> None:
        super().check(system)
        check_dense_size(self.name, system, robust=self.robust)

    def _chunk_size(self, system: System) -> int:
        if not self.robust and not dense_causes(system):
            return super()._chunk_size(system)
        (m, _, n), streams = system.channel_shape, routing_of(system).size
        entries = relay_unknowns(system) * m * (m + streams * (streams + n * n - 1))
        return min(super()._chunk_size(system), _CHUNK_ENTRIES // entries)

    @abstractmethod
    def _robust_draft(self, system: System, hops: ChannelState, plain: Draft) -> Draft:
        """Design for estimates in units of the noise, given the design that takes them as true."""

    def _fill_chunk(
        self, out: Design, first: int, system: System, hops: ChannelState, no: Array
    ) -> Array | None:
        trace = super()._fill_chunk(out, first, system, hops, no)
        if not self.robust or hops.err_var is None or not hops.err_var.any():
            return trace
        uncertain = np.flatnonzero(hops.err_var)
        rows, hops = first + uncertain, hops[uncertain]
        amplitude = signal_model.noise_amplitude(system, hops, no[uncertain])
        hops = hops.in_units_of(amplitude)
        plain = Draft(out.a[rows] * amplitude, out.u[rows], out.bound[rows])
        draft = self._robust_draft(system, hops, plain)
        of_robust = write_draft(out, rows, self._evaluator(system), hops, amplitude, draft)
        return replaced(trace, uncertain, of_robust)
