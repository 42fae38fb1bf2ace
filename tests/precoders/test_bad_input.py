import dataclasses

import numpy as np
import pytest

import twr_blocks as twr

SYSTEM, H = twr.System(), np.ones((3, 4, 4, 1))


def design(name="mmse", system=SYSTEM, h=H, no=0.1, **options):
    return twr.precoder(name, **options)(system, h, no)


def too_large(*sizes, **options):
    return design("max-min-sinr", twr.System(*sizes, **options), h=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: twr.System(0), "num_pairs: expected a whole number of at least 1, got 0"),
        (lambda: twr.System(2, 2.5), "num_relay_ant: .* got 2.5"),
        (lambda: twr.System(user_power=-1), "user_power: expected non-negative numbers, got -1"),
        (lambda: twr.System(user_power=[1, 2]), r"user_power: expected one number or 4.*\[2\]"),
        (lambda: twr.System(relay_power=np.nan), "relay_power: expected finite"),
        (lambda: twr.System(relay_power="1"), "relay_power: expected real numbers"),
        (lambda: twr.System(distributed="no"), "distributed: expected True or False"),
        (
            lambda: twr.System(relay_noise_cov=np.ones((4, 4))),
            "relay_noise_cov: .*positive definite",
        ),
        (lambda: twr.System(relay_noise_cov=np.tri(4)), "relay_noise_cov: expected a Hermitian"),
        (
            lambda: twr.System(user_noise_cov=np.ones(4)),
            r"user_noise_cov: expected shape \[4, 1, 1\]",
        ),
        (lambda: design(h=H[..., 0]), r"h: expected shape .*4, 4, 1\], got shape \[3, 4, 4\]"),
        (
            lambda: design(h=H * np.nan),
            r"h: expected finite numbers, got nan at index \[0, 0, 0, 0\]",
        ),
        (lambda: design(no=-1), "no: expected non-negative"),
        (lambda: design(no=1j), "no: expected real"),
        (lambda: design(no=[1, 2]), r"no: expected a shape that broadcasts .*\[3\]"),
        (lambda: design(system=None), "system: expected a twr_blocks.System"),
        (lambda: design("best"), "precoder: expected one of max-min-sinr, .* got 'best'"),
        (
            lambda: design("zf", tol=1),
            r"option: expected an option of zf \(it has none\), got 'tol'",
        ),
        (lambda: design("max-min-sinr:tol"), "option: expected key=value"),
        (lambda: design("max-min-sinr", tol=np.nan), "tol: expected finite"),
        (lambda: design("max-min-sinr", targets=0), "targets: expected positive"),
        (lambda: design("min-power", targets=[1, 2]), "targets: expected one number or 4"),
        (
            lambda: design("max-min-sinr", method="barrier", solver="scs"),
            "method: expected dinkelbach",
        ),
        (
            lambda: design("max-min-sinr", beams="fixed", power_control=True),
            "beams: expected joint",
        ),
        (lambda: design("min-ber", weights=[1, -1, 1, 1]), "weights: expected non-negative"),
        (lambda: design("min-ber", weights=[0] * 4), "weights: expected at least one positive"),
        (lambda: design("min-ber", weights=[1] * 3), "weights: expected one number or 4"),
        (lambda: design("min-ser", num_bits_per_symbol=3), "num_bits_per_symbol: expected 1 .BPSK"),
        (lambda: design("max-sum-rate", max_iter=0), "max_iter: expected a whole number"),
        (lambda: design("max-utility"), "utility: expected an increasing function"),
        (lambda: design("max-utility", utility=np.negative), "utility: .*one that falls"),
        (lambda: design("max-utility", utility=lambda s: s * np.nan), "utility: expected a finite"),
        (lambda: design("max-utility:utility=no.such"), "utility: expected an importable"),
        (lambda: design("antenna-selection", weights=[1] * 4), "weights: expected none with"),
        (lambda: design("zfdbf"), "system: .* zfdbf needs distributed relays, got one relay"),
        (lambda: design("rate-profile"), "rate-profile needs one pair"),
        (lambda: design("interference-alignment"), "interference-alignment needs .*2N > K"),
        (lambda: design("zf", twr.System(2, 3)), "zf needs one relay with M >= 2K"),
        (lambda: design(lambda *_: np.eye(3)), r"a from <lambda>: expected shape \[3, 4, 4\]"),
        (lambda: design(lambda *_: np.eye(4) * np.nan), "a from <lambda>: expected finite"),
        (lambda: design(lambda *_: np.tri(4), twr.System(distributed=True)), "expected a diagonal"),
        (lambda: too_large(40, 100), "at most 12 pairs; .* got 40"),
        (lambda: too_large(2, 10**6), "at most 1024 relay antennas"),
        (lambda: too_large(2, 1000, distributed=True), "at most 600 unknowns"),
    ],
)
def test_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_system_is_frozen():
    powers = np.ones(4)
    system = twr.System(user_power=powers)
    powers[0] = 5
    assert system == twr.System(user_power=[1, 1, 1, 1]) != SYSTEM
    with pytest.raises(dataclasses.FrozenInstanceError):
        system.num_pairs = 3
    with pytest.raises(ValueError, match="read-only"):
        system.user_power[0] = 2


def test_options_as_text():
    built = twr.precoder("min-ber:weights=1,2,0,1,max-iter=7,history=true,method=brb")
    assert (built.weights, built.max_iter, built.history, built.method) == (
        [1, 2, 0, 1],
        7,
        True,
        "brb",
    )
