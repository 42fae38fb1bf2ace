"""The users' receivers, and the SINRs that they reach."""

from collections.abc import Sequence

from sionna.phy import mapping

from ..common import checks
from ..model import ChannelState, Posterior, Signals, is_for_each_entry, routing_of, user_variances
from ..model.channel_errors import to_first_order
from ..model.disturbances import Term, behind, in_receivers
from ..model.estimation import as_posterior, posterior_without_prior
from ..model.modulation import Modulation, SquareQAM, modulation_of
from ..model.reception import equalised, receive
from ..model.soft_decisions import power_of_errors
from ..options import DEFAULT_BITS
from ..system import System
from . import ops
from .base import AXES, SystemBlock, TensorModel
from .ops import Tensor

#: By whether the LLRs count, or only their signs, which then are the nearest symbol's bits.
DEMAPPING = {True: "app", False: "maxlog"}
_TINY = 1e-36  # added to a variance, so that its root has a gradient at zero too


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
    y_direct, h_direct : [..., U, N, T], [..., U, N, U, N], complex
        With a direct path: the output of :class:`DirectPath`, and its channels as the users know
        them. Each user then combines both slots. With one slot, there is no ``y_direct``.
    direct_var : real, broadcasts to [..., U, U], optional
        The error variance of ``h_direct``.

    Output
    ------
    llr : [..., S, T * num_bits_per_symbol], real
        The streams' LLRs, by rising destination: for pairs, row i is what user i makes of its
        partner's bits. Positive means 1.
    """

    _axes = AXES | {"noise": "S T"}

    def __init__(
        self,
        system: System,
        num_bits_per_symbol: int = DEFAULT_BITS,
        demapping_method: str = "app",
        *,
        modulation: object = None,
        **kwargs: str | None,
    ) -> None:
        super().__init__(system, **kwargs)
        modulation = modulation_of(num_bits_per_symbol, modulation)
        self.num_bits_per_symbol = modulation.bits
        self._demapper = Demapper(self._model, modulation, demapping_method)
        #: For each echo, the sent stream that is cancelled where each stream is decoded.
        self._echoed = [mask.argmax(1).tolist() for mask in routing_of(system).echoes]

    def call(
        self,
        y: Tensor,
        s: Tensor,
        h: Tensor,
        a: Tensor,
        u: Tensor,
        no: Tensor,
        err_var: Tensor = None,
        h_down: Tensor = None,
        noise: Tensor = None,
        y_direct: Tensor = None,
        h_direct: Tensor = None,
        direct_var: Tensor = None,
        posteriors: Sequence[Posterior] | None = None,
    ) -> Tensor:
        """Return the LLRs. A link knows the hops' ``posteriors`` better than ``err_var`` tells,
        and gives an empty list where it takes only the signs."""
        direct = {"h_direct": h_direct, "direct_var": direct_var, "y_direct": y_direct}
        h, a, u, no, err_var, y, s, noise, *known, y_direct = self._checked(
            h=h, a=a, u=u, no=no, err_var=err_var, y=y, s=s, noise=noise, h_down=h_down, **direct
        )
        model, errors, h_down = self._model, [], known[0]
        signals, sigma = model.in_noise_units(h, a, u, no, *known)
        if err_var is not None:
            posterior_of = as_posterior
            if not is_for_each_entry(err_var, h):
                posterior_of, err_var = posterior_without_prior, err_var[..., None, None, None]
            err_var = err_var * ops.ones_like(ops.real(h))
            if posteriors is None:
                posteriors = [posterior_of(model, x, err_var) for x in (h, h_down) if x is not None]
            deviation = self._complex(ops.sqrt(user_variances(err_var, ops) + _TINY))
            errors = to_first_order(signals, deviation / sigma[..., 0])
        taps, variance = model.unbiased(receive(signals, errors))
        if posteriors:
            taps, variance = self._as_expected(signals, taps, sigma, posteriors)

        y = model.by_receiver(y, axis=-3)
        for echo, own in zip(signals.echoes(), self._echoed, strict=True):
            y = y - (echo * sigma)[..., None] * model.rows(s, own)[..., None, :]
        estimates = combined(taps[..., -model.n :] * (1 / sigma), y)
        if y_direct is not None:
            y_direct = model.by_receiver(y_direct, axis=-3)
            estimates = estimates + combined(taps[..., : model.n] * (1 / sigma), y_direct)
        if impairments := in_receivers(signals):
            power = behind(taps[..., -model.n :], impairments, model)
            amplitude = self._complex(ops.sqrt(power + 1e-30))[..., None]
            estimates = estimates + amplitude * self._white(noise, estimates, amplitude)
        return self._demapper(estimates, variance)

    def _as_expected(
        self, believed: Signals, taps: Tensor, sigma: Tensor, posteriors: Sequence[Posterior]
    ) -> tuple[Tensor, Tensor]:
        """Return taps that pass the wanted symbol with a mean gain of 1, and their mean error."""
        model, per_sigma = self._model, (1 / sigma)[..., None]
        hops = [
            Posterior(mean * per_sigma, directions, variances * ops.real(per_sigma) ** 2)
            for mean, directions, variances, *_ in posteriors
        ]
        direct, direct_var = believed.hops.direct, believed.hops.direct_var
        if posteriors[0].direct is not None:
            direct = posteriors[0].direct * per_sigma[..., None]
            direct_var = posteriors[0].direct_var * ops.real(1 / sigma) ** 2
        means = ChannelState(hops[0].mean, hops[-1].mean, direct=direct, unit=believed.hops.unit)
        expected = model.signals(means, believed.a, believed.u)
        gains, noise = equalised(expected, believed, taps)
        wanted = ops.total(gains * model.wanted[:, 0], -1)
        rest = ops.energy(gains * (1 - model.wanted[:, 0])) + noise
        total, harmless = power_of_errors(expected, taps[..., -model.n :], hops)
        rest = rest + ops.maximum(total - harmless, total / 2)
        if direct_var is not None:
            own_noise = behind(taps[..., : model.n], [Term(model.noise_roots)], model)
            rest = rest + own_noise * model.direct_errors(direct_var, believed.u)
        power = ops.energy(wanted[..., None])
        inverse = ops.scaled(ops.conj(wanted), 1 / (power + model.no_signal))
        return taps * inverse[..., None], 1 / (power / (rest + _TINY) + model.no_signal)


def combined(taps: Tensor, y: Tensor) -> Tensor:
    """Return the samples [..., S, N, T] behind the taps [..., S, N], as [..., S, T]."""
    return ops.total(taps[..., None] * y, -2)


class Demapper:
    """From unbiased estimates [..., T] and their errors' variance [...] to LLRs."""

    def __init__(self, model: TensorModel, modulation: Modulation, method: str) -> None:
        checks.choice("demapping_method", method, ("app", "maxlog"))
        self._width, self._sionnas, like = modulation.bits, None, ops.settings(model.block)
        if method == "app" or not isinstance(modulation, SquareQAM):  # which has a quicker way
            points = mapping.Constellation(**modulation.in_sionna, **like)
            self._sionnas = mapping.Demapper(method, constellation=points, **like)

    def __call__(self, estimates: Tensor, variance: Tensor) -> Tensor:
        if self._sionnas is None:
            return SquareQAM(self._width).max_log_llr(estimates, variance[..., None], ops)
        if estimates.shape[-1] is not None:
            return self._sionnas(estimates, variance[..., None])
        # Sionna's demapper needs to know its last axis, so give it one symbol at a time.
        llr = self._sionnas(estimates[..., None], variance[..., None, None])
        *leading, symbols = ops.shape(estimates)
        return ops.reshape(llr, [*leading, symbols * self._width])
