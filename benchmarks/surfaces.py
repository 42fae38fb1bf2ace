"""Designs of a passive surface beside their peers, on one core: python benchmarks/surfaces.py

It needs pymanopt. The channels are Rayleigh fading. The surface brings each stream the SNR of the
table if it serves that one alone, and each direct link is 15 dB weaker. Exits with status 1 if a
ratio to L-BFGS misses its target at 256 elements, or our objective is lower over the three SNRs.
"""

import itertools
import resource
import sys
import tracemalloc
from functools import partial

from timing import best_of, seconds, show

import numpy as np  # isort: skip
import surface_peers as peers

import twr_blocks as twr

DRAWS = 256  #: ours for two pairs, of which a peer gets the first few
STATION = {"routing": [(0, 1), (0, 2), (0, 3), (0, 4)], "num_user_ant": 4}
#: The name, the system, and the least ratio to the time of L-BFGS.
NETWORKS = [
    ("two pairs", {"num_pairs": 2, "routing": "one-way"}, 30),
    ("four pairs", {"num_pairs": 4, "routing": "one-way"}, 5),
    ("station", STATION, 5),
]


def surface(network: dict, elements: int) -> twr.System:
    return twr.System(**network, num_relay_ant=elements, surface="passive", direct_path=True)


def channels(system: twr.System, draws: int, snr_db: float) -> tuple[np.ndarray, np.ndarray]:
    """Return h and h_direct for a noise of 1. Only user 0 may have several antennas."""
    (m, users, n), rng, snr = system.channel_shape, np.random.default_rng(2), 10 ** (snr_db / 10)
    present = np.arange(n) < np.r_[n, np.ones(users - 1)][:, None]
    h = rng.normal(size=(draws, m, users, n, 2)) @ [1, 1j] * present / np.sqrt(2)
    direct = rng.normal(size=(draws, users, n, users, n, 2)) @ [1, 1j] / np.sqrt(2)
    direct *= present[:, :, None, None] * present * np.sqrt(snr / 10**1.5)
    return h * (np.sqrt(snr) / (m * np.pi / 4)) ** 0.5, direct


def for_peers(system: twr.System, h: np.ndarray, direct: np.ndarray) -> tuple[np.ndarray, ...]:
    if system.num_user_ant > 1:
        return direct[1:, 0, 0], np.einsum("mi,mj->ijm", h[:, 1:, 0], h[:, 0])
    return direct[1::2, 0, ::2, 0], np.einsum("mi,mj->ijm", h[:, 1::2, 0], h[:, ::2, 0])


def race(system: twr.System, name: str, snr_db: float, peer, draws: int) -> tuple[float, ...]:
    """Return our seconds per draw, the peer's over that, and our mean objective over the peer's."""
    count = max(DRAWS // len(system.streams) ** 2 * 4 // system.num_user_ant, draws)
    (h, direct), precoder, found = channels(system, count, snr_db), twr.precoder(name), {}
    problems = [for_peers(system, *draw) for draw in zip(h[:draws], direct, strict=False)]
    is_max_min = name == "max-min-sinr"

    def ours():
        found["ours"] = precoder(system, h, 1.0, h_direct=direct).objective[:draws]

    def theirs():
        sinr = np.array([peer(*problem, is_max_min) for problem in problems])
        found["theirs"] = sinr.min(1) if is_max_min else np.log2(1 + sinr).sum(1)

    ours()
    times = [seconds(job) for job in (ours, theirs, ours)]
    each = (times[0] + times[2]) / 2 / count
    return each, times[1] / draws / each, found["ours"].mean() / found["theirs"].mean()


def speed() -> bool:
    rows, is_met = [], True
    for label, network, least in NETWORKS:
        for name in ("max-sum-rate", "max-min-sinr"):
            judged = []
            for elements, snr_db in ((256, 20), (256, 30), (256, 50), (64, 30)):
                system, is_station = surface(network, elements), network is STATION
                run = partial(race, system, name, snr_db)
                each, *lbfgs = run(peers.station_by_lbfgs if is_station else peers.by_lbfgs, 32)
                others = [lbfgs, None if is_station else run(peers.by_pymanopt, 4)[1:], None]
                if elements == 64 and name == "max-min-sinr" and not is_station:
                    others[2] = run(peers.by_relaxation, 1)[1:]
                cells = [f"{cell[0]:.0f}; {cell[1]:.4f}" if cell else "-" for cell in others]
                rows.append([label, name, str(elements), str(snr_db), f"{1e3 * each:.2f}", *cells])
                judged += [lbfgs] * (elements == 256)
            is_met &= np.min(judged, 0)[0] >= least and np.mean(judged, 0)[1] >= 1
    headings = ["network", "criterion", "M", "dB", "ms", "L-BFGS", "pymanopt", "relaxation"]
    show("A peer's time over ours; and our mean objective over its", headings, rows)
    return is_met


def size() -> None:
    rows, precoder = [], twr.precoder("max-min-sinr")
    for elements in (256, 1024, 4096, 16384):
        system = surface(NETWORKS[0][1], elements)
        h, direct = channels(system, 32, 30)
        design = partial(precoder, system, h, 1.0, h_direct=direct)
        time = best_of(3, design=partial(seconds, design))["design"]
        tracemalloc.start()
        design()
        rows.append([elements, time / elements, tracemalloc.get_traced_memory()[1] / elements])
        tracemalloc.stop()
    rows = [[str(m), f"{t / rows[0][1]:.2f}", f"{b / rows[0][2]:.2f}"] for m, t, b in rows]
    show(
        "Max-min for two pairs: the cost per element, over that of 256",
        ["M", "time", "memory"],
        rows,
    )


def starts() -> None:
    rows = []
    for (label, network, _), elements in itertools.product(NETWORKS, (64, 256)):
        h, direct = channels(system := surface(network, elements), 48, 30)
        for strength in (1, 0.03):
            usual, many = (
                twr.MaxMinSINR(starts=count)(system, h, 1.0, h_direct=strength * direct).objective
                for count in (None, 32 if network is STATION else 64)
            )
            share = usual / np.maximum(usual, many)
            cells = [f"{share.mean():.4f}", f"{share.min():.3f}", str((share < 0.99).sum())]
            rows.append([label, str(elements), f"{15 - 20 * np.log10(strength):.0f}", *cells])
    headings = ["network", "M", "direct links weaker by dB", "mean", "least", "below 0.99"]
    show("The default max-min design over that from many starts, on 48 draws", headings, rows)


def sweep() -> None:
    system, law = surface(NETWORKS[0][1], 4096), twr.Rayleigh(direct_gain=1e4)
    twr.compare(system, "max-min-sinr", -55, channels=law, draws=128)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nWith a BER sweep of 4,096 elements, this process has peaked at {peak / 1e6:.2f} GB.")


if __name__ == "__main__":
    sweep()
    is_met = speed()
    starts()
    size()
    sys.exit(not is_met)
