"""The projection: the point where a segment leaves the region of reachable ratios.

Each cut is a U x U test, and most projections need only the cuts already found.
"""

import numpy as np

from ...common.arrays import Array
from ..kernels.compiler import kernel, leaf, whole
from ..kernels.linalg import abs2, scaled, vector
from ..local.score import score_of
from .cutting import solve
from .state import BEST, CUTS, Search, level

_SOLVES_PER_PROJECTION = 6
#: These projections solve even where the known cuts would do, to keep the cuts fresh: the first
#: so many, and then one in so many.
_EARLY_PROJECTIONS, _REFRESH_EVERY = 32, 64
_SHARE_TOL = 1e-5  # the relative accuracy of where a segment meets a cut
_BRACKET = 0.2  # a projection may end once it is this sure, as a share of the part it cuts off


@leaf
def _excludes(search: Search, cut: int, low: Array, high: Array, share: float) -> bool:
    """Return whether diag(z) - G is positive definite, for z at this share of the segment."""
    cuts, work, size = search.cuts, search.ldl, len(low)
    for i in range(size):  # most cuts fail on their diagonal
        if cuts[cut, i, i].real > max(low[i] + share * (high[i] - low[i]), 0.0):
            return False
    for i in range(size):  # LDL^H, with the reciprocal pivots on the diagonal
        pivot = low[i] + share * (high[i] - low[i]) - cuts[cut, i, i].real
        if cuts[cut, i, i].real == 0:
            pivot = 1.0
        for j in range(i):
            entry = -cuts[cut, i, j]
            for k in range(j):
                entry -= scaled(work[i, k] * work[j, k].conjugate(), work[k, k].real)
            work[i, j] = entry
            pivot -= abs2(entry) * work[j, j].real
        if not pivot > 0:
            return False
        work[i, i] = 1 / pivot
    return True


@leaf
def _deepest(
    search: Search, low: Array, high: Array, cuts: range, share: float, deepest: int
) -> tuple[float, int]:
    """Lower ``share`` as far as these cuts allow, and return it with the cut that allows it."""
    for index in cuts:
        cut = index % CUTS
        if share > 0 and _excludes(search, cut, low, high, share * (1 - _SHARE_TOL)):
            inside, deepest, share = 0.0, cut, share * (1 - _SHARE_TOL)
            if _excludes(search, cut, low, high, inside):
                return 0.0, cut
            while share - inside > _SHARE_TOL * share and share > 1e-30:
                middle = (inside + share) / 2
                if _excludes(search, cut, low, high, middle):
                    share = middle
                else:
                    inside = middle
    return share, deepest


@kernel
def project(search: Search, low: Array, high: Array, iteration: int) -> tuple[Array, float]:
    """Return a point y on the segment from ``low`` to ``high`` such that no ratios above y can be
    reached, and its share of the way. The share is 1 if there is no such point.

    A coordinate of y on which the deciding cut does not depend is set below zero.
    """
    size, known = len(low), search.solves[0]
    share, cut = _deepest(search, low, high, range(max(0, known - CUTS), known), 1.0, whole(-1))
    # Shares of the way: ``share`` is proven out of reach, and the relaxation attains ``reachable``.
    y, trial, reachable = vector(size), share, -np.inf
    routine = iteration < _EARLY_PROJECTIONS or iteration % _REFRESH_EVERY == 0 or cut < 0
    for attempt in range(_SOLVES_PER_PROJECTION if share > 0 else 0):
        wanted = False
        for i in range(size):
            y[i] = max(0.0, low[i] + trial * (high[i] - low[i]))
            wanted |= y[i] > 0
        # The known cuts will do where they already reach below the best score. Corners are too
        # dear to be added as long as they reach below the level.
        enough = level(search) if cut >= 0 and search.is_corner[cut] else search.scores[BEST]
        if not wanted or not (attempt or routine or score_of(search.score, y) > enough):
            break
        known = search.solves[0]
        reached, inside = solve(search, y), np.inf
        share, cut = _deepest(search, low, high, range(known, search.solves[0]), share, cut)
        # A solve follows the ray from zero, not the segment, so it only brackets the answer.
        for i in range(size):
            if high[i] > low[i]:
                inside = min(inside, (reached[i] - low[i]) / (high[i] - low[i]))
        reachable = max(reachable, inside)
        if share == 0 or trial == 0 or share - reachable < _BRACKET * (1 - share) + _SHARE_TOL:
            break
        trial = (reachable + share) / 2 if reachable > 0 else 0.0
    for i in range(size):
        matters = cut < 0 or search.cuts[cut, i, i].real != 0
        y[i] = low[i] + share * (high[i] - low[i]) if matters else -1.0
    return y, share
