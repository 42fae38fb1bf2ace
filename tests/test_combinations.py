"""The manual's table of which features combine, cell by cell."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, gaussian, rayleigh
from own_links import no_graphs

import twr_blocks as twr

PAGE = ROOT / "docs" / "reference" / "combinations.md"


def whisper(system, h, no):
    return 0.01 * np.eye(system.num_relay_ant)


def own_link(system, precoder):
    return twr.TwoWayRelayLink(system, precoder, num_symbols=4)


#: What each row sets: fields of the system, options of max-min-sinr, and arguments of compare.
FEATURES = {
    "Distributed relays": {"system": {"distributed": True}},
    "Separate power limits": {"system": {"relay_power": [0.5, 0.5]}},
    "Multi-antenna users": {"system": {"num_user_ant": 2}},
    "Several streams": {"system": {"num_user_ant": 2, "num_streams": 2}},
    "Another routing": {"system": {"routing": "one-way"}},
    "A direct path": {"system": {"routing": "one-way", "direct_path": True}},
    "One slot": {"system": {"slots": 1}},
    "A loop": {"system": {"slots": 1, "loop_gain": 0.1}},
    "A passive surface": {"system": {"surface": "passive"}},
    "An active surface": {"system": {"surface": "active"}},
    "A shared budget": {"system": {"power_limit": "subcarriers"}},
    "A mean limit": {"system": {"power_limit": "mean"}},
    "Residual echo": {"system": {"residual_si": 0.01}},
    "Relay EVM": {"system": {"relay_evm": 0.1}},
    "User EVM": {"system": {"user_evm": 0.1}},
    "A fading law": {"channels": twr.Nakagami(2)},
    "A geometry": {"channels": twr.Geometry(radius=2)},
    "Given channels": {"channels": rayleigh},
    "Another downlink": {"downlink_correlation": 0.5},
    "Outdated CSI": {"csi_correlation": 0.9},
    "Estimated CSI": {"pilot_power": 1.0},
    "A modulation": {"modulation": "8psk"},
    "Power control": {"options": {"power_control": True}},
    "A robust design": {"options": {"robust": True}},
    "Your own precoder": {"precoder": whisper},
    "Your own link": {"link": own_link, "batch_size": 8},
}


def table():
    """Return each row's cells by heading."""
    lines = [line.strip("|").split("|") for line in PAGE.read_text().splitlines() if "|" in line]
    headings, _, *rows = ([cell.strip() for cell in line] for line in lines)
    return {
        row[0].strip("[").partition("]")[0]: dict(zip(headings, row, strict=True)) for row in rows
    }


def setting(*names):
    """Return the system, the precoder and the arguments of compare that have these features."""
    fields, options, arguments = {}, {}, {}
    for name in names:
        arguments |= FEATURES[name]
        fields |= arguments.pop("system", {})
        options |= arguments.pop("options", {})
    system = twr.System(1, 2, **fields)
    is_shared = system.power_limit == "subcarriers"
    if arguments.get("channels", rayleigh if is_shared else None) is rayleigh:
        leading = (30, 2) if is_shared else (30,)
        arguments["channels"] = gaussian((*leading, *system.channel_shape))
        if system.direct_path:
            arguments["channels_direct"] = gaussian(leading + system.channel_shape[1:] * 2, 1)
    elif system.direct_path and not isinstance(arguments.get("channels"), twr.Geometry):
        arguments["channels"] = replace(arguments.get("channels", twr.Rayleigh()), direct_gain=1)
    precoder = twr.precoder(arguments.pop("precoder", "max-min-sinr"), **options)
    return system, precoder, arguments


def sweep(names, beside=(), without_bits="rate", **more):
    system, precoder, arguments = setting(*names)
    needs_bits = arguments.keys() & {"modulation", "link"}
    usual = {"metric": "ber" if needs_bits else without_bits, "draws": 4}
    with no_graphs():  # a sweep takes a link that cannot be traced, too
        return twr.compare(system, [precoder, *beside], 10, **usual | arguments | more).rows()


def has_gradients(name):
    system, precoder, _ = setting(name)
    a, _ = twr.PrecoderOptimizer(system, precoder, differentiable=True)(rayleigh(system, 2), 0.1)
    return a.shape == (2, 2, 2)


def is_sampled(name):
    """Only the sampler's ordinary draws are run here; tests/study has its results."""
    (row,) = sweep([name], without_bits="outage", sampling="importance", threshold_db=20)
    return row["draws"] > 0


COLUMNS = {
    "BER": lambda name: sweep([name], metric="ber")[0]["bits"] > 0,
    "Rate, outage": lambda name: all(
        0 <= sweep([name], metric=metric, threshold_db=0)[0]["outage"] <= 1
        for metric in ("rate", "outage")
    ),
    "Importance sampling": is_sampled,
    "Gradients": has_gradients,
    "`four-slot`": lambda name: sweep([name], ["four-slot"])[1]["draws"] == 4,
    "`df`": lambda name: sweep([name], ["df"])[1]["draws"] == 4,
}


def outcome(trial, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # as of so few draws
        try:
            assert trial(*arguments)
        except ValueError as error:
            assert "expected" in str(error) or "needs" in str(error)
            return "refused"
    return "yes"


def test_the_table_has_these_rows_and_columns():
    assert list(table()) == list(FEATURES)
    assert {*table()["Relay EVM"]} == {"Feature", "Set by", "A bound", "Not beside", *COLUMNS}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FEATURES)
def test_a_row(name):
    found = {heading: outcome(trial, name) for heading, trial in COLUMNS.items()}
    found["A bound"] = "none" if np.isnan(sweep([name])[0]["bound"]) else "yes"
    assert found == {heading: table()[name][heading] for heading in found}


def test_every_two_rows():
    rows, refused = table(), set()
    for pair in itertools.combinations(FEATURES, 2):
        if not all("channels" in FEATURES[name] for name in pair) and outcome(sweep, pair) != "yes":
            refused.add(frozenset(pair))
    listed = {
        frozenset([name, other])
        for name, other in itertools.permutations(rows, 2)
        if other.lower() in rows[name]["Not beside"].lower()
    }
    assert refused == listed
