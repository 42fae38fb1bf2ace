"""Our short cuts against Sionna's own mapper and demapper."""

import functools

import numpy as np
import pytest
from framework import array, gradient, random_bits, tensor
from helpers import gaussian
from sionna.phy import mapping
from sionna.phy.mapping import Demapper, Mapper

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.model.modulation import SquareQAM


@pytest.mark.parametrize(
    ("width", "precision"),
    [(2, "single"), (4, "double"), (6, "single"), (10, "double"), (16, "single")],
)
def test_symbols_are_sionnas(width, precision, seeded, monkeypatch):
    monkeypatch.setattr(mapping, "qam", functools.cache(mapping.qam))  # 16 bits take seconds
    seeded.precision = precision
    bits = tensor(random_bits(3, 2, 50 * width))
    _, symbols = twr.UserTransmitter(twr.System(1, 1), width)(bits, np.ones((2, 1)))
    np.testing.assert_array_equal(array(symbols), array(Mapper("qam", width)(bits)))


@pytest.mark.parametrize("width", [2, 4, 6, 8])
def test_max_log_llrs_are_sionnas(width):
    symbols, variance = 2 * gaussian((3, 300)), tensor(np.array([[1e-3], [1.0], [40.0]]))
    symbols[:, 0] = 0
    max_log_llr = SquareQAM(width).max_log_llr
    demapper = Demapper("maxlog", "qam", width, precision="double")
    wanted = array(demapper(tensor(symbols), variance))
    got = array(max_log_llr(tensor(symbols), variance, ops))
    np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-9)

    def slope(demap):
        return gradient(lambda y: ops.total(demap(y, variance) ** 2), symbols[:, 1:])

    np.testing.assert_allclose(slope(lambda *x: max_log_llr(*x, ops)), slope(demapper), rtol=1e-7)
