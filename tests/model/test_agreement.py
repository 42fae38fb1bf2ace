"""Every copy of the signal model against a plain simulation of symbols, and against each other.

A new feature joins with one line in ``scenarios.FEATURES``.
"""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from framework import array, random_bits, tensor
from helpers import gaussian
from known_surfaces import DEVICES
from scenarios import FEATURES, NO, SYMBOLS, scenario, simulate, sinr_behind
from scipy.linalg import block_diag

import twr_blocks as twr
from twr_blocks.blocks.base import TensorModel
from twr_blocks.blocks.senders import AmplifyAndForward
from twr_blocks.model import channel_errors, disturbances
from twr_blocks.model.channel_state import ChannelState, check_hops
from twr_blocks.model.csi import CSI
from twr_blocks.model.modulation import modulation_of
from twr_blocks.model.reception import FirstSlot, on_true_channel
from twr_blocks.model.signal_model import model_of
from twr_blocks.precoders import fast_path
from twr_blocks.precoders.beam_steps import formulate_beams, joint_step
from twr_blocks.precoders.catalog import PRECODERS
from twr_blocks.precoders.fast_path import formulate_every_draw
from twr_blocks.precoders.formulation.links import dominant_links, make_links
from twr_blocks.precoders.formulation.relay import formulate
from twr_blocks.precoders.gradients.adjoints import Adjoint, Terms, link_gradients
from twr_blocks.precoders.gradients.differentiable import Differentiable
from twr_blocks.precoders.objective import evaluate
from twr_blocks.solvers.problem import batch_forms

#: The mean powers of so many symbols have a standard error of 0.5% to 1%.
BY_CHANCE, BY_ROUNDING = 0.04, 1e-8
FORWARDING = ("slots", "loop_gain", "max_gain", "surface", "phase_bits")
_UNFIT = ("random-phases", "relay-off")  # the first is random, and the second needs a direct path
BELOW_LIMIT = 0.9  # the beams' amplitude, since the joint search would shorten full ones


def switched_on():
    """None, each alone, all, all but each, and random halves; and a direct path with some."""
    (*names, _, direct), rng = list(FEATURES), np.random.default_rng(0)
    sets = {"none": [], "all": names} | {name: [name] for name in names}
    sets |= {f"all but {name}": [other for other in names if other != name] for name in names}
    halves = ([name for name in names if rng.random() < 0.4] for _ in range(16))
    sets |= {", ".join(half): half for half in halves}
    sets |= {name: [name] for name in FEATURES}
    for name in ["all", "all but estimated CSI", "all but distributed", *names[:-3]]:
        sets[f"{name}, {direct}"] = [*sets[name], direct]
    return sets


SETS = switched_on()


@pytest.fixture(params=SETS)
def case(request):
    """A scenario, with its channels in units of the noise as ``hops``."""
    case = scenario(SETS[request.param], seed=list(SETS).index(request.param))
    case.errors = {"err_var": case.err_var, "age_var": case.age_var} if case.err_var else {}
    case.direct = {"h_direct": case.h_direct} if case.system.direct_path else {}
    if case.errors and case.direct:
        case.errors["direct_var"] = case.err_var - case.age_var
    hops, _, _ = check_hops(case.system, case.h, NO, case.h_down, **case.errors, **case.direct)
    case.hops = hops.in_units_of(np.full((1, 1, 1), np.sqrt(NO)))
    case.limits = np.broadcast_to(case.system.user_power, case.system.num_users)[case.senders, None]
    return case


def random_design(case):
    """Return random beams, combiners ``v0`` and unknowns, with the relay at its limit."""
    system, streams = case.system, len(case.senders)
    u, v0 = gaussian((2, 1, streams, system.num_user_ant), 1)
    if system.direct_path:
        listens = ~np.isin(case.receivers, case.senders)[:, None]
        v0 = np.concatenate([gaussian(v0.shape, 3) * listens, v0], -1)
    is_same_user = case.senders[:, None] == case.senders
    u *= BELOW_LIMIT * np.sqrt(case.limits / (is_same_user @ (np.abs(u) ** 2).sum(-1)[..., None]))
    links = make_links(system, case.hops, u, v0)
    relay = formulate(system, links)
    x = gaussian((1, relay.problem.taps.shape[2], relay.problem.atoms.shape[1]), 2)
    x /= np.sqrt(batch_forms(relay.problem, x)[1][:, streams:].max())
    state = evaluate(system, case.hops, relay.matrix(x), u)
    own_units = state.a[0] / np.sqrt(NO)
    return SimpleNamespace(state=state, a=own_units, u=u[0], v0=v0, links=links, relay=relay, x=x)


def ratios(problem, x):
    signals, forms = batch_forms(problem, x)
    return (signals / (forms[:, : problem.size] + 1))[0]


def in_numpy(case, design):
    """Return the NumPy model's wanted gains and covariances."""
    model, hops, u = model_of(case.system), case.hops, design.state.u
    signals = model.signals(hops, design.state.a, u)
    interference, *terms = [
        *disturbances.all_terms(signals),
        *channel_errors.in_full(signals, hops),
    ]
    wanted, interference = signals.wanted(), interference.gains
    sources = [*(term.sources(model) for term in terms), model.noise_roots]
    if first := FirstSlot.of(model, hops, u):
        wanted = np.concatenate([model.picked(first.gains, model.wanted), wanted], -1)
        interference = np.concatenate([first.gains * model.interfering, interference], -2)
        sources = [np.concatenate([0 * s, s], -2) for s in sources]
        sources += [np.concatenate([s, 0 * s], -2) for s in first.noise]
    return wanted[0], sum(s @ s.conj().mT for s in [interference, *sources])[0]


def behind_second_slot(wanted, covariances, v):
    """Return the SINRs with ``v`` in the second slot, and the best combiner for any first one."""
    n = wanted.shape[1] - v.shape[1]
    rows = np.array([block_diag(np.eye(n), each.conj()) for each in v])
    return sinr_behind((rows @ wanted[..., None])[..., 0], rows @ covariances @ rows.conj().mT)


def from_user_sinr(case, design):
    block = twr.UserSINR(case.system, precision="double")
    return array(block(case.h, design.a, design.u, NO, case.h_down, **case.direct))


def from_sweeps(case, design):
    """The computed BER, the rates on the true channel and importance sampling rest on this."""
    csi = CSI(case.hops, case.hops, case.hops)
    seen, _ = on_true_channel(case.system, csi, design.state.a, design.state.u, 1.0)
    return seen.sinr(case.system)[0]


def from_joint_search(case, design):
    """Its kernel hands the SINRs of its start to a utility."""
    seen = []
    precoder = twr.MaxUtility(utility=lambda sinr: seen.append(sinr) or 0.0)
    live = np.ones((1, len(case.senders)), bool)
    joint_step(precoder.objective(case.system), case.hops, design.state, live)
    return seen[0]


def from_beam_step(case, design):
    objective = twr.MaxMinSINR().objective(case.system)
    state = design.state._replace(v=design.v0)
    problem = formulate_beams(case.system, case.hops, state, objective.limits(state))
    return ratios(problem, (state.u.conj() / np.sqrt(case.limits)).reshape(1, 1, -1))


def from_gradient_chain(case, design):
    """The signal and the noise are quadratic in the downlink, so their gradients give them back."""
    (_, m, streams), a, links = design.links.up.shape, design.state.a, design.links
    none = Terms(*np.zeros((3, 1, streams)), np.zeros((1, m)))

    def value(**weights):
        _, in_down = link_gradients(
            case.system, links, Adjoint(a, none, 0 * a, none._replace(**weights))
        )
        return np.vecdot(in_down, links.down, axis=1).real[0] / 2

    ones = np.ones((1, streams))
    return value(signals=ones) / (1 + value(noises=-ones))


def from_fast_formulation(case, design):
    weaker = np.multiply(case.system.user_power, BELOW_LIMIT**2)
    system = dataclasses.replace(case.system, user_power=weaker)
    _, links = dominant_links(system, case.hops)
    relay = formulate_every_draw(system, links)
    return ratios(relay.problem, relay.unknown(links, design.state.a))


def from_link(case, design):
    """Send bits through the link's blocks. A QPSK bit's LLR has the mean 2 SINR where the receiver
    is right about its SINR, and that mean squared over the variance is the true SINR."""
    model = TensorModel(twr.AFRelay(precision="double"), case.system)
    sender = AmplifyAndForward.built_in(model, modulation_of(2), soft=True)
    hops = ChannelState.of(*map(tensor, [case.h, case.h_down, *case.direct.values()]))
    bits = random_bits(len(case.senders), 2 * SYMBOLS).astype(float)
    inputs = CSI(hops, hops, hops), tensor(np.array(NO)), [tensor(design.a), tensor(design.u)]
    llr = array(sender.send(tensor(bits), *inputs))
    believed = llr * (2 * bits[case.sources] - 1)
    return believed.mean(1) / 2, believed.var(1) / 4


def test_every_copy_agrees_with_simulated_symbols(case, seeded):
    system, design = case.system, random_design(case)
    wanted, covariances, antenna_powers = simulate(case, design.a, design.u)
    best, modelled = design.state.sinr[0], in_numpy(case, design)
    behind_v0 = sinr_behind(*modelled, design.v0[0])
    np.testing.assert_allclose(best, sinr_behind(*modelled), BY_ROUNDING)
    np.testing.assert_allclose(best, sinr_behind(wanted, covariances), BY_CHANCE)
    np.testing.assert_allclose(behind_v0, sinr_behind(wanted, covariances, design.v0[0]), BY_CHANCE)
    used = antenna_powers if np.ndim(system.relay_power) else antenna_powers.sum()
    assert np.max(used / system.relay_power) == pytest.approx(1, BY_CHANCE)

    formulated, second = (
        ratios(design.relay.problem, design.x),
        design.v0[0, :, -system.num_user_ant :],
    )
    if system.direct_path:
        formulated += design.links.offsets[0] * (1 + formulated)
    copies = {"formulation": (formulated, behind_second_slot(*modelled, second))}
    if not case.errors:  # the receivers allow for them only to first order
        copies["UserSINR"] = from_user_sinr(case, design), best
        copies["sweeps"] = from_sweeps(case, design), best
        half_mean, quarter_variance = from_link(case, design)
        np.testing.assert_allclose(quarter_variance, best, BY_CHANCE)
        assert np.all(np.abs(half_mean - best) < 4 * np.sqrt(best / SYMBOLS / 2))
    if not case.errors and set(disturbances.impairments_of(system)) <= {"residual_si"}:
        # Otherwise the steps for the beams are only kept where the full model says they help.
        copies["beam step"] = from_beam_step(case, design), behind_v0
        copies["joint search"] = from_joint_search(case, design), best
    if is_differentiable(system) and not case.errors:
        copies["gradient chain"] = from_gradient_chain(case, design), best
    if fast_path.serves(system) and not case.errors:
        copies["fast path"] = from_fast_formulation(case, design), best
    for name, (sinr, reference) in copies.items():
        np.testing.assert_allclose(sinr, reference, BY_ROUNDING, err_msg=name)


def is_differentiable(system):
    try:
        return bool(Differentiable(twr.MaxMinSINR(), system))
    except ValueError:
        return False


@pytest.mark.parametrize("case", ["none", "all", *FEATURES], indirect=True)
def test_a_design_reports_its_simulated_sinrs_and_a_bound_that_holds(case):
    """It takes the fast path wherever that says it serves."""
    precoder = twr.MaxMinSINR(robust=bool(case.errors), max_rounds=2)
    design = precoder(case.system, case.h, NO, h_down=case.h_down, **case.errors, **case.direct)
    wanted, covariances, _ = simulate(case, design.a, design.u)
    np.testing.assert_allclose(design.sinr, sinr_behind(wanted, covariances, design.v), BY_CHANCE)
    assert design.objective > random_design(case).state.sinr.min()
    if case.system.num_user_ant == 1 and case.system.power_limit == "draw":
        assert design.objective <= design.bound
        # Beyond the channels' span, a robust bound is loose.
        assert design.gap < 0.25 or case.errors


def test_every_field_of_a_system_is_a_feature():
    fields = {field.name for field in dataclasses.fields(twr.System)}
    # Those of ``known_surfaces`` meet their symbols in tests/blocks/test_one_slot_blocks.py.
    fields -= {name for system in DEVICES.values() for name in FORWARDING if getattr(system, name)}
    assert fields <= {name for settings in FEATURES.values() for name in settings}


def test_the_fast_path_stands_back_from_what_it_does_not_list():
    @dataclasses.dataclass(frozen=True, eq=False)
    class Extended(twr.System):
        novelty: float = 0.0

    @dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
    class WithOption(twr.MaxMinSINR):
        novelty: float = 0.0

    assert fast_path.serves(Extended()) and not fast_path.serves(Extended(novelty=0.1))
    assert fast_path.serves_options(WithOption()) and not fast_path.serves_options(
        WithOption(novelty=1)
    )
    assert is_differentiable(Extended(novelty=0.1))  # a user's field changes nothing in the model


@pytest.mark.parametrize(
    "name", [name for name in PRECODERS if name not in ("max-utility", "rate-profile", *_UNFIT)]
)
def test_a_precoder_does_as_well_when_other_users_form_the_pairs(name):
    def objective(order, routing):
        options = {"user_power": np.array([1, 2, 3, 4.0])[order], "distributed": name == "zfdbf"}
        options["surface"] = "passive" if PRECODERS[name].needs == "a passive surface" else None
        system = twr.System(
            2, 4, 1 + (name == "interference-alignment"), routing=routing, **options
        )
        h = gaussian((3, *system.channel_shape))[:, :, order]
        return twr.precoder(name)(system, h, 0.05, path_gain=1).objective

    across = objective([0, 2, 1, 3], [(0, 2), (2, 0), (1, 3), (3, 1)])
    np.testing.assert_allclose(across, objective([0, 1, 2, 3], None), rtol=0.01)
