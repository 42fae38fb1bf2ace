"""The designs of a relay that sets its own gain: the search, and then any proof, least power or
rounding of phases."""

from typing import NamedTuple

import numpy as np

from ..common import Array, energy, put, take
from ..model import ChannelState
from ..solvers.affine.bound import first_bounds, global_bound
from ..solvers.affine.elements import turned
from ..solvers.affine.network import Network
from ..solvers.affine.search import Found, search, usual_count
from ..solvers.local.score import Score, for_each
from .base import Draft
from .formulation.affine_relay import AffineRelay, affine_relay
from .least import LeastPower, LeastSINR
from .objective import SAFETY, Objective

_POWER_STEPS, _LARGEST_FALL = 60, 7.0  # of the search for the least power, the last in nepers
#: A rounding tries so many common turns of the phases, and its walks meet so many entries in all.
_TURNS, _WALK, _LEAST_WALK = 16, 2**17, 4
_ROUNDS_WITH_BEAMS = 2


class Task(NamedTuple):
    """A batch of problems with their criterion."""

    relay: AffineRelay
    score: Score  #: with parameters for each problem

    @classmethod
    def of(cls, objective: Objective, hops: ChannelState, u: Array | None) -> "Task":
        relay = affine_relay(objective.system, hops, u)
        live = relay.reached() & objective.counted
        live |= ~live.any(1, keepdims=True) & objective.counted
        return cls(relay, for_each(objective.score(live), len(hops)))

    @property
    def moves_ends(self) -> bool:
        return self.relay.layout.moves_beams or self.relay.networks.down.shape[2] > 1

    def take(self, rows: Array) -> "Task":
        relay = self.relay._replace(networks=take(self.relay.networks, rows))
        return Task(relay, take(self.score, rows))

    def search(self, start: Found | None = None, count: int | None = None) -> Found:
        return search(self.relay.networks, self.relay.layout, self.score, count=count, start=start)

    def beams_for(self, a: Array, start: Found | None = None) -> Found:
        """Return the best beams and taps for a diagonal [B, M] that adds no noise, or for zero."""
        up, down, direct, _, along, noise, *_ = self.relay.networks
        if a.any():
            direct = direct + (down * a[:, None, None])[:, :, None] @ up.mT[:, None]
        ones = np.ones_like(noise)
        ends = 0 * up[..., :1], 0 * down[..., :1]
        alone = Network(*ends, direct, ones[:, None], along, 0 * ones, 0 * ones, ones)
        layout = self.relay.layout._replace(limits=np.zeros(0))
        start = start and start._replace(a=ones[:, None])
        count = 1 if start or not self.moves_ends else 8
        return search(alone, layout, self.score, count=count, start=start)._replace(a=a)

    def turned(self, found: Found, phases: Array, bits: int, walk: int = 0) -> tuple[Array, Found]:
        """Turn one element of a passive surface at a time, from the starts [B, K, M] on the grid.
        Return the phases and the design, whose beams then follow."""
        up, down, direct, radii, *_ = self.relay.networks
        u, w = found.u, found.w / np.sqrt(energy(found.w))[..., None]
        x, y = np.einsum("bsn,bsnm->bms", u, up), np.einsum("bsn,bsnm->bms", w, down)
        cascades = (radii[..., None] * y)[..., None] * x[:, :, None]
        direct = np.einsum("bin,bijnk,bjk->bij", w, direct, u)
        leaks = self.relay.layout.leaks
        phases, value = turned(cascades, direct, leaks, self.score, phases, bits, walk)
        found = found._replace(a=self.on_grid(phases, bits), value=value)
        return phases, self.beams_for(found.a, found) if self.moves_ends else found

    def on_grid(self, phases: Array, bits: int) -> Array:
        return self.relay.networks.radii * np.exp(2j * np.pi / 2**bits * phases)


def draft_with_gain(
    objective: Objective, hops: ChannelState, u: Array | None, starts: int | None
) -> Draft:
    """Design for channels in units of the noise. The beams ``u`` stay, if there are any."""
    system, task = objective.system, Task.of(objective, hops, u)
    starts = starts or usual_count(task.relay.networks, task.score)
    found, bound = task.search(count=starts), np.full(len(hops), np.nan)
    if isinstance(objective, LeastPower):
        _lower_power(task, found, objective.tolerance, starts // 4)
    elif isinstance(objective, LeastSINR) and u is not None and system.num_user_ant == 1:
        bound = _proven(task, found, objective)
    if system.phase_bits is not None:
        found = _rounded(task, found, system.phase_bits)._replace(steps=found.steps)
    return Draft(*task.relay.design(found), objective, bound, found.steps, is_scaled=True)


def _proven(task: Task, found: Found, objective: LeastSINR) -> Array:
    """Return the bounds. A global search also improves what was ``found``."""
    (_, networks, layout, *_), tol = task.relay, SAFETY * objective.tolerance
    targets = np.tile(objective.targets, (len(found.a), 1))
    bounds = first_bounds(networks, layout, targets, found, tol)
    is_open = (bounds > (1 + tol) * np.exp(found.value)) & bool(objective.max_boxes)
    for row in np.flatnonzero(is_open)[:, None]:
        one, most = task.take(row), objective.max_boxes
        bound, relaxed = global_bound(
            one.relay.networks, layout, targets[row], take(found, row), tol / 2, most
        )
        bounds[row] = np.minimum(bounds[row], bound)
        if (trial := one.search(relaxed, count=0)).value > found.value[row]:
            put(found, row, trial)
    return bounds


def _lower_power(task: Task, found: Found, tol: float, count: int) -> None:
    """Replace the max-min designs that meet their targets by those of the least power. The level
    rises with the limit on the total power, so Newton's method finds where it is just enough."""
    silent = task.beams_for(0 * found.a)
    put(found, silent.value >= 0, take(silent, silent.value >= 0))
    rows = np.flatnonzero((found.value > 0) & (silent.value < 0))
    latest = take(found, rows)
    at = np.log(latest.power)
    low, high = np.full(len(rows), -np.inf), at
    for _ in range(_POWER_STEPS):
        if not rows.size:
            break
        fall = latest.value / np.maximum(latest.price, 1e-9)
        at = at - np.clip(fall, -_LARGEST_FALL, _LARGEST_FALL) + tol / 8
        at = np.where((low < at) & (at < high), at, np.maximum((low + high) / 2, high - 1))
        some = task.take(rows)
        networks = some.relay.networks._replace(total=np.exp(at))
        latest = search(networks, some.relay.layout, some.score, count=count, start=latest)
        is_met = latest.value >= 0
        put(found, rows[is_met], take(latest, is_met))
        low, high = np.where(is_met, low, at), np.where(is_met, at, high)
        going = (high - low > tol / 4) & ~(is_met & (latest.value < latest.price * tol / 4))
        rows, at, low, high = (values[going] for values in (rows, at, low, high))
        latest = take(latest, going)


def _rounded(task: Task, found: Found, bits: int) -> Found:
    """Return the best design near the continuous one whose phases lie on the grid."""
    exact, size = np.angle(found.a) * 2**bits / (2 * np.pi), found.a.shape[1]
    if task.moves_ends:
        found = task.beams_for(task.on_grid(np.round(exact), bits), found)
    turns = np.arange(_TURNS)[:, None] / _TURNS - 0.5
    starts = np.round(exact[:, None] + turns).astype(np.int64)
    # One stream is best with all elements near one phase, which one of the turns comes close to.
    walk = max(_WALK // size // _TURNS, _LEAST_WALK) if found.u.shape[1] > 1 else _LEAST_WALK
    for _ in range(_ROUNDS_WITH_BEAMS if task.moves_ends else 1):
        phases, found = task.turned(found, starts, bits, walk)
        starts = phases[:, None]
    return found
