"""Counting errors."""

from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from . import ops
from .base import CheckedBlock, check_axes
from .ops import Tensor

_BITS, _SYMBOLS, _BLOCKS = 0, 2, 4  # rows of the counts: the errors, and below them the totals


class BERMeter(CheckedBlock):
    """Counts bit, symbol and block errors over all calls, per user and in total.

    A block is the last axis: one user's bits of one draw. It counts in compiled code too.

    Parameters
    ----------
    num_bits_per_symbol
        Adjacent bits that make one symbol.

    Input
    -----
    bits : [..., U, num_bits], 0 or 1
        What each user should get: ``from_partner`` of the bits sent.
    llr : [..., U, num_bits], real
        LLRs or hard decisions; positive means 1.

    Output
    ------
    ber : real scalar
        Of this call alone. The attributes hold the totals; a rate is NaN before any call.
    """

    def __init__(self, num_bits_per_symbol: int = 2, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.num_bits_per_symbol = checks.count("num_bits_per_symbol", num_bits_per_symbol)
        self._counts: Tensor = None

    def build(self, bits: Any = (), llr: Any = ()) -> None:
        if len(bits) < 2:
            raise checks.refuse(
                "bits", "shape [..., U, num_bits]", checks.Described(f"shape {list(bits)}")
            )
        self._counts = ops.counter(self, [6, bits[-2]])

    def call(self, bits: Any, llr: Any) -> Tensor:
        bits, llr, users = self._real(bits), self._real(llr), self._counts.shape[1]
        check_axes("bits", bits, users, "num_bits")
        sizes = zip(bits.shape, llr.shape, strict=False)
        if len(bits.shape) != len(llr.shape) or any(
            None not in pair and pair[0] != pair[1] for pair in sizes
        ):
            raise checks.refuse(
                "llr", f"the shape of bits, {list(bits.shape)}", checks.shape_of(llr)
            )
        if ops.has_values() and np.isnan(ops.to_numpy(llr)).any():
            raise checks.refuse("llr", "numbers", checks.Described("NaN"))
        width, length = self.num_bits_per_symbol, bits.shape[-1]
        wrong = ops.reshape(ops.integers((llr > 0) != (bits > 0.5)), [-1, users, length])
        padded = ops.concat([wrong] + [0 * wrong[..., :1]] * (-length % width), -1)
        symbols = ops.largest(ops.reshape(padded, [-1, users, -(-length // width), width]), -1)
        rows = []
        for errors in (wrong, symbols, ops.largest(wrong, -1)[..., None]):
            rows += [
                ops.total(errors, (0, 2))[None],
                ops.total(ops.ones_like(errors), (0, 2))[None],
            ]
        ops.add_to(self._counts, ops.concat(rows, 0))
        return self._real(ops.total(rows[0])) / self._real(ops.total(rows[1]))

    def reset(self) -> None:
        """Start counting anew."""
        if self._counts is not None:
            ops.add_to(self._counts, -1 * self._counts)

    def _row(self, row: int) -> Array:
        return np.zeros(0, int) if self._counts is None else ops.to_numpy(self._counts)[row].copy()

    def _rate(self, row: int, axis: int | tuple[()]) -> Any:
        with np.errstate(invalid="ignore"):
            return self._row(row).sum(axis) / self._row(row + 1).sum(axis)

    ber = property(lambda self: float(self._rate(_BITS, 0)), doc="Bit error rate.")
    ser = property(lambda self: float(self._rate(_SYMBOLS, 0)), doc="Symbol error rate.")
    bler = property(lambda self: float(self._rate(_BLOCKS, 0)), doc="Block error rate.")
    ber_per_user = property(lambda self: self._rate(_BITS, ()), doc="[U], by receiving user.")
    ser_per_user = property(lambda self: self._rate(_SYMBOLS, ()), doc="[U], by receiving user.")
    bler_per_user = property(lambda self: self._rate(_BLOCKS, ()), doc="[U], by receiving user.")

    @property
    def counts(self) -> dict[str, Array]:
        """[U] each: bit_errors, bits, symbol_errors, symbols, block_errors and blocks."""
        names = ("bit_errors", "bits", "symbol_errors", "symbols", "block_errors", "blocks")
        return {name: self._row(row) for row, name in enumerate(names)}
