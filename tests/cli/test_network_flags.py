"""The flags of routings, streams and hardware, against the same call in Python."""

import numpy as np
import pytest
from helpers import assert_same_rows, rayleigh

import twr_blocks as twr

pytestmark = pytest.mark.usefixtures("no_plots")
RING = [(0, 1), (1, 2), (2, 0)]
RUN = "rate --precoder mmse --snr 10 --draws 20 --out run"


@pytest.mark.parametrize(
    ("flags", "system", "vary"),
    [
        ("--routing one-way --pairs 3", twr.System(3, routing="one-way"), None),
        ("--routing [[0,1],[1,2],[2,0]]", twr.System(routing=RING), None),
        ("--num-streams 2 --user-ant 2", twr.System(2, 4, 2, num_streams=2), None),
        (
            "--residual-si 0.01 --relay-evm 0.1,0.05 --user-evm 0.1",
            twr.System(residual_si=0.01, relay_evm=(0.1, 0.05), user_evm=0.1),
            None,
        ),
        ("--vary routing=two-way,ring", twr.System(), {"routing": ["two-way", "ring"]}),
        ("--vary relay-evm=0,0.1", twr.System(), {"relay_evm": [0, 0.1]}),
        (
            "--num-streams 2 --vary user-ant=2,3",
            twr.System(2, 4, 2, num_streams=2),
            {"num_user_ant": [2, 3]},
        ),
    ],
)
def test_flags_are_the_arguments(flags, system, vary, command):
    status, _, errors = command(f"{RUN} {flags}")
    assert status == 0, errors
    wanted = twr.compare(system, "mmse", 10, metric="rate", draws=20, vary=vary)
    assert_same_rows(twr.load_results("run").rows(), wanted.rows())


def test_a_file_may_hold_an_odd_number_of_users(command):
    h = rayleigh(system := twr.System(routing=RING), 20)
    np.save("h.npy", h)
    status, _, errors = command(
        f"{RUN} --channels h.npy --axes draw,relay,user,ant --routing [[0,1],[1,2],[2,0]]"
    )
    assert status == 0, errors
    wanted = twr.compare(system, "mmse", 10, channels=h, metric="rate")
    assert_same_rows(twr.load_results("run").rows(), wanted.rows())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--routing [[0,0]]", "sends to itself"),
        ("--routing [[0,2]]", "user 1, who is missing"),
        ("--routing rign", "ring"),
        ("--num-streams 2", "no more streams than antennas"),
        ("--relay-evm 10", "0.1 for 10%"),
    ],
)
def test_what_makes_no_sense_is_named(flags, message, command):
    status, _, errors = command(f"{RUN} {flags}")
    assert status == 2 and message in errors
