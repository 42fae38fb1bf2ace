"""The links of the reference schemes, which ``TwoWayRelayLink`` puts in place of its own wiring.

A wiring is called with the bits [..., S, n] as they are sent, the uplink and any downlink, ``no``,
the scheme's ``Outcome.settings`` and any ``Noise``. It returns the LLRs as they are decoded.
"""
