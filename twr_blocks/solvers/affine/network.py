"""The ratios of a network with a matrix A, beams u and taps w, and their derivatives.

Stream j arrives as x_j = up_j^T u_j, and stream i is heard through y_i = down_i^T w_i. Then

    z_ij = w_i^T direct_ij u_j + y_i^T A x_j,
    ratio_i = |z_ii|^2 / (|w_i|^2 + sum_j leaks_ij |z_ij|^2 + sum_k level_k |(y_i^T A)_k|^2).

The level of the noise at input k is ``noise``, plus ``loop`` times the power that its site sends.
The derivative of a real f by a complex z is the g for which df = Re(g dz).
"""

import math
from typing import NamedTuple

import numpy as np

from ...common import Array, Values
from ..kernels.arrays import abs2, clear, scaled
from ..kernels.compiler import kernel, leaf
from .vectors import (
    add_conjugates,
    add_energies,
    add_outer,
    add_product,
    add_times,
    bilinear,
    total_of,
    weighted_energy,
)

TINY = 1e-200
_SOFT = 1e-4  # below this power, a projection that is not positive still has a slope


class Network(NamedTuple):
    """A batch of problems. In one of them, the leading axis is gone."""

    up: Array  #: [B, S, N, M]
    down: Array  #: [B, S, N', M]
    direct: Array  #: [B, S, S, N', N]
    radii: Array  #: [B, M or M M]: the largest magnitude of each entry of A, a diagonal or flat
    #: [B, S]: where this is not zero, the signal is Re(along_i z_ii) in place of |z_ii|
    along: Array
    noise: Values  #: [B]
    loop: Values  #: [B]
    total: Values  #: [B]: the limit on the power of all rows together, which may be infinite


class Layout(NamedTuple):
    """What all problems of a batch share."""

    leaks: Array  #: [S, S]
    owners: Array  #: [S]: the beams of one owner have a power of at most 1 together
    limits: Array  #: [M]: the limit on each row's power; empty if there are none
    has_fixed_magnitudes: bool  #: whether every entry lies on its radius
    has_own_loops: bool  #: whether each row is a site by itself, and not all are one
    moves_beams: bool  #: if not, they stay as they are. Taps move if they have several entries.


class Point(NamedTuple):
    """A design with what follows from it, and room for the derivatives."""

    design: Array  #: the next three in one vector, of which they are views
    a: Array
    u: Array  #: [S, N]
    w: Array  #: [S, N']
    arriving: Array  #: [S, M]: x
    listening: Array  #: [S, M]: y
    heard: Array  #: [S, M]: y^T A
    sent: Array  #: [S, M]: A x
    gains: Array  #: [S, S]: z
    row_gains: Array  #: [M]: the squared norms of the rows of A
    level: Array  #: [M]
    power: Array  #: [M]
    margin: Array  #: [M]: 1 less the gain around the loop
    disturbance: Array  #: [S]: the denominators
    ratios: Array  #: [S]
    pull: Array  #: the derivative by ``design``
    pull_u: Array
    pull_w: Array
    by_heard: Array  #: [M]: the derivative by one row of ``heard`` or of ``sent``
    by_end: Array  #: [M]: that by one row of ``arriving`` or of ``listening``
    cost: Array  #: [M]: what a row's power costs, with what it brings back through the loop

    @classmethod
    def blank(cls, networks: Network) -> "Point":
        (_, streams, n, m), entries = networks.up.shape, networks.radii.shape[1]
        ends = entries, entries + streams * n
        design, pull = np.zeros((2, ends[1] + streams * networks.down.shape[2]), complex)
        (a, u, w), (_, pull_u, pull_w) = np.split(design, ends), np.split(pull, ends)
        by_stream = dict.fromkeys(("arriving", "listening", "heard", "sent"), (streams, m))
        shapes = by_stream | {"gains": (streams, streams), "by_heard": (m,), "by_end": (m,)}
        room: dict[str, Array] = {name: np.zeros(shapes[name], complex) for name in shapes}
        room |= {name: np.zeros(m) for name in ("row_gains", "level", "power", "margin", "cost")}
        return cls(
            design=design,
            a=a,
            u=u.reshape(streams, -1),
            w=w.reshape(streams, -1),
            disturbance=np.zeros(streams),
            ratios=np.zeros(streams),
            pull=pull,
            pull_u=pull_u.reshape(streams, -1),
            pull_w=pull_w.reshape(streams, -1),
            **room,
        )


class Slopes(NamedTuple):
    """The derivatives of some function, which :func:`differentiate` carries back to the design."""

    by_gains: Array  #: [S, S]
    by_noise: Array  #: [S]: less those by each stream's noise, its own and the forwarded one
    prices: Array  #: [M]: less those by each row's power


@kernel
def pick(networks: Network, b: int) -> Network:
    up, down, direct, radii, along, noise, loop, total = networks
    return Network(up[b], down[b], direct[b], radii[b], along[b], noise[b], loop[b], total[b])


@leaf
def aim(network: Network, point: Point) -> None:
    """Set x and y from the beams and the taps."""
    clear(point.arriving)
    clear(point.listening)
    for i in range(len(point.u)):
        for n in range(point.u.shape[1]):
            add_times(point.arriving[i], point.u[i, n], network.up[i, n])
        for n in range(point.w.shape[1]):
            add_times(point.listening[i], point.w[i, n], network.down[i, n])


@leaf
def direct_gain(network: Network, point: Point, i: int, j: int) -> complex:
    gain = 0j
    for n in range(point.w.shape[1]):
        gain += point.w[i, n] * bilinear(network.direct[i, j, n], point.u[j])
    return gain


@leaf
def signal(along: complex, gain: complex) -> tuple[float, complex]:
    """Return a stream's signal power, and the derivative of its logarithm by the gain."""
    if along == 0:
        return abs2(gain), scaled(gain.conjugate(), 2 / (abs2(gain) + TINY))
    projection = (along * gain).real
    root = math.sqrt(projection**2 + _SOFT)
    positive = (root + projection) / 2 if projection > 0 else _SOFT / (2 * (root - projection))
    return positive**2, scaled(along, 2 / root)


@leaf
def _sum_by_site(layout: Layout, values: Array) -> None:
    if not layout.has_own_loops:
        values[:] = total_of(values)


@leaf
def _set_powers(network: Network, layout: Layout, point: Point) -> bool:
    """Set the noise's level and the rows' powers. Return whether the loop is stable."""
    power, rows, level, margin = point.power, point.row_gains, point.level, point.margin
    clear(point.sent)
    clear(power)
    clear(rows)
    width = len(point.a) // len(rows)
    for k in range(width):
        add_energies(rows, 1.0, point.a[k::width])
    for j in range(len(point.sent)):
        add_product(point.sent[j], point.a, point.arriving[j], False)
        add_energies(power, 1.0, point.sent[j])
    for m in range(len(rows)):
        power[m] += network.noise * rows[m]
        level[m], margin[m] = power[m], rows[m]
    _sum_by_site(layout, level)
    _sum_by_site(layout, margin)
    is_stable = True
    for m in range(len(rows)):
        margin[m] = 1 - network.loop * margin[m]
        returned = network.loop * level[m] / margin[m]
        level[m] = network.noise + returned
        power[m] += returned * rows[m]
        is_stable &= margin[m] > 0
    return is_stable


@leaf
def evaluate(network: Network, layout: Layout, point: Point, own_noise: float) -> bool:
    """Set the ratios, with this power in place of the 1 of the streams' own noise. Return whether
    the loop is stable. A matrix without noise has no power either."""
    if layout.moves_beams or point.w.shape[1] > 1:
        aim(network, point)
    if network.noise and not _set_powers(network, layout, point):
        return False
    clear(point.heard)
    for i in range(len(point.ratios)):
        add_product(point.heard[i], point.a, point.listening[i], True)
        disturbance = weighted_energy(point.level, point.heard[i]) if network.noise else 0.0
        for tap in point.w[i]:
            disturbance += own_noise * abs2(tap)
        for j in range(len(point.ratios)):
            gain = direct_gain(network, point, i, j) + bilinear(point.heard[i], point.arriving[j])
            point.gains[i, j] = gain
            disturbance += layout.leaks[i, j] * abs2(gain)
        point.disturbance[i] = disturbance
        point.ratios[i] = signal(network.along[i], point.gains[i, i])[0] / disturbance
    return True


@leaf
def set_slopes(
    network: Network, layout: Layout, point: Point, elasticities: Array, out: Slopes
) -> None:
    """Write the slopes of a function with these derivatives by the logarithms of the ratios."""
    for i in range(len(elasticities)):
        out.by_noise[i] = weight = elasticities[i] / point.disturbance[i]
        for j in range(len(elasticities)):
            factor = -2 * weight * layout.leaks[i, j]
            out.by_gains[i, j] = scaled(point.gains[i, j].conjugate(), factor)
        out.by_gains[i, i] = scaled(signal(network.along[i], point.gains[i, i])[1], elasticities[i])


@leaf
def differentiate(
    network: Network, layout: Layout, point: Point, slopes: Slopes, own_noise: float
) -> None:
    """Set the pull on the design that :func:`evaluate` has seen last."""
    streams, pull_a = len(point.ratios), point.pull[: len(point.a)]
    clear(point.pull)
    for i in range(streams):
        if not (slopes.by_noise[i] or weighted_energy(layout.leaks[i], slopes.by_gains[i])):
            continue
        clear(point.by_heard)
        for j in range(streams):
            add_times(point.by_heard, slopes.by_gains[i, j], point.arriving[j])
        if network.noise:
            add_conjugates(point.by_heard, -2 * slopes.by_noise[i], point.level, point.heard[i])
        add_outer(pull_a, point.listening[i], point.by_heard)
        if point.w.shape[1] > 1:
            _pull_taps(network, point, slopes, own_noise, i)
    is_priced = network.noise > 0 and _pull_by_power(network, layout, point, slopes)
    for j in range(streams if layout.moves_beams else 0):
        _pull_beam(network, point, slopes, is_priced, j)


@leaf
def _pull_taps(network: Network, point: Point, slopes: Slopes, own_noise: float, i: int) -> None:
    """Set the pull on the taps of stream i, from the derivative by what it has heard."""
    clear(point.by_end)
    add_product(point.by_end, point.a, point.by_heard, False)
    for n in range(point.w.shape[1]):
        own = scaled(point.w[i, n].conjugate(), 2 * own_noise * slopes.by_noise[i])
        point.pull_w[i, n] = bilinear(network.down[i, n], point.by_end) - own
        for j in range(len(point.u)):
            direct = bilinear(network.direct[i, j, n], point.u[j])
            point.pull_w[i, n] += slopes.by_gains[i, j] * direct


@leaf
def _pull_beam(network: Network, point: Point, slopes: Slopes, is_priced: bool, j: int) -> None:
    """Set the pull on the beam of stream j."""
    if not (is_priced or slopes.by_gains[:, j].any()):
        return
    clear(point.by_end)
    for i in range(len(point.w)):
        add_times(point.by_end, slopes.by_gains[i, j], point.heard[i])
        for n in range(point.w.shape[1]):
            add_times(
                point.pull_u[j], slopes.by_gains[i, j] * point.w[i, n], network.direct[i, j, n]
            )
    if is_priced:
        clear(point.by_heard)
        add_conjugates(point.by_heard, -2.0, point.cost, point.sent[j])
        add_product(point.by_end, point.a, point.by_heard, True)
    for n in range(point.u.shape[1]):
        point.pull_u[j, n] += bilinear(network.up[j, n], point.by_end)


@leaf
def _pull_by_power(network: Network, layout: Layout, point: Point, slopes: Slopes) -> bool:
    """Add the power's pull on the matrix, and return whether there is any. The power may have a
    price, and a loop turns it into noise."""
    pull_a, cost, by_sent = point.pull[: len(point.a)], point.cost, point.by_heard
    for m in range(len(cost)):  # first what a higher level of the noise costs
        cost[m] = slopes.prices[m] * point.row_gains[m]
    for i in range(len(point.ratios)):
        add_energies(cost, slopes.by_noise[i], point.heard[i])
    _sum_by_site(layout, cost)
    for m in range(len(cost)):
        cost[m] = slopes.prices[m] + network.loop * cost[m] / point.margin[m]
    if not total_of(cost):
        return False
    for j in range(len(point.ratios)):
        clear(by_sent)
        add_conjugates(by_sent, -2.0, cost, point.sent[j])
        add_outer(pull_a, by_sent, point.arriving[j])
    width = len(pull_a) // len(cost)
    for m in range(len(cost)):
        for e in range(m * width, (m + 1) * width):
            pull_a[e] -= scaled(point.a[e].conjugate(), 2 * cost[m] * point.level[m])
    return True
