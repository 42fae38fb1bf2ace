"""The MMSE relay matrix: a baseline, and a start for the searches."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, adjoint
from ...model.hops import Hops
from ...solvers.problem import tap_matrices
from ...system import System
from ..core.base import Draft
from ..core.robust import MayBeRobust
from ..formulation.links import Links, dominant_links
from ..formulation.relay import pose_total


@dataclass(frozen=True, eq=False, kw_only=True)
class MMSE(MayBeRobust):
    """Least squared error once users cancel their own signal, after Joung and Sayed (2010).

    ``A`` solves ``sum_i h_i* h_i^T A C_i + xi A C = H* Pi D^(1/2) H^H``. For distributed relays
    it is the diagonal matrix of least error. With ``robust``, the error includes the mean
    interference that the channel's ``err_var`` causes.
    """

    name = "mmse"

    def _draft(self, system: System, hops: Hops) -> Draft:
        u, links = dominant_links(system, hops)
        return Draft(mmse_matrix(system, links), u)

    def _robust_draft(self, system: System, hops: Hops, plain: Draft) -> Draft:
        return self._draft(system, hops)


def mmse_matrix(system: System, links: Links) -> Array:
    """In the solvers' form the equation reads X P - sum_i k_i own_i(X) V_i = sum_i k_i^(1/2) S_i,
    where V_i and S_i are the matrices of user i's own tap and signal, and k_i its noise power."""
    posed = pose_total(system, links)
    problem, users = posed.problem, system.num_users
    gain = links.gain / np.maximum(links.gain.max(1, keepdims=True), 1e-300)
    multipliers = np.c_[gain**2, (gain**2).sum(1) + ~gain.any(1)]
    # P^-1 applied to every tap; the users' own taps then enter by the Woodbury identity.
    alpha = multipliers[:, None] @ problem.weights
    inverse = np.linalg.inv((problem.atoms * alpha) @ adjoint(problem.atoms))
    taps = tap_matrices(problem) * np.tile(gain, problem.taps.shape[1] // users)[..., None, None]
    solved = (taps.reshape(len(taps), -1, taps.shape[-1]) @ inverse).reshape(*taps.shape[:2], -1)
    x = solved[:, :users].sum(1, keepdims=True)
    if taps.shape[1] > users:
        own = adjoint(taps[:, users:].reshape(len(taps), users, -1))
        x += x @ own @ np.linalg.inv(np.eye(users) - solved[:, users:] @ own) @ solved[:, users:]
    return posed.matrix(x.reshape(len(x), *taps.shape[2:]))
