"""Least squares under separate power limits, of which the highest load counts.

The unknown X [r, d] and the shifts z [E] minimise

    |X W - T - sum_e z_e E_e|^2 + z^H K z - 2 Re z^H k + sum_c floor_c |X e_c|^2 + max_l load_l,

where load_l sums |X e_c|^2 over the columns c = l mod L. This is convex. Its dual replaces the
highest load by a mean of the loads, whose weights are the limits' *prices*, and at given prices the
minimum has a closed form. An interior-point method finds the prices.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, adjoint, energy, put, ratio, take
from ...system import System

LEAST_PRICE = 1e-8  #: added to every price, so that an idle antenna's signal stays determined
_TOL = 1e-9  # the share of the highest load by which it may exceed the priced mean
_MAX_STEPS = 50  # about 10 are usual, and 20 with gains and limits spread over 60 dB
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


def unshifted(atoms: Array, targets: Array) -> Fit:
    """Return the problems that have neither shifts nor a floor."""
    shifts = np.zeros((len(atoms), 0, *targets.shape[1:]))
    return Fit(
        atoms, np.zeros(atoms.shape[:2]), targets, shifts, shifts[..., 0, :0], shifts[..., 0, 0]
    )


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
    identity = np.broadcast_to(np.eye(atoms), (draws, atoms, atoms))
    q = np.linalg.qr(np.concatenate([scale * fit.atoms, identity], 1))[0]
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
