"""What sends the bits of a link or a sweep: amplify-and-forward, or a reference scheme."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from sionna.phy import Block

from ..common import ArgumentError, Array, checks
from ..model.channel_state import ChannelState, is_for_each_entry, of_each_user
from ..model.csi import CSI, at_own_power
from ..model.distortion import downlink_evm, uplink_evm
from ..model.disturbances import impairments_of
from ..model.modulation import Modulation
from ..model.reception import receive_among
from ..precoders.calling import warn_of_unseen_downlink
from ..precoders.schemes.base import SchemeWithLink
from ..precoders.schemes.four_slot import directions
from ..system import System
from . import ops
from .base import TensorModel
from .df_receiver import DFReceiver
from .df_relay import DFRelay, settings_of
from .downlink import Downlink
from .layout import as_array, rows_of
from .ops import Tensor
from .optimizer import PrecoderOptimizer
from .receiver import Demapper, UserReceiver, combined
from .relay import AFRelay
from .transmitter import Mapper, UserTransmitter
from .uplink import Uplink

#: By whether the LLRs count, or only their signs, which then are the nearest symbol's bits.
_DEMAPPING = {True: "app", False: "maxlog"}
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

    @staticmethod
    def shapes(system: System) -> dict[str, tuple[int, ...] | None]:
        """Return each field's shape per sample, by its random stream; None if a system lacks it."""
        m, users, n = system.channel_shape
        return {
            "relay noise": (m,),
            "user noise": (users, n),
            "uplink distortion": (users * n + m,) if any(uplink_evm(system)) else None,
            "downlink distortion": (m + users * n,) if any(downlink_evm(system)) else None,
            "noise in the receivers": (len(system.streams),) if impairments_of(system) else None,
        }


FRESH = Noise()


class Sender(ABC):
    """A way to exchange the streams."""

    is_direct = False  #: whether it designs for the channels between the users

    @abstractmethod
    def design(self, csi: CSI, no: Tensor) -> list[Tensor]:
        """Return the settings that the nodes agree on: ``a`` and ``u``, or those of a scheme."""

    @abstractmethod
    def send(
        self, bits: Tensor, csi: CSI, no: Tensor, settings: list[Tensor], noise: Noise = FRESH
    ) -> Tensor:
        """Send the bits [..., S, n] by rising source, and return the LLRs by rising destination."""

    def check_takes_downlink(self) -> None:  # noqa: B027
        """Refuse what cannot serve a downlink that differs from the uplink."""


class AmplifyAndForward(Sender):
    """Two-way relaying by the blocks that ``parts`` has as attributes at the time. Any may be a
    user's own, which gets only the optional arguments that it names. Unless ``soft``, only the
    signs of the LLRs count."""

    def __init__(self, model: TensorModel, parts: Block, soft: bool) -> None:
        self._model, self._parts, self._soft = model, parts, soft

    @classmethod
    def usual(cls, model: TensorModel, modulation: Modulation, soft: bool) -> Self:
        """Return one with the usual blocks, for designs that are made elsewhere."""
        return cls(model, SimpleNamespace(**usual_parts(model, modulation, soft)), soft)

    def check_takes_downlink(self) -> None:
        if not takes(self._parts.receiver, "h_down"):
            expected = "one that takes h_down, since the downlink differs"
            raise ArgumentError("receiver", expected, self._parts.receiver)
        if not takes(self._parts.optimizer, "h_down"):
            warn_of_unseen_downlink("the optimizer")

    def design(self, csi: CSI, no: Tensor) -> list[Tensor]:
        model, optimizer, known = self._model, self._parts.optimizer, csi.at_optimizer
        keywords = known.keywords()
        if type(optimizer) is not PrecoderOptimizer:
            keywords["err_var"] = _err_var_per_draw(known)
        a, u = _call(optimizer, known.up, no, **keywords)
        if not csi.is_perfect:
            a, u = (model.as_complex(as_array("optimizer", x)) for x in (a, u))
            with ops.in_own_precision(model.block):
                a = at_own_power(model, a, u, no, known.up, csi.true.up)
        return [a, u]

    def send(
        self, bits: Tensor, csi: CSI, no: Tensor, settings: list[Tensor], noise: Noise = FRESH
    ) -> Tensor:
        (a, u), parts, true, known = settings, self._parts, csi.true, csi.at_receivers
        up = {"noise": noise.at_relay, "distortion": noise.uplink_distortion}
        down = {"noise": noise.at_users, "distortion": noise.downlink_distortion}
        # The design tells the distortion its power. Behind a user's own part, a hop measures that.
        has_evm = any(self._model.uplink_evm + self._model.downlink_evm)
        if has_evm and type(parts.transmitter) is UserTransmitter:
            up["u"] = u
            if type(parts.uplink) is Uplink and type(parts.relay) is AFRelay:
                down |= {"a": a, "u": u, "h_up": true.up}
        x, s = _call(parts.transmitter, bits, u)
        y_r = _call(parts.uplink, x, true.up, no, **up)
        y = _call(parts.downlink, _call(parts.relay, y_r, a), true.down, no, **down)

        receiver, inputs = parts.receiver, (y, s, known.up, a, u, no)
        keywords = {"h_down": known.keywords().get("h_down"), "noise": noise.in_receivers}
        if known.err_var is None:
            return _call(receiver, *inputs, **keywords)
        if type(receiver) is not UserReceiver:
            return _call(receiver, *inputs, _err_var_per_draw(known), **keywords)
        posteriors = (csi.posteriors or None) if self._soft else ()
        with ops.in_own_precision(receiver):  # past Sionna, which would convert the posteriors
            return receiver.call(*inputs, known.err_var, posteriors=posteriors, **keywords)


def usual_parts(model: TensorModel, modulation: Modulation, soft: bool) -> dict[str, Block]:
    system, like = model.system, ops.settings(model.block)
    width, demapping = modulation.bits, _DEMAPPING[soft]
    return {
        "transmitter": UserTransmitter(system, modulation=modulation, **like),
        "uplink": Uplink(system, **like),
        "relay": AFRelay(**like),
        "downlink": Downlink(system, **like),
        "receiver": UserReceiver(system, width, demapping, modulation=modulation, **like),
    }


def takes(part: object, keyword: str) -> bool:
    """Return whether a block or a function names the keyword. ``**kwargs`` will do for ``h_down``,
    which a link passes only for a non-reciprocal channel."""
    named = checks.parameters_of(getattr(part, "call", getattr(part, "forward", part)), 0)
    return keyword in named or (checks.takes_any_keyword(named) and keyword == "h_down")


def _call(part: Block, *inputs: Tensor, **optional: Tensor) -> Tensor:
    """Call a part with those of the optional inputs that have a value, and that it names."""
    named = {name: v for name, v in optional.items() if v is not None and takes(part, name)}
    return ops.converted(part)(*inputs, **named)


def _err_var_per_draw(known: ChannelState) -> Tensor:
    """Return one ``err_var`` for each draw, which is what a user's own part gets."""
    if not is_for_each_entry(known.err_var, known.up):
        return known.err_var
    return ops.total(of_each_user(known.err_var, ops), -1) / known.up.shape[-2]


@dataclass(eq=False)
class _SchemeSender(Sender):
    model: TensorModel
    scheme: SchemeWithLink
    soft: bool
    code: dict[str, Any]  #: the arguments of the link's code, for a relay that decodes

    @abstractmethod
    def __post_init__(self) -> None:
        """Make the blocks."""

    def design(self, csi: CSI, no: Tensor) -> list[Tensor]:
        return settings_of(self.model, self.scheme, csi.true, no)


class _FourSlot(_SchemeSender):
    """Amplify-and-forward, once for each direction. Noise that is fed in serves both, which makes
    no stream's errors more or less likely."""

    def __post_init__(self) -> None:
        both, modulation = directions(self.model.system), self.scheme.modulation
        models = [TensorModel(self.model.block, direction.system) for direction in both]
        self._ways = [AmplifyAndForward.usual(model, modulation, self.soft) for model in models]
        self._sent = [direction.sent.tolist() for direction in both]
        self._order = np.argsort(np.concatenate([d.decoded for d in both])).tolist()

    def send(
        self, bits: Tensor, csi: CSI, no: Tensor, settings: list[Tensor], noise: Noise = FRESH
    ) -> Tensor:
        noise, designs = noise._replace(in_receivers=None), (settings[:2], settings[2:])
        llrs = [
            way.send(rows_of(bits, sent), csi, no, design, noise)
            for way, sent, design in zip(self._ways, self._sent, designs, strict=True)
        ]
        return rows_of(ops.concat(llrs, -2), self._order)


class _DecodeAndForward(_SchemeSender):
    """The usual transmitter and hops, around a ``DFRelay``."""

    def __post_init__(self) -> None:
        system, like = self.model.system, ops.settings(self.model.block)
        self._uplink, self._downlink = Uplink(system, **like), Downlink(system, **like)
        like["modulation"] = self.scheme.modulation
        self._transmitter = UserTransmitter(system, **like)
        self._relay = DFRelay(system, return_error=True, **self.code, **like)
        self._receiver = DFReceiver(system, demapping_method=_DEMAPPING[self.soft], **like)

    def send(
        self, bits: Tensor, csi: CSI, no: Tensor, settings: list[Tensor], noise: Noise = FRESH
    ) -> Tensor:
        (w, u), h, h_down = settings, csi.true.up, csi.true.down
        x, _ = self._transmitter(bits, u)
        x_r, relay_error = self._relay(self._uplink(x, h, no, noise.at_relay), h, u, w, no)
        y = self._downlink(x_r, h_down, no, noise.at_users)
        return self._receiver(y, bits, h_down, w, no, relay_error)


class _Direct(_SchemeSender):
    """No relay. The setting holds the channels, the beams and who sends at once, in noise units."""

    is_direct = True

    def __post_init__(self) -> None:
        self._mapper = Mapper(self.model, self.scheme.modulation)
        self._demapper = Demapper(self.model, self.scheme.modulation, _DEMAPPING[self.soft])

    def send(
        self, bits: Tensor, csi: CSI, no: Tensor, settings: list[Tensor], noise: Noise = FRESH
    ) -> Tensor:
        (gains,), model, white = settings, self.model, noise.at_users
        with ops.in_own_precision(model.block):
            s = self._mapper(bits)
        if white is None:
            *leading, _, length = ops.shape(s)
            white = ops.white_noise(model.block, [*leading, model.users, model.n, length])
        y = gains @ s[..., None, :, :] + model.noise_roots @ model.of_receivers(white, axis=-3)
        taps, variance = model.unbiased(receive_among(model, gains, model.wanted))
        return self._demapper(combined(taps, y), variance)


#: By a scheme's name, what sends its bits.
SCHEME_SENDERS: dict[str, Callable[..., Sender]]
SCHEME_SENDERS = {"four-slot": _FourSlot, "df": _DecodeAndForward, "direct": _Direct}


class SweepSender:
    """The decisions for a sweep's own bits, designs and noise, in double precision. It takes arrays
    or tensors with a first axis of draws, and is traced once for each kind of inputs."""

    def __init__(
        self, system: System, modulation: Modulation, scheme: SchemeWithLink | None = None
    ) -> None:
        ops.enter_process()
        self._model = model = TensorModel(AFRelay(precision="double"), system)
        if scheme is None:
            self._sender: Sender = AmplifyAndForward.usual(model, modulation, soft=False)
        else:
            self._sender = SCHEME_SENDERS[scheme.name](model, scheme, soft=False, code={})
        self._graphs: dict[object, Callable[..., Tensor]] = {}
        self._bits_given = 0

    def tensor(self, values: Tensor) -> Tensor:
        """Convert an array, so that several calls can share it."""
        if values is None or ops.is_tensor(values):
            return values
        return ops.convert(self._model.block, values, complex_valued=np.iscomplexobj(values))

    def __call__(
        self, bits: Tensor, csi: CSI, no: float, settings: Sequence[Tensor], noise: Noise
    ) -> Array:
        """Return the decided bits [draws, S, n], by rising destination."""
        ops.enter_process()
        as_complex, err_var = self._model.as_complex, self.tensor(csi.at_receivers.err_var)
        true = [*map(as_complex, csi.true.hops)]
        known = [] if err_var is None else [*map(as_complex, csi.at_receivers.hops)]
        kind = bits.shape[-1], len(true), None if err_var is None else len(err_var.shape)
        self._bits_given += max(math.prod(bits.shape), _LEAST_BITS)
        decide: Callable[..., Tensor] = self._decide
        if self._bits_given >= _BITS_WORTH_A_TRACE:
            decide = self._graphs.setdefault(kind, ops.traced_once(decide))
        inputs = self.tensor(bits), self.tensor(no), [*map(as_complex, settings)]
        return ops.to_numpy(decide(true, known, err_var, Noise(*map(self.tensor, noise)), *inputs))

    def _decide(
        self, true: list[Tensor], known: list[Tensor], err_var: Tensor, noise: Noise, *rest: Tensor
    ) -> Tensor:
        (bits, no, settings), known = rest, known or true
        at_receivers = ChannelState(known[0], known[-1], err_var)
        csi = CSI(ChannelState.of(*true), at_receivers, at_receivers)
        return self._sender.send(bits, csi, no, settings, noise) > 0
