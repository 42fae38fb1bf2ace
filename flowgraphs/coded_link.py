"""Sionna's 5G LDPC code with 16-QAM through the relay."""

import sys

from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import twr_blocks as twr

QUICK = "--quick" in sys.argv
encoder = LDPC5GEncoder(k=256, n=512, num_bits_per_symbol=4)
decoder = LDPC5GDecoder(encoder, num_iter=20)


def coded(system, precoder):
    return twr.TwoWayRelayLink(
        system, precoder, num_bits_per_symbol=4, encoder=encoder, decoder=decoder
    )


sweep = {"ebno_db": [6, 18], "draws": 16, "batch_size": 16}
if not QUICK:
    sweep = {"ebno_db": range(6, 19, 2), "draws": 2048}
results = twr.compare(twr.System(2, 4), ["max-min-sinr", "mmse"], link=coded, **sweep)
print(results)
results.plot("coded_link.png", "bler")
