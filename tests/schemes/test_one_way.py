"""The one-way reference schemes, selection among relays, and all schemes under imperfect CSI."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from helpers import gaussian, rayleigh
from known_paths import direct_for
from own_links import coded, no_graphs, short
from scipy.special import erfc

import twr_blocks as twr
from twr_blocks.model import CSI, ChannelState, modulation_of
from twr_blocks.precoders.catalog import build

pytestmark = pytest.mark.filterwarnings("ignore:direct_gain has no effect")
NO = 0.1
EQUAL = twr.Rayleigh(direct_gain=1)


def one_way(pairs=1, antennas=1, user_ant=1, **options):
    return twr.System(
        pairs, antennas, user_ant, **{"routing": "one-way", "direct_path": True} | options
    )


def rates(name, system, h, d, metric="rate"):
    scheme = build(name, system, modulation_of(), metric=metric)
    hops = ChannelState.of(h, None, d if system.direct_path or "direct" in name else None)
    made = scheme(system, CSI.perfect(hops), np.full(len(h), NO), np.ones(len(system.streams)))
    return scheme.slots(system).rates(made.sinr), made


def capacity(snr):
    return np.log2(1 + snr)


def qpsk(snr):
    return erfc(np.sqrt(snr / 2)) / 2


@pytest.mark.parametrize("system", [one_way(), one_way(1, 3), one_way(direct_path=False)])
@pytest.mark.parametrize("metric", ["rate", "outage"])
def test_one_pair_has_the_textbook_rates(system, metric):
    h, d = rayleigh(system, 50), direct_for(system, 50)
    up, down = (np.linalg.norm(h[:, :, user, 0], axis=1) ** 2 / NO for user in (0, 1))
    alone = abs(d[:, 1, 0, 0, 0]) ** 2 / NO
    direct, rho = alone * system.direct_path, np.linspace(0, 1, 20_001)[:, None]
    fixed = np.minimum(capacity(up), capacity(direct + down))
    cuts = (
        capacity(up + direct) + capacity((1 - rho**2) * direct),
        capacity(direct) + capacity(direct + down + 2 * rho * np.sqrt(direct * down)),
    )
    for name, rate in {
        "direct": capacity(alone),
        "df": np.maximum(capacity(direct), fixed) / 2,
        "df:selective=false": fixed / 2,
        "cut-set": np.minimum(*cuts).max(0) / 2,
    }.items():
        np.testing.assert_allclose(
            rates(name, system, h, d, metric)[0][:, 0], rate, 1e-4, err_msg=name
        )
    np.testing.assert_allclose(rates("df", system, h, d)[1].relay_power, up > direct)


def test_the_best_of_distributed_relays_decodes_and_forwards():
    limits, noise = np.array([0.5, 1, 2]), np.array([2, 1, 0.5])
    for routing in ("one-way", None):
        system = twr.System(
            1,
            3,
            routing=routing,
            distributed=True,
            direct_path=bool(routing),
            relay_power=limits,
            relay_noise_cov=np.diag(noise) + 0.1,
        )
        h, d = rayleigh(system, 30), direct_for(system, 30)
        alone = (
            dataclasses.replace(
                system,
                num_relay_ant=1,
                distributed=False,
                relay_power=limits[k],
                relay_noise_cov=[[noise[k] + 0.1]],
            )
            for k in range(3)
        )
        each = [rates("df", one, h[:, k : k + 1], d)[0].sum(1) for k, one in enumerate(alone)]
        np.testing.assert_allclose(rates("df", system, h, d)[0].sum(1), np.max(each, 0), 1e-6)


@pytest.mark.parametrize(
    "system",
    [
        one_way(2, 2),
        one_way(1, 2, 2),
        one_way(1, 2, 2, num_streams=2),
        one_way(3, 2, distributed=True),
        one_way(6, 2, direct_path=False),
    ],
)
def test_no_scheme_or_design_beats_the_cut_set_bound(system):
    h, d = rayleigh(system, 12), direct_for(system, 12)
    bound = rates("cut-set", system, h, d)[1].objective
    direct = {"h_direct": d} if system.direct_path else {}
    selective, fixed = (
        rates(name, system, h, d)[0].sum(1) for name in ("df", "df:selective=false")
    )
    assert (fixed <= selective + 1e-9).all() and (selective <= bound).all()
    assert (twr.MaxSumRate()(system, h, NO, **direct).objective <= bound).all()
    assert not direct or (rates("direct", system, h, d)[0].sum(1) <= bound).all()


@pytest.mark.slow
@pytest.mark.integration
def test_the_ber_of_df_with_and_without_selection():
    up, down, direct = abs(gaussian((3, 400_000))) ** 2 / 0.25
    decodes = (1 - qpsk(up)) ** 16
    selective = decodes * qpsk(direct + down) + (1 - decodes) * qpsk(direct)
    against = (
        erfc((direct - down) / np.sqrt(2 * (direct + down))) / 2
    )  # the relay has sent the opposite
    truth = {
        "df": selective,
        "df:selective=false": (1 - qpsk(up)) * qpsk(direct + down) + qpsk(up) * against,
        "direct": qpsk(direct),
    }
    run = partial(twr.compare, one_way(), list(truth), 10 * np.log10(4), channels=EQUAL, draws=8192)
    with no_graphs():
        for results in (run(num_symbols=8), run(link=short)):
            for row in results.rows():
                assert row["ber"] == pytest.approx(truth[row["precoder"]].mean(), rel=0.06)


@pytest.mark.parametrize(
    "system",
    [
        one_way(2, 2),
        one_way(1, 2, 2, num_streams=2),
        one_way(1, 3, distributed=True, direct_path=False),
        twr.System(1, 3, distributed=True),
        twr.System(routing=[(0, 3), (2, 1)], num_relay_ant=2, direct_path=True),
    ],
)
def test_df_and_direct_deliver_every_stream_at_a_high_snr(system):
    names = ["df", "direct:access=in-turn"] + ["df:selective=false"] * system.direct_path
    results = twr.compare(
        system, names, 60, channels=EQUAL, draws=16, num_symbols=4, pilot_power=10
    )
    assert not any(row["bit_errors"] for row in results.rows())


@pytest.mark.slow
@pytest.mark.integration
@no_graphs()
def test_a_code_lets_the_relay_decode_more_often():
    run = partial(twr.compare, one_way(), "df", 10, channels=EQUAL, draws=1024, batch_size=1024)
    with_code, without = (run(link=link).rows()[0] for link in (coded, short))
    assert 0 < with_code["bler_high"] < without["bler_low"]


@pytest.mark.parametrize("name", ["df", "antenna-selection"])
def test_selection_on_outdated_csi(name):
    now, change = gaussian((2, 2, 200_000, 3))
    up, down = abs(now) ** 2 / 0.02
    hops = abs(0.9 * now + np.sqrt(1 - 0.81) * change) ** 2 / 0.02

    def snr(up, down):
        return np.minimum(up, down) if name == "df" else up * down / (up + down + 1)

    reached = np.take_along_axis(snr(up, down), snr(*hops).argmax(1)[:, None], 1)
    system = one_way(1, 3, distributed=True, direct_path=False)
    results = twr.compare(
        system,
        name,
        -10 * np.log10(0.02),
        metric="outage",
        target_rate=1,
        csi_correlation=0.9,
        draws=12_000,
    )
    (row,) = results.rows()
    assert row["outage_low"] < (reached < 3).mean() < row["outage_high"]


@pytest.mark.parametrize(
    ("system", "name"),
    [(twr.System(2, 4), name) for name in ("four-slot", "df", "direct")]
    + [(one_way(1, 2, 2), name) for name in ("df", "direct")],
)
@pytest.mark.parametrize(
    ("option", "values"), [("pilot_power", [1e9, 0.05]), ("csi_correlation", [1 - 1e-12, 0.5])]
)
def test_imperfect_csi_costs_a_scheme_and_nearly_perfect_csi_does_not(system, name, option, values):
    run = partial(
        twr.compare, system, [name, "cut-set"], 10, metric="rate", channels=EQUAL, draws=64
    )
    perfect, bound = (row["sum_rate"] for row in run().rows())
    nearly, poor, *bounds = (row["sum_rate"] for row in run(vary={option: values}).rows())
    assert nearly == pytest.approx(perfect, rel=2e-3) and poor < 0.97 * perfect
    assert bounds == pytest.approx([bound, bound])


@pytest.mark.parametrize("name", ["four-slot", "df", "direct"])
@no_graphs()
def test_a_scheme_has_the_same_errors_with_imperfect_csi_in_a_link_and_in_a_sweep(name):
    options = {"pilot_power": 0.2, "csi_correlation": 0.8}
    run = partial(twr.compare, twr.System(1, 2), name, 10, channels=EQUAL, draws=1536)
    perfect, swept, linked = (
        run(**each).rows()[0]
        for each in (
            {"num_symbols": 8},
            options | {"num_symbols": 8},
            {"link": partial(short, **options)},
        )
    )
    assert perfect["ber_high"] < swept["ber_low"] < linked["ber_high"]
    assert linked["ber_low"] < swept["ber_high"]


@pytest.mark.parametrize(
    ("system", "name", "options", "message"),
    [
        (one_way(direct_path=False), "df:selective=true", {}, "selective: expected none without"),
        (one_way(), "four-slot", {}, "needs two-way pairs"),
        (one_way(), "lattice", {}, "needs one two-way pair"),
        (twr.System(routing="ring"), "df", {}, "needs two-way or one-way pairs"),
        (
            twr.System(1, 1),
            "lattice",
            {"pilot_power": 1},
            "pilot_power: expected none beside lattice",
        ),
    ],
)
def test_refusals(system, name, options, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(system, name, 10, metric="rate", channels=EQUAL, **options)
