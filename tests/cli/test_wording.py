"""Errors and warnings of the command name its flags, never Python's arguments."""

import re
import warnings

import numpy as np
import pytest
from helpers import gaussian

from twr_blocks.cli.wording import in_flags
from twr_blocks.options import OPTIONS

IN_PYTHON = {option.name for option in OPTIONS if "_" in option.name}
FILE = "--channels h.npy --axes draw,relay,user"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rate --vary relay-ant=0,4", "--relay-ant: expected a whole number"),
        ("rate --vary relay-ants=1,2", "got 'relay-ants'; did you mean"),
        ("rate --vary snr=1,2", "give them with --snr"),
        ("rate --vary relay-ant=4,2 --precoder zf", "--precoder: zf needs"),
        ("outage --snr 0", "or a --target-rate"),
        ("outage --threshold-db 1 --target-rate 1", "none beside --threshold-db"),
        ("rate --precoder direct", "expected --users, --radius or --direct-gain"),
        ("ber --precoder cut-set", "use twr rate or twr outage"),
        ("rate --precoder df --relay-evm 0.1", "Error: --relay-evm: expected 0"),
        ("rate --users [[0,0],[1,1]] --radius 3", "--radius: expected none beside --users"),
        ("rate --power-dbm 10", "--noise-dbm: expected the noise power beside --power-dbm"),
        ("rate --num-streams 2", "with --user-ant = 1"),
        (f"rate {FILE} --channels-down none.npy", "--channels-down: expected a file"),
        ("rate --channels none.npy --axes relay,user", "--channels: expected a file"),
        ("rate --precoder zf-nc", "did you mean zfnc?"),
        ("rate --precoder mmse,zf", "got 'mmse,zf'; give each by itself"),
        ("rate --precoder mrc", "or a function of your own"),
        ("rate --symbols 8", "--symbols needs twr ber, which reports rates too"),
        ("rate --distributed --relays 3", "--relay-ant counts the relays"),
        ("outage --target-rate 0.5,1", "write --vary target-rate=0.5,1"),
        ("rate --relay-ant 2:4", "write --vary relay-ant=2:4"),
        ("rate --brief --wide", "--wide adds the columns that --brief leaves out"),
        ("plot run --x pairs", "--x: expected one of snr, relay-ant, got 'pairs'"),
        ("plot run --where relay-ant=7", "--where: expected NAME=VALUE from snr = [0.0]"),
        ("save run file.foo", "OUTPUT: expected one of mat"),
    ],
)
def test_errors_name_flags(command, line, words):
    np.save("h.npy", gaussian((6, 4, 4)))
    if " run " in line:
        command("rate --precoder mmse --snr 0 --vary relay-ant=2,4 --draws 2 --out run")
    status, _, error = command(line)
    assert status == 2 and words in error
    assert not IN_PYTHON & set(re.findall(r"\w+", error))


def test_warnings_name_flags(command):
    with pytest.warns(UserWarning, match="both given and varied") as caught:
        command("rate --vary relay-ant=4,2 --relay-ant 3 --draws 2 --snr 0 --precoder mmse")
    shown = warnings.formatwarning(caught[0].message, UserWarning, "", 0)
    assert shown.startswith("Warning: --relay-ant is both given and varied")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rate --vary num_relay_ant=0", "(with --vary num_relay_ant = 0)"),
        ("rate --channels path_gain.npy --axes relay,user", "got 'path_gain.npy'"),
        ("rate --channels two.npz", "user_power"),
        ("rate --precoder min-ber:bits=1", "num_bits_per_symbol"),
    ],
)
def test_a_users_own_words_and_other_names_stay(command, line, words):
    np.savez("two.npz", user_power=gaussian((6, 4, 4)), other=gaussian((6, 4, 4)))
    assert words in command(line)[2]


def test_a_column_keeps_its_name_where_a_flag_has_the_same():
    message = "see the column relay_power, or raise relay_power"
    shown = in_flags(message, {"relay_power": "--relay-power"}, typed=[])
    assert shown == "see the column relay_power, or raise --relay-power"
