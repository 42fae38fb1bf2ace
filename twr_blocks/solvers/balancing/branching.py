"""Close the gap that the relaxation leaves: branch and bound over the phases of the signals, always
on the box with the highest bound."""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array
from ..kernels.arrays import abs2, assign, blank, scaled, vector
from ..kernels.compiler import announced, kernel, leaf, shared, whole
from ..kernels.heap import pop, push, with_room
from ..kernels.linalg import adjoint
from ..kernels.threads import check_stop, stopped
from ..problem import Problem, Solution, batch_value, least, pick, ratios, record, to_limit
from ..relaxation.barrier import first_point
from ..relaxation.dual import Factors, blank_factors
from .cone_program import Box, BoxSolution, centre, solve_box

_ROUNDING = 1e-14  # rounding error leaves parallel vectors at most this share of their length apart
_FIRST_SECTORS = 3  # sectors per phase at the start; two would be too wide to bound anything
_SECTORS_OF_ONE_PHASE = 8  # where ties leave one free phase, wider ones nearly all get divided
_ROUGH = 0.5  # the accuracy of a box that must be divided, as a share of its height above the level
_LEAST_SHARE = 0.02  # a multiplier starts a new box with at least this part of an even share
_EVERY_RATIO = 1e-3  # added to each ratio's share when choosing whose sector to halve
_NARROWEST = 1e-6  # the least half-width of a sector; narrower ones would change no bound
_PILOT = 0.01  # the accuracy of the first solve, which only warms up the multipliers
_MOST_ASCENTS = 20
MOST_RATIOS = 4  #: the most ratios for which a search is quick, and nearly sure to end


class _Ties(NamedTuple):
    """For every X, the phase of signal i is that of signal ``leaders[i]`` plus ``offsets[i]``.

    Through distributed relays on reciprocal channels, both users of a pair see the same gain. So
    their vectors are parallel, and the search has one dimension per pair, not one per user.
    """

    leaders: Array  #: [U] integers: the first signal that is parallel to this one, or itself
    offsets: Array  #: [U]
    phases: int  #: the number of leaders
    sectors: int  #: into so many sectors each free phase is divided at the start


@kernel
def _ties_of(problem: Problem) -> _Ties:
    """Return which signals f_i^H X w_i are constant multiples of earlier ones."""
    size, atoms = problem.size, adjoint(problem.atoms)
    leaders, offsets, count = np.empty(size, np.int64), vector(size), size
    for i in range(size):
        leaders[i] = i
        for j in range(i):
            factor = _multiple(atoms, i, j).conjugate() * _multiple(problem.taps, i, j).conjugate()
            if leaders[j] == j and abs2(factor) > 0:
                leaders[i], offsets[i], count = j, math.atan2(factor.imag, factor.real), count - 1
                break
    sectors = _SECTORS_OF_ONE_PHASE if count == 2 and size > 2 else _FIRST_SECTORS
    return _Ties(leaders, offsets, count, sectors)


@leaf
def _multiple(rows: Array, i: int, j: int) -> complex:
    """Return the factor that turns row j into row i, or zero if there is none."""
    overlap, energy_i, energy_j, rest = 0j, 0.0, 0.0, 0.0
    for c in range(rows.shape[1]):
        overlap += rows[j, c].conjugate() * rows[i, c]
        energy_i, energy_j = energy_i + abs2(rows[i, c]), energy_j + abs2(rows[j, c])
    factor = scaled(overlap, 1 / energy_j)
    for c in range(rows.shape[1]):
        rest += abs2(rows[i, c] - factor * rows[j, c])
    return factor if rest < _ROUNDING**2 * energy_i else 0j


class Goal(NamedTuple):
    """The stopping rule. A search ends when no value can exceed the larger of ``floor`` and best /
    (1 - ``tol``), when the best is ``enough``, or after ``max_boxes``."""

    tol: float
    max_boxes: int
    floor: float = 0.0
    enough: float = math.inf


class Found(NamedTuple):
    """The result of a search. Its value and its bound refer to the least ratio / target."""

    x: Array
    value: float
    bound: float
    boxes: int


@leaf
def _level(goal: Goal, value: float) -> float:
    """Return the bound at or below which a box is not worth searching."""
    return max(goal.floor, value / (1 - goal.tol))


@kernel
def _with_targets(problem: Problem, all_targets: Array) -> tuple[Problem, Array]:
    """Return the problem and targets without the ratios of target zero, whose atoms go last."""
    size, (count, rows), (columns, atoms) = problem.size, problem.taps.shape, problem.atoms.shape
    order, kept = np.empty(atoms, np.int64), whole(0)
    for i in range(size):
        if all_targets[i] > 0:
            order[kept], kept = i, kept + 1
        else:
            order[atoms - 1 - (i - kept)] = i
    for a in range(size, atoms):
        order[a - size + kept] = a
    forms = len(problem.weights) - size + kept
    out = Problem(
        atoms=blank(columns, atoms),
        weights=np.empty((forms, atoms)),
        taps=blank(count // size * kept, rows),
        grams=np.empty((min(len(problem.grams), kept), columns, columns), np.complex128),
        size=kept,
        stop=problem.stop,
    )
    for a in range(atoms):
        for c in range(columns):
            out.atoms[c, a] = problem.atoms[c, order[a]]
        for k in range(forms):
            out.weights[k, a] = problem.weights[order[k] if k < kept else k - kept + size, order[a]]
    for k in range(len(out.grams)):
        assign(out.grams[k], problem.grams[order[k]])
    targets = vector(kept)
    for s in range(len(out.taps)):
        targets[s % kept] = all_targets[order[s % kept]]
        assign(out.taps[s], problem.taps[s // kept * size + order[s % kept]])
    return out, targets


@kernel
def _box_in(row: Array, size: int) -> Box:
    """Return a row of the heap viewed as a box."""
    return Box(row[:size], row[size : 2 * size], row[2 * size :])


@leaf
def _loosen(multipliers: Array, shares: Array) -> None:
    """Raise the multipliers that are nearly zero, since a nearby box may need them."""
    size = len(shares)
    for i in range(size):
        factor = max(1.0, _LEAST_SHARE / size / shares[i])
        multipliers[i] *= factor
        multipliers[size + i] *= factor
    for k in range(2 * size, len(multipliers)):
        multipliers[k] = max(multipliers[k], _LEAST_SHARE / (len(multipliers) - 2 * size))


@kernel
def _ascend(
    problem: Problem, targets: Array, row: Array, best: BoxSolution, tol: float, room: Factors
) -> BoxSolution:
    """Solve the box of no width at the best X's own phases, for as long as that gains."""
    box = _box_in(row, problem.size)
    for _ in range(_MOST_ASCENTS):
        centre(box, problem, best.x)
        found = solve_box(problem, targets, box, 0.0, tol / 20, room)
        _loosen(box.multipliers, found.shares)
        has_gained = found.value > (1 + tol / 10) * best.value
        if found.value > best.value:
            best = found
        if not has_gained:
            break
    return best


@kernel
def _first_row(problem: Problem, targets: Array) -> Array:
    """Return a box of no width, with multipliers that give each ratio a similar share."""
    size, mu = problem.size, first_point(problem, targets).multipliers
    row = vector(3 * size + len(mu))
    for i in range(size):
        row[2 * size + i] = math.sqrt(mu[i])
    assign(row[3 * size :], mu)
    return row


@kernel
def _first_boxes(row: Array, shares: Array, ties: _Ties, bound: float) -> tuple[Array, int]:
    """Return a heap that covers all phases, and its count. The common phase is free, so the phase
    of the leader with the largest share is fixed."""
    size, sectors, count = len(shares), ties.sectors, whole(0)
    heap, box = np.empty((sectors ** (ties.phases - 1), 1 + len(row))), _box_in(row, size)
    box.halves[:] = 1.0
    fixed = _costliest(box, shares, ties)
    for index in range(len(heap)):
        digits = index
        for i in range(size):
            if i == fixed:
                _set_sector(box, ties, i, 0.0, 0.0)
            elif ties.leaders[i] == i:
                half = math.pi / sectors
                _set_sector(box, ties, i, 2 * half * (digits % sectors), half)
                digits //= sectors
        count = push(heap, count, bound, row, row[:0])
    return heap, count


@leaf
def _set_sector(box: Box, ties: _Ties, leader: int, middle: float, half: float) -> None:
    """Set the sector of a leader, and of the signals that are tied to it."""
    for i in range(len(ties.leaders)):
        if ties.leaders[i] == leader:
            box.middles[i], box.halves[i] = middle + ties.offsets[i], half


@leaf
def _costliest(box: Box, shares: Array, ties: _Ties) -> int:
    """Return the leader whose sectors add most to the bound. Each adds about share half^2."""
    top, most = 0, -1.0
    for leader in range(len(shares)):
        cost = 0.0
        for i in range(len(shares)):
            if ties.leaders[i] == leader:
                cost += (shares[i] + _EVERY_RATIO) * box.halves[i] ** 2
        if cost > most:
            top, most = leader, cost
    return top


@shared
def branch(
    whole_problem: Problem, all_targets: Array, x: Array, bound: float, goal: Goal, trace: Array
) -> Found:
    """Search the phases, starting from a known vector and bound. Zero targets take no part."""
    problem, targets = _with_targets(whole_problem, all_targets)
    size, value = problem.size, least(ratios(problem, x)[0], targets)
    ties = _ties_of(problem)
    is_done = value >= goal.enough or bound <= _level(goal, value)
    if is_done or float(ties.sectors) ** (ties.phases - 1) > goal.max_boxes:
        return Found(x, value, bound, whole(0))

    room, fresh = blank_factors(problem), _first_row(problem, targets)
    pilot = fresh.copy()
    centre(_box_in(pilot, size), problem, x)
    found = solve_box(problem, targets, _box_in(pilot, size), 0.0, _PILOT, room)
    if found.is_settled:
        _loosen(pilot[2 * size :], found.shares)
    first = pilot if found.is_settled else fresh.copy()
    heap, count = _first_boxes(first, found.shares, ties, bound)

    boxes, proven = whole(0), 0.0  # the highest bound of any box that is closed
    while count and heap[0, 0] > _level(goal, value) and boxes < goal.max_boxes:
        if value >= goal.enough or stopped(problem.stop):
            break
        count, highest, row = pop(heap, count)
        box, level = _box_in(row, size), _level(goal, value)
        found = solve_box(problem, targets, box, level, _ROUGH * (1 - level / highest), room)
        if found.is_settled:
            _loosen(box.multipliers, found.shares)
        else:
            assign(box.multipliers, fresh[2 * size :])
        if found.value > value:
            best = _ascend(problem, targets, row.copy(), found, goal.tol, room)
            x, value = best.x, best.value
        highest, i = min(highest, found.bound), _costliest(box, found.shares, ties)
        if highest <= _level(goal, value) or box.halves[i] < _NARROWEST:
            proven = max(proven, highest)
        else:
            heap = with_room(heap, count + 2)
            middle, half = box.middles[i], box.halves[i] / 2
            for side in (-half, half):
                _set_sector(box, ties, i, middle + side, half)
                count = push(heap, count, highest, row, row[:0])
        bound = max(max(proven, value), heap[0, 0] if count else 0.0)
        record(trace, boxes, value, bound)
        boxes += 1
    return Found(to_limit(problem, x), value, bound, boxes)


@announced("the search over phases")
def branch_on(
    problems: Problem, index: int, targets: Array, x: Array, bound: float, goal: Goal, trace: Array
) -> Found:
    """Run :func:`branch` on one problem of a batch."""
    return branch(pick(problems, index), targets, x, bound, goal, trace)


def close_gaps(problems: Problem, targets: Array, out: Solution, goal: Goal) -> Solution:
    """Improve the vectors and bounds of a max-min solution. Each box counts as an iteration."""
    traces, value = {}, batch_value(problems, out.x, targets)
    level = np.maximum(goal.floor, value / (1 - goal.tol))
    for row in np.flatnonzero((out.bound > level) & (value < goal.enough)).tolist():
        check_stop()
        trace = np.empty((goal.max_boxes if out.trace.size else 0, 2))
        found = branch_on(problems, row, targets[row], out.x[row], out.bound[row], goal, trace)
        traces[row] = np.concatenate([out.trace[row, : out.iterations[row]], trace[: found.boxes]])
        out.x[row], out.bound[row] = found.x, found.bound
        out.iterations[row] += found.boxes
    if not (traces and out.trace.size):
        return out
    more = max(0, out.iterations.max() - out.trace.shape[1])
    longer = np.pad(out.trace, ((0, 0), (0, more), (0, 0)), constant_values=np.nan)
    for row, trace in traces.items():
        longer[row, : len(trace)] = trace
    return out._replace(trace=longer)


def decide(problem: Problem, targets: Array, x: Array, level: float, max_boxes: int) -> Found:
    """Find a vector that reaches the level, or a bound at most that, for a batch of one."""
    check_stop()
    goal = Goal(tol=1e-7, max_boxes=max_boxes, floor=level, enough=level)
    return branch_on(problem, 0, targets, x, np.inf, goal, np.empty((0, 2)))
