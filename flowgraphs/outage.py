"""Outage down to 1e-9 with each curve's diversity order, as a figure for one column of a paper."""

import sys

import twr_blocks as twr

QUICK = "--quick" in sys.argv
rules = {"draws": 200} if QUICK else {"sampling": "importance", "rel_width": 0.5}

results = twr.compare(
    twr.System(num_pairs=2, num_relay_ant=4),
    {"Max-min SINR": "max-min-sinr", "MMSE": "mmse", "Zero forcing": "zf"},
    snr_db=[0, 5] if QUICK else range(0, 46, 5),
    metric="outage",
    target_rate=0.5,
    **rules,
)
print(results)
for label in results:
    print(f"Diversity order of {label}: {results.diversity(label):.2f}")
results.plot("outage.png", style="ieee")
results.plot("outage.pdf", style="ieee")
results.save("outage.dat")
