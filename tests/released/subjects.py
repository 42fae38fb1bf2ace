"""The objects and the sweeps that release 0.2.0 has stored in the folder 0.2.0."""

import numpy as np

import twr_blocks as twr

PAIR = twr.System(1, 2)


def channels(*shape):
    return np.random.default_rng(5).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def quiet(system, h, no):
    return 0.1 * np.eye(system.num_relay_ant)


def bpsk(system, precoder):
    def model(batch_size, ebno_db):
        b = np.random.normal(size=(int(batch_size), 2, 10)) > 0  # noqa: NPY002
        noise = np.random.normal(size=b.shape)  # noqa: NPY002
        return b, 2 * b - 1 + noise / np.sqrt(2 * 10 ** (float(ebno_db) / 10))

    return model


def sweeps():
    """By the name of a folder, the arguments of ``compare``."""
    usual = {"system": PAIR, "precoders": ["mmse", "zf"], "snr_db": [0, 10], "draws": 40}
    imperfect = {"pilot_power": 0.5, "downlink_correlation": 0.5, "csi_correlation": 0.95}
    changes = {
        "varied": {"vary": {"num_relay_ant": [2, 4], "relay_power": {"low": 0.5, "high": 2.0}}},
        "rates": {"precoders": ["max-sum-rate", "min-power"], "metric": "rate", "weights": [1, 2]},
        "imperfect": {"precoders": ["mmse:robust=True"], **imperfect},
        "own_precoder": {"precoders": [quiet]},
        "own_link": {"precoders": ["zf"], "link": bpsk, "snr_db": None, "ebno_db": [0, 3]},
        "given_channels": {"channels": channels(80, 2, 2, 1)},
        "importance": {"precoders": ["mmse"], "snr_db": [20], "sampling": "importance"},
        # The next three were counted wrongly. They open as they are, and do not grow.
        "subcarriers": {"channels": channels(80, 3, 2, 2, 1)},
        "given_downlink": {"channels": channels(80, 2, 2, 1), "downlink_correlation": 0},
        "silent_user": {"system": twr.System(1, 2, user_power=[1, 0]), "precoders": ["mmse"]},
    }
    changes["importance"]["draws"] = 10_000
    return {name: usual | change for name, change in changes.items()}


def precoders(names):
    """Each as it comes, and some with the options that 0.2.0 added."""
    built = {name: twr.precoder(name) for name in names if name != "max-utility"}
    options = ("max-min-sinr:method=global,max_iter=500", "min-ber:robust=True", "mmse:robust=True")
    built |= {name: twr.precoder(name) for name in options}
    built["max-utility"] = twr.precoder("max-utility", utility=np.log1p)
    return built | {"own": twr.precoder(quiet)}


def designed_by(precoder):
    system = twr.System(1, 2, distributed=precoder.name == "zfdbf")
    return precoder(system, channels(3, 2, 2, 1), 0.1, err_var=0.01)


def links():
    from sionna.phy.fec.conv import ConvEncoder, ViterbiDecoder

    encoder = ConvEncoder(rate=1 / 2, constraint_length=3)
    code = {"encoder": encoder, "decoder": ViterbiDecoder(encoder=encoder)}
    imperfect = {"pilot_power": 100.0, "downlink_correlation": 0.5, "csi_correlation": 0.9999}
    return {
        "plain": twr.TwoWayRelayLink(PAIR, "mmse", num_symbols=8, num_bits_per_symbol=4),
        "imperfect": twr.TwoWayRelayLink(PAIR, "mmse:robust=True", num_symbols=8, **imperfect),
        "coded": twr.TwoWayRelayLink(PAIR, "zf", num_symbols=8, **code),
    }
