"""The program of :mod:`.margin_sdp` on CVXPY, with SCS or Clarabel."""

import threading
import warnings

import numpy as np

from ...common import Array, adjoint, take
from ..kernels.threads import check_stop
from ..problem import Problem, batch_grams, tap_matrices
from .margin_sdp import MarginSDP, Relaxation, blank_relaxation

MAX_UNKNOWNS = 64  #: the most entries of X; a general solver's work grows as their sixth power
_SCS_INTERRUPTED = -5  # the status of SCS after Ctrl-C
_SCS_ITERATIONS, _SCS_FINEST = 20_000, 1e-8  # beyond these, SCS only takes longer
_ONE_AT_A_TIME = threading.Lock()  # CVXPY keeps global state


def on_cvxpy(solver: str, problems: Problem, programs: MarginSDP, tol: float) -> Relaxation:
    """Solve a batch on "scs" or "clarabel". With ``solver`` fixed, this is a ``Backend``."""
    out, size = blank_relaxation(problems), problems.size
    for b in range(len(problems.atoms)):
        check_stop()
        signals, forms = full_matrices(take(problems, slice(b, b + 1)))
        with _ONE_AT_A_TIME:
            solved = _solve(solver, signals, forms, take(programs, b), tol)
        if solved is None:
            continue
        x, multipliers = solved
        values = np.einsum("kij,ji->k", forms, x).real
        if (power := values[size:].max()) > 0:
            out.responses[b] = (signals @ x.T) * (programs.targets[b, :, None] > 0)
            out.signals[b] = np.vecdot(signals, out.responses[b]).real / power
            out.noises[b] = np.maximum(values[:size], 0) / power + 1
            out.multipliers[b] = multipliers
    return out


def _outer(vectors: Array) -> Array:
    return vectors[..., None] * vectors[..., None, :].conj()


def full_matrices(problems: Problem) -> tuple[Array, Array]:
    """Return the signals' vectors [U, n] and forms' matrices [U + L, n, n] of a batch of one."""
    size, (count, rows) = problems.size, problems.taps.shape[1:]
    taps = tap_matrices(problems)[0].reshape(count, -1)
    forms = np.kron(np.eye(rows), batch_grams(problems)[0].conj())
    forms[:size] -= _outer(taps).reshape(-1, size, *forms.shape[1:]).sum(0)
    return taps[:size], forms


def _solve(
    solver: str, signals: Array, forms: Array, program: MarginSDP, tol: float
) -> tuple[Array, Array] | None:
    """Return X and the multipliers, or None on failure. General solvers fail, or report wrong
    optima, on badly scaled data. So they get X = T X' T^H for a T under which the forms sum to the
    identity, in real arithmetic, and with every constraint scaled to unit size."""
    import cvxpy as cp  # slow to import, and most programs never need it

    # Scale
    size, n = signals.shape
    used = np.r_[program.targets > 0, np.ones(len(forms) - size, bool)]
    values, vectors = np.linalg.eigh((forms / program.sizes[:, None, None])[used].sum(0))
    t = vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1]))
    slack = -forms
    slack[:size] += _outer(signals) / np.where(used[:size], program.targets, 1)[:, None, None]
    slack = adjoint(t) @ slack[used] @ t
    scale = np.linalg.norm(slack, axis=(1, 2))
    real = np.block([[slack.real, -slack.imag], [slack.imag, slack.real]]) / scale[:, None, None]
    constant = np.where(np.arange(len(forms)) < size, -1, 1)[used] / scale
    weights = program.weights[used] / scale

    # Solve
    x, tau = cp.Variable((2 * n, 2 * n), PSD=True), cp.Variable()
    rows = real.reshape(len(real), -1) @ cp.vec(x, order="C") + constant
    margins = rows >= weights / weights.max() * tau
    problem = cp.Problem(cp.Maximize(tau), [margins])
    options: dict[str, float] = {}
    if solver == "scs":
        options = {"eps": max(tol / 10, _SCS_FINEST), "max_iters": _SCS_ITERATIONS}
    with warnings.catch_warnings():
        # No claim of the solver is trusted, so its warnings do not matter either.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts=options)
        raw = chain.solve_via_data(problem, data, solver_opts=options)
        if solver == "scs" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
            raise KeyboardInterrupt  # SCS takes Ctrl-C for itself
        try:
            problem.unpack_results(raw, chain, inverse)
        except cp.SolverError:
            return None
    if x.value is None or margins.dual_value is None:
        return None

    # Undo the scaling, and make X semidefinite and the multipliers positive
    values, vectors = np.linalg.eigh(x.value)
    root = t @ (vectors[:n] + 1j * vectors[n:]) * np.sqrt(np.maximum(values, 0))
    multipliers = np.zeros(len(forms))
    multipliers[used] = np.maximum(margins.dual_value, 1e-12 * margins.dual_value.max()) / scale
    return root @ adjoint(root), multipliers
