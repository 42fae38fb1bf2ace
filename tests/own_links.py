"""Small links of the kinds that users write."""

import random
from unittest import mock

import numpy as np
from framework import array, framework_normal
from sionna.phy import config
from sionna.phy.fec.conv import ConvEncoder, ViterbiDecoder
from sionna.phy.mapping import BinarySource
from sionna.phy.utils import complex_normal

import twr_blocks as twr
from twr_blocks.blocks import ops

GENERATORS = {
    "sionna": lambda size: array(complex_normal(size)).real * np.sqrt(2),
    "framework": lambda size: array(framework_normal(size)),
    "config.np_rng": lambda size: config.np_rng.normal(size=size),
    "numpy": lambda size: np.random.normal(size=size),  # noqa: NPY002
    "python": lambda size: np.random.default_rng(random.getrandbits(64)).normal(size=size),
    "config.py_rng": lambda size: np.random.default_rng(config.py_rng.getrandbits(64)).normal(
        size=size
    ),
}


def no_graphs():
    """Run models eagerly, as on PyTorch. Tracing takes a second, and few tests are about it."""
    return mock.patch.object(ops, "graph_runner", lambda model: None)


def bpsk(system, precoder, normal=GENERATORS["numpy"], gain=1.0):
    """Three blocks of ten bits in Gaussian noise. It returns LLRs, and ignores the precoder."""

    def model(batch_size, ebno_db):
        size = [int(batch_size), 3, 10]
        b = normal(size) > 0
        return b, gain * (2 * b - 1) + normal(size) / np.sqrt(2 * 10 ** (float(ebno_db) / 10))

    return model


#: Two labels for the model above, which may not stand under the names of different precoders.
TWICE = {"a": "zf", "b": "zf"}


def short(system, precoder, **options):
    return twr.TwoWayRelayLink(system, precoder, num_symbols=8, **options)


def coded(system, precoder):
    encoder = ConvEncoder(rate=1 / 2, constraint_length=3)
    return short(system, precoder, encoder=encoder, decoder=ViterbiDecoder(encoder=encoder))


def by_hand(system, precoder, relay=None, with_sinr=False):
    channel, optimizer = twr.RayleighChannel(system), twr.PrecoderOptimizer(system, precoder)
    transmitter, receiver = twr.UserTransmitter(system), twr.UserReceiver(system)
    uplink, downlink, source = twr.Uplink(system), twr.Downlink(system), BinarySource()
    relay, sinr = relay or twr.AFRelay(), twr.UserSINR(system)

    def model(batch_size, ebno_db):
        h, no = channel(batch_size), 10 ** (-ebno_db / 10) / 2
        a, u = optimizer(h, no)
        bits = source([batch_size, len(system.streams), 8])
        x, s = transmitter(bits, u)
        y = downlink(relay(uplink(x, h, no, u=u), a), h, no, a=a, u=u)
        pair = twr.from_partner(bits, system), receiver(y, s, h, a, u, no)
        return (*pair, {"sinr": sinr(h, a, u, no)}) if with_sinr else pair

    return model
