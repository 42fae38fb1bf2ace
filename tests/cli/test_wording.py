"""Errors and warnings of the command name its flags, and leave what it got as it is."""

import re
import warnings

import numpy as np
import pytest
from helpers import gaussian

import twr_blocks as twr
from twr_blocks.cli.flags import in_flags
from twr_blocks.options import OPTIONS

IN_PYTHON = {option.name for option in OPTIONS if "_" in option.name}
FILE = "--channels h.npy --axes draw,relay,user"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rate --vary relay-ant=0,4", "--relay-ant: expected a whole number"),
        ("rate --vary relay-ants=1,2", "--vary: expected one of pairs, relay-ant"),
        ("rate --vary relay-an=1,2", "did you mean relay-ant?"),
        ("rate --vary snr=1,2", "--vary: expected a quantity beside the points"),
        ("outage --snr 0", "or a --target-rate"),
        ("outage --threshold-db 1 --target-rate 1", "none beside --threshold-db"),
        ("rate --precoder direct", "--direct-gain"),
        ("ber --precoder cut-set", "--precoder: expected one that sends bits"),
        ("rate --precoder df --relay-evm 0.1", "Error: --relay-evm: expected 0"),
        ("rate --users [[0,0],[1,1]] --radius 3", "--radius: expected none beside"),
        ("rate --power-dbm 10", "--noise-dbm: expected the noise power beside --power-dbm"),
        ("rate --num-streams 2", "--num-streams: expected no more streams"),
        (f"rate {FILE} --channels-down none.npy", "--channels-down: expected a file"),
        ("rate --channels none.npy --axes relay,user", "--channels: expected a file"),
        ("rate --precoder zf-nc", "did you mean zfnc?"),
        ("rate --precoder mmse,zf", "got 'mmse,zf'; give each by itself"),
        ("rate --precoder mrc", "or your own function"),
        ("rate --symbols 8", "No such option"),
        ("rate --distributed --relays 3", "--users: expected their positions"),
        ("outage --target-rate 0.5,1", "'--target-rate': '0.5,1'"),
        ("rate --relay-ant 2:4", "--relay-ant: expected a whole number"),
        ("rate --brief --wide", "--wide adds the columns that --brief leaves out"),
        ("plot run --x pairs", "--x: expected one of snr, relay-ant, got"),
        ("plot run --where relay-ant=7", "snr = [0.0], relay-ant = [2, 4], got"),
        ("save run file.foo", "the output's suffix: expected one of mat"),
    ],
)
def test_errors_name_flags(command, line, words):
    np.save("h.npy", gaussian((6, 4, 4)))
    if " run " in line:
        vary = {"num_relay_ant": [2, 4]}
        twr.compare(twr.System(), "mmse", 0, metric="rate", vary=vary, draws=2, out="run")
    status, _, error = command(line)
    assert status == 2 and words in error
    assert not IN_PYTHON & set(re.findall(r"\w+", error.partition(", got ")[0]))


def test_warnings_name_flags(command):
    with pytest.warns(UserWarning, match="both given and varied") as caught:
        command("rate --vary relay-ant=4,2 --relay-ant 3 --draws 2 --snr 0 --precoder mmse")
    shown = warnings.formatwarning(caught[0].message, UserWarning, "", 0)
    assert shown.startswith("Warning: --relay-ant is both given and varied")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rate --vary num_relay_ant=0", "got 0 (with --vary relay-ant = 0)"),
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
    assert in_flags(message) == "see the column relay_power, or raise --relay-power"
