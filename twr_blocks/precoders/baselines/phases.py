"""The usual baselines of a surface. Any beams are the best for the criterion."""

import zlib
from dataclasses import dataclass

import numpy as np

from ...common import ArgumentError, Array, Described, checks, put, take
from ...model import ChannelState, relay_of
from ...solvers.affine.search import Found
from ...system import System
from ..any_gain import Task
from ..base import Draft, option
from ..design import Design
from ..formulation import dominant_beams
from ..formulation.affine_relay import check_affine_size
from .searching import ForCriterion

_FINE_BITS = 12  # these stand for continuous phases
_MOST_ROUNDS, _LEAST_GAIN = 50, 1e-4


class _WithBeams(ForCriterion):
    """A baseline that sets the relay in its own way, and then searches for the users' beams."""

    needs, takes_any_gain = "a passive surface", True

    def check(self, system: System) -> None:
        super().check(system)
        check_affine_size(self.name, system)

    def _serves(self, system: System) -> bool:
        return relay_of(system).is_passive

    def _draft(self, system: System, hops: ChannelState) -> Draft:
        objective = self._precoder().objective(system)
        u = dominant_beams(system, hops)[0] if system.num_user_ant == 1 else None
        task = Task.of(objective, hops, u)
        found = self._found(task, hops, system.phase_bits or _FINE_BITS)
        return Draft(*task.relay.design(found), objective, is_scaled=True)

    def _found(self, task: Task, hops: ChannelState, bits: int) -> Found:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomPhases(_WithBeams):
    """Independent, uniform phases. They are drawn from ``seed`` and a checksum of the channels,
    which must therefore fade. The other options are those of :class:`AntennaSelection`, and matter
    to multi-antenna users."""

    name = "random-phases"
    seed: int = option(0, checks.count, least=0)

    def _design(self, system: System, hops: ChannelState, no: Array) -> Design:
        if len(hops) > 1 and hops.up.any() and len(set(_checksums(hops))) == 1:
            expected = "some that fade, since random-phases draws its phases from them"
            got = Described("equal ones; a k_factor of 1e9 is as good as a pure line of sight")
            raise ArgumentError("channels", expected, got)
        return super()._design(system, hops, no)

    def _found(self, task: Task, hops: ChannelState, bits: int) -> Found:
        rngs = (np.random.default_rng([self.seed, checksum]) for checksum in _checksums(hops))
        phases: Array = np.array([rng.integers(2**bits, size=hops.up.shape[1]) for rng in rngs])
        return task.beams_for(task.on_grid(phases, bits))


def _checksums(hops: ChannelState) -> list[int]:
    links = hops.hops if hops.direct is None else [*hops.hops, hops.direct]
    return [zlib.crc32(b"".join(h.tobytes() for h in draw)) for draw in zip(*links, strict=True)]


class ElementWise(_WithBeams):
    """From equal phases, set one element at a time for ``criterion``, until none gains. Any beams
    take turns with that. The options are those of :class:`AntennaSelection`."""

    name = "element-wise"

    def _found(self, task: Task, hops: ChannelState, bits: int) -> Found:
        phases, rows = np.zeros(hops.up.shape[:2], np.int64), np.arange(len(hops))
        found = task.beams_for(task.on_grid(phases, bits))
        for _ in range(_MOST_ROUNDS if task.moves_ends else 1):
            before = take(found, rows)
            phases[rows], after = task.take(rows).turned(before, phases[rows, None], bits)
            put(found, rows, after)
            if not (rows := rows[after.value > before.value + _LEAST_GAIN]).size:
                break
        return found


class RelayOff(_WithBeams):
    """The same network without its surface or relay: all send at once over the direct path. The
    options are those of :class:`AntennaSelection`."""

    name, needs = "relay-off", "a direct path within one slot"

    def _serves(self, system: System) -> bool:
        return system.direct_path and system.slots == 1

    def _found(self, task: Task, hops: ChannelState, bits: int) -> Found:
        return task.beams_for(np.zeros(task.relay.networks.radii.shape, complex))


PRECODERS = (RandomPhases, ElementWise, RelayOff)
