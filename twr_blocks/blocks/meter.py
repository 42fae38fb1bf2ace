"""Counting errors."""

from collections.abc import Sequence

import numpy as np

from ..common import ArgumentError, Array, Described, checks
from ..model import modulation_of
from ..options import DEFAULT_BITS
from ..stats.independence import BATCHES_WATCHED, dependence_in_batches
from ..stats.intervals import Estimate, Sample, counted_rate
from . import ops
from .base import CheckedBlock
from .layout import check_axes
from .ops import Tensor

_RATES = ("ber", "ser", "bler")
_NAMES = ("bit_errors", "bits", "symbol_errors", "symbols", "block_errors", "blocks")
_DRAWS_WATCHED = 256  # the first draws of each call, which are tested for independence


class BERMeter(CheckedBlock):
    """A counter of bit, symbol and block errors over all calls, per user and in total.

    A block is the last axis: one user's bits of one draw. The meter counts in compiled code too.

    Parameters
    ----------
    num_bits_per_symbol
        The number of adjacent bits that make one symbol.
    modulation
        A constellation in place of that, as for :class:`UserTransmitter`.

    Input
    -----
    bits : [..., U, num_bits], 0 or 1
        The bits that each user should get: ``from_partner`` of the bits sent.
    llr : [..., U, num_bits], real
        LLRs or hard decisions; positive means 1.

    Output
    ------
    ber : real scalar
        The BER of this call alone. The attributes hold the totals; a rate is NaN before any call.
    """

    _counts: Tensor  #: the totals [rate, errors or trials, U]
    _spread: Tensor  #: [rate, 3]: the number of draws, their squared errors' sum, the most errors
    _first_errors: tuple[Array, ...] = ()  #: the bit errors in the first draws of early eager calls

    def __init__(
        self, num_bits_per_symbol: int = DEFAULT_BITS, *, modulation: object = None, **kwargs: str
    ) -> None:
        super().__init__(**kwargs)
        if modulation is not None:
            num_bits_per_symbol = modulation_of(num_bits_per_symbol, modulation).bits
        self.num_bits_per_symbol = checks.count("num_bits_per_symbol", num_bits_per_symbol)
        self._make_counts(users=0)

    def _make_counts(self, users: int) -> None:
        ops.keep_counts(self, "_counts", [len(_RATES), 2, users])
        ops.keep_counts(self, "_spread", [len(_RATES), 3])

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *args: object) -> None:
        """Load a PyTorch state with its number of users. One without counts leaves ours."""
        for name in ("_counts", "_spread"):
            state.setdefault(prefix + name, getattr(self, name))
        self._make_counts(users=state[prefix + "_counts"].shape[-1])
        self._built = False
        super()._load_from_state_dict(state, prefix, *args)

    def build(self, bits: Sequence[int] = (), llr: Sequence[int] = ()) -> None:
        if len(bits) > 1 and not self._counts.shape[-1]:
            self._make_counts(users=bits[-2])

    def call(self, bits: Tensor, llr: Tensor) -> Tensor:
        bits, llr, users = self._real(bits), self._real(llr), self._counts.shape[-1]
        check_axes("bits", bits, [users or "U", "num_bits"])
        pairs = zip(bits.shape, llr.shape, strict=False)
        differ = any(a is not None and b is not None and a != b for a, b in pairs)
        if differ or len(bits.shape) != len(llr.shape):
            raise ArgumentError("llr", f"the shape of bits, {[*bits.shape]}", checks.shape_of(llr))
        if ops.has_values() and np.isnan(ops.to_numpy(llr)).any():
            raise ArgumentError("llr", "numbers", Described("NaN"))

        sizes, width = ops.shape(bits), self.num_bits_per_symbol
        draws, length = sizes[0] if len(sizes) > 2 else 1, sizes[-1]
        wrong_bits = ops.reshape(ops.integers((llr > 0) != (bits > 0.5)), [-1, users, length])
        symbols = (length + width - 1) // width  # the last one may be short
        padded = ops.concat([wrong_bits] + [0 * wrong_bits[..., :1]] * (width - 1), -1)
        by_symbol = ops.reshape(padded[..., : symbols * width], [-1, users, symbols, width])
        # For each rate, which trials are wrong: [blocks, U, trials per block].
        wrong = (wrong_bits, ops.largest(by_symbol, -1), ops.largest(wrong_bits, -1)[..., None])

        errors = ops.stack([ops.total(each, (0, 2)) for each in wrong])
        trials = ops.stack([ops.total(ops.ones_like(each), (0, 2)) for each in wrong])
        ops.add_to(self._counts, ops.stack([errors, trials], 1))
        if bits.shape[0] != 0:
            self._add_draws(ops.stack([ops.total(ops.reshape(x, [draws, -1]), -1) for x in wrong]))
        return self._real(ops.total(errors[0])) / self._real(ops.total(trials[0]))

    def _add_draws(self, errors: Tensor) -> None:
        """Keep what the interval needs of one call's errors [rate, draws]."""
        draws, squares = ops.total(ops.ones_like(errors), -1), ops.total(errors * errors, -1)
        rise = ops.maximum(ops.largest(errors, -1), self._spread[:, 2]) - self._spread[:, 2]
        ops.add_to(self._spread, ops.stack([draws, squares, rise], -1))
        if ops.has_values() and len(self._first_errors) < BATCHES_WATCHED:
            self._first_errors += (ops.to_numpy(errors[0, :_DRAWS_WATCHED]),)

    def reset(self) -> None:
        """Start counting anew."""
        self._first_errors = ()
        for counts in (self._counts, self._spread):
            ops.add_to(counts, -1 * counts)

    def interval(self, rate: str = "ber") -> Estimate:
        """Return ``"ber"``, ``"ser"`` or ``"bler"`` with its 95% interval, ``low`` to ``high``.

        The rate is ``value``. The entries of the inputs' first axis count as independent channel
        draws, and it is refused if the errors of eager calls show that they are not.
        """
        index = _RATES.index(checks.choice("rate", rate, _RATES))
        errors, trials = ops.to_numpy(self._counts)[index].sum(-1).tolist()
        draws, squares, largest = ops.to_numpy(self._spread)[index].tolist()
        if not trials:
            return Estimate(np.nan, 0.0, 1.0)
        common = min(map(len, self._first_errors), default=0)
        if fault := dependence_in_batches(np.array([call[:common] for call in self._first_errors])):
            got = Described(
                f"some that are not independent ({fault}); give each entry of the first axis a new "
                "channel in every call, and reset the meter for each SNR. The attributes ber, ser "
                "and bler need no independence"
            )
            raise ArgumentError("interval", "independent draws", got)
        guessing = {"ber": 0.5, "ser": 1 - 2.0**-self.num_bits_per_symbol, "bler": 1.0}[rate]
        return counted_rate(Sample(draws, errors, squares, largest), trials / draws, guessing)

    def _rate(self, rate: str, *, per_user: bool = False) -> Array | float:
        counts = ops.to_numpy(self._counts)[_RATES.index(rate)]
        errors, trials = counts if per_user else counts.sum(-1)
        with np.errstate(invalid="ignore"):
            return errors / trials if per_user else float(errors / trials)

    ber = property(lambda self: self._rate("ber"), doc="Bit error rate.")
    ser = property(lambda self: self._rate("ser"), doc="Symbol error rate.")
    bler = property(lambda self: self._rate("bler"), doc="Block error rate.")
    ber_per_user = property(lambda self: self._rate("ber", per_user=True), doc="BER by receiver")
    ser_per_user = property(lambda self: self._rate("ser", per_user=True), doc="SER by receiver")
    bler_per_user = property(lambda self: self._rate("bler", per_user=True), doc="BLER by receiver")

    @property
    def counts(self) -> dict[str, Array]:
        """The totals [U] of bit_errors, bits, symbol_errors, symbols, block_errors and blocks."""
        rows = np.concatenate(ops.to_numpy(self._counts))
        return checks.Named(zip(_NAMES, rows, strict=True))
