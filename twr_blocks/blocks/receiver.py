"""The users' receivers."""

from collections.abc import Sequence
from typing import Any

from ..model.channel_state import is_for_each_entry
from ..model.estimation import Posterior, as_posterior, of_least_squares
from ..model.modulation import modulation_of
from ..options import USUAL_BITS
from ..system import System
from . import ops
from .ops import Tensor
from .support.base import SystemBlock
from .support.demapping import demapped, demapper_for
from .support.inputs import check_leading

_TINY = 1e-30  # added to a variance, so that its root has a gradient at zero too


class UserReceiver(SystemBlock):
    """The receivers: each user cancels its own signal, combines its antennas by MMSE, and demaps.

    Each stream has a linear combiner of its own, and its LLRs take the other streams as Gaussian
    noise. With ``residual_si``, the block adds the echo that it fails to cancel, as noise.

    Parameters
    ----------
    num_bits_per_symbol, modulation
        The constellation, as for :class:`UserTransmitter`.
    demapping_method
        Sionna's ``"app"``, or ``"maxlog"``, whose signs are the nearest symbol's bits.

    Input
    -----
    y : [..., U, N, T], complex
    s : [..., S, T], complex
        The users' own symbols.
    h, a, u : [..., M, U, N], [..., M, M], [..., S, N], complex
        The channel as the users know it, and the design.
    no : real, broadcasts to [...]
    err_var : real, broadcasts to [...] or has the shape of ``h``, optional
        The error variance of ``h``, which the combiners and the LLRs allow for. As from
        :class:`ChannelEstimator`, one per draw is that of least squares, and one per entry that of
        an LMMSE estimate.
    h_down : [..., M, U, N], complex, optional
        The downlink as the users know it, if the channel is non-reciprocal.
    noise : [..., S, T], complex, optional
        White noise of unit variance for the residual echo, in place of a fresh draw.

    Output
    ------
    llr : [..., S, T * num_bits_per_symbol], real
        The streams' LLRs, by rising destination: for pairs, row i is what user i makes of its
        partner's bits. Positive means 1.
    """

    def __init__(
        self,
        system: System,
        num_bits_per_symbol: int = USUAL_BITS,
        demapping_method: str = "app",
        *,
        modulation: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(system, **kwargs)
        modulation = modulation_of(num_bits_per_symbol, modulation)
        self.num_bits_per_symbol = modulation.bits
        self._demapper = demapper_for(self, modulation, demapping_method)

    def call(
        self,
        y: Any,
        s: Any,
        h: Any,
        a: Any,
        u: Any,
        no: Any,
        err_var: Any = None,
        h_down: Any = None,
        noise: Any = None,
    ) -> Tensor:
        return self._llrs(y, s, h, a, u, no, err_var, h_down, noise)

    def _llrs(
        self,
        y: Any,
        s: Any,
        h: Any,
        a: Any,
        u: Any,
        no: Any,
        err_var: Any,
        h_down: Any,
        noise: Any,
        posteriors: Sequence[Posterior] | None = None,
    ) -> Tensor:
        """Return the LLRs. A link knows the hops' ``posteriors`` better than ``err_var`` tells,
        and gives none where it takes only the signs."""
        y = self._input("y", y, self._users, self._n, "T")
        s = self._input("s", s, self._model.streams, y.shape[-1] or "T")
        h, a, u, no = self._design(h, a, u, no)
        h_down = self._downlink(h_down, ("h", h, 3), ("a", a, 2))
        if err_var is not None:
            err_var, posterior = self._err_var(err_var, h), as_posterior
            if not is_for_each_entry(err_var, h):
                posterior = of_least_squares
                err_var = err_var[..., None, None, None] * ops.ones_like(ops.real(h))
            if posteriors is None:
                hops = [h] if h_down is None else [h, h_down]
                posteriors = [posterior(self._model, hop, err_var) for hop in hops]
        taps, echoes, variance, impaired = self._model.equaliser(
            h, a, u, no, err_var, h_down, posteriors or ()
        )
        check_leading(("h", taps, 2), ("y", y, 3), ("s", s, 2))
        y = self._model.of_receivers(y, axis=-3)
        for echo, own in zip(echoes, self._model.echoed, strict=True):
            y = y - echo[..., None] * self._model.rows(s, own)[..., None, :]
        estimates = ops.total(taps[..., None] * y, -2)
        if impaired is not None:
            amplitude = self._complex(ops.sqrt(impaired + _TINY))[..., None]
            estimates = estimates + amplitude * self._unit_noise(
                noise, estimates, amplitude, self._model.streams
            )
        return demapped(self._demapper, self.num_bits_per_symbol, estimates, variance)
