"""The groups of users who can share their Markov chains. Chains begin in the most common fades, so
they lose a strong user's rare ones, even if those make nearly all the errors further down. Such
users therefore get chains of their own."""

import numpy as np

from ...common.arrays import Array

#: A user joins a group if it has this share of its draws as bad as the weakest user's worst tenth.
_WORST, _LEAST_SHARE = 0.1, 0.025
_MOST_GROUPS = 4  # few groups, so that each has enough designs


def users_that_fade_alike(log_bers: Array) -> list[Array]:
    """Return groups of users, the weakest first, from the log BERs [B, U] of ordinary draws."""
    left, groups = np.arange(log_bers.shape[1]), list[Array]()
    while len(left) and len(groups) < _MOST_GROUPS - 1:
        bad = np.quantile(log_bers[:, left], 1 - _WORST, axis=0).max()
        joins = (log_bers[:, left] >= bad).mean(0) >= _LEAST_SHARE
        groups.append(left[joins])
        left = left[~joins]
    return [*groups, left] if len(left) else groups
