"""A score of ratios that the solvers see scaled down; see ``formulation.graded``."""

from typing import Any

import numba
import numpy as np

from ...common.arrays import Array
from ...solvers.local.score import LEAST_RATIO, Score, score_of, score_with_slopes
from ...solvers.local.weighted_sums import address_of


def scaled_score(score: Score, scale: Array) -> Score:
    """Return the score of ``scale`` [S] times the ratios. Its entries are powers of 2."""
    if score.address == LEAST_RATIO:
        return Score(LEAST_RATIO, score.parameters / scale)
    head = [score.address, len(score.parameters)]  # an address has 48 bits, so a float holds it
    return Score(address_of(_scaled), np.r_[scale, head, score.parameters])


def _scaled(values: Any, slopes: Any, num_slopes: int, parameters: Any, size: int) -> float:
    given = numba.carray(parameters, size + 2 + int(parameters[size + 1]))
    score, ratios = Score(int(given[size]), given[size + 2 :]), numba.carray(values, size)
    for i in range(size):  # in place, since that is undone exactly
        ratios[i] *= given[i]
    if num_slopes:
        value = score_with_slopes(score, ratios, numba.carray(slopes, size))
    else:
        value = score_of(score, ratios)
    for i in range(size):
        ratios[i] /= given[i]
    for i in range(num_slopes):
        slopes[i] *= given[i]
    return value
