"""Gradients through the optimizer, on one core: python benchmarks/gradients.py

The comparison with cvxpylayers runs where that is installed, beside PyTorch.
"""

from timing import NO, best_of, rayleigh, seconds, show

# isort: split
import importlib.util

import cvxpy as cp
import numpy as np

import twr_blocks as twr
from twr_blocks.precoders.gradients.differentiable import Differentiable

SYSTEM = twr.System(2, 4)
NAMES = ("max-min-sinr", "mmse", "max-sum-rate", "min-sum-mse", "min-ber")
STEP, SNRS_DB = 1e-5, range(0, 60, 10)


def both_ways(precoder: Differentiable, h: np.ndarray) -> np.ndarray:
    a = precoder.design(h, NO).a
    return precoder.gradients(a, a, h, NO).h


def share_that_match(precoder: Differentiable, no: float, draws: int = 200) -> float:
    """For a random linear loss, which minds every phase, and a random change in h and no."""
    h, change, pull = np.split(rayleigh(SYSTEM, 3 * draws), 3)
    found = precoder.gradients(precoder.design(h, no).a, pull[..., 0], h, no)
    derivative = ((found.h + found.h_down).conj() * change).real.sum((1, 2, 3)) + found.no * no
    above, below = (precoder.design(h + s * change, no * (1 + s)).a for s in (STEP, -STEP))
    wanted = (pull[..., 0].conj() * (above - below)).real.sum((1, 2)) / (2 * STEP)
    return np.mean(np.abs(derivative - wanted) <= 0.02 * np.abs(wanted))


def ours() -> None:
    h, rows = rayleigh(SYSTEM, 1024), []
    for name in NAMES:
        plain = twr.precoder(name)
        smooth = Differentiable(plain, SYSTEM)
        times = best_of(
            4,
            plain=lambda p=plain: seconds(lambda: p(SYSTEM, h, NO)),
            both=lambda p=smooth: seconds(lambda: both_ways(p, h)),
        )
        shares = [f"{share_that_match(smooth, 10 ** (-db / 10)):.1%}" for db in SNRS_DB]
        cost = f"{times['both'] / len(h) * 1e6:.0f}", f"{times['both'] / times['plain']:.1f}"
        rows.append([name, *cost, *shares])
    headers = ["precoder", "µs", "plain designs", *(f"{db} dB" for db in SNRS_DB)]
    show("Forward and backward; the draws within 2% of central differences", headers, rows)


def beside_cvxpylayers(draws: int = 4) -> None:
    """It gets the optimal SINR for nothing, and solves one semidefinite program for it."""
    import torch
    from cvxpylayers.torch import CvxpyLayer

    x, forms = cp.Variable((32, 32), PSD=True), [cp.Parameter((32, 32)) for _ in range(5)]
    load, *margins = (cp.sum(cp.multiply(form, x)) for form in forms)
    problem = cp.Problem(cp.Minimize(load), [margin >= NO for margin in margins])
    layer, h = CvxpyLayer(problem, forms, [x]), rayleigh(SYSTEM, 256)
    smooth = Differentiable(twr.precoder("max-min-sinr"), SYSTEM)
    levels = smooth.design(h, NO).objective

    def real_form(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
        z = torch.kron(left.contiguous(), right.T.contiguous())
        return torch.cat([torch.cat([z.real, -z.imag], 1), torch.cat([z.imag, z.real], 1)])

    def theirs() -> None:
        for b in range(draws):
            g, identity = torch.tensor(h[b, ..., 0], requires_grad=True), torch.eye(4) + 0j
            values = [real_form(identity, g @ g.mH + NO * identity)]
            for i in range(4):
                weights = torch.tensor(
                    [(j == i ^ 1) / levels[b] - (j // 2 != i // 2) for j in range(4)]
                )
                hears = torch.outer(g[:, i].conj(), g[:, i])
                values.append(real_form(hears, (g * weights) @ g.mH - NO * identity))
            (solution,) = layer(*values)
            assert abs((values[0] * solution).sum().item() - 1) < 0.01  # the relay's power
            solution.trace().backward()

    times = best_of(
        2, ours=lambda: seconds(lambda: both_ways(smooth, h)), theirs=lambda: seconds(theirs)
    )
    each = {"twr_blocks": times["ours"] / len(h), "cvxpylayers": times["theirs"] / draws}
    rows = [[name, f"{t * 1e3:.2f}", f"{t / each['twr_blocks']:.0f}"] for name, t in each.items()]
    show("max-min-sinr, forward and backward", ["by", "ms per draw", "ratio"], rows)


if __name__ == "__main__":
    ours()
    if importlib.util.find_spec("cvxpylayers") and importlib.util.find_spec("torch"):
        beside_cvxpylayers()
    else:
        print("For the comparison with cvxpylayers, install it beside PyTorch.")
