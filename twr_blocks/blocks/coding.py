"""Any of Sionna's channel codes, behind the one interface that the link needs."""

import contextlib
import io
import warnings

import numpy as np
from sionna.phy.fec.conv import BCJRDecoder, ConvEncoder, ViterbiDecoder
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.fec.linear import OSDecoder
from sionna.phy.fec.turbo import TurboDecoder, TurboEncoder

from ..common import ArgumentError, Array, Described, checks, warn
from ..options import LINK_OPTIONS
from . import ops
from .base import TensorModel
from .ops import Tensor

#: The largest LLR, wrong with a chance of 2e-9. Sionna's BCJR and turbo overflow on large ones.
_LLR_LIMIT = 20.0
_BLOCKS_AT_ONCE, _TRIAL_BLOCKS = 512, 8


class Code:
    """The ``encoder`` and ``decoder`` of the model's block, for draws of symbols of ``width`` bits.
    ``num_symbols`` sets the length only of a code that has none yet. A block has ``k`` bits, its
    codeword ``n``, and ``num_sent`` once that is padded to whole symbols."""

    def __init__(self, model: TensorModel, num_symbols: int, width: int) -> None:
        self._model, self._owner, self._real = model, model.block, model.as_real
        encoder, decoder = self._owner.encoder, self._owner.decoder
        # An encoder that takes any length announces that it has none yet.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            k, n = getattr(encoder, "k", None), getattr(encoder, "n", None)
            if isinstance(encoder, ConvEncoder | TurboEncoder | CRCEncoder):
                k = k or max(1, round(num_symbols * width * getattr(encoder, "coderate", 1)))
                n = encoder(self._real(np.zeros((1, k)))).shape[-1]  # theirs omits the termination
        if k is None or n is None:
            raise ArgumentError("encoder", "one with the attributes k and n", encoder)
        self._encoder_k = checks.count("encoder.k", int(k))
        # A transport block can be shorter than was asked for, and then drops the last bits.
        self.k = min(self._encoder_k, int(getattr(encoder, "tb_size", k)))
        self.n = checks.count("encoder.n", int(n))
        self.num_sent = -(-self.n // width) * width
        self._readout: tuple[Array, ...] = ()
        if ops.TORCH and isinstance(decoder, ViterbiDecoder | BCJRDecoder | TurboDecoder):
            # In a first call under torch.compile, it builds a wrong trellis without a word.
            decoder(self._real(np.zeros((1, self.n))))

    def encode(self, bits: Tensor) -> Tensor:
        """Encode [..., U, k] to [..., U, num_sent]. The padding repeats the codeword's start."""
        encoder = self._owner.encoder
        # Only a transport block's first check of its input wants the length that was asked for.
        with ops.in_own_precision(self._owner):
            encode = encoder if self.k == self._encoder_k else encoder.call
            codeword = self._real(ops.converted(encode)(bits))
        if codeword.shape[-1] is not None and codeword.shape[-1] != self.n:
            expected = f"codewords of n = {self.n} bits"
            raise ArgumentError("encoder", expected, checks.shape_of(codeword))
        if self.num_sent == self.n:
            return codeword
        return ops.gather(codeword, np.arange(self.num_sent) % self.n)

    def decode(self, llr: Tensor) -> Tensor:
        """Decode [..., U, num_sent] to [..., U, k]: bits or LLRs, as the decoder gives them."""
        with ops.in_own_precision(self._owner):
            return self._decode(llr)

    def _decode(self, llr: Tensor) -> Tensor:
        decoder, llr = self._owner.decoder, llr[..., : self.n]
        is_hard_viterbi = isinstance(decoder, ViterbiDecoder) and decoder._method == "hard"
        if is_hard_viterbi or isinstance(decoder, CRCDecoder):  # they take bits
            llr = self._real(llr > 0)
        elif getattr(decoder, "llr_max", None) is None:  # others clip for themselves
            llr = ops.clip(llr, -_LLR_LIMIT, _LLR_LIMIT)
        decoded = ops.converted(decoder)(llr)
        if isinstance(decoded, tuple | list):  # with a CRC's status, or the decoder's state
            decoded = decoded[0]
        decoded = self._real(decoded)
        if ops.has_values() and np.isnan(ops.to_numpy(decoded)).any():
            raise ArgumentError("decoder", "numbers as its output", Described("NaN"))
        if decoded.shape[-1] is None or decoded.shape[-1] in (self.k, self._encoder_k):
            return decoded[..., : self.k]
        if decoded.shape[-1] != self.n:
            expected = f"an output of k = {self._encoder_k} or n = {self.n} values per codeword"
            raise ArgumentError("decoder", expected, checks.shape_of(decoded))

        self._readout = self._readout or ops.eagerly(self._find_readout)
        chosen = ops.gather(decoded, self._readout[0])
        if len(self._readout) == 1:
            return chosen
        offset, inverse = map(self._real, self._readout[1:])
        return ((self._real(chosen > 0) + offset) @ inverse) % 2

    def common_offset(self) -> Array:
        """Return the zero block's codeword [num_sent]. Every stream must have the same code, which
        is linear but for this offset. Random blocks tell."""
        first, second = np.random.default_rng(0).random((2, _TRIAL_BLOCKS, self.k)) < 0.5
        blocks = np.stack([first, second, first ^ second, first ^ first]).reshape(-1, self.k)
        words = self._codewords(blocks).reshape(4, _TRIAL_BLOCKS, -1, self.n)
        if np.logical_xor.reduce(words).any() or (words != words[:, :, :1]).any():
            expected = (
                "a linear code that all users share, with the same scrambling, since the relay of "
                "df decodes their XOR; a DFRelay without a code forwards its decisions of any other"
            )
            raise ArgumentError("encoder", expected, Described("another code"))
        return np.resize(words[-1, 0, 0], self.num_sent).astype(float)

    def _find_readout(self) -> tuple[Array, ...]:
        """Return the ``columns`` [k] of a codeword c that are its bits. If the code is not
        systematic, return two more: the bits are ``(c[columns] + offset) @ inverse``, modulo 2."""
        offset, rows = self._codewords(np.zeros((1, self.k), bool))[0], []
        for units in np.array_split(np.eye(self.k, dtype=bool), 1 + self.k // _BLOCKS_AT_ONCE):
            by_user = self._codewords(units) ^ offset
            if (by_user != by_user[:, :1]).any():
                expected = "one that returns the bits, since the users' codes differ"
                raise ArgumentError("decoder", expected, Described("one that returns codewords"))
            rows.append(by_user[:, 0])
        generator = np.concatenate(rows)
        is_copy = generator & (generator.sum(0) == 1) & ~offset.any(0)  # a column that copies a bit
        if is_copy.any(1).all():
            return (is_copy.argmax(1),)
        if not isinstance(self._owner.decoder, OSDecoder):  # it gives true codewords
            warn(
                "the decoder returns codewords of a code that is not systematic, so the bits are "
                "solved from them, and one wrong code bit can spoil many; for a lower BER, let it "
                "return the bits (return_infobits=True)"
            )
        columns, inverse = _information_set(generator)
        is_shared = (offset == offset[0]).all()  # it then serves any number of rows
        return columns, (offset[:1] if is_shared else offset)[:, columns], inverse

    def _codewords(self, blocks: Array) -> Array:
        """Return each user's codewords [B, U, n] for the blocks [B, k]."""
        repeated = np.repeat(blocks[:, None], self._model.streams, 1)
        return ops.to_numpy(self.encode(self._real(repeated)))[..., : self.n] > 0.5


def code_of(model: TensorModel, num_symbols: int, width: int) -> Code | None:
    """Return the code of the model's block; or None if it has neither an encoder nor a decoder."""
    encoder, decoder = model.block.encoder, model.block.decoder
    if encoder is None and decoder is None:
        return None
    if not (callable(encoder) and callable(decoder)):
        raise ArgumentError("encoder and decoder", "two callables, or neither", (encoder, decoder))
    return Code(model, LINK_OPTIONS["num_symbols"].checked(num_symbols), width)


def _information_set(generator: Array) -> tuple[Array, Array]:
    """Return k independent columns and their inverse, by Gauss-Jordan elimination modulo 2."""
    k, n = generator.shape
    rows, columns = np.c_[generator, np.eye(k, dtype=bool)], np.empty(k, int)
    for i in range(k):
        if not rows[i, :n].any():
            got = Described("one that gives two blocks the same codeword")
            raise ArgumentError("encoder", "an invertible linear code", got)
        columns[i] = rows[i, :n].argmax()
        rows[rows[:, columns[i]] & (np.arange(k) != i)] ^= rows[i]
    return columns, rows[:, n:]
