"""One problem gives one answer, whether its forms are atoms, atoms of low rank, or dense."""

import numpy as np
import pytest
from helpers import rayleigh

import twr_blocks as twr
from twr_blocks.common.arrays import adjoint, take
from twr_blocks.model.channel_state import ChannelState
from twr_blocks.precoders.best_sum import favours_of
from twr_blocks.precoders.formulation.least_error import mmse_start
from twr_blocks.precoders.formulation.links import dominant_links, top_direction
from twr_blocks.precoders.formulation.relay import formulate
from twr_blocks.solvers.balancing.branching import Goal, close_gaps
from twr_blocks.solvers.balancing.max_min import barrier_method, dinkelbach
from twr_blocks.solvers.problem import batch_forms, batch_value, make_problem
from twr_blocks.solvers.relaxation.cvxpy_backend import full_matrices
from twr_blocks.solvers.relaxation.margin_sdp import native
from twr_blocks.solvers.search.multistart import Starts, multistart

SYSTEMS = {
    "one relay": twr.System(2, 4),
    "few antennas": twr.System(2, 2),
    "a ring, limit per antenna": twr.System(2, 3, routing="ring", relay_power=[0.2, 0.3, 0.5]),
    "low rank, limit per antenna": twr.System(1, 9, relay_power=[0.1] * 9),
    "8 relays": twr.System(2, 8, distributed=True, relay_power=[1 / 8] * 8),
    "low rank, 26 relays": twr.System(2, 26, distributed=True, relay_power=[1 / 26] * 26),
}


def formulated(system, draws, snr_db):
    """The problems, and their MMSE designs."""
    links = dominant_links(system, ChannelState.of(rayleigh(system, draws) * 10 ** (snr_db / 20)))[
        1
    ]
    relay = formulate(system, links)
    return relay.problem, mmse_start(system, links, relay)


def as_dense(problems):
    size, draws = problems.size, len(problems.atoms)
    each = [full_matrices(take(problems, [b])) for b in range(draws)]
    signals, forms = (np.array(part) for part in zip(*each, strict=True))
    limits = np.diagonal(forms[:, size:], axis1=2, axis2=3).real
    weights = np.zeros((draws, forms.shape[1], size + limits.shape[2]))
    weights[:, :size, :size], weights[:, size:, size:] = np.eye(size), limits
    atoms = adjoint(signals)
    return make_problem(atoms, atoms[..., :0], weights, np.ones((size, 1)), forms[:, :size].conj())


@pytest.mark.parametrize("snr_db", [0, 20, 60])
@pytest.mark.parametrize("name", SYSTEMS)
def test_both_forms_have_the_same_relaxation(name, snr_db):
    compact, start = formulated(SYSTEMS[name], 4, snr_db)
    dense, targets = as_dense(compact), np.tile(np.linspace(1, 2, compact.size), (4, 1))
    wanted = barrier_method(compact, targets, 1e-4, history=False)
    for found in (
        barrier_method(dense, targets, 1e-4, history=False),
        dinkelbach(dense, targets, start.reshape(4, 1, -1), native, 1e-4, history=False),
    ):
        np.testing.assert_allclose(found.bound, wanted.bound, rtol=2e-4)
        values = batch_value(compact, found.x.reshape(start.shape), targets)
        np.testing.assert_allclose(batch_value(dense, found.x, targets), values, rtol=1e-6)
        is_tight = batch_value(compact, wanted.x, targets) >= 0.9999 * wanted.bound
        assert np.all(values <= wanted.bound) and np.all((values >= 0.999 * found.bound)[is_tight])


def test_the_relaxed_value_of_a_dense_problem_never_exceeds_the_optimum():
    """Large errors leave users far apart, where the two barriers' relaxed solutions differ most."""
    system = twr.System(2, 2)
    h = rayleigh(system, 40) * np.array([1, 3, 0.5, 1])[:, None]
    robust = twr.precoder("max-min-sinr", robust=True, method="dinkelbach", history=True)
    design = robust(system, h, np.geomspace(1, 1e-7, 40), err_var=0.05)
    assert not np.any(design.history.objective > design.bound[:, None])
    by_barrier = twr.precoder("max-min-sinr", robust=True)
    wanted = by_barrier(system, h, np.geomspace(1, 1e-7, 40), err_var=0.05)
    np.testing.assert_allclose(design.bound, wanted.bound, rtol=1.1e-3)


@pytest.mark.parametrize("name", ["8 relays", "low rank, 26 relays"])
def test_both_forms_have_the_same_true_optimum(name):
    compact, _ = formulated(SYSTEMS[name], 24, 15)
    targets, ends = np.tile([1.0, 2.0, 1.0, 1.0], (24, 1)), []
    for problems in (compact, as_dense(compact)):
        relaxed = barrier_method(problems, targets, 1e-3, history=False)
        loose = relaxed.bound.copy()
        found = close_gaps(problems, targets, relaxed, Goal(1e-3, 10_000))
        ends.append((batch_value(problems, found.x, targets), found.bound))
        assert np.any(found.bound < 0.995 * loose)
    for (value, _), (_, bound) in (ends, ends[::-1]):
        assert np.all(value <= bound) and np.all(value >= 0.998 * bound)


def sum_rates(system, problems, start, *, is_tight):
    """The sum rates of the local search, and its number of ascents."""
    active = np.ones((len(start), problems.size))
    criterion = twr.MaxSumRate().objective(system).criterion
    fair = barrier_method(problems, active, 1e-3, history=False).x
    given = np.stack([start.reshape(fair.shape), fair], 1)
    starts = Starts(given, favours_of(system), active, np.full(len(start), is_tight))
    found = multistart(problems, criterion.score(), starts, history=False)
    signals, forms = batch_forms(problems, found.x)
    return criterion.value(signals / (forms[:, : problems.size] + 1)), found.iterations


@pytest.mark.parametrize("name", ["one relay", "8 relays"])
def test_both_forms_have_the_same_best_sum(name):
    compact, start = formulated(SYSTEMS[name], 20, 15)
    wanted, found = (
        sum_rates(SYSTEMS[name], problems, start, is_tight=False)[0]
        for problems in (compact, as_dense(compact))
    )
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


@pytest.mark.parametrize("snr_db", [0, 15, 30])
def test_the_starts_that_are_left_out_would_hardly_win(snr_db):
    problems, start = formulated(system := SYSTEMS["one relay"], 500, snr_db)
    wanted, all_ascents = sum_rates(system, problems, start, is_tight=False)
    found, ascents = sum_rates(system, problems, start, is_tight=True)
    assert found.mean() >= 0.9997 * wanted.mean() and np.mean(found >= 0.99 * wanted) >= 0.99
    assert ascents.mean() < (0.6 if snr_db else 1) * all_ascents.mean()


@pytest.mark.parametrize("antennas", [2, 3])
def test_the_dominant_directions_are_the_singular_vectors(antennas):
    h = rayleigh(twr.System(1, 4, antennas), 50).swapaxes(1, 2)
    h[0, :, :, 0], h[1, :, :, 1], h[2, :, :, 1] = 0, 1e-9 * h[1, :, :, 1], 1j * h[2, :, :, 0]
    found = top_direction(h, np.array([0, 1]))
    gains = np.linalg.norm((h @ found[..., None])[..., 0], axis=-1)
    wanted = np.linalg.svd(h, compute_uv=False)[:, [0, 1], [0, 1]]
    np.testing.assert_allclose(gains[3:], wanted[3:], rtol=1e-12)
    np.testing.assert_allclose(gains[:3, 0], wanted[:3, 0], rtol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(found, axis=-1), 1)
