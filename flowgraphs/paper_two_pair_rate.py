"""Figures 6 and 7 of the paper: the weighted sum rate of two pairs, with 2 and 4 antennas."""

import sys

import twr_blocks as twr

snr_db, draws = ([20, 30], 2) if "--quick" in sys.argv else (range(0, 31, 5), 100)
for antennas in (2, 4):
    precoders = {
        "polyblock (Algorithm 2)": "max-sum-rate:method=polyblock",
        "max-min (bisection)": "max-min-sinr:method=bisection",
        "MMSE": "mmse",
        "ProBaSeMO": "probasemo",
    }
    if antennas == 4:
        precoders["ZFNC"] = "zfnc"
    results = twr.compare(
        twr.System(2, antennas),
        precoders,
        snr_db,
        metric="rate",
        weights=[0.2, 0.8, 0.5, 0.5],
        draws=draws,
    )
    best = results["polyblock (Algorithm 2)"]
    print(results, "\nBound over achieved:", (best["bound"] / best["sum_rate"]).round(4))
    figure = results.plot()
    figure.axes[0].plot(results.snr_db, best["bound"], "k:", label="the paper's upper bound")
    figure.axes[0].legend(fontsize="small")
    figure.savefig(f"paper_two_pair_rate_{antennas}.png")
