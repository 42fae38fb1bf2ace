"""The curves of the paper's Figure 9 down to 1e-9, with their diversity orders and gains.

It takes about an hour, and resumes from the folder results/diversity.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr
from twr_blocks.results.comparisons import crossing
from twr_blocks.stats.crossings import distance_db
from twr_blocks.stats.intervals import Estimate


def mmse_without_beams(system, h, no):
    """Each user sends on its first antenna, and the relay designs for those alone."""
    a = twr.precoder("mmse")(twr.System(2, 4), h[..., :1], no).a
    return a, np.tile([1.0, 0.0], (4, 1))


def textbook_mmse(system, h, no):
    """The same, with MMSE filters that separate all four users, as if none cancelled its echo."""
    h = h[..., 0]
    gram = h.conj().mT @ h
    listen = np.linalg.solve(gram + no * np.eye(4), h.conj().mT)
    send = np.linalg.solve(gram + 4 * no * np.eye(4), h.conj().mT).mT
    a = send @ listen[..., [1, 0, 3, 2], :]
    power = (np.abs(a @ h) ** 2 + no * np.abs(a) ** 2).sum((-2, -1), keepdims=True)
    return a / np.sqrt(power), np.tile([1.0, 0.0], (4, 1))


OURS = {
    "Algorithm 3, N = 2": "max-min-sinr:beams=alternating",
    "joint max-min, N = 2": "max-min-sinr",
    "joint min-BER, N = 2": "min-ber",
}
OTHERS = {
    "MMSE, N = 2": "mmse",
    "alignment, N = 2": "interference-alignment",
    "MMSE without beams, N = 2": mmse_without_beams,
    "textbook MMSE, N = 2": textbook_mmse,
    "max-min, N = 1": "max-min-sinr",
    "MMSE, N = 1": "mmse",
}


def measure(label, precoder):
    """Each curve has a sweep of its own, since each reaches 1e-9 at another SNR."""
    system = twr.System(2, 4, int(label[-1]))
    snr_db, max_draws = [*range(0, 26, 2), *range(26, 67, 4)], 50_000 if label in OURS else 100_000
    if label.startswith("Algorithm 3"):  # its designs take ten times as long
        snr_db, max_draws = [*range(0, 13, 2), 16, 20, 22], 40_000
    return twr.compare(
        system,
        {label: precoder},
        snr_db,
        sampling="importance",
        rel_width=0.5,
        max_draws=max_draws,
        stop_ber=1e-9,
        out=f"results/diversity/{label}",
        progress=True,
    )


def distance(first, second):
    """In dB, from where one curve crosses a BER to where another does; each is (label, BER). It is
    None where a curve does not get that far."""
    try:
        return distance_db(*(crossing(curves[at], at, "ber", ber) for at, ber in (first, second)))
    except ValueError:
        return None


plt.figure(figsize=(7.5, 5.5), layout="constrained")
curves = {}
for label, precoder in (OURS | OTHERS).items():
    results = measure(label, precoder)
    print(results)
    results.plot(ax=plt.gca())
    curves[label] = results.record.first

for label, (top, bottom) in itertools.product(curves, [(1e-3, 1e-6), (1e-6, 1e-9)]):
    if db := distance((label, top), (label, bottom)):
        order = Estimate(30 / db.value, 30 / db.high, 30 / db.low)  # three decades
        print(f"Diversity of {label}, {top:g} to {bottom:g}: {order:.2f}")
for label, other, ber in itertools.product(OURS, OTHERS, [1e-3, 1e-6]):
    if gain := distance((label, ber), (other, ber)):
        print(f"Gain in dB of {label} over {other} at {ber:g}: {gain:.2f}")

plt.axis((0, 50, 1e-9, 0.5))
plt.title("K = 2, M = 4, QPSK; bands are 95% intervals")
plt.savefig("diversity.png")
