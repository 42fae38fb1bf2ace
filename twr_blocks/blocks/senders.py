"""What sends the bits of a link or a sweep: amplify-and-forward, or a reference scheme."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from sionna.phy import Block

from ..common import Array
from ..model import (
    CSI,
    ChannelState,
    Modulation,
    downlink_evm,
    impairments_of,
    relay_of,
    routing_of,
    uplink_evm,
)
from ..model.reception import passed, receive_among
from ..precoders.schemes.four_slot import directions
from ..system import System
from . import ops
from .base import TensorModel
from .df_receiver import DFReceiver
from .df_relay import DFRelay
from .layout import rows_of
from .ops import Tensor, Tensors
from .parts import call_part, err_var_per_draw, signal_path
from .receiver import DEMAPPING, Demapper, UserReceiver, combined
from .relay import AFRelay
from .transmitter import Mapper, UserTransmitter
from .uplink import Uplink

#: A trace takes as long as ten small eager calls. So a sweep's sender traces once it has been given
#: the bits of a usual batch, where each call counts as at least so many.
_BITS_WORTH_A_TRACE, _LEAST_BITS = 2**18, 2**15


class Noise(NamedTuple):
    """White noise [..., T] in place of fresh draws, so that all that a sweep compares meets the
    same. The blocks draw what is None."""

    at_relay: Tensor = None
    at_users: Tensor = None
    uplink_distortion: Tensor = None
    downlink_distortion: Tensor = None
    in_receivers: Tensor = None
    in_first_slot: Tensor = None

    @staticmethod
    def shapes(system: System) -> dict[str, tuple[int, ...] | None]:
        """Return each field's shape per sample, by its random stream; None if a system lacks it."""
        m, users, n = system.channel_shape
        return {
            "relay noise": None if relay_of(system).is_passive else (m,),
            "user noise": (users, n),
            "uplink distortion": (users * n + m,) if any(uplink_evm(system)) else None,
            "downlink distortion": (m + users * n,) if any(downlink_evm(system)) else None,
            "noise in the receivers": (len(system.streams),) if impairments_of(system) else None,
            "direct noise": (users, n) if system.direct_path and system.slots == 2 else None,
        }


FRESH = Noise()


class Sender(Protocol):
    """A way to exchange the streams. Unless it is made ``soft``, only its LLRs' signs count."""

    def send(self, bits: Tensor, csi: CSI, no: Tensor, settings: Tensors, noise: Noise) -> Tensor:
        """Send the bits [..., S, n] by rising source, and return the LLRs by rising destination.
        The ``settings`` are what the nodes agree on: ``a`` and ``u``, or those of a scheme."""


@dataclass(eq=False)
class AmplifyAndForward:
    """Two-way relaying by the blocks that ``parts`` has as attributes at the time. Any may be a
    user's own, which gets only the optional arguments that it names."""

    model: TensorModel
    parts: Block
    soft: bool

    @classmethod
    def built_in(cls, model: TensorModel, modulation: Modulation, soft: bool) -> Self:
        return cls(model, SimpleNamespace(**signal_path(model, modulation, soft)), soft)

    def send(
        self, bits: Tensor, csi: CSI, no: Tensor, settings: Tensors, noise: Noise = FRESH
    ) -> Tensor:
        (a, u), parts, true, known = settings, self.parts, csi.true, csi.at_receivers
        up = {"noise": noise.at_relay, "distortion": noise.uplink_distortion}
        down = {"noise": noise.at_users, "distortion": noise.downlink_distortion}
        # The design tells the distortion its power. Behind a user's own part, a hop measures that.
        has_evm = any(self.model.uplink_evm + self.model.downlink_evm)
        if has_evm and type(parts.transmitter) is UserTransmitter:
            up["u"] = u
            if type(parts.uplink) is Uplink and type(parts.relay) is AFRelay:
                down |= {"a": a, "u": u, "h_up": true.up}
        x, s = call_part(parts.transmitter, bits, u)
        if self.model.system.loop_gain:
            up |= {"a": a, "u": u}
        if true.direct is not None and self.model.system.slots == 1:
            down |= {"x": x, "h_direct": true.direct}
        y_r = call_part(parts.uplink, x, true.up, no, **up)
        y = call_part(parts.downlink, call_part(parts.relay, y_r, a), true.down, no, **down)

        receiver, inputs = parts.receiver, (y, s, known.up, a, u, no)
        keywords = {"h_down": known.keywords().get("h_down"), "noise": noise.in_receivers}
        keywords |= {"h_direct": known.direct, "direct_var": known.direct_var}
        if true.direct is not None and self.model.system.slots == 2:
            keywords["y_direct"] = call_part(
                parts.direct_path, x, true.direct, no, noise=noise.in_first_slot
            )
        if known.err_var is None:
            return call_part(receiver, *inputs, **keywords)
        if type(receiver) is not UserReceiver:
            return call_part(receiver, *inputs, err_var_per_draw(known), **keywords)
        posteriors = (csi.posteriors or None) if self.soft else ()
        with ops.in_own_precision(receiver):  # past Sionna, which would convert the posteriors
            return receiver.call(*inputs, known.err_var, posteriors=posteriors, **keywords)


class _FourSlot:
    """Amplify-and-forward, once for each direction. Noise that is fed in serves both, which makes
    no stream's errors more or less likely."""

    def __init__(self, model: TensorModel, modulation: Modulation, soft: bool, **_: object) -> None:
        both = directions(model.system)
        models = [model.for_system(direction.system) for direction in both]
        self._ways = [AmplifyAndForward.built_in(each, modulation, soft) for each in models]
        self._sent = [direction.sent.tolist() for direction in both]
        self._order = np.argsort(np.concatenate([d.decoded for d in both])).tolist()

    def send(self, bits: Tensor, csi: CSI, no: Tensor, settings: Tensors, noise: Noise) -> Tensor:
        noise, designs = noise._replace(in_receivers=None), (settings[:2], settings[2:])
        llrs = [
            way.send(rows_of(bits, sent), csi, no, design, noise)
            for way, sent, design in zip(self._ways, self._sent, designs, strict=True)
        ]
        return rows_of(ops.concat(llrs, -2), self._order)


class _DecodeAndForward:
    """The transmitter and the hops of amplify-and-forward, around a relay with these ``options``.
    The errors of any estimates count as more noise."""

    def __init__(
        self, model: TensorModel, modulation: Modulation, soft: bool, **options: Any
    ) -> None:
        system, like = model.system, ops.settings(model.block)
        self._parts = SimpleNamespace(**signal_path(model, modulation, soft))
        self._is_selective = options["selective"]
        options |= {"modulation": modulation, "return_error": not system.direct_path}
        self._relay = DFRelay(system, **options, **like)
        self._is_one_way = routing_of(system).is_one_way
        width, method = modulation.bits, DEMAPPING[soft]
        self._receiver = DFReceiver(system, width, method, modulation=modulation, **like)

    def send(self, bits: Tensor, csi: CSI, no: Tensor, settings: Tensors, noise: Noise) -> Tensor:
        (w, u), parts, true, known = settings, self._parts, csi.true, csi.at_receivers
        at_relay = at_users = no
        if (err_var := err_var_per_draw(known)) is not None:
            at_relay, at_users = (no + err_var * ops.total(ops.energy(x), -1) for x in (u, w))
        x, _ = parts.transmitter(bits, u)
        y_r = parts.uplink(x, true.up, no, noise.at_relay)
        sent = self._relay(y_r, known.up, u, w, at_relay, bits if self._is_selective else None)
        if true.direct is None:
            y = parts.downlink(sent[0], true.down, no, noise.at_users)
            own_bits = None if self._is_one_way else bits
            return self._receiver(y, own_bits, known.down, w, at_users, sent[1])
        x_r, w = sent if self._is_selective else (sent, w)
        y = parts.downlink(x_r, true.down, no, noise.at_users)
        y_direct = parts.direct_path(x, true.direct, no, noise.in_first_slot)
        return self._receiver(y, None, known.down, w, at_users, None, y_direct, known.direct, u)


class _Direct:
    """No relay. The settings hold the beams, and who sends at once."""

    def __init__(self, model: TensorModel, modulation: Modulation, soft: bool, **_: object) -> None:
        self._model, self._mapper = model, Mapper(model, modulation)
        self._demapper = Demapper(model, modulation, DEMAPPING[soft])

    def send(self, bits: Tensor, csi: CSI, no: Tensor, settings: Tensors, noise: Noise) -> Tensor:
        (u, meets, _), model, white, known = settings, self._model, noise.at_users, csi.at_receivers
        with ops.in_own_precision(model.block):
            s = self._mapper(bits)
        if white is None:
            *leading, _, length = ops.shape(s)
            white = ops.white_noise(model.block, [*leading, model.users, model.n, length])
        sigma = model.noise_amplitude(model.stacked(csi.true.direct), no)
        heard = ops.scaled(meets, 1 / sigma)[..., None, :]
        gains, believed = (model.between_users(h.direct, u) * heard for h in (csi.true, known))
        y = gains @ s[..., None, :, :] + model.noise_roots @ model.by_receiver(white, axis=-3)
        taps, variance = model.unbiased(receive_among(model, believed, model.wanted))
        if known.direct_var is not None:
            errors = model.direct_errors(known.direct_var / sigma / sigma, u, ops.real(meets))
            variance = variance + errors * passed(model, taps, believed).noise
        return self._demapper(combined(taps, y), variance)


#: By a scheme's name, what sends its bits. Each also gets the link's code and its own options.
SCHEME_SENDERS: dict[str, Callable[..., Sender]]
SCHEME_SENDERS = {"four-slot": _FourSlot, "df": _DecodeAndForward, "direct": _Direct}


class SweepSender:
    """The decisions for a sweep's own bits, designs and noise, in double precision. All have a
    first axis of draws. The noise is of tensors, and the rest may be arrays."""

    def __init__(
        self, system: System, sent: Modulation, scheme: str | None, **options: bool
    ) -> None:
        ops.enter_process()
        self._model = TensorModel(AFRelay(precision="double"), system)
        make = AmplifyAndForward.built_in if scheme is None else SCHEME_SENDERS[scheme]
        self._sender: Sender = make(self._model, sent, soft=False, **options)
        self._graphs: dict[object, Callable[..., Tensor]] = {}
        self._bits_given = 0

    def tensor(self, values: Tensor) -> Tensor:
        """Convert an array, so that several calls can share it."""
        if values is None or ops.is_tensor(values):
            return values
        return ops.convert(self._model.block, values, complex_valued=np.iscomplexobj(values))

    def __call__(self, bits: Tensor, csi: CSI, no: float, settings: Tensors, noise: Noise) -> Array:
        """Return the decided bits [draws, S, n], by rising destination."""
        ops.enter_process()
        states = [csi.true] if csi.at_receivers.err_var is None else [csi.true, csi.at_receivers]
        parts = [{name: self.tensor(x) for name, x in state.parts().items()} for state in states]
        kind = bits.shape[-1], *((name, len(x.shape)) for each in parts for name, x in each.items())
        self._bits_given += max(math.prod(bits.shape), _LEAST_BITS)
        decide: Callable[..., Tensor] = self._decide
        if self._bits_given >= _BITS_WORTH_A_TRACE:
            decide = self._graphs.setdefault(kind, ops.traced_once(decide))
        settings = [self._model.as_complex(1.0 * setting) for setting in settings]
        return ops.to_numpy(decide(parts, self.tensor(bits), self.tensor(no), settings, noise))

    def _decide(self, parts: list[dict[str, Tensor]], bits: Tensor, *rest: Tensor) -> Tensor:
        true, known = (ChannelState.from_parts(each) for each in (parts[0], parts[-1]))
        return self._sender.send(bits, CSI(true, known, known), *rest) > 0
