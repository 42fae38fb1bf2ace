"""Balance the ratios by the amplitudes of the signals alone, keeping their phases.

The bound is within its tolerance several Newton steps before the relaxed solution has the right
amplitudes. They are only U real numbers, so it is cheaper to solve for them.
"""

import math

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf
from ..kernels.elimination import solve_in_place
from ..kernels.linalg import adjoint, assign, blank, clear, dot, overlap, product, scaled, vector
from ..problem import Problem, tap_values
from ..relaxation.dual import owner

_MOST_STEPS = 8
_LONGEST_STEP = 0.7  # the longest step, as a share of an amplitude


@kernel
def _reduced_forms(problem: Problem, parts: Array) -> Array:
    """Return the signals, then the forms, of sum r_i parts[i] as matrices [2U + L, U, U] in r."""
    size, (count, rows), (forms, atoms) = problem.size, problem.taps.shape, problem.weights.shape
    outputs = product(parts.reshape(size * rows, len(problem.atoms)), problem.atoms)
    taps, overlaps = blank(size, count), vector(atoms)
    out = np.empty((size + forms, size, size))
    for i in range(size):
        assign(taps[i], tap_values(problem, outputs[i * rows : (i + 1) * rows]))
        for j in range(i + 1):
            clear(overlaps)
            for c in range(rows):
                for a in range(atoms):
                    overlaps[a] += overlap(outputs[i * rows + c, a], outputs[j * rows + c, a])
            for k in range(forms):
                out[size + k, i, j] = dot(problem.weights[k], overlaps)
            for s in range(count):
                of_tap = overlap(taps[i, s], taps[j, s])
                out[size + owner(s, size), i, j] -= of_tap
                if s < size:
                    out[s, i, j] = of_tap
            for k in range(len(out)):
                out[k, j, i] = out[k, i, j]
    for k in range(len(problem.grams)):
        between = product(product(parts, problem.grams[k]), adjoint(parts))
        for i in range(size):
            for j in range(size):
                out[size + k, i, j] += between[i, j].real
    return out


@leaf
def _evaluate(reduced: Array, r: Array, values: Array, halves: Array) -> int:
    """Write each value and half its gradient in log r. Return the row of the largest power."""
    size = len(r)
    tightest = 2 * size
    for k in range(len(reduced)):
        values[k] = 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += reduced[k, i, j] * r[j]
            halves[k, i] = r[i] * total
            values[k] += halves[k, i]
        if k > tightest and values[k] > values[tightest]:
            tightest = k
    return tightest


@kernel
def _equalising(reduced: Array, targets: Array, accuracy: float) -> Array:
    """Return the best r that Newton's method meets between r = 1 and equal ratios / targets."""
    size = len(targets)
    r, best, best_value = vector(size), vector(size), -np.inf
    values, halves = vector(len(reduced)), np.empty((len(reduced), size))
    system, change = np.empty((size + 1, size + 1)), vector(size + 1)
    for i in range(size):
        r[i] = best[i] = 1.0
    for _ in range(_MOST_STEPS):
        power, lowest, highest = _evaluate(reduced, r, values, halves), np.inf, -np.inf
        clear(system)
        clear(change)
        # The last unknown is the common logarithm, and the last equation keeps the scale of r.
        for i in range(size):
            if not targets[i] > 0:
                system[i, i] = 1
                continue
            signal, rest = values[i], values[size + i] + values[power]
            log_ratio = math.log(signal / (rest * targets[i]))
            lowest, highest = min(lowest, log_ratio), max(highest, log_ratio)
            for j in range(size):
                of_rest = halves[size + i, j] + halves[power, j]
                system[i, j] = 2 * (halves[i, j] / signal - of_rest / rest)
            system[i, size], system[size, i], change[i] = -1, 1, -log_ratio
        if not lowest > best_value - 1:  # it has lost its way, or a ratio is not a number
            break
        if lowest > best_value:
            best_value = lowest
            assign(best, r)
        if highest - lowest < accuracy:
            break
        solve_in_place(system, change)
        length = 1.0
        for i in range(size):
            length = min(length, _LONGEST_STEP / abs(change[i]))
        for i in range(size):
            r[i] *= (2 + length * change[i]) / (2 - length * change[i])  # about exp
    return best


@kernel
def balanced(problem: Problem, targets: Array, lift: Array, y: Array, accuracy: float) -> Array:
    """Return y @ lift, with each entry of y [1, U] scaled for a better least ratio / target."""
    parts, factors = blank(lift.shape[0], lift.shape[1]), blank(y.shape[0], y.shape[1])
    for i in range(len(lift)):
        for n in range(lift.shape[1]):
            parts[i, n] = y[0, i] * lift[i, n]
    r = _equalising(_reduced_forms(problem, parts), targets, accuracy)
    for i in range(len(r)):
        factors[0, i] = scaled(y[0, i], r[i])
    return product(factors, lift).reshape(problem.taps.shape[1], len(problem.atoms))
