"""The pilots, and the least-squares estimate that the relay makes of them."""

import numpy as np

from . import derived
from .reception import present_in
from .signal_model import SignalModel, Values


class Pilots:
    """U N orthogonal symbols of this ``power``, which all user antennas send at once."""

    def __init__(self, like: SignalModel, power: float) -> None:
        self._like, length = like, like.users * like.n
        symbols = np.sqrt(power) * np.fft.fft(np.eye(length))
        self._inverse, self._energy = like.as_complex(np.linalg.inv(symbols)), length * power
        if any(like.uplink_evm):
            self._sent = like.as_complex(np.sqrt(power) * np.eye(length))
            self._whitener = like.as_complex(derived.relay_whitener(like.system))

    def least_squares(
        self, h: Values, no: Values, noise: Values, distortion: Values = None
    ) -> tuple[Values, Values]:
        """Return the estimate of ``h``, and its ``err_var``: ``no`` [...] over the pilots' energy.

        ``noise`` [..., M, U N] is white, and so is ``distortion`` [..., U N + M, U N], which only
        an uplink with an EVM needs. Its mean power then adds to ``no``.
        """
        like, xp = self._like, self._like.xp
        if like.system.relay_noise_cov is not None:
            noise = like.relay_noise_root @ noise
        disturbance = like.as_complex(xp.sqrt(no))[..., None, None] * noise
        if any(like.uplink_evm):
            disturbance = disturbance + like.uplink_distortion(h).received(self._sent, distortion)
        errors = disturbance @ self._inverse
        errors = xp.reshape(errors, [*xp.shape(errors)[:-1], like.users, like.n])
        estimate = (h + errors) * present_in(like, h)[..., None, :, :]
        if any(like.uplink_evm):  # the nodes can tell its power from the estimate alone
            gains = like.uplink_distortion(estimate).received(self._sent, like.uplink_sources)
            no = no + xp.total(xp.energy(self._whitener @ gains), -1) / like.m
        return estimate, no / self._energy
