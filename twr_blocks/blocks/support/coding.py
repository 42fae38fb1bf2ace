"""Any of Sionna's channel codes, behind the one interface that the link needs."""

import contextlib
import io
import warnings
from typing import Any, NamedTuple

import numpy as np
from sionna.phy.fec.conv import BCJRDecoder, ConvEncoder, ViterbiDecoder
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.fec.linear import OSDecoder
from sionna.phy.fec.turbo import TurboDecoder, TurboEncoder

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...model.routing import routing_of
from .. import ops
from ..ops import Tensor

#: The largest LLR, wrong with a chance of 2e-9. Sionna's BCJR and turbo overflow on large ones.
_LLR_LIMIT = 20.0
_UNIT_VECTORS_AT_ONCE, _TRIAL_BLOCKS = 512, 8


class _Readout(NamedTuple):
    """The map from a codeword c to its bits: ``(c[columns] + offset) @ inverse``, modulo 2."""

    columns: Array  #: the positions [k] of an information set
    offset: Array | None  #: the zero block's code bits [U, k] there; None if the code is systematic
    inverse: Array | None  #: the inverse [k, k] of the generator's columns; None if systematic


class Code:
    """The lengths of a code, and how its encoder and decoder are called.

    Parameters
    ----------
    link
        The block that owns the ``encoder`` and the ``decoder``, and sets the precision.
    num_symbols, num_bits_per_symbol
        The size of a draw, which sets the length only of a code that has none yet.

    Attributes
    ----------
    k, n, num_sent
        The bits of a block, of its codeword, and of that once it is padded to whole symbols.
    """

    def __init__(self, link: Any, num_symbols: int, num_bits_per_symbol: int) -> None:
        self._link, encoder = link, link.encoder
        self._encoder_k, self.n = self._lengths(encoder, num_symbols * num_bits_per_symbol)
        # A transport block can be shorter than was asked for, and then drops the last bits.
        self.k = min(self._encoder_k, int(getattr(encoder, "tb_size", self._encoder_k)))
        self.num_sent = -(-self.n // num_bits_per_symbol) * num_bits_per_symbol
        self._readout: _Readout | None = None
        if isinstance(link.decoder, ViterbiDecoder | BCJRDecoder | TurboDecoder):
            self._build_trellis(link.decoder)

    def _build_trellis(self, decoder: Any) -> None:
        if isinstance(decoder, ViterbiDecoder) and not decoder._return_info_bits:
            got = checks.Described("False, with which Sionna's ViterbiDecoder fails")
            raise ArgumentError("decoder", "return_info_bits=True", got)
        if ops.TORCH:  # in a first call under torch.compile, it builds a wrong one without a word
            decoder(self._real(np.zeros((1, self.n))))

    def _real(self, value: Any) -> Tensor:
        return ops.convert(self._link, value, complex_valued=False)

    def _lengths(self, encoder: Any, wanted_n: int) -> tuple[int, int]:
        # An encoder that takes any length announces that it has none yet.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            k, n = getattr(encoder, "k", None), getattr(encoder, "n", None)
            if isinstance(encoder, ConvEncoder | TurboEncoder | CRCEncoder):
                k = k or max(1, round(wanted_n * getattr(encoder, "coderate", 1)))
                n = encoder(self._real(np.zeros((1, k)))).shape[-1]  # theirs omits the termination
        if k is None or n is None:
            raise ArgumentError("encoder", "one with the attributes k and n", encoder)
        return checks.count("encoder.k", int(k)), checks.count("encoder.n", int(n))

    def encode(self, bits: Tensor) -> Tensor:
        """Encode [..., U, k] to [..., U, num_sent]. The padding repeats the codeword's start."""
        encoder = self._link.encoder
        # Only a transport block's first check of its input wants the length that was asked for.
        with ops.in_own_precision(self._link):
            codeword = encoder(bits) if self.k == self._encoder_k else encoder.call(bits)
        codeword = self._real(codeword)
        if codeword.shape[-1] is not None and codeword.shape[-1] != self.n:
            expected = f"codewords of n = {self.n} bits"
            raise ArgumentError("encoder", expected, checks.shape_of(codeword))
        if self.num_sent == self.n:
            return codeword
        return ops.gather(codeword, np.arange(self.num_sent) % self.n)

    def decode(self, llr: Tensor) -> Tensor:
        """Decode [..., U, num_sent] to [..., U, k]: bits or LLRs, as the decoder gives them."""
        with ops.in_own_precision(self._link):
            return self._decode(llr)

    def _decode(self, llr: Tensor) -> Tensor:
        decoder, llr = self._link.decoder, llr[..., : self.n]
        if _takes_bits(decoder):
            llr = self._real(llr > 0)
        elif getattr(decoder, "llr_max", None) is None:  # others clip for themselves
            llr = ops.clip(llr, -_LLR_LIMIT, _LLR_LIMIT)
        decoded = decoder(llr)
        if isinstance(decoded, tuple | list):  # with a CRC's status, or the decoder's state
            decoded = decoded[0]
        decoded = self._real(decoded)
        if ops.has_values() and np.isnan(ops.to_numpy(decoded)).any():
            raise ArgumentError("decoder", "numbers as its output", checks.Described("NaN"))
        if decoded.shape[-1] is None or decoded.shape[-1] in (self.k, self._encoder_k):
            return decoded[..., : self.k]
        if decoded.shape[-1] != self.n:
            expected = f"an output of k = {self._encoder_k} or n = {self.n} values per codeword"
            raise ArgumentError("decoder", expected, checks.shape_of(decoded))

        if self._readout is None:
            self._readout = ops.eagerly(self._find_readout)
        columns, offset, inverse = self._readout
        chosen = ops.gather(decoded, columns)
        if inverse is None:
            return chosen
        return ((self._real(chosen > 0) + self._real(offset)) @ self._real(inverse)) % 2

    def common_offset(self) -> Array | None:
        """Return the zero block's codeword [num_sent], if every stream has the same code, and that
        is linear but for this offset. Otherwise return None. Random blocks tell."""
        first, second = np.random.default_rng(0).random((2, _TRIAL_BLOCKS, self.k)) < 0.5
        blocks = np.stack([first, second, first ^ second, first ^ first]).reshape(-1, self.k)
        words = self._codewords(blocks).reshape(4, _TRIAL_BLOCKS, -1, self.n)
        if np.logical_xor.reduce(words).any() or (words != words[:, :, :1]).any():
            return None
        return np.resize(words[-1, 0, 0], self.num_sent).astype(float)

    def _find_readout(self) -> _Readout:
        """Find the readout from the generator matrix, by encoding zeros and each unit vector."""
        offset = self._codewords(np.zeros((1, self.k), bool))[0]
        units = np.array_split(np.eye(self.k, dtype=bool), -(-self.k // _UNIT_VECTORS_AT_ONCE))
        generator = np.concatenate([self._rows_of_generator(some, offset) for some in units])
        is_copy = generator & (generator.sum(0) == 1) & ~offset.any(0)  # a column that copies a bit
        if is_copy.any(1).all():
            return _Readout(is_copy.argmax(1), None, None)
        if not isinstance(self._link.decoder, OSDecoder):  # it gives true codewords
            warnings.warn(
                "the decoder returns codewords of a code that is not systematic, so the bits are "
                "solved from them, and one wrong code bit can spoil many; for a lower BER, let it "
                "return the bits (return_infobits=True)",
                stacklevel=1,
            )
        columns, inverse = _information_set(generator)
        is_shared = (offset == offset[0]).all()  # it then serves any number of rows
        return _Readout(columns, (offset[:1] if is_shared else offset)[:, columns], inverse)

    def _codewords(self, blocks: Array) -> Array:
        """Return each user's codewords [B, U, n] for the blocks [B, k]."""
        of_each = np.repeat(blocks[:, None], routing_of(self._link.system).size, 1)
        return ops.to_numpy(self.encode(self._real(of_each)))[..., : self.n] > 0.5

    def _rows_of_generator(self, units: Array, offset: Array) -> Array:
        rows = self._codewords(units) ^ offset
        if (rows != rows[:, :1]).any():
            expected = "one that returns the bits, since the users' codes differ"
            raise ArgumentError("decoder", expected, checks.Described("one that returns codewords"))
        return rows[:, 0]


def _takes_bits(decoder: Any) -> bool:
    is_hard_viterbi = isinstance(decoder, ViterbiDecoder) and decoder._method == "hard"
    return is_hard_viterbi or isinstance(decoder, CRCDecoder)


def _information_set(generator: Array) -> tuple[Array, Array]:
    """Return k independent columns and their inverse, by Gauss-Jordan elimination modulo 2."""
    k, n = generator.shape
    rows, columns = np.c_[generator, np.eye(k, dtype=bool)], np.empty(k, int)
    for i in range(k):
        if not rows[i, :n].any():
            got = checks.Described("one that gives two blocks the same codeword")
            raise ArgumentError("encoder", "an invertible linear code", got)
        columns[i] = rows[i, :n].argmax()
        rows[rows[:, columns[i]] & (np.arange(k) != i)] ^= rows[i]
    return columns, rows[:, n:]
