"""The reference schemes by name."""

from typing import Any

from ..common import checks
from ..common.checks import ArgumentError
from ..common.from_text import split_options
from ..model.modulation import Modulation
from ..precoders.table import built_from
from ..system import System
from .base import Scheme, SchemeWithLink
from .cut_set import CutSet
from .decode_forward import DecodeAndForward
from .direct import Direct
from .four_slot import FourSlot
from .lattice import Lattice

SCHEMES: dict[str, Any] = {
    kind.name: kind for kind in (Direct, FourSlot, DecodeAndForward, Lattice, CutSet)
}


def for_sending(
    scheme: Scheme, system: System, modulation: Modulation, remedy: str = ""
) -> SchemeWithLink:
    """Return the scheme as it sends bits, with this modulation unless it has its own."""
    if not isinstance(scheme, SchemeWithLink):
        got = checks.Described(f"{scheme.name}, which has a rate but no BER{remedy}")
        raise ArgumentError("precoder", "one that sends bits", got)
    scheme = scheme.for_metric("ber", modulation)
    scheme.check_link(system)
    return scheme


def check_knows_channels(scheme: Scheme, *, pilot_power: Any, csi_correlation: float) -> None:
    """Refuse imperfect CSI, of which no scheme has a model."""
    expected = f"none beside {scheme.name}, whose nodes know their channels"
    if pilot_power is not None:
        raise ArgumentError("pilot_power", expected, pilot_power)
    if csi_correlation != 1:
        raise ArgumentError("csi_correlation", expected, csi_correlation)


def scheme_in(given: Any, **options: Any) -> Scheme | None:
    """Return the scheme that a name with its options stands for; None for any precoder."""
    if isinstance(given, Scheme):
        return given
    if not isinstance(given, str) or (name := split_options(given)[0]) not in SCHEMES:
        return None
    return built_from(SCHEMES[name], split_options(given)[1], options)
