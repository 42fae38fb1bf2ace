"""Channels, reference cases, and formulas written independently of the library's."""

import inspect
import itertools
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

import twr_blocks as twr
from twr_blocks.study.importance.integrand import Integrand
from twr_blocks.study.planning import plan_sweep

ROOT = Path(__file__).parent.parent


def _decode(value):
    return np.array(value["re"]) + 1j * np.array(value["im"]) if "re" in value else value


#: ``achieved`` is the objective of an actual design, found by semidefinite relaxation on CVXPY and
#: by local searches in SciPy that share no code with the package. ``bound`` is the optimum of that
#: relaxation. Branching on phases with Clarabel puts the group "loose" within 0.03% of the optimum.
CASES = json.loads((ROOT / "tests" / "cases.json").read_text(), object_hook=_decode)
#: Other routings, streams and residual echoes, found in the same way. With several streams,
#: ``achieved`` is from gradient ascent on the matrix and the beams, from many starts.
STREAM_CASES = json.loads((ROOT / "tests" / "stream_cases.json").read_text(), object_hook=_decode)
#: Direct paths, one slot, loops and surfaces. ``achieved`` is the best of 24 runs of SciPy's SLSQP.
PATH_CASES = json.loads((ROOT / "tests" / "path_cases.json").read_text(), object_hook=_decode)


def cases(group):
    return [case for case in CASES if case["group"] == group]


def solve(case, **options):
    system = twr.System(**case["system"])
    design = twr.precoder(case["precoder"], **case.get("options", {}), **options)(
        system, case["h"], case["no"]
    )
    check_design(system, case["h"], case["no"], design)
    return design


def gaussian(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def rayleigh(system, draws, seed=0):
    return gaussian((draws, *system.channel_shape), seed)


def covariance(shape, seed=0):
    root = gaussian(shape, seed)
    return root @ root.conj().swapaxes(-1, -2) / shape[-1] + 0.2 * np.eye(shape[-1])


def coloured(pairs=2, antennas=4, user_ant=1, **options):
    return twr.System(
        pairs,
        antennas,
        user_ant,
        user_power=np.linspace(0.5, 2, 2 * pairs),
        relay_noise_cov=covariance((antennas, antennas), 1),
        user_noise_cov=covariance((2 * pairs, user_ant, user_ant), 2),
        **options,
    )


def chain(first, users):
    return [(user, user + 1) for user in range(first, users - 1)]


def streams_of(routing, users, num_streams):
    """Return each stream's (source, destination) as it is sent, and the order of decoding."""
    named = {
        None: [(user, user + 1 - 2 * (user % 2)) for user in range(users)],
        "one-way": chain(0, users)[::2],
        "ring": [*chain(0, users), (users - 1, 0)],
    }
    entries = routing if isinstance(routing, list | tuple) else named[routing]
    listed = [(*entry, k) for k, entry in enumerate(np.repeat(entries, num_streams, 0).tolist())]
    sent = sorted(listed, key=lambda stream: stream[0])
    decoded = sorted(listed, key=lambda stream: stream[1])
    return np.array(sent)[:, :2], [sent.index(stream) for stream in decoded]


def outer(x):
    return np.outer(x, x.conj())


def plain(system, h, no, a, u, h_down=None):
    """For one draw, by the paper's equations and those of Matthaiou et al.: SINRs, combiners,
    antenna powers, and for each stream the symbols' gains and the noise power after combining."""
    m, users, n = system.channel_shape
    streams, sources = streams_of(system.routing, users, system.num_streams)
    relay_rx, relay_tx = np.broadcast_to(system.relay_evm, 2)
    user_rx, user_tx = np.broadcast_to(system.user_evm, 2)

    def distortion(evm, covariance):
        return evm**2 * np.diag(np.diag(covariance))

    def through(matrix, covariance):
        return matrix @ covariance @ matrix.conj().T

    sent = list(zip(streams[:, 0], u, strict=True))
    arriving = [h[:, user] @ beam for user, beam in sent]
    signals = sum(outer(x) for x in arriving)
    relay = sum(through(h[:, user], distortion(user_tx, outer(beam))) for user, beam in sent)
    relay = relay + distortion(relay_rx, signals + relay)
    relay = relay + no * (np.eye(m) if system.relay_noise_cov is None else system.relay_noise_cov)
    meant = through(a, signals + relay)

    sinr, combiners, after = [], [], []
    for source in sources:
        user = streams[source, 1]
        down, is_own = (h if h_down is None else h_down)[:, user].T, streams[:, 0] == user
        heard = np.array([down @ a @ x for x in arriving])
        noise = through(down, through(a, relay) + distortion(relay_tx, meant))
        noise += distortion(user_rx, through(down, meant + distortion(relay_tx, meant)))
        noise += no * (np.eye(n) if system.user_noise_cov is None else system.user_noise_cov[user])
        noise += system.residual_si * sum(outer(x) for x in heard[is_own])
        rest = noise + sum(outer(x) for x in heard[~is_own & (np.arange(len(u)) != source)])
        s = heard[source]
        sinr.append((s.conj() @ np.linalg.solve(rest, s)).real)
        v = np.linalg.solve(rest + outer(s), s)
        combiners.append(v)
        after.append((heard @ v.conj(), (v.conj() @ noise @ v).real))
    return np.array(sinr), np.array(combiners), np.diag(meant).real, after


def check_design(system, h, no, design, rtol=1e-6, h_down=None):
    """What every design promises, whoever made it."""
    for name in ("a", "u", "v", "sinr", "relay_power", "objective"):
        assert np.isfinite(getattr(design, name)).all(), name
    no = np.broadcast_to(no, h.shape[:-3])
    senders = streams_of(system.routing, system.num_users, system.num_streams)[0][:, 0]
    for index in np.ndindex(h.shape[:-3]):
        a, u = design.a[index], design.u[index]
        down = None if h_down is None else h_down[index]
        sinr, v, powers, _ = plain(system, h[index], no[index], a, u, down)
        np.testing.assert_allclose(design.sinr[index], sinr, rtol, 1e-12 * sinr.max())
        np.testing.assert_allclose(design.v[index], v, rtol, 1e-5 * np.abs(v).max())
        np.testing.assert_allclose(design.relay_power[index], powers.sum(), rtol)
        used = powers if np.ndim(system.relay_power) else powers.sum()
        assert np.all(used <= system.relay_power * (1 + 1e-8))
        of_users = np.bincount(senders, (np.abs(u) ** 2).sum(-1), system.num_users)
        assert np.all(of_users <= system.user_power * (1 + 1e-12))
        if system.distributed:
            assert not (a - np.diag(np.diag(a))).any()


def enumerated_ber(system, h, no, a, u):
    """[B, U]: the exact QPSK bit error rate, summed over the interfering symbols."""
    symbols = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
    others = np.array(list(itertools.product(symbols, repeat=system.num_users - 2)))
    rates = np.empty((len(h), system.num_users))
    for b in range(len(h)):
        for i, (gains, noise) in enumerate(plain(system, h[b], no, a[b], u[b])[3]):
            leak = others @ np.delete(gains, [i, i ^ 1])
            rates[b, i] = (
                erfc((gains[i ^ 1].real / np.sqrt(2) + leak.real) / np.sqrt(noise)).mean() / 2
            )
    return rates


def point_of(system, precoder, snr_db, user_ant=None, channels=None, **options):
    """Return the operating point of an importance-sampled sweep."""
    options |= {"user_ant": user_ant, "channels": channels, "sampling": "importance"}
    call = inspect.signature(twr.compare).bind(system, {"only": precoder}, snr_db, **options)
    call.apply_defaults()
    return plan_sweep(call.arguments).experiments[0].at("only", snr_db)


def integrand(*arguments, **options):
    return Integrand(point_of(*arguments, **options))


TIMES = ("design_seconds", "design_seconds_low", "design_seconds_high")


def counts(results):
    """All of a sweep that must repeat: everything but the times."""
    return json.dumps([{k: v for k, v in row.items() if k not in TIMES} for row in results.rows()])


def assert_same_rows(rows, wanted, but=()):
    """Counts are equal; sums that were added in another order may differ in their last digits."""
    for row, other in zip(rows, wanted, strict=True):
        for name in other.keys() - {*TIMES, *but}:
            value = other[name]
            if isinstance(value, float):
                value = pytest.approx(value, rel=1e-9, nan_ok=True)
            assert row[name] == value, name


SAMPLES = ROOT / "tests" / "files"


def sample_channels():
    """[5, 3, 2, 1]: what every file in SAMPLES holds."""
    d, m, u = np.ogrid[1:6, 1:4, 1:3]
    return ((m + 10 * u + 100 * d) + 1j * (m - 2 * u + 3 * d))[..., None]


def python(*arguments, **options):
    """Runs a new interpreter to its end."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, *map(str, arguments)], text=True, timeout=300, **options)


def doubts_of(function, *arguments, **options):
    """What a call returns, and the text of each warning that it gives to its user."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, [str(w.message) for w in caught if w.category is UserWarning]
