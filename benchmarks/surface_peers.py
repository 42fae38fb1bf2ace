"""What a user would write for a passive surface: SciPy's L-BFGS with analytic gradients, pymanopt,
and the semidefinite relaxation on CVXPY. None of it shares code with the library.

The gain from source j to listener i is ``direct[i, j] + cascades[i, j] @ x`` in units of the noise.
Each stream has a source of its own, or all have one station whose antennas are the j.
"""

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize

#: A smooth minimum of the log SINRs is sharpened in these steps. More would cost the peers time.
SHARPNESS = (10, 300)


def sinrs(gains):
    powers = abs(gains) ** 2
    return powers.diagonal() / (1 + powers.sum(1) - powers.diagonal())


def score(gains, sharpness):
    """Return the sum rate in nats, or with a sharpness the smooth least log SINR; and the g for
    which its change is Re sum g dz."""
    powers = abs(gains) ** 2
    signal = powers.diagonal()
    rest = 1 + powers.sum(1) - signal
    if sharpness:
        logs = -sharpness * np.log(signal / rest)
        shares = np.exp(logs - logs.max())
        value, shares = -(logs.max() + np.log(shares.sum())) / sharpness, shares / shares.sum()
    else:
        value, shares = np.log1p(signal / rest).sum(), signal / (signal + rest)
    by_power = np.repeat((-shares / rest)[:, None], len(gains), 1)
    np.fill_diagonal(by_power, shares / signal)
    return value, 2 * by_power * gains.conj()


def aligned(direct, cascades):
    """Return the phases that add up the wanted paths, each in phase with its direct one."""
    own = np.einsum("iim->im", cascades)
    own = own / np.linalg.norm(own, axis=1, keepdims=True)
    return np.angle(np.exp(1j * np.angle(direct.diagonal())) @ own.conj())


def by_lbfgs(direct, cascades, is_max_min):
    flat, theta = cascades.reshape(direct.size, -1), aligned(direct, cascades)

    def loss(theta, sharpness):
        x = np.exp(1j * theta)
        value, slopes = score(direct + (flat @ x).reshape(direct.shape), sharpness)
        return -value, (slopes.ravel() @ flat * x).imag

    for sharpness in SHARPNESS if is_max_min else [0]:
        theta = minimize(loss, theta, (sharpness,), "L-BFGS-B", jac=True).x
    return sinrs(direct + cascades @ np.exp(1j * theta))


def station_by_lbfgs(direct, cascades, is_max_min):
    """The beams are free, and scaled to the unit power. They start as regularised zero forcing."""
    (streams, antennas, m), theta = cascades.shape, aligned(direct, cascades)
    flat, channel = cascades.reshape(-1, m), direct + cascades @ np.exp(1j * theta)
    beams = channel.conj().T @ np.linalg.inv(channel @ channel.conj().T + streams * np.eye(streams))
    unknowns = np.r_[theta, (beams / np.linalg.norm(beams)).ravel().view(float)]

    def parts(unknowns):
        x, free = np.exp(1j * unknowns[:m]), unknowns[m:].view(complex).reshape(antennas, streams)
        norm = np.linalg.norm(free)
        return x, direct + (flat @ x).reshape(direct.shape), free / norm, norm

    def loss(unknowns, sharpness):
        x, channel, beams, norm = parts(unknowns)
        value, slopes = score(channel @ beams, sharpness)
        by_beams = (channel.T @ slopes).conj()
        by_beams = (by_beams - np.vdot(beams, by_beams).real * beams) / norm
        by_theta = ((slopes @ beams.T).ravel() @ flat * x).imag
        return -value, np.r_[by_theta, -by_beams.ravel().view(float)]

    for sharpness in SHARPNESS if is_max_min else [0]:
        unknowns = minimize(loss, unknowns, (sharpness,), "L-BFGS-B", jac=True).x
    _, channel, beams, _ = parts(unknowns)
    return sinrs(channel @ beams)


def by_pymanopt(direct, cascades, is_max_min):
    """Conjugate gradients on the manifold of phases."""
    import pymanopt

    flat, x = cascades.reshape(direct.size, -1), np.exp(1j * aligned(direct, cascades))
    circles = pymanopt.manifolds.ComplexCircle(len(x))
    for sharpness in SHARPNESS if is_max_min else [0]:

        def scored(x, sharpness=sharpness):
            return score(direct + (flat @ x).reshape(direct.shape), sharpness)

        on_circles = pymanopt.function.numpy(circles)
        cost = on_circles(lambda x: -scored(x)[0])
        gradient = on_circles(lambda x: -(scored(x)[1].ravel() @ flat).conj())
        problem = pymanopt.Problem(circles, cost, euclidean_gradient=gradient)
        optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0, min_gradient_norm=1e-4)
        x = optimizer.run(problem, initial_point=x).point
    return sinrs(direct + cascades @ x)


def by_relaxation(direct, cascades, _):
    """Max-min SINR by six steps of Dinkelbach's method on SCS, and 1,000 random roundings."""
    rows, streams = np.concatenate([cascades, direct[..., None]], -1), range(len(direct))
    lifted, margin = cp.Variable((rows.shape[-1],) * 2, hermitian=True), cp.Variable()
    powers = [[cp.real(row @ lifted @ row.conj()) for row in each] for each in rows]
    rests = [1 + sum(powers[i][j] for j in streams if j != i) for i in streams]
    level = sinrs(direct + cascades @ np.exp(1j * aligned(direct, cascades))).min()
    scales = np.ones(len(direct))
    for _ in range(6):
        kept = [powers[i][i] / level - rests[i] >= margin * scales[i] for i in streams]
        problem = cp.Problem(cp.Maximize(margin), [lifted >> 0, cp.diag(lifted) == 1, *kept])
        problem.solve("SCS", eps=1e-4)
        scales = np.maximum([rest.value for rest in rests], 1)
        level = min(powers[i][i].value / scales[i] for i in streams)
    values, vectors = np.linalg.eigh(lifted.value)
    white = np.random.default_rng(0).normal(size=(1000, len(values), 2)) @ [1, 1j]
    trials = np.exp(1j * np.angle(white * np.sqrt(values.clip(0)) @ vectors.T))
    return max((sinrs(rows @ x) for x in trials), key=min)
