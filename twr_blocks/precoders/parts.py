"""Two steps that most precoders share, so that a user's own serves any system."""

from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import ArgumentError
from ..model.channel_state import check_hops
from ..model.routing import routing_of
from ..model.signal_model import arrivals, model_of, noise_amplitude
from ..system import System, check_system
from .core.evaluation import evaluate
from .formulation.links import dominant_beams


def stream_channels(system: System, h: Any, h_down: Any = None) -> tuple[Array, Array]:
    """Return each stream's channel to the relay, and from it, as two arrays [..., M, S].

    Column s of each belongs to ``system.streams[s]``, which a relay matrix ``a`` carries with the
    gain ``down[:, s] @ a @ up[:, s]``. The first includes the stream's power. Users with several
    antennas send and listen along their strongest singular vectors; those are also the beams of a
    precoder that returns only ``a``.

    Parameters
    ----------
    h, h_down
        The uplink [..., M, U, N], and the downlink if that differs.
    """
    hops, _, leading = check_hops(check_system(system), h, 1.0, h_down)
    model, (u, v) = model_of(system), dominant_beams(system, hops)
    up = model.arriving(hops.up, u)
    down = arrivals(model.of_receivers(hops.down), v.conj())[..., routing_of(system).destinations]
    shape = leading + up.shape[1:]
    return up.reshape(shape), down.reshape(shape)


def scale_to_limit(system: System, h: Any, no: Any, a: Any, u: Any = None) -> Array:
    """Return the relay matrix ``a`` [..., M, M], scaled so that the relay sends at its power limit.

    Of several limits, the tightest counts. The power includes the forwarded noise and distortion.

    Parameters
    ----------
    h, no
        The uplink [..., M, U, N] and the noise variance [...].
    u
        The users' beams [..., S, N], if they are not those of :func:`stream_channels`.
    """
    hops, no, leading = check_hops(check_system(system), h, no)
    (m, _, n), amplitude = system.channel_shape, noise_amplitude(system, hops, no)
    hops = hops.in_units_of(amplitude)
    a = as_batch("a", a, leading, (m, m))
    if u is None:
        u = dominant_beams(system, hops)[0]
    else:
        u = as_batch("u", u, leading, (routing_of(system).size, n))
    return (evaluate(system, hops, a * amplitude, u).a / amplitude).reshape(*leading, m, m)


def as_batch(name: str, value: Any, leading: tuple[int, ...], shape: tuple[int, int]) -> Array:
    """Check one matrix, or one for each draw, and return them with one batch axis."""
    array = checks.finite(name, value, complex)
    if array.shape not in (shape, leading + shape):
        raise ArgumentError(name, f"shape {list(leading + shape)}", checks.shape_of(array))
    return np.broadcast_to(array, leading + shape).reshape(-1, *shape)
