"""The speed of sweeps, on all cores: python benchmarks/sweeps.py

A user's link in compare is timed beside the same in Sionna's sim_ber, in its compiled mode.
"""

import time

import numpy as np
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.utils import sim_ber

import twr_blocks as twr
from twr_blocks.blocks import ops
from twr_blocks.common.tables import plain_table


def ldpc(system: twr.System, precoder: str) -> twr.TwoWayRelayLink:
    encoder = LDPC5GEncoder(k=256, n=512)
    return twr.TwoWayRelayLink(system, precoder, encoder=encoder, decoder=LDPC5GDecoder(encoder))


def own_link(name: str, link, draws: int) -> list[str]:
    """Each time runs from building the model to the error rates, at two levels of Eb/N0."""
    system, ebno_db = twr.System(), np.array([4.0, 8.0])
    compiled = {"compile_mode": "default"} if ops.TORCH else {"graph_mode": "graph"}
    times = []
    for _ in range(3):
        started = time.perf_counter()
        size = twr.compare(system, "mmse", ebno_db=ebno_db, link=link, draws=draws).settings[
            "batch_size"
        ]
        between = time.perf_counter()
        sim_ber(link(system, "mmse"), ebno_db, size, draws // size, verbose=False, **compiled)
        times.append([between - started, time.perf_counter() - between])
    ours, sionnas = np.min(times, axis=0)
    return [name, str(draws), f"{ours:.1f}", f"{sionnas:.1f}", f"{ours / sionnas:.2f}"]


rows = [own_link("uncoded", twr.TwoWayRelayLink, 51_200), own_link("LDPC", ldpc, 2560)]
print(plain_table(["link", "draws", "compare, s", "sim_ber, s", "ratio (target 1.2)"], rows))
