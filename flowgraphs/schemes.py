"""The sum rate of every scheme, with the closed forms for one pair and one relay antenna. Those of
lattice codes and the cut-set bound are after Nam, Chung and Lee (arXiv:0902.2438)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import twr_blocks as twr

draws, step = (200, 4) if "--quick" in sys.argv else (5000, 1)
NAMES = {"Cut-set bound": "cut-set", "Lattice codes": "lattice", "Two-way DF": "df"}
NAMES |= {"Two-way AF": "scaled-identity", "One-way AF": "four-slot", "No relay": "direct"}


def closed_forms(snr_db, position):
    """The mean sum rates, in the order of NAMES, over a grid of Rayleigh fading's quantiles."""
    direct = -np.log((np.arange(1000) + 0.5) / 1000) * 10 ** (snr_db / 10)
    x, y = direct[:, None] / position**4, direct / (1 - position) ** 4  # the users' SNRs
    cut_set = np.log2(1 + np.minimum(x, y))
    lattice = af = 0
    for own, other in [(x, y), (y, x)]:
        lattice += np.log2(np.clip(own / (x + y) + own, 1, 1 + other)) / 2
        af += np.log2(1 + x * y / (x + y + other + 1)) / 2
    df, one_way = np.minimum(cut_set, np.log2(1 + x + y) / 2), np.log2(1 + x * y / (x + y + 1)) / 2
    return [rate.mean() for rate in (cut_set, lattice, df, af, one_way, np.log2(1 + direct))]


def draw(ax, title, x, theirs, snr_db, **options):
    line = twr.Geometry(users=[[0, 0], [1, 0]], relays=0.5, path_loss_exponent=4)
    options |= {"channels": line, "metric": "rate", "draws": draws}
    results = twr.compare(twr.System(num_pairs=1, num_relay_ant=1), NAMES, snr_db, **options)
    ours, low, high = (
        [results[n][f"sum_rate{end}"] for n in NAMES] for end in ("", "_low", "_high")
    )
    inside = (low <= theirs.T) & (high >= theirs.T)
    print(f"{title}: the formula is inside {inside.sum()} of {inside.size} intervals,")
    print(f"  and at most {np.abs(ours / theirs.T - 1).max():.1%} from our points")
    ax.plot(x, theirs, "k:", zorder=3)[0].set_label("closed forms")
    results.plot(ax=ax)
    ax.set_title(title)


# The users are 1 m apart, so the SNR is that of their direct link.
snrs, places = np.arange(-20, 21, 4 * step), np.arange(1, 20, step) / 20
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
draw(left, "The relay in the middle", snrs, np.array([closed_forms(s, 0.5) for s in snrs]), snrs)
over_places = np.array([closed_forms(0, place) for place in places])
draw(right, "An SNR of 0 dB", places, over_places, 0, vary={"relays": places})
right.get_legend().remove()
figure.savefig("schemes.png", dpi=110)
