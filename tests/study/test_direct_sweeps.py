"""Sweeps with a direct path, and with the other kinds of power limit, against exact values."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from helpers import assert_same_rows, counts, doubts_of, gaussian, integrand, rayleigh
from known_paths import direct_for, over_both_slots
from own_links import no_graphs, short

import twr_blocks as twr
from twr_blocks.study.importance.resampling import ResampledProposal, trial

PAIR = twr.System(1, 1, routing="one-way", direct_path=True)
RELAYED = dataclasses.replace(PAIR, direct_path=False)
EQUAL = twr.Rayleigh(direct_gain=1)
OUTAGE = {"metric": "outage", "target_rate": 1}


def holds(row, column, value):
    """Allow the interval half its width again, so that some tens of values pass by no luck."""
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    return abs(value - (low + high) / 2) <= 0.75 * (high - low) < 0.5 * value


@pytest.mark.parametrize(
    ("system", "outages"),
    [  # by quadrature, for three equal links at 10 dB
        (PAIR, {"scaled-identity": 0.089709, "max-min-sinr": 0.089709, "fixed-gain": 0.10211}),
        (PAIR, {"df": 0.094538, "df:selective=false": 0.28654, "direct": -np.expm1(-0.1)}),
        (
            RELAYED,
            {"mmse": 0.59469, "fixed-gain": 0.59899, "df": 0.45119, "direct": -np.expm1(-0.1)},
        ),
        (
            dataclasses.replace(PAIR, num_relay_ant=2, distributed=True),
            {"antenna-selection": 0.038593},
        ),
        (
            dataclasses.replace(PAIR, num_relay_ant=4, distributed=True),
            {"antenna-selection": 0.0089525},
        ),
    ],
)
def test_outages(system, outages):
    results = twr.compare(system, list(outages), 10, channels=EQUAL, draws=12_000, **OUTAGE)
    for row in results.rows():
        assert holds(row, "outage", outages[row["precoder"]]), row["precoder"]


def test_the_counted_and_the_computed_ber():
    (row,) = twr.compare(PAIR, "scaled-identity", 10, channels=EQUAL, draws=8000).rows()
    assert holds(row, "ber", 0.012698) and holds(row, "ber_computed", 0.012698)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "truth"), [(OUTAGE, 9.0195e-8), ({"metric": "ber"}, 1.5042e-8)]
)
def test_importance_sampling_reaches_40_db(options, truth):
    results = twr.compare(
        PAIR, "scaled-identity", 40, channels=EQUAL, sampling="importance", rel_width=0.4, **options
    )
    (row,) = results.rows()
    assert row["status"] == "width" and holds(row, options["metric"], truth)


@pytest.mark.parametrize(
    ("system", "model", "options"),
    [
        (PAIR, twr.Nakagami(2, direct_gain=0.5), {"csi_correlation": 0.9, "pilot_power": 1}),
        (
            twr.System(1, 2, 2, routing="one-way", distributed=True, direct_path=True),
            twr.Rician(1, direct_gain=1),
            {"user_ant": [1, 2]},
        ),
        (
            twr.System(routing=[(1, 0)], num_relay_ant=2, num_user_ant=2, direct_path=True),
            twr.Geometry(radius=2, shadowing_db=4, direct_fading=twr.Rician(2)),
            {},
        ),
    ],
)
def test_weighted_aimed_draws_are_ordinary_direct_fading(system, model, options):
    errors, rng = integrand(system, "mmse", 10, channels=model, **options), np.random.default_rng(0)
    proposal = ResampledProposal(errors, 1e-2, trial(errors, rng))
    x, log_factor = proposal.draw(errors, 10_000, rng)
    weights = np.exp(log_factor - proposal.log_boost(x))
    aimed, ordinary = (
        abs(errors.channels(s).direct.now.up[:, -1, 0, 0])
        for s in (x, errors.ordinary(rng, 40_000))
    )
    assert weights.mean() == pytest.approx(1, abs=0.04)
    assert np.mean(weights * (aimed < np.quantile(ordinary, 0.1))) == pytest.approx(0.1, rel=0.12)


@pytest.mark.slow
@pytest.mark.integration
def test_both_samplings_agree_for_two_pairs_with_imperfect_csi():
    system = twr.System(2, 3, routing="one-way", direct_path=True)
    options = {
        "channels": twr.Rician(1, direct_gain=0.3),
        "pilot_power": 1,
        "csi_correlation": 0.99,
    }
    plain, sampled = (
        twr.compare(system, "mmse", 15, sampling=how, draws=30_000, **options).rows()[0]
        for how in ("plain", "importance")
    )
    assert sampled["ber_low"] < plain["ber_high"] and plain["ber_low"] < sampled["ber_high"]


def direct_powers(model, system=PAIR, **options):
    measures = {"gain": lambda system, design, h, no, h_direct: abs(h_direct[:, 1, 0, 0, 0]) ** 2}
    measures["square"] = lambda s, d, h, no, h_direct: abs(h_direct[:, 1, 0, 0, 0]) ** 4
    return twr.compare(
        system, "mr", 10, channels=model, metric="rate", measures=measures, draws=4000, **options
    ).rows()


def test_the_direct_links_of_a_geometry_may_have_their_own_law_and_loss():
    line = partial(twr.Geometry, [[0, 0], [2, 0]], 1, path_loss_exponent=2)
    for model, gain, fourth_moment in (
        (line(), 1 / 4, 2),
        (line(direct_path_loss_exponent=4, direct_fading=twr.Nakagami(2)), 1 / 16, 1.5),
        (line(direct_path_loss=lambda d: 5 * d, fading=twr.Rician(np.inf, direct_gain=3)), 0.3, 1),
    ):
        (row,) = direct_powers(model)
        assert row["gain"] == pytest.approx(gain, rel=0.04)
        assert row["square"] / row["gain"] ** 2 == pytest.approx(fourth_moment, rel=0.06)
    rows = direct_powers(line(), vary={"direct_path_loss_exponent": [2, 3]})
    assert rows[0]["gain"] == pytest.approx(2 * rows[1]["gain"])


def test_given_direct_channels_serve_the_path_the_scheme_and_a_link(tmp_path):
    system = twr.System(2, 2, routing="one-way", direct_path=True)
    h, d = rayleigh(system, 40), direct_for(system, 40)
    design = twr.MMSE()(system, h, 0.1, h_direct=d)
    rates = [
        np.log2(1 + over_both_slots(system, h[k], d[k], 0.1, design.a[k], design.u[k])[0]).sum() / 2
        for k in range(40)
    ]
    given = {"channels": h, "channels_direct": d}
    results = twr.compare(
        system,
        ["mmse", "direct:access=in-turn"],
        10,
        metric="rate",
        out=tmp_path,
        vary={"direct_path": [True, False]},
        **given,
    )
    alone = np.log2(1 + abs(d[:, [1, 3], 0, [0, 2], 0]) ** 2 / 0.1).mean()
    with_path, without, *direct = (row["sum_rate"] for row in results.rows())
    assert [with_path, *direct] == pytest.approx(
        [np.mean(rates), alone, alone]
    ) and without < with_path
    assert counts(twr.load_results(tmp_path)) == counts(results)
    with pytest.raises(ValueError, match=r"channels_direct\.sha256"):
        twr.compare(
            system,
            ["mmse", "direct:access=in-turn"],
            10,
            metric="rate",
            out=tmp_path,
            vary={"direct_path": [True, False]},
            **given | {"channels_direct": 2 * d},
        )
    with no_graphs():
        (row,) = twr.compare(system, "mmse", 10, link=short, batch_size=20, **given).rows()
    assert row["sum_rate"] == pytest.approx(np.mean(rates), rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"pilot_power": 0.05}, {"pilot_power": 0.05, "estimate": "ls"}, {"csi_correlation": 0.6}],
)
@no_graphs()
def test_imperfect_csi_costs_the_same_from_a_model_from_arrays_and_in_a_link(options):
    system, law = twr.System(2, 2, routing="one-way", direct_path=True), twr.Rayleigh(direct_gain=2)
    run = partial(twr.compare, system, "mmse", 10, draws=3072)
    given = {
        "channels": rayleigh(system, 3072),
        "channels_direct": direct_for(system, 3072, gain=2),
    }
    perfect, modelled = (
        run(channels=law, metric="rate", **each).rows()[0] for each in ({}, options)
    )
    assert modelled["sum_rate_high"] < perfect["sum_rate_low"]
    link = partial(short, **options)
    for other in (
        run(metric="rate", **given, **options),
        run(channels=law, link=link),
        run(link=link, **given),
    ):
        assert other.rows()[0]["sum_rate"] == pytest.approx(modelled["sum_rate"], rel=0.03)


def test_a_listener_combines_by_its_estimates():
    """Two slots of one antenna, with least squares from two pilot symbols, simulated plainly."""
    up, down, direct, *errors = gaussian((6, 200_000))
    known = [
        h + error * np.sqrt(0.1 / 2 / 0.1)
        for h, error in zip((up, down, direct), errors, strict=True)
    ]
    a, var = (abs(up) ** 2 + 0.1) ** -0.5, 0.5
    forwarded = abs(a * known[1]) ** 2
    noise = 0.1 + (0.1 + var) * forwarded + var * a**2 * (abs(known[0]) ** 2 + 0.1)
    taps = known[2].conj() / (0.1 + var), (known[1] * a * known[0]).conj() / noise
    signal = abs(taps[0] * direct + taps[1] * down * a * up) ** 2
    sinr = signal / (0.1 * abs(taps[0]) ** 2 + 0.1 * abs(taps[1]) ** 2 * (1 + abs(a * down) ** 2))
    results = twr.compare(
        PAIR,
        "scaled-identity",
        10,
        channels=EQUAL,
        metric="rate",
        pilot_power=0.1,
        estimate="ls",
        draws=12_000,
    )
    assert holds(results.rows()[0], "sum_rate", np.log2(1 + sinr).mean() / 2)


@pytest.mark.parametrize(
    "options", [{}, {"pilot_power": 0.1}, {"csi_correlation": 0.5}, {"link": short}]
)
@no_graphs()
def test_a_fixed_gain_follows_the_shadowing_and_nothing_else(options):
    cell = twr.Geometry([[0, 0], [2, 0]], 1, shadowing_db=10)
    (row,) = twr.compare(RELAYED, "fixed-gain", 20, channels=cell, draws=2048, **options).rows()
    assert holds(row, "relay_power", 1) and row["relay_power_high"] > 1.01
    assert row["status"] == "fixed-draws"


def test_a_mean_power_that_is_surely_too_high_has_its_status(tmp_path):
    def constant(system, h, no, share):
        return np.sqrt(share / (1 + no)) * np.eye(system.num_relay_ant)

    for system in (
        dataclasses.replace(RELAYED, power_limit="mean"),
        twr.System(1, 2, routing="one-way", relay_power=[1, 9], power_limit="mean"),
    ):
        folder = tmp_path / str(system.num_relay_ant)
        results, said = doubts_of(
            twr.compare,
            system,
            constant,
            10,
            vary={"share": [1, 1.2]},
            draws=4000,
            out=folder,
            **OUTAGE,
        )
        assert [row["status"] for row in twr.load_results(folder).rows()] == [
            "fixed-draws",
            "over-limit",
        ]
        assert said == [
            "constant spends more than the relay's limit in the mean (status over-limit)"
        ]
        assert "spends more than its limit" in str(results)
        assert system.num_relay_ant > 1 or holds(results.rows()[0], "outage", 0.59899)


def test_a_fixed_gain_for_too_weak_a_path_is_marked_and_gains_nothing():
    names = {"greedy": "fixed-gain:path_gain=0.5", "fair": "fixed-gain"}
    results, said = doubts_of(twr.compare, RELAYED, names, [10, 20], draws=2000, **OUTAGE)
    assert said == ["greedy spends more than the relay's limit in the mean (status over-limit)"]
    legend = [text.get_text() for text in results.plot().axes[0].get_legend().get_texts()]
    assert legend == ["greedy (over the power limit)", "fair"]
    with pytest.raises(ValueError, match=r"keeps the relay's limit.*greedy"):
        results.gain("greedy", "fair", outage=0.3)
    with pytest.raises(ValueError, match=r"keeps the relay's limit.*greedy"):
        results.difference("fair", "greedy", where={"snr_db": 10})
    more = results.difference("greedy", "fair", "relay_power", where={"snr_db": 10})
    assert more.low < 1.1 / 0.6 - 1 < more.high


def test_a_harvesting_relay_needs_no_limit(tmp_path):
    def harvesting(system, h, no):
        return np.full((1, 1), 0.5**0.5)

    system = dataclasses.replace(RELAYED, relay_power=np.inf)
    results = twr.compare(
        system,
        [harvesting, "direct"],
        power_dbm=[30],
        noise_dbm=20,
        channels=EQUAL,
        draws=2000,
        out=tmp_path,
    )
    assert holds(results.rows()[0], "relay_power", 0.55) and "uplink SNR" in str(results)
    assert counts(twr.load_results(tmp_path)) == counts(results)


@no_graphs()
def test_a_sweep_shares_the_budget_within_each_draw():
    system = twr.System(1, 2, power_limit="subcarriers")
    h, shapes = gaussian((12, 2, 5, *system.channel_shape)), []

    def own(system, h, no):
        shapes.append(h.shape[1])
        return twr.MaxSumRate()(system, h, no)

    run = partial(twr.compare, system, snr_db=0, channels=h)
    rate = twr.MaxSumRate()(system, h, 1.0).objective.mean()
    for results in (run(["max-sum-rate", own], metric="rate"), run("max-sum-rate", link=short)):
        assert [row["sum_rate"] for row in results.rows()] == pytest.approx(
            [rate] * len(results.rows()), rel=1e-4
        )
    assert set(shapes) == {5}
    for row in run(["max-sum-rate", "four-slot", "df"], metric="rate", pilot_power=0.2).rows():
        assert row["relay_power"] == pytest.approx(1)


def test_the_command(command):
    flags = "outage --pairs 1 --relay-ant 1 --routing one-way --direct-path --snr 10"
    flags += " --target-rate 1 --precoder df --draws 40"
    places = "--users [[0,0],[2,0]] --relays 1 --direct-fading nakagami:m=2"
    file = "--channels h.npz --variable H --axes draw,relay,user --normalize --variable-direct D"
    h, d = rayleigh(PAIR, 40), direct_for(PAIR, 40)
    np.savez("h.npz", H=2 * h[..., 0], D=2 * d[:, :, 0, :, 0].T)
    scale = np.sqrt(np.mean(abs(h) ** 2))
    line = twr.Geometry(
        [[0, 0], [2, 0]], 1, direct_fading=twr.Nakagami(2), direct_path_loss_exponent=4
    )
    for more, options in {
        "--direct-gain 1": {"channels": EQUAL},
        f"{places} --direct-path-loss-exponent 4": {"channels": line},
        f"{file} --axes-direct user,listener,draw": {
            "channels": h / scale,
            "channels_direct": d / scale,
        },
    }.items():
        status, _, errors = command(f"{flags} {more} --out run{len(more)}")
        assert status == 0, errors
        wanted = twr.compare(PAIR, "df", 10, draws=40, **OUTAGE, **options)
        assert_same_rows(twr.load_results(f"run{len(more)}").rows(), wanted.rows())


H, D = rayleigh(PAIR, 8), direct_for(PAIR, 8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "channels: expected a Geometry, or a law with direct_gain"),
        (
            {"link": short, "metric": "ber"},
            "channels: expected a Geometry, or a law with direct_gain",
        ),
        ({"channels": twr.Rayleigh(direct_gain=np.eye(2))}, "direct_gain: expected one above 0"),
        ({"channels": H}, "channels_direct: expected the channels between the users"),
        ({"channels": H, "channels_direct": D, "system": RELAYED}, "channels_direct: .* got some"),
        ({"channels": EQUAL, "channels_direct": D}, "channels_direct: expected none unless"),
        (
            {"channels": H, "channels_direct": D[:, :, 0]},
            r"channels_direct: expected shape .* \[8, 2, 1, 2, 1\]",
        ),
        (
            {"channels": H, "channels_direct": D * np.tri(2, k=-1).T[:, None, :, None]},
            "one that a user can hear",
        ),
        (
            {"channels": twr.Geometry(radius=1, direct_fading=twr.Rayleigh(path_gain=2))},
            "direct_fading",
        ),
        (
            {"system": twr.System(power_limit="subcarriers")},
            "power_limit: expected another without",
        ),
        (
            {"system": twr.System(power_limit="subcarriers"), "link": short, "metric": "ber"},
            "an axis of subcarriers",
        ),
        (
            {"system": twr.System(power_limit="mean"), "precoders": "cut-set"},
            "power_limit: expected draw",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        twr.compare(
            **{"system": PAIR, "precoders": "mmse", "snr_db": 10, "metric": "rate"} | options
        )
