"""The distortion of the hardware at both ends of a hop, after Matthaiou et al. (arXiv:1307.2923).

Each antenna adds independent Gaussian noise, whose variance is the squared EVM times the power of
its signal. At a sending antenna, that is what it means to send. At a receiving one, it is all that
arrives over the air, and so includes the senders' distortion, but not its own thermal noise.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array, Operations, Values, energy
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


def _both(evm: float | tuple[float, float]) -> tuple[float, float]:
    """Return a device's EVM as (receiving, sending)."""
    return evm if isinstance(evm, tuple) else (evm, evm)


class Distortion(NamedTuple):
    """The distortion of a hop from T antennas to R. Its sources are those T, and then those R."""

    channel: Values  #: [..., R, T]
    evm: EVM
    xp: Operations

    def received(self, sent: Values, white: Values) -> Values:
        """Return the distortion [..., R, L] that the ``white`` samples [..., T + R, L] make. With
        ``EVM.sources`` in their place, these are the gains of its sources. What is ``sent`` is
        given as the gains [..., T, J] of independent sources of unit power."""
        xp, senders = self.xp, self.channel.shape[-1]
        sending = self.evm.sending**2 * xp.energy(sent)
        from_senders = xp.total(xp.energy(self.channel[..., None]) * sending[..., None, :], -1)
        receiving = self.evm.receiving**2 * (xp.energy(self.channel @ sent) + from_senders)
        at_senders, at_receivers = (xp.sqrt(v + _TINY)[..., None] for v in (sending, receiving))
        through_channel = self.channel @ xp.scaled(white[..., :senders, :], at_senders)
        return through_channel + xp.scaled(white[..., senders:, :], at_receivers)

    def linearised(self) -> tuple[Array, Array, Array]:
        """Return a batch's distortion as matrices, for the solvers: ``probes`` [B, K, T],
        ``shares`` [B, G, K] and ``directions`` [B, R, G], for the G antennas that distort.

        Source g has the variance ``sum_k shares[g, k] |row k of (probes @ sent)|^2``, and arrives
        along ``directions[:, g]``.
        """
        (draws, receivers, senders), (sending, receiving) = self.channel.shape, np.square(self.evm)
        shares = _repeated(np.diag(np.repeat([sending, receiving], [senders, receivers])), draws)
        shares[:, senders:, :senders] = receiving * (energy(self.channel[..., None]) * sending)
        probes = np.concatenate([_repeated(np.eye(senders), draws), self.channel], 1)
        directions = np.concatenate([self.channel, _repeated(np.eye(receivers), draws)], 2)
        used = self.evm.sources(senders, receivers).argmax(0)
        return probes[:, used], shares[:, used][..., used], directions[..., used]


def _repeated(matrix: Array, draws: int) -> Array:
    return np.tile(matrix, (draws, 1, 1))
