"""Design for a million hard channels, and check every promise: python benchmarks/soak.py

With --networks, every system has another routing, several streams or impaired hardware. With
--strong, the SNRs reach 160 dB, and users are up to 120 dB apart.
"""

import collections
import dataclasses
import faulthandler
import functools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import click
import numpy as np
from rich.progress import track

import twr_blocks as twr
from twr_blocks.common.tables import plain_table
from twr_blocks.precoders.gradients.differentiable import Differentiable

BATCH = 200
#: Precoders, and how often each is drawn.
MIX = {
    "max-min-sinr": 0.62,
    "max-min-sinr:method=global,max_iter=2200": 0.08,
    "max-min-sinr:method=dinkelbach": 0.06,
    "max-min-sinr:method=bisection": 0.03,
    "min-power": 0.05,
    "min-power:method=global,max_iter=2200": 0.02,
    "max-sum-rate": 0.04,
    "min-sum-mse": 0.03,
    "min-ber": 0.02,
    "min-ser:num_bits_per_symbol=4": 0.01,
    "max-sum-rate:method=brb,max_iter=30": 0.02,
    "min-sum-mse:method=polyblock,max_iter=30": 0.02,
}
MODELS = {
    "one relay": 0.45,
    "limit per antenna": 0.12,
    "distributed, total limit": 0.17,
    "distributed, own limits": 0.17,
    "multi-antenna users": 0.06,
    "distributed, multi-antenna users": 0.015,
    "power control": 0.015,
}
#: The shares of batches with another downlink; and, where they can be, robust or with gradients.
DOWNLINK, ROBUST, GRADIENTS = 0.15, 0.04, 0.04
DIFFERENTIABLE = ("max-min-sinr", "max-sum-rate", "min-sum-mse", "min-ber")


class Link(NamedTuple):
    """The arguments of a precoder's call."""

    system: twr.System
    h: np.ndarray
    no: np.ndarray
    h_down: np.ndarray | None = None
    err_var: np.ndarray | None = None

    def design(self, name: str, **options: bool) -> twr.Design:
        precoder = twr.precoder(name, **options)
        return precoder(self.system, self.h, self.no, h_down=self.h_down, err_var=self.err_var)


def gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def draw_system(rng: np.random.Generator, model: str) -> twr.System:
    pairs, m = int(rng.choice(4, p=[0.25, 0.45, 0.2, 0.1])) + 1, int(rng.integers(1, 9))
    n = 2 if "multi-antenna" in model else 1
    own = model in ("limit per antenna", "distributed, own limits")
    covariances = {}
    if rng.random() < 0.25:
        for name, shape in (("relay_noise_cov", (m, m)), ("user_noise_cov", (2 * pairs, n, n))):
            root = gaussian(rng, *shape)
            covariances[name] = (
                root @ root.conj().swapaxes(-1, -2) / shape[-1] + np.eye(shape[-1]) / 10
            )
    return twr.System(
        pairs,
        m,
        n,
        user_power=10 ** rng.uniform(-0.5, 0.5, 2 * pairs),
        relay_power=10 ** rng.uniform(-1, 0, m) if own else 10 ** rng.uniform(-1, 1),
        distributed=model.startswith("distributed"),
        **covariances,
    )


def draw_channels(rng: np.random.Generator, system: twr.System) -> tuple[np.ndarray, np.ndarray]:
    """Rayleigh, correlated, line-of-sight, repeated and zero channels, near and far."""
    m, users, n = system.channel_shape
    h, kind = gaussian(rng, BATCH, m, users, n), rng.integers(0, 8, BATCH)
    spacing = np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
    root = np.linalg.cholesky(rng.choice([0.9, 0.999]) ** spacing)
    h[kind == 0] = np.einsum("mk,bkun->bmun", root, h[kind == 0])
    angles = rng.uniform(-np.pi, np.pi, (BATCH, 1, users, 1))
    h[kind == 1] = (np.exp(1j * angles * np.arange(m)[:, None, None]) * h[:, :1])[kind == 1]
    for b in np.flatnonzero(kind == 2):
        h[b, :, rng.integers(users)] = h[b, :, rng.integers(users)]
    for b in np.flatnonzero(kind == 3):
        h[b][(slice(None), rng.integers(users)) if rng.random() < 0.7 else rng.integers(m)] = 0
    apart = rng.uniform(0, 60, (BATCH, 1, users, 1)) * (rng.random((BATCH, 1, 1, 1)) < 0.4)
    amplitude = 10 ** rng.uniform(-8, 3, BATCH)
    h *= amplitude[:, None, None, None] * 10 ** (-apart / 20)
    return h, amplitude**2 * 10 ** (-rng.uniform(-20, 80, BATCH) / 10)


def error_powers(link: Link, design: twr.Design) -> np.ndarray:
    """[B, U]: the mean interference of the channel's errors, for single-antenna users."""
    system, h, _, h_down, err_var = link
    m, users, _ = system.channel_shape
    root = (
        np.eye(m) if system.relay_noise_cov is None else np.linalg.cholesky(system.relay_noise_cov)
    )
    up, down = h[..., 0], (h if h_down is None else h_down)[..., 0]
    sent, heard = root.T @ design.a @ up, (down.mT @ design.a @ root).mT
    b, var, power = root.T @ design.a @ root, err_var[:, None], np.abs(design.u[..., 0]) ** 2

    def squares(matrices: np.ndarray) -> np.ndarray:
        return (np.abs(matrices) ** 2).sum(1)

    whole, symmetric = (squares(matrix).sum(1, keepdims=True) for matrix in (b, b + b.mT))
    each = var[..., None] * (squares(heard)[..., None] + (squares(sent) + var * whole)[:, None])
    if h_down is None:
        each[:, range(users), range(users)] = var * (squares(sent + heard) + var * symmetric / 2)
    total = (each * power[:, None]).sum(-1) + link.no[:, None] * var * whole
    return total * np.abs(design.v[..., 0]) ** 2


def evaluate(link: Link, design: twr.Design) -> tuple:
    """SINRs and antenna powers by the paper's equations, independently of the library."""
    system, h, no, h_down, err_var = link
    m, users, n = system.channel_shape
    relay = np.eye(m) if system.relay_noise_cov is None else system.relay_noise_cov
    own = (
        np.tile(np.eye(n), (users, 1, 1))
        if system.user_noise_cov is None
        else system.user_noise_cov
    )
    a, v, h_down = design.a, design.v, h if h_down is None else h_down
    senders, destinations = np.transpose(system.streams)
    sources = np.argsort(destinations, stable=True)  # every routing here is listed by its sources
    receivers = destinations[sources]
    (relay_rx, relay_tx), (user_rx, user_tx) = (
        np.broadcast_to(evm, 2) ** 2 for evm in (system.relay_evm, system.user_evm)
    )

    def squares(values: np.ndarray) -> np.ndarray:
        return (np.abs(values) ** 2).sum(-1)

    # The columns of each matrix are independent sources of unit power.
    arriving = np.einsum("bmsn,bsn->bms", h[:, :, senders], design.u)
    of_users = (h[:, :, senders] * np.abs(design.u[:, None]) * user_tx**0.5).reshape(BATCH, m, -1)
    of_relay = np.eye(m) * np.sqrt(relay_rx * (squares(arriving) + squares(of_users)))[..., None]
    thermal = np.sqrt(no)[:, None, None] * np.linalg.cholesky(relay)
    meant = a @ np.concatenate([arriving, of_users, of_relay, thermal], -1)
    powers = squares(meant)
    sent = np.concatenate([meant, np.eye(m) * np.sqrt(relay_tx * powers)[..., None]], -1)
    at_antennas = np.einsum("bmsn,bmj->bsnj", h_down[:, :, receivers], sent)
    gains = np.abs(np.einsum("bsn,bsnj->bsj", v.conj(), at_antennas)) ** 2

    index, shares = np.arange(len(senders)), np.ones(gains.shape[1:])
    shares[:, index] = np.where(receivers[:, None] == senders, system.residual_si, 1)
    shares[index, sources] = 0
    rest = (gains * shares).sum(-1) + user_rx * (np.abs(v) ** 2 * squares(at_antennas)).sum(-1)
    rest += no[:, None] * np.einsum("bsn,snk,bsk->bs", v.conj(), own[receivers], v).real
    if err_var is not None:
        rest += error_powers(link, design)
    return gains[:, index, sources] / np.maximum(rest, 1e-300), powers


def faults(name: str, link: Link, design: twr.Design) -> dict:
    """For each kind of fault, the draws that have it."""
    system, (sinr, powers) = link.system, evaluate(link, design)
    used = powers if np.ndim(system.relay_power) else powers.sum(1, keepdims=True)
    fields = (design.a, design.u, design.v, design.sinr, design.relay_power, design.objective)
    senders = np.transpose(system.streams)[0]
    of_users = (np.abs(design.u) ** 2).sum(-1) @ np.eye(system.num_users)[senders]
    found = {
        "not finite": ~np.all([np.isfinite(f.reshape(BATCH, -1)).all(1) for f in fields], 0),
        "relay limit": (used > np.multiply(system.relay_power, 1 + 1e-6)).any(1),
        "user limit": (of_users > system.user_power * (1 + 1e-9)).any(1),
        "wrong SINR": ~np.isclose(sinr, design.sinr, rtol=1e-5, atol=1e-25).all(1),
    }
    # No design that is known may beat a bound: this one, a baseline, or another criterion's.
    rivals = [design] + [link.design(r) for r in ("mmse", "scaled-identity")]
    if name != "max-min-sinr" and np.isfinite(design.bound).any():
        rivals.append(link.design("max-min-sinr"))
    if name.startswith("min-power:method=global"):  # the designs that come closest to its bound
        rivals.append(link.design("min-power"))
    if link.err_var is not None:
        rivals.append(link.design("mmse", robust=True))
        rivals = [dataclasses.replace(r, sinr=evaluate(link, r)[0]) for r in rivals]
    if name.startswith("min-power"):
        found["missed target"] = (design.status != "infeasible") & (sinr.min(1) < 1 - 1e-6)
        values = [np.where(r.sinr.min(1) >= 1, -r.relay_power, -np.inf) for r in rivals]
    elif name.startswith("max-sum-rate"):
        values = [np.log1p(r.sinr).sum(1) / np.log(4) for r in rivals]
    elif name.startswith("min-sum-mse"):
        values = [-(1 / (1 + r.sinr)).sum(1) for r in rivals]
    else:
        values = [r.sinr.min(1) for r in rivals]
    bound, best = design.bound * (-1 if name.startswith("min") else 1), np.max(values, 0)
    found["bound cuts off a design"] = best > bound + 1e-9 * np.abs(bound)
    tolerance = 0.01 if "max_iter=30" in name else 1e-3
    found["false optimal"] = (design.status == "optimal") & ~(design.gap <= tolerance)
    if name.startswith("max-min"):
        found["loses to a baseline"] = design.objective < 0.98 * best
    return found


def draw_batch(seed: int, batch: int) -> tuple:
    """The model's name, the precoder's, the system, the channels and the noise."""
    rng = np.random.default_rng([seed, batch])
    model, name = (str(rng.choice(list(table), p=list(table.values()))) for table in (MODELS, MIX))
    if "global" in name and ("multi-antenna" in model or model == "power control"):
        name = name.split(":")[0]
    system = draw_system(rng, model)
    return model, name, system, *draw_channels(rng, system)


def less_ideal(rng: np.random.Generator, model: str, link: Link) -> Link:
    """At times with another downlink, at an SNR of its own; and with errors of -60 to 0 dB."""
    system, h, no, _, _ = link
    if rng.random() < DOWNLINK:
        other, its_no = draw_channels(rng, system)
        link = link._replace(h_down=other * np.sqrt(no / its_no)[:, None, None, None])
    is_small = system.num_users * system.num_relay_ant <= 16 or system.distributed
    if is_small and "multi-antenna" not in model and rng.random() < ROBUST:
        power = (np.abs(h) ** 2).mean((1, 2, 3))
        link = link._replace(err_var=power * 10 ** rng.uniform(-6, 0, BATCH))
    return link


def other_network(rng: np.random.Generator, link: Link) -> Link:
    """The same users with another routing, and each impairment in a third of the batches."""
    users, n = link.system.channel_shape[1:]
    chain = [(user, user + 1) for user in range(users - 1)]
    routing = ["two-way", "one-way", "ring", chain][rng.integers(4)]
    hardware = {
        name: 10 ** rng.uniform(-3, -0.5, size) * (rng.random() < 1 / 3)
        for name, size in (("residual_si", None), ("relay_evm", 2), ("user_evm", 2))
    }
    streams = int(rng.integers(1, n + 1)) if users <= 4 else 1
    hardware["residual_si"] *= routing != "one-way" and routing != [(0, 1)]  # nobody has an echo
    system = dataclasses.replace(link.system, routing=routing, num_streams=streams, **hardware)
    return link._replace(system=system, err_var=None)


def stronger(rng: np.random.Generator, link: Link) -> Link:
    """The same link with 80 dB less noise, and each user up to 60 dB weaker in half the draws."""
    apart = rng.uniform(0, 60, (BATCH, 1, link.h.shape[2], 1)) * (
        rng.random((BATCH, 1, 1, 1)) < 0.5
    )
    h, h_down = (None if h is None else h * 10 ** (-apart / 20) for h in (link.h, link.h_down))
    return link._replace(h=h, h_down=h_down, no=link.no * 1e-8)


def with_gradients(
    rng: np.random.Generator, name: str, link: Link
) -> tuple[twr.Design, np.ndarray]:
    """The design, and the draws on which a gradient is neither finite nor refused."""
    precoder, inputs = Differentiable(twr.precoder(name), link.system), link[1:4]
    design, broken = precoder.design(*inputs), np.zeros(BATCH, bool)
    for draw, pull in enumerate(gaussian(rng, *design.a.shape)):
        own = (None if values is None else values[draw] for values in inputs)
        try:
            gradients = precoder.gradients(design.a[draw], pull, *own)
            broken[draw] = not all(np.isfinite(each).all() for each in gradients)
        except ValueError as error:
            broken[draw] = not str(error).startswith("differentiable:")
    return design, broken


def run_batch(seed: int, batch: int, *, networks: bool, strong: bool) -> tuple:
    """Prints each fault. A batch that takes five minutes counts as a hang, and ends the run."""
    os.environ["NUMBA_NUM_THREADS"] = "1"
    warnings.simplefilter("error", RuntimeWarning)
    faulthandler.dump_traceback_later(300, exit=True)
    model, name, *ideal = draw_batch(seed, batch)
    rng, moves_beams = (
        np.random.default_rng([seed, batch, 1]),
        "multi" in model or "control" in model,
    )
    link, broken = less_ideal(rng, model, Link(*ideal)), np.zeros(BATCH, bool)
    link = other_network(rng, link) if networks else link
    link = stronger(rng, link) if strong else link
    is_robust = link.err_var is not None
    has_evm = np.any(link.system.relay_evm) or np.any(link.system.user_evm)
    if (
        name in DIFFERENTIABLE
        and not (moves_beams or is_robust or has_evm)
        and rng.random() < GRADIENTS
    ):
        design, broken = with_gradients(rng, name, link)
    else:
        design = link.design(name, power_control=model == "power control", robust=is_robust)
    found = collections.Counter()
    for fault, where in (faults(name, link, design) | {"gradient not finite": broken}).items():
        for draw in np.flatnonzero(where):
            found[fault] += 1
            print(
                f"{fault}: batch {batch}, draw {draw}, {name}, {model}{', robust' * is_robust}",
                flush=True,
            )
    faulthandler.cancel_dump_traceback_later()
    label = name.split(":")[0] + (", global" if "global" in name else "")
    label += ", robust" * is_robust
    return label, model, design.gap[np.isfinite(design.gap)], found


@click.command()
@click.option("--channels", default=1_000_000, show_default=True)
@click.option("--seed", default=0, show_default=True)
@click.option("--networks", is_flag=True)
@click.option("--strong", is_flag=True)
def main(channels: int, seed: int, *, networks: bool, strong: bool) -> None:
    gaps, counts, batches = (
        collections.defaultdict(list),
        collections.Counter(),
        -(-channels // BATCH),
    )
    with ProcessPoolExecutor() as pool:
        run = functools.partial(run_batch, seed, networks=networks, strong=strong)
        results = pool.map(run, range(batches))
        for name, model, gap, found in track(results, "Soaking", batches):
            counts += found
            if name.startswith(("max-min-sinr", "min-power")) and gap.size:
                gaps[name, model].append(gap)

    rows = []
    for (name, model), parts in sorted(gaps.items()):
        gap = np.concatenate(parts)
        quantiles = [f"{q:.2%}" for q in np.quantile(gap, [0.5, 0.99, 0.999, 1])]
        rows.append([name, model, str(len(gap)), f"{(gap <= 1e-3).mean():.2%}", *quantiles])
    print(
        plain_table(
            ["precoder", "model", "draws", "optimal", "median gap", "99%", "99.9%", "worst"], rows
        )
    )
    print(f"Faults: {dict(counts) or 'none'}")
    raise SystemExit(bool(counts))


if __name__ == "__main__":
    main()
