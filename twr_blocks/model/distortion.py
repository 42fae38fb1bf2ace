"""The distortion of the hardware at both ends of a hop, after Matthaiou et al. (arXiv:1307.2923).

Each antenna adds independent Gaussian noise, whose variance is the squared EVM times the power of
its signal. At a sending antenna, that is what it means to send. At a receiving one, it is all that
arrives over the air, and so includes the senders' distortion, but not its own thermal noise.
"""

from typing import Any, NamedTuple

import numpy as np

from ..common import Array, OnArrays, Values
from ..system import System

_TINY = 1e-36  # added to a variance, so that its root has a gradient at zero too


class EVM(NamedTuple):
    """The EVM of a hop's sending antennas, and that of its receiving ones."""

    sending: float
    receiving: float

    def sources(self, senders: int, receivers: int) -> Array:
        """Return the columns of the identity [T + R, G] that stand for antennas which distort."""
        used = np.flatnonzero(np.repeat(self, [senders, receivers]))
        return (np.arange(senders + receivers)[:, None] == used).astype(float)


def uplink_evm(system: System) -> EVM:
    return EVM(_both(system.user_evm)[1], _both(system.relay_evm)[0])


def downlink_evm(system: System) -> EVM:
    return EVM(_both(system.relay_evm)[1], _both(system.user_evm)[0])


def _both(evm: Any) -> tuple[float, float]:
    """Return a device's EVM as (receiving, sending)."""
    return evm if isinstance(evm, tuple) else (evm, evm)


class Linearised(NamedTuple):
    """A hop's distortion as matrices, for the solvers. Source g has the variance
    ``sum_k shares[g, k] |row k of (probes @ sent)|^2``, and arrives along ``directions[:, g]``."""

    probes: Array  #: [B, K, T]
    shares: Array  #: [B, G, K]
    directions: Array  #: [B, R, G]


class Distortion(NamedTuple):
    """The distortion of a hop from T antennas to R. Its sources are those T, and then those R.

    The methods take what is ``sent`` as the gains [..., T, J] of independent sources of unit power.
    """

    channel: Values  #: [..., R, T]
    evm: EVM
    xp: Any = OnArrays

    def variances(self, sent_powers: Values, arriving_powers: Values) -> tuple[Values, Values]:
        """Return the variances [..., T] and [..., R], from the undistorted powers at both ends."""
        of_senders = self.evm.sending**2 * sent_powers
        power_gains = self.xp.energy(self.channel[..., None])
        from_senders = self.xp.total(power_gains * of_senders[..., None, :], -1)
        return of_senders, self.evm.receiving**2 * (arriving_powers + from_senders)

    def received(self, sent: Values, white: Values) -> Values:
        """Return the distortion [..., R, L] that the ``white`` samples [..., T + R, L] make. With
        ``EVM.sources`` in their place, these are the gains of its sources."""
        xp, senders = self.xp, self.channel.shape[-1]
        variances = self.variances(xp.energy(sent), xp.energy(self.channel @ sent))
        of_senders, of_receivers = (xp.sqrt(variance + _TINY)[..., None] for variance in variances)
        through_channel = self.channel @ xp.scaled(white[..., :senders, :], of_senders)
        return through_channel + xp.scaled(white[..., senders:, :], of_receivers)

    def linearised(self) -> Linearised:
        """Return the matrices of a batch [B, R, T], without the rows and columns that are idle."""
        draws, receivers, senders = self.channel.shape
        units = np.eye(senders + receivers)
        # The variances are linear in the powers, so a unit power at each antenna gives its column.
        each = self._replace(channel=self.channel[:, None])
        of_senders, of_receivers = each.variances(units[:, :senders], units[:, senders:])
        shares = np.concatenate([_repeated(of_senders, draws), of_receivers], 2).swapaxes(1, 2)
        probes = np.concatenate([_repeated(np.eye(senders), draws), self.channel], 1)
        directions = np.concatenate([self.channel, _repeated(np.eye(receivers), draws)], 2)
        used = self.evm.sources(senders, receivers).argmax(0)
        return Linearised(probes[:, used], shares[:, used][..., used], directions[..., used])


def _repeated(matrix: Array, draws: int) -> Array:
    return np.broadcast_to(matrix, (draws, *matrix.shape))
