"""The reference schemes' rates, against closed forms, CVXPY, and the cut-set bound."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from helpers import coloured, gaussian, rayleigh

import twr_blocks as twr
from twr_blocks.model import CSI, ChannelState
from twr_blocks.model.modulation import modulation_of
from twr_blocks.precoders.catalog import SCHEMES, build

NO = 0.05


def outcome(name, system, h, no=NO, weights=None, h_down=None, metric="rate"):
    scheme = build(name, system, modulation_of(), metric=metric)
    weights = np.ones(len(system.streams)) if weights is None else np.array(weights, float)
    hops = ChannelState.of(h, h_down)
    if scheme.name == "direct":  # its channels are given as [B, U N, U, N]
        hops = ChannelState.of(0 * h, None, h.reshape(len(h), *h.shape[2:] * 2))
    found = scheme(system, CSI.perfect(hops), np.full(len(h), no), weights)
    return found, scheme.slots(system).rates(found.sinr)


def capacity(snr):
    return np.log2(1 + snr)


def sets_of(items):
    return [list(s) for size in range(len(items)) for s in itertools.combinations(items, size + 1)]


def log_det(h):
    return np.linalg.slogdet(np.eye(len(h)) + h @ h.conj().T)[1] / np.log(2)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_scheme_is_no_precoder(name):
    with pytest.raises(ValueError, match=f"got the scheme {name}, which only compare"):
        twr.precoder(name)


@pytest.mark.parametrize("user_ant", [1, 3])
@pytest.mark.parametrize("no", [10, 0.05, 1e-6])
def test_one_pair_and_one_relay_antenna_have_closed_forms(no, user_ant):
    powers, relay = np.array([0.5, 2]), 3.0
    system = twr.System(1, 1, user_ant, user_power=powers, relay_power=relay)
    h, h_down = rayleigh(system, 30), rayleigh(system, 30, 1)
    # Column i is the stream to user i.
    up = ((np.abs(h) ** 2).sum((1, 3)) * powers / no)[:, ::-1]
    down = (np.abs(h_down) ** 2).sum((1, 3)) * relay / no
    both, bound = up.sum(1, keepdims=True), np.minimum(capacity(up), capacity(down)) / 2
    of_lattice = np.maximum(np.log2(up / both + up), 0)
    wanted = {
        "four-slot": capacity(up * down / (up + down + 1)) / 4,
        "cut-set": bound,
        "lattice": np.minimum(of_lattice, capacity(down)) / 2,
    }
    for name, truth in wanted.items():
        found = outcome(name, system, h, no, h_down=h_down)[1]
        np.testing.assert_allclose(found, truth, rtol=1e-7, atol=1e-14, err_msg=name)
    df, most = outcome("df", system, h, no, h_down=h_down)[1], capacity(both[:, 0]) / 2
    np.testing.assert_allclose(df.sum(1), np.minimum(bound.sum(1), most), 1e-7)
    np.testing.assert_allclose(df.min(1), np.minimum(bound.min(1), most / 2), 1e-7)


def test_four_slots_with_an_array_have_the_squared_norms_as_gains():
    h = rayleigh(system := twr.System(1, 5), 10)
    g = (np.abs(h) ** 2).sum((1, 3)) / NO
    truth = capacity(g.prod(1) / (g.sum(1) + 1)) / 4
    np.testing.assert_allclose(outcome("four-slot", system, h)[1], np.c_[truth, truth], 1e-6)


@pytest.mark.parametrize(("metric", "name"), [("rate", "max-sum-rate"), ("outage", "max-min-sinr")])
def test_four_slots_are_two_one_way_designs_for_the_metric(metric, name):
    h = rayleigh(twr.System(2, 3), 5)
    one_way = twr.System(2, 3, routing="one-way")
    there, back = (twr.precoder(name)(one_way, each, NO) for each in (h, h[:, :, [1, 0, 3, 2]]))
    found, _ = outcome("four-slot", twr.System(2, 3), h, metric=metric)
    np.testing.assert_allclose(found.sinr[:, 1::2], there.sinr, 1e-6)
    np.testing.assert_allclose(found.sinr[:, ::2], back.sinr, 1e-6)


def multicast_margins(g, limits, levels):
    """Yield the best margin of the relaxed beams over each SINR, which is negative beyond reach."""
    (m, users), level = g.shape, cp.Parameter(nonneg=True)
    beams, margin = [cp.Variable((m, m), hermitian=True) for _ in range(users // 2)], cp.Variable()
    powers = cp.real(cp.diag(sum(beams)))
    rules = [x >> 0 for x in beams] + [powers <= limits if np.ndim(limits) else sum(powers) <= 1]
    for user in range(users):
        heard = [cp.real(g[:, user] @ x @ g[:, user].conj()) for x in beams]
        rules.append(heard[user // 2] - level * (sum(heard) - heard[user // 2] + 1) >= margin)
    problem = cp.Problem(cp.Maximize(margin), rules)
    for level.value in levels:
        yield problem.solve("CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("pairs", "m", "limits"), [(1, 3, 1.0), (2, 2, 1.0), (2, 3, [0.5, 0.3, 0.2]), (3, 4, 1.0)]
)
def test_the_multicast_beams_reach_the_optimum_of_cvxpy(pairs, m, limits):
    system = twr.System(pairs, m, relay_power=limits)
    h = rayleigh(system, 2 if pairs < 3 else 1)
    found, _ = outcome("df", system, h, metric="outage")
    assert set(found.status) == {"optimal"}
    for g, w, reached, bound in zip(
        h[..., 0] / NO**0.5, found.settings[0], found.objective, found.bound, strict=True
    ):
        heard = np.abs(g.T @ w) ** 2
        own = heard[range(2 * pairs), np.arange(2 * pairs) // 2]
        assert (own / (heard.sum(1) - own + 1)).min() == pytest.approx(reached)
        powers = (np.abs(w) ** 2).sum(1)
        assert np.all(
            (powers if np.ndim(limits) else powers.sum()) <= np.multiply(limits, 1 + 1e-9)
        )
        levels = 0.999 * reached, min(reached / 0.998, bound / 0.9995)
        below, above = multicast_margins(g, limits, levels)
        assert below > 0 > above and reached <= bound


@pytest.mark.parametrize("weights", [[1, 1, 1, 1], [3, 1, 0, 1]])
@pytest.mark.parametrize("m", [1, 2, 4])
def test_the_rates_of_df_are_the_best_within_both_slots(m, weights):
    system = twr.System(2, m, user_power=[1, 0.2, 0.5, 2], relay_power=20.0)
    h = rayleigh(system, 4)
    metric = "outage" if len(set(weights)) == 1 else "rate"
    found, ours = outcome("df", system, h, weights=weights, metric=metric)
    for g, w, its_rates in zip(h[..., 0] / NO**0.5, found.settings[0], ours, strict=True):
        heard, up = np.abs(g.T @ w) ** 2, (g * np.sqrt(system.user_power))[:, [1, 0, 3, 2]]
        own, r = heard[range(4), [0, 0, 1, 1]], cp.Variable(4, nonneg=True)
        rules = [r <= capacity(own / (heard.sum(1) - own + 1)) / 2]
        rules += [cp.sum(r[some]) <= log_det(up[:, some]) / 2 for some in sets_of(range(4))]
        best = cp.Problem(cp.Maximize(weights @ r), rules).solve("CLARABEL")
        assert its_rates @ weights == pytest.approx(best, rel=1e-6)
        if len(set(weights)) == 1:
            fairest = cp.Problem(cp.Maximize(cp.min(r)), rules).solve("CLARABEL")
            assert its_rates.min() == pytest.approx(fairest, rel=1e-5)
        r.value = its_rates
        assert all(np.max(rule.violation()) < 1e-9 for rule in rules)


def test_the_cut_set_bound_is_the_optimum_of_its_cuts():
    system, weights = twr.System(2, 2), np.array([2, 1, 1, 0.5])
    h = rayleigh(system, 1)
    found, _ = outcome("cut-set", system, h, weights=weights)
    for g, best_sum, common in zip(
        h[..., 0] / NO**0.5, found.objective, found.common_sinr, strict=True
    ):
        r, rules = cp.Variable(4, nonneg=True), []
        for cut in ([0], [1], [2], [3], [0, 2], [0, 3], [1, 2], [1, 3]):
            q, down = cp.Variable((2, 2), hermitian=True), g[:, cut].T
            second = cp.log_det(np.eye(len(cut)) + down @ q @ down.conj().T) / np.log(2)
            rules += [q >> 0, cp.real(cp.trace(q)) <= 1, 2 * cp.sum(r[cut]) <= second]
            rules.append(2 * cp.sum(r[cut]) <= log_det(g[:, np.bitwise_xor(cut, 1)]))
        for goal, ours in ((weights @ r, best_sum), (cp.min(r), capacity(common) / 2)):
            assert ours == pytest.approx(
                cp.Problem(cp.Maximize(goal), rules).solve("CLARABEL"), 1e-4
            )


SYSTEMS = {
    "one antenna": twr.System(1, 1),
    "an array": twr.System(1, 3, relay_power=10.0),
    "two pairs": twr.System(2, 2),
    "six pairs": twr.System(6, 4),
    "coloured": coloured(2, 3, 2),
    "limits": twr.System(2, 3, relay_power=[0.1, 1, 0.5]),
    "streams": twr.System(1, 3, 2, num_streams=2),
    "listed": twr.System(routing=[(0, 2), (3, 1), (2, 0), (1, 3), (0, 2), (2, 0)], num_user_ant=2),
}


@pytest.mark.parametrize("kind", SYSTEMS)
def test_no_scheme_of_two_slots_beats_the_bound_on_any_draw(kind):
    system = SYSTEMS[kind]
    size = len(system.streams)
    draws = 4 if size > 4 or system.num_user_ant > 1 else 12
    h = rayleigh(system, draws) * 10 ** gaussian((draws, 1, system.num_users, 1), 1).real
    h[0], h[1, :, 0], h[2, :, 1] = 0, 0, h[2, :, 0]
    weights, to_users = (
        np.linspace(1, 2, size),
        np.eye(system.num_users)[sorted(d for _, d in system.streams)],
    )
    for no in (30, 0.1, 1e-5):
        bound, alone = outcome("cut-set", system, h, no, weights)
        names = ["df:criterion=max-min-sinr", "df"] + ["lattice"] * (kind == "one antenna")
        rivals = [outcome(name, system, h, no, weights)[1] for name in names]
        precoders = twr.MaxSumRate(weights=weights), twr.MaxMinSINR()
        for found in rivals + [capacity(each(system, h, no).sinr) / 2 for each in precoders]:
            found = found * (1 - 1e-9) - 1e-15
            assert np.all(found @ weights <= bound.objective)
            assert np.all(found @ to_users <= alone @ to_users)
            assert np.all(found.min(1) <= capacity(bound.common_sinr) / 2)
        assert np.all(rivals[1] @ weights >= rivals[0] @ weights * (1 - 1e-12))


@pytest.mark.parametrize("kind", SYSTEMS)
def test_the_outcome_of_df_depends_on_its_own_draw_alone(kind):
    h = rayleigh(SYSTEMS[kind], 3)
    together, alone = (outcome("df", SYSTEMS[kind], some)[1][-1] for some in (h, h[-1:]))
    np.testing.assert_allclose(together, alone, 1e-12)


def between_users(links, users, n=1):
    """Return direct channels [1, U N, U, N] from each link's matrix."""
    h = np.zeros((users, n, users, n), complex)
    for (i, j), matrix in links.items():
        h[i, :, j], h[j, :, i] = matrix, np.transpose(matrix)
    return h.reshape(1, users * n, users, n)


def test_a_direct_link_has_the_capacity_of_water_filling():
    system = twr.System(1, 1, 2, num_streams=2, user_power=[1, 0.1])
    h = between_users({(0, 1): [[0, 2], [1j, 0]]}, 2, 2)
    # With the gains 4 and 1, a power of 1 is split as 7 to 1, and one of 0.1 is not split.
    wanted = capacity(np.array([0.4, 0, 3.5, 0.125])) / 2
    np.testing.assert_allclose(outcome("direct", system, h, 1.0)[1][0], wanted, atol=1e-12)


@pytest.mark.parametrize("no", [1e-3, 1.0, 30.0])
def test_the_streams_of_a_direct_link_are_the_best_for_the_metric(no):
    system, link, weights = twr.System(1, 1, 3, num_streams=3), gaussian((3, 3)), [1, 4, 2] * 2
    h, gains = between_users({(0, 1): link}, 2, 3), np.linalg.svd(link)[1] ** 2 / no
    p = cp.Variable(3, nonneg=True)
    snrs, limit = cp.multiply(gains, p), [cp.sum(p) <= 1]
    best = cp.Problem(cp.Maximize(np.array([4, 2, 1]) @ cp.log1p(snrs)), limit).solve("CLARABEL")
    found = outcome("direct", system, h, no, weights)[1][0]
    assert found @ weights == pytest.approx(best / np.log(2), 1e-5)
    # No stream's squared error is below the least mean, so equal ones have the best least SINR.
    least = cp.Problem(cp.Minimize(cp.sum(cp.inv_pos(1 + snrs)) / 3), limit).solve("CLARABEL")
    found, _ = outcome("direct", system, h, no, metric="outage")
    np.testing.assert_allclose(1 / (1 + found.sinr), least, 1e-4)


@pytest.mark.parametrize("system", [twr.System(6), twr.System(5, 4, 2, num_streams=2)])
def test_the_greedy_senders_come_close_to_the_best_set(system, monkeypatch):
    _, users, n = system.channel_shape
    h = gaussian((40, users * n, users, n))
    pairs = np.arange(users) // 2
    h *= 0.4 ** np.abs(np.repeat(pairs, n)[:, None, None] - pairs[:, None])
    best = outcome("direct", system, h, 0.01)[1].sum(1)
    together = outcome("direct:access=together", system, h, 0.01)[1].sum(1)
    monkeypatch.setattr("twr_blocks.precoders.schemes.direct._MOST_PAIRS_IN_FULL", 1)
    greedy = outcome("direct", system, h, 0.01)[1].sum(1)
    assert np.all(greedy <= best * (1 + 1e-12)) and np.all(greedy >= together)
    assert greedy.mean() > 0.93 * best.mean() > together.mean()


def test_fewer_cuts_still_give_a_bound(monkeypatch):
    h = rayleigh(system := twr.System(4, 12, 2), 3)
    bounds = [outcome("cut-set", system, h)[0].objective]
    for name in ("_MOST_PAIRS_IN_FULL", "_MOST_PAIRS_BY_TWOS"):
        monkeypatch.setattr(f"twr_blocks.precoders.schemes.bounds.{name}", 1)
        bounds.append(outcome("cut-set", system, h)[0].objective)
    assert np.all(np.diff(bounds, axis=0) >= -1e-9) and np.all(bounds[2] < 1.05 * bounds[0])


@pytest.mark.parametrize(
    ("name", "metric", "across", "wanted"),
    [
        ("direct:access=together", "rate", 1, capacity(np.array([100 / 101, 400 / 101])) / 2),
        ("direct:access=in-turn", "rate", 1, capacity(np.array([100, 400])) / 4),
        ("direct", "rate", 1, capacity(np.array([0, 400])) / 2),
        ("direct", "rate", 0.1, capacity(np.array([50, 200])) / 2),
        ("direct", "outage", 1, capacity(np.array([100, 400])) / 4),
        ("direct", "outage", 0.1, capacity(np.array([50, 200])) / 2),
    ],
)
def test_direct_pairs_share_their_slots(name, metric, across, wanted):
    h = between_users({(0, 1): 1, (2, 3): 2, (0, 3): across, (1, 2): across, (0, 2): 9}, 4)
    found = outcome(name, twr.System(2, 1), h, 0.01, metric=metric)[1][0]
    np.testing.assert_allclose(found, np.repeat(wanted, 2))
