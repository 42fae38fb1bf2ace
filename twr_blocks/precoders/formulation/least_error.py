"""The MMSE relay matrix, which is a baseline and the start of the searches, and the least squares
under separate power limits that it shares with other baselines.

The receivers share one free scale. With that scale taken into X, their own noise adds to the error
in proportion to the highest load of any limit. So X [r, d] and the shifts z [E] minimise

    |X W - T - sum_e z_e E_e|^2 + z^H K z - 2 Re z^H k + sum_c floor_c |X e_c|^2 + max_l load_l,

where load_l sums |X e_c|^2 over the columns c = l mod L. This is convex. Its dual replaces the
highest load by a mean of the loads, whose weights are the limits' *prices*, and at given prices the
minimum has a closed form. An interior-point method finds the prices.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, adjoint, energy, put, ratio, take, triangle
from ...solvers.problem import Problem, blank_solution, tap_matrices, weighted_gram
from ...system import System
from .graded import STIFF, above_identity, peaks
from .links import Links
from .relay import RelayProblem, formulate
from .taps import tap_defects

LEAST_PRICE = 1e-8  #: added to every price, so that an idle antenna's signal stays determined
_TOL = 1e-9  # the share of the highest load by which it may exceed the priced mean
_MAX_STEPS = 50  # most draws take about 10, and 20 with gains and limits spread over 60 dB
_RIDGE = 1e-15  # relative; it keeps the equations for the shifts regular


class Fit(NamedTuple):
    """A batch of the problems above."""

    atoms: Array  #: [B, d, J]: W
    floor: Array  #: [B, d]
    targets: Array  #: [B, r, J]: T
    shifts: Array  #: [B, E, r, J]: E_e
    shift_cost: Array  #: [B, E, E]: K
    shift_slope: Array  #: [B, E]: k


class Priced(NamedTuple):
    """The minimum at given prices."""

    prices: Array  #: [B, L], which sum to 1
    loads: Array  #: [B, L]
    x: Array  #: [B, r, d]
    z: Array  #: [B, E]
    inverse: Array  #: [B, J, d]: X is the shifted targets times this


def mmse_matrix(system: System, links: Links) -> Array:
    """Return the MMSE relay matrix, at any scale."""
    relay = formulate(system, links)
    return relay.matrix(_least_error(system, links, relay))


def mmse_start(system: System, links: Links, relay: RelayProblem) -> Array:
    """Return the MMSE design as an X of a search's problem."""
    if np.size(system.relay_power) == 1:  # it is the problem of the MMSE design too
        return _least_error(system, links, relay)
    return relay.unknown(links, mmse_matrix(system, links))


def _least_error(system: System, links: Links, relay: RelayProblem) -> Array:
    """Return the X of least error. Under one limit, it has a closed form."""
    is_stiff = peaks(relay.problem) > STIFF
    if np.size(system.relay_power) > 1 or is_stiff.all():
        return least_peak(system, error_as_fit(system, links, relay)).x
    if not is_stiff.any():
        return _by_normal_equations(relay.problem, links.gain, links.signal_scale)
    x = blank_solution(relay.problem).x
    gain, scale = links.gain[~is_stiff], links.signal_scale[~is_stiff]
    x[~is_stiff] = _by_normal_equations(take(relay.problem, ~is_stiff), gain, scale)
    x[is_stiff] = least_peak(system, take(error_as_fit(system, links, relay), is_stiff)).x
    return x


def _by_normal_equations(problem: Problem, gain: Array, scale: Array) -> Array:
    """Solve X P - sum_i k_i own_i(X) V_i = sum_i k_i^(1/2) c_i S_i, where V_i and S_i are the
    matrices of stream i's echoes and signal, k_i is its noise power, and c_i its ``scale``."""
    size = problem.size
    gain = gain / np.maximum(gain.max(1, keepdims=True), 1e-300)
    multipliers = np.c_[gain**2, (gain**2).sum(1) + ~gain.any(1)]
    # P^-1 applied to every tap; the echoes' taps then enter by the Woodbury identity.
    inverse = np.linalg.inv(weighted_gram(problem, multipliers))
    taps = tap_matrices(problem) * np.tile(gain, problem.taps.shape[1] // size)[..., None, None]
    solved = (taps.reshape(len(taps), -1, taps.shape[-1]) @ inverse).reshape(*taps.shape[:2], -1)
    x = (solved[:, :size] * scale[..., None]).sum(1, keepdims=True)
    if echoes := taps.shape[1] - size:
        own = adjoint(taps[:, size:].reshape(len(taps), echoes, -1))
        x += x @ own @ np.linalg.inv(np.eye(echoes) - solved[:, size:] @ own) @ solved[:, size:]
    return x.reshape(len(x), *taps.shape[2:])


def error_as_fit(system: System, links: Links, relay: RelayProblem) -> Fit:
    """Return the error as a sum of squares, which keeps its digits at any SNR."""
    problem = relay.problem
    (draws, columns, _), size = problem.atoms.shape, problem.size
    noise = ratio(links.gain**2, (links.gain**2).sum(1, keepdims=True))
    weights = (noise[:, None] @ problem.weights[:, :size])[:, 0]
    on_columns = np.s_[size : size + columns]
    atoms = np.delete(problem.atoms * np.sqrt(weights)[:, None], on_columns, -1)
    if problem.grams.size:
        values, vectors = np.linalg.eigh((noise[..., None, None] * problem.grams).sum(1))
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        if relay.roots and (stiff := np.flatnonzero(peaks(problem) > STIFF)).size:
            rows = adjoint(relay.roots(stiff)) * np.sqrt(noise[stiff])[..., None, None]
            root[stiff] = adjoint(triangle(rows.reshape(len(stiff), -1, columns)))
        atoms = np.concatenate([atoms, root], -1)
    picks = np.broadcast_to(np.eye(size, atoms.shape[2]), (draws, size, atoms.shape[2]))
    owners, defects = np.arange(problem.taps.shape[1]) % size, np.zeros((draws, size, size))
    if len(owners) > size:
        defects = tap_defects(system, links) * (owners[:, None] == owners)
    elif atoms.shape[2] > columns:  # as many atoms as columns say as much
        basis, upper = np.linalg.qr(adjoint(atoms))
        atoms, picks = adjoint(upper), basis[:, :size]
    taps = problem.taps[..., None] * picks[:, owners, None]
    scale = links.signal_scale
    targets, echoes = (taps[:, :size] * scale[..., None, None]).sum(1), taps[:, size:]
    # An echo t costs nothing, and -|t|^2 is the least of |z|^2 - 2 Re conj(z) t.
    cost, slope = defects[:, size:, size:], -(defects[:, size:, :size] * scale[:, None]).sum(2)
    return Fit(atoms, weights[:, on_columns], targets, echoes, cost, slope)


def unshifted(atoms: Array, targets: Array) -> Fit:
    """Return the problems that have neither shifts nor a floor."""
    floor, shifts = np.zeros(atoms.shape[:2]), np.zeros((len(atoms), 0, *targets.shape[1:]))
    return Fit(atoms, floor, targets, shifts, shifts[..., 0, :0], shifts[..., 0, 0])


def least_peak(system: System, fit: Fit) -> Priced:
    """Solve the problems, each by its own steps from the design for the sum of the limits."""
    shares = system.relay_power / np.sum(system.relay_power)
    rows, prices = np.arange(len(fit.atoms)), np.tile(shares, (len(fit.atoms), 1))
    fit = Fit(*map(np.ascontiguousarray, fit))  # so that rounding does not depend on the batch
    best, curvature = _at_prices(fit, prices)
    found, least_excess = best, _excess(best)
    for _ in range(_MAX_STEPS):
        goes_on = least_excess[rows] > _TOL
        if not goes_on.any():
            break
        if not goes_on.all():
            fit, found = take(fit, goes_on), take(found, goes_on)
            rows, curvature = rows[goes_on], curvature[goes_on]
        found, curvature = _at_prices(fit, _next_prices(found, curvature, least_excess[rows]))
        excess = _excess(found)
        better = excess < least_excess[rows]
        put(best, rows[better], take(found, better))
        least_excess[rows[better]] = excess[better]
    return best


def _excess(found: Priced) -> Array:
    """Return the duality gap, as a share of the highest load."""
    peak = found.loads.max(1)
    return ratio(peak - np.vecdot(found.prices, found.loads), peak)


def _at_prices(fit: Fit, prices: Array) -> tuple[Priced, Array]:
    """Return the minimum, and the fall of each load with each price [B, L, L]."""
    (draws, columns, atoms), limits = fit.atoms.shape, prices.shape[1]
    scale = (fit.floor + LEAST_PRICE + np.tile(prices, columns // limits))[..., None] ** -0.5
    # Orthogonalising, unlike the normal equations, keeps weak atoms beside strong ones.
    q = np.linalg.qr(above_identity(scale * fit.atoms))[0]
    top, bottom = adjoint(scale * q[:, :columns]), q[:, columns:]
    missed, z = fit.targets @ bottom, np.zeros_like(fit.shift_slope)
    if count := z.shape[1]:
        by_shift = (fit.shifts.reshape(draws, -1, atoms) @ bottom).reshape(draws, count, -1)
        coupling = fit.shift_cost + by_shift.conj() @ by_shift.mT
        diagonal = np.einsum("bii->bi", coupling)
        diagonal += _RIDGE * diagonal + (diagonal == 0)
        compliance = np.linalg.inv(coupling)
        slope = fit.shift_slope - np.vecdot(by_shift, missed.reshape(draws, 1, -1))
        z = (compliance @ slope[..., None])[..., 0]
        missed = missed + (z[:, None] @ by_shift).reshape(missed.shape)
    x = missed @ top
    powers = energy(x.mT).copy()  # contiguous, as it is once some problems have finished
    curvature = -((x.mT @ x.conj()) * (adjoint(top) @ top)).real
    np.einsum("bii->bi", curvature)[...] += powers * scale[..., 0] ** 2
    if count:
        moved = (by_shift.reshape(draws, -1, atoms) @ top).reshape(draws, count, -1, columns)
        pulls = np.vecdot(moved.mT, x.mT[:, None])
        curvature += (adjoint(pulls) @ compliance @ pulls).real
    if columns > limits:
        powers = powers.reshape(draws, -1, limits).sum(1)
        curvature = curvature.reshape(draws, -1, limits, columns // limits, limits).sum((1, 3))
    return Priced(prices, powers, x, z, bottom @ top), 2 * curvature


def _next_prices(found: Priced, curvature: Array, least_excess: Array) -> Array:
    """Take a Newton step towards equal products of each price and its limit's slack, which are a
    small share of what they are now. The step keeps the prices' sum, and keeps each positive."""
    prices, excess = found.prices, _excess(found)[:, None]
    peak = found.loads.max(1, keepdims=True)
    slacks = 1 - found.loads / peak + 0.01 * excess
    product = 0.001 * (prices * np.abs(slacks - 1.01 * excess)).mean(1, keepdims=True)
    jacobian = curvature * (prices / peak)[:, None]  # by the prices' relative changes
    np.einsum("bii->bi", jacobian)[...] += slacks
    sides = np.stack([product / prices - slacks, np.ones_like(prices)], -1)
    change, by_level = np.moveaxis(np.linalg.solve(jacobian, sides), -1, 0)
    change = change - by_level * (np.vecdot(prices, change) / np.vecdot(prices, by_level))[:, None]
    # After a setback, shorter steps keep the prices from overshooting in a cycle.
    has_gained = excess <= least_excess[:, None]
    deepest_cut = np.where(has_gained, 1 - np.minimum(0.1, np.sqrt(excess)), 0.5)
    prices = prices * (1 + change / np.maximum(1, -change.min(1, keepdims=True) / deepest_cut))
    return prices / prices.sum(1, keepdims=True)
