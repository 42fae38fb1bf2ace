"""The ``channels=`` of a sweep: a model, whose fields may be varied, or given arrays."""

import dataclasses
import math
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.checks import ArgumentError
from ...model.channel_state import check_not_two_hops
from ...model.fading import ChannelModel, Geometry, Rayleigh


def given_hops(channels: Any, channels_down: Any) -> list[Array]:
    """Return the checked uplink, and then the downlink if it is given; nothing for a model."""
    if isinstance(channels, type):
        expected = f"a model with its parameters, as in {channels.__name__}(...)"
        raise ArgumentError("channels", expected, checks.Described("its class"))
    if channels is None or isinstance(channels, ChannelModel):
        if channels_down is not None:
            expected = "none unless channels is an array; a model takes downlink_correlation"
            raise ArgumentError("channels_down", expected, checks.Described("some"))
        return []
    check_not_two_hops("channels", channels)
    if isinstance(channels, str):
        expected = "a model such as Rician(k_factor=4), or an array as from load_channels"
        raise ArgumentError("channels", expected, channels)
    h = _checked_array("channels", channels)
    if channels_down is None:
        return [h]
    h_down = _checked_array("channels_down", channels_down)
    if h_down.shape != h.shape:
        expected = f"the shape of the uplink, {list(h.shape)}"
        raise ArgumentError("channels_down", expected, checks.shape_of(h_down))
    return [h, h_down]


def _checked_array(name: str, channels: Any) -> Array:
    if np.ma.is_masked(channels):
        raise ArgumentError(name, "no masked entries", checks.Described("some"))
    h = checks.finite(name, channels, complex)
    if not h.any():
        raise ArgumentError(name, "some that are not zero", checks.shape_of(h))
    if h.ndim == 3 or (h.ndim > 4 and math.prod(h.shape[1:-3]) == 1):
        h = h.reshape(-1, *h.shape[-3:])
    return np.ascontiguousarray(h)


def fields_of(model: ChannelModel) -> list[str]:
    """Return the names that ``vary`` takes for a model: its fields, and those of its fading law."""
    own = [field.name for field in dataclasses.fields(model)]
    return own + fields_of(model.fading) if isinstance(model, Geometry) else own


def model_in(values: dict[str, Any], given: ChannelModel | None) -> ChannelModel | None:
    """Return a case's model: the varied or the ``given`` one, before its fields are varied."""
    if "channels" not in values:
        model = given
    elif not isinstance(model := values["channels"], ChannelModel):
        got = checks.shape_of(model) if hasattr(model, "shape") else model
        raise ArgumentError("vary", "models as the channels, such as Rician(k_factor=4)", got)
    if isinstance(model, Geometry) and "fading" in values:
        return dataclasses.replace(model, fading=values["fading"])
    return model


def with_fields(model: ChannelModel | None, values: dict[str, Any]) -> ChannelModel | None:
    """Return the model with these values of its fields. None stands for Rayleigh fading."""
    if not values:
        return model
    model = model or Rayleigh()
    if not checks.accepts(type(model), **{f.name: None for f in dataclasses.fields(model)}):
        got = checks.Described(f"{type(model).__name__}, which is none")
        raise ArgumentError("vary", "a model that is a frozen dataclass", got)
    own = {f.name: values[f.name] for f in dataclasses.fields(model) if f.name in values}
    if isinstance(model, Geometry):
        of_law = {name: value for name, value in values.items() if name not in own}
        own["fading"] = with_fields(model.fading, of_law)
    return dataclasses.replace(model, **own)
