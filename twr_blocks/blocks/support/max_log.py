"""Max-log LLRs of Sionna's square QAM, in closed form.

They equal those of Sionna's ``Demapper("maxlog")``, which measures the distance to every point of
the constellation. Here each bit costs a few operations, at any size of QAM.
"""

from ...model import modulation as qam
from .. import ops
from ..ops import Tensor


def max_log_llr(symbols: Tensor, variance: Tensor, num_bits_per_symbol: int) -> Tensor:
    """[..., T * num_bits_per_symbol], from ``symbols`` [..., T] and their ``variance`` [..., 1].

    The bits alternate between the real and the imaginary axis. On each, the levels are the odd
    multiples of some d, and the first bit is the sign. Gray labels mirror about zero, so folding
    the axis there leaves half as many levels, whose sign is the next bit.
    """
    amplitudes = qam.levels(num_bits_per_symbol)
    count, d = len(amplitudes), float(amplitudes[len(amplitudes) // 2])
    x = ops.split_parts(symbols)  # [..., T, 2]
    margins = []
    while count > 2:
        margins.append(_sign_margin(x / d, count) * d)
        count //= 2
        x = count * d - abs(x)
    margins.append(x)  # with two levels, that is all that is left of the formula

    *leading, length = ops.shape(symbols)
    joined = ops.reshape(ops.concat(margins, -1), [*leading, length * num_bits_per_symbol])
    return joined * (-4 * d / variance)


def _sign_margin(x: Tensor, count: int) -> Tensor:
    """For ``count`` levels at the odd numbers: a quarter of the amount by which the squared
    distance to the nearest negative level exceeds that to the nearest positive one.

    For x > 0 and the nearest level 2 n + 1, that is ((x + 1)^2 - (x - 2 n - 1)^2) / 4.
    """
    fixed = ops.stop_gradient(x)
    n = ops.clip(ops.floor(abs(fixed) / 2), 0, count // 2 - 1)
    return (n + 1) * (x - ops.sign(fixed) * n)
