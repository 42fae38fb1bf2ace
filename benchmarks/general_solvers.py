"""The max-min problem on general solvers, as baselines for the compiled one."""

import cvxpy as cp
import numpy as np
import scipy.sparse
import scs

import twr_blocks as twr
from twr_blocks.model.channel_state import ChannelState
from twr_blocks.precoders.formulation.least_error import mmse_matrix
from twr_blocks.precoders.formulation.links import dominant_links
from twr_blocks.precoders.formulation.relay import formulate
from twr_blocks.solvers.relaxation.cvxpy_backend import full_matrices


def as_printed(h: np.ndarray, no: float, tol: float = 1e-4) -> float:
    """Algorithm 1 of the paper on CVXPY with SCS, compiled once for the channel [M, U]."""
    m, users = h.shape

    def gain(i: int, j: int) -> np.ndarray:
        q = np.kron(h[:, j], h[:, i])
        return np.outer(q.conj(), q)

    theta = h @ h.conj().T + no * np.eye(m)
    signals = [gain(i, i ^ 1) for i in range(users)]
    noises = [
        sum(gain(i, j) for j in range(users) if j // 2 != i // 2)
        + no * np.kron(np.eye(m), np.outer(h[:, i].conj(), h[:, i]))
        for i in range(users)
    ]
    x, tau, level = cp.Variable((m * m, m * m), hermitian=True), cp.Variable(), cp.Parameter()

    def trace(matrix: np.ndarray) -> cp.Expression:
        return cp.real(cp.trace(matrix @ x))

    rules = [x >> 0, trace(np.kron(theta.T, np.eye(m))) <= 1]
    rules += [
        trace(s) - level * (trace(n) + no) >= tau for s, n in zip(signals, noises, strict=True)
    ]
    problem = cp.Problem(cp.Maximize(tau), rules)
    start = np.eye(m).ravel() / np.sqrt(np.trace(theta).real)
    now, value = np.outer(start, start), 0.0
    while True:
        before = value
        value = min(
            np.vdot(s, now).real / (np.vdot(n, now).real + no)
            for s, n in zip(signals, noises, strict=True)
        )
        if value <= (1 + tol) * before:
            return before
        level.value = value
        problem.solve(solver="SCS", eps=tol)
        now = x.value


def scs_directly(h: np.ndarray, no: float, tol: float = 1e-3) -> float:
    """The best that we could set up: the reduced and scaled problem, the MMSE start, normalised
    Dinkelbach steps, and the small dual program in SCS's complex cone with warm starts."""
    system = twr.System(h.shape[1] // 2, h.shape[0])
    links = dominant_links(system, ChannelState.of(h[None, ..., None] / np.sqrt(no)))[1]
    relay = formulate(system, links)
    vectors, forms = full_matrices(relay.problem)
    users, n = vectors.shape
    start = relay.unknown(links, mmse_matrix(system, links)).ravel()
    root = np.linalg.inv(np.linalg.cholesky(forms.sum(0)))
    forms, vectors = root @ forms @ root.conj().T, vectors @ root.T
    signals = vectors[:, :, None] * vectors[:, None].conj()
    start = np.linalg.solve(root.conj().T, start)

    # SCS stores a Hermitian matrix by columns of its lower triangle, real part before imaginary.
    columns, rows = np.triu_indices(n)
    kept = np.c_[rows >= 0, rows > columns].ravel()
    weight = np.repeat(np.where(rows > columns, np.sqrt(2), 1), 2)[kept]

    def pack(matrices: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrices[..., rows, columns]).view(float)[..., kept] * weight

    signals, forms, x = pack(signals), pack(forms), pack(np.outer(start, start.conj()))
    value, warm = 0.0, {}
    while True:
        x = x / (forms[users] @ x)
        before, noises = value, forms[:users] @ x + 1
        value = (signals @ x / noises).min()
        if value <= (1 + tol) * before:
            return max(value, before)
        slack = np.r_[forms[:users] - signals / value, forms[users:]]
        matrix = np.r_[[np.r_[noises, 0]], -np.eye(users + 1), -slack.T]
        data = {
            "A": scipy.sparse.csc_matrix(matrix),
            "b": np.eye(len(matrix))[0],
            "c": np.r_[-np.ones(users), 1],
        }
        cones = {"z": 1, "l": users + 1, "cs": [n]}
        solver = scs.SCS(data, cones, eps_abs=1e-4, eps_rel=1e-4, verbose=False)
        solution = solver.solve(**warm)
        warm, x = {key: solution[key] for key in "xys"}, solution["y"][users + 2 :]
