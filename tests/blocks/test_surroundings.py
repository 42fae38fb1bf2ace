"""The blocks where the framework is set up otherwise: mixed precision, devices, forked pools."""

import contextlib
import os
import textwrap

import numpy as np
import pytest
from framework import TORCH, array, random_bits
from helpers import python, rayleigh
from own_links import short
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.fec.linear import LinearEncoder
from sionna.phy.nr import TBDecoder, TBEncoder

import twr_blocks as twr
from twr_blocks.blocks.ops.streams import seeded as all_seeded

SYSTEM, PAIR = twr.System(), twr.System(1, 4)
on_torch = pytest.mark.skipif(not TORCH, reason="it is about PyTorch")
if TORCH:
    import torch


def errors(link, ebno_db=40.0, batch_size=16):
    return np.not_equal(*map(array, link(batch_size, ebno_db)))


def test_a_transport_block_is_descrambled_with_its_senders_identity(seeded):
    encoder = TBEncoder(120, 240, 0.5, 2, n_rnti=[7, 8], n_id=[1, 1])
    assert not errors(
        twr.TwoWayRelayLink(PAIR, "mmse", encoder=encoder, decoder=TBDecoder(encoder))
    ).any()


class Masked:
    """Repeats the bits, and flips some that depend on the user."""

    k, n = 6, 12

    def __init__(self, users):
        self.mask = random_bits(users, self.n)

    def __call__(self, bits):
        return (np.tile(array(bits), 2) + self.mask) % 2


@pytest.mark.parametrize("returns", ["bits", "codewords"])
@pytest.mark.filterwarnings("ignore:the decoder returns codewords")
def test_so_is_any_code_with_a_state_for_each_user(returns, seeded):
    encoder = Masked(SYSTEM.num_users)

    def decoder(llr):
        return (
            array(llr) if returns == "codewords" else (array(llr) * (1 - 2 * encoder.mask))[..., :6]
        )

    assert not errors(
        twr.TwoWayRelayLink(SYSTEM, "mmse", encoder=encoder, decoder=decoder), 60.0
    ).any()


@pytest.mark.parametrize("shape", [[8], [8, 1]])
def test_one_ebno_per_batch_entry(shape, seeded):
    channel = twr.RayleighChannel(SYSTEM)
    link = twr.TwoWayRelayLink(SYSTEM, "mmse", channel=lambda n: channel([n, 8]))
    ebno_db = np.reshape([-30.0, 60.0] * 4, shape)
    ber = errors(link, ebno_db, 8).mean((2, 3))
    assert (ber[::2] > 0.35).all() and not ber[1::2].any()
    with pytest.raises(ValueError, match=r"ebno_db: expected leading axes that fit h's \[4, 8\]"):
        link(4, ebno_db)


@on_torch
@pytest.mark.filterwarnings("ignore:the decoder returns codewords")
@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_autocast_changes_no_bit(dtype, seeded):
    generator = np.triu(np.ones((600, 610)))  # a code bit is the sum of up to 600 bits
    crc = CRCEncoder("CRC16")
    links = [
        {"num_bits_per_symbol": 10},
        {"num_bits_per_symbol": 14, "hard_out": False, "num_symbols": 2, "pilot_power": 1.0},
        {"encoder": LinearEncoder(generator), "decoder": lambda llr: llr},
        {"encoder": crc, "decoder": CRCDecoder(crc), "num_symbols": 2000},
    ]
    for options in links:
        outputs = []
        for context in (contextlib.nullcontext(), torch.autocast("cpu", getattr(torch, dtype))):
            seeded.seed = 1
            with context:
                outputs.append(array(twr.TwoWayRelayLink(PAIR, "mmse", **options)(4, 60.0)[1]))
        np.testing.assert_array_equal(*outputs)


@on_torch
def test_a_part_of_the_users_keeps_autocast(seeded):
    def relay(y_r, a):
        assert torch.is_autocast_enabled("cpu")
        return a @ y_r

    with torch.autocast("cpu"):
        assert not errors(short(PAIR, "mmse", relay=relay)).any()


@pytest.fixture
def second_device(monkeypatch, seeded):
    """PyTorch takes "cpu:0" for another device than "cpu" by name, so Sionna does."""
    monkeypatch.setattr(type(seeded), "available_devices", ["cpu", "cpu:0"])
    monkeypatch.setitem(
        vars(seeded), "_torch_rngs", vars(seeded)["_torch_rngs"] | {"cpu:0": torch.Generator()}
    )
    yield "cpu:0"
    seeded.device = "cpu"


@on_torch
@pytest.mark.parametrize("through_argument", [False, True])
def test_given_channels_reach_a_link_on_another_device(through_argument, second_device):
    def plain(system, precoder):
        return short(system, precoder, device=second_device)

    def with_argument(system, precoder, channel):
        return short(system, precoder, device=second_device, channel=channel)

    options = {"precoders": "mmse", "snr_db": 5, "channels": rayleigh(SYSTEM, 8)}
    own = twr.compare(SYSTEM, link=with_argument if through_argument else plain, **options)
    wanted = twr.compare(SYSTEM, metric="rate", **options)
    assert own["mmse"]["sum_rate"] == pytest.approx(wanted["mmse"]["sum_rate"], rel=1e-5)


@on_torch
def test_a_model_is_built_and_run_on_the_callers_device(second_device, seeded):
    devices = set()

    def link(system, precoder):
        devices.add(seeded.device)
        return short(system, precoder)

    def elsewhere(system, h, no):  # as in a worker, whose own setting is another
        vars(seeded)["_device"] = "cpu"
        return twr.MMSE()(system, h, no)

    seeded.device = second_device
    twr.compare(SYSTEM, elsewhere, 5, link=link, draws=20)
    assert devices == {second_device}


@on_torch
def test_the_seeds_do_not_depend_on_the_number_of_gpus(seeded, monkeypatch):
    def drawn():
        with all_seeded([1, 2]):
            return torch.rand(2).tolist(), torch.rand(2, generator=seeded.torch_rng("cpu")).tolist()

    alone, gpus = drawn(), {f"cuda:{k}": torch.Generator() for k in range(2)}
    monkeypatch.setattr(type(seeded), "available_devices", ["cpu", *gpus])
    monkeypatch.setitem(vars(seeded), "_torch_rngs", vars(seeded)["_torch_rngs"] | gpus)
    monkeypatch.setattr(torch.cuda, "default_generators", (torch.Generator(), torch.Generator()))
    assert drawn() == alone


def run_program(text, **environment):
    return python("-c", textwrap.dedent(text), env=os.environ | environment)


@pytest.mark.slow
@pytest.mark.integration
def test_a_first_block_and_a_first_sweep_print_nothing_and_a_users_setting_stays():
    program = """if __name__ == "__main__":
        import os
        import twr_blocks as twr
        twr.TwoWayRelayLink(twr.System(), "mmse")(2, 5.0)
        twr.compare(twr.System(), "mmse", 5, draws=20, workers=1)
        assert os.environ["TF_ENABLE_ONEDNN_OPTS"] == "false"
    """
    environment = {name: v for name, v in os.environ.items() if not name.startswith("TF_")}
    done = python("-c", program, env=environment | {"TF_ENABLE_ONEDNN_OPTS": "false"})
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@on_torch
@pytest.mark.slow
@pytest.mark.integration
def test_a_gpu_that_pytorch_sees_and_cannot_use():
    done = run_program("""
        import torch
        torch.cuda.device_count = lambda: 1
        import twr_blocks as twr
        print(twr.TwoWayRelayLink(twr.System(), "mmse")(2, 5.0)[0].shape)
    """)
    assert "[2, 4, 128]" in done.stdout, done.stderr


@pytest.mark.slow
@pytest.mark.integration
def test_a_pool_that_forks_after_a_sweep_never_hangs():
    done = run_program(
        """
        import multiprocessing
        import twr_blocks as twr

        def sweep(metric):
            results = twr.compare(twr.System(), "mmse", 5, draws=600, metric=metric)
            return results.rows()[0]["sum_rate"]

        here = sweep("ber")
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(sweep, ["rate"]).get(100) == here, flush=True)
            print(pool.apply_async(sweep, ["ber"]).get(100) == here)
        """,
        OMP_NUM_THREADS="2",
    )
    if TORCH:
        assert done.stdout.split() == ["True", "True"], done.stderr
    else:
        assert done.stdout.split() == ["True"] and "get_context('spawn')" in done.stderr


@pytest.mark.slow
@pytest.mark.integration
def test_with_numba_switched_off_the_baselines_run_and_the_solvers_say_why_not():
    done = run_program(
        """
        import twr_blocks as twr
        for name in ("mmse", "max-min-sinr"):
            print(twr.compare(twr.System(), name, 5, metric="rate", draws=4).labels)
        """,
        NUMBA_DISABLE_JIT="1",
    )
    assert done.stdout.split() == ["['mmse']"]
    assert "ValueError: NUMBA_DISABLE_JIT: expected it unset" in done.stderr
