"""The ``twr`` command."""

import contextlib
import dataclasses
import importlib
import inspect
import os
import shutil
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

from . import __version__, checks
from .arrays import Array
from .precoders.table import PRECODERS, option_names
from .study import report
from .study.channel_files import load_channels
from .study.plots import FORMATS, QUANTITIES, main_quantity
from .study.results import load_results
from .study.sweep import compare
from .system import System


def numbers(text: str) -> list[float]:
    """Numbers and inclusive ranges, as in "-5,0:5:25"."""
    values: list[float] = []
    for part in text.split(","):
        start, *rest = (float(number) for number in part.split(":"))
        step, stop = [1.0, start] if not rest else [1.0, *rest] if len(rest) == 1 else rest
        steps = (stop - start) / step if step else -1
        if not 0 <= steps < 10_000:
            raise ValueError
        values += (
            np.round(start + step * np.arange(int(steps + 1e-9) + 1), 12).tolist()
            if rest
            else [start]
        )
    return values


class _Numbers(click.ParamType):
    name = "numbers"

    def __init__(self, kind: type = float, *, single: bool = False) -> None:
        self.kind, self.single = kind, single

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        with contextlib.suppress(ValueError):
            values = numbers(value)
            if all(self.kind(v) == v for v in values):
                values = [self.kind(v) for v in values]
                return values[0] if self.single and len(values) == 1 else values
        kind = "whole numbers" if self.kind is int else "numbers"
        self.fail(f"expected {kind} as A,B,C or as START:STEP:STOP, got {value!r}", param, ctx)


_ONE_OR_EACH, _INDICES = _Numbers(single=True), _Numbers(int)
_SWEEP_OPTIONS = (
    click.option("--precoder", "precoders", multiple=True, metavar="NAME[:KEY=VALUE,...]",
                 help="Repeat it to compare; see `twr precoders`.  [default: max-min-sinr, mmse]"),
    click.option("--label", "labels", multiple=True, help="One per --precoder, in their order."),
    click.option("--snr", "snr_db", type=_Numbers(), default="0:5:25", show_default=True,
                 help="Mean user power over noise power, in dB: START:STEP:STOP or a list."),
    click.option("--pairs", type=int, help="K.  [default: 2, or as in --channels]"),
    click.option("--relay-ant", type=int, help="M.  [default: 4, or as in --channels]"),
    click.option("--user-ant", type=_Numbers(int, single=True),
                 help="N, or one count per user.  [default: 1, or as in --channels]"),
    click.option("--distributed", is_flag=True, help="M single-antenna relays."),
    click.option("--user-power", type=_ONE_OR_EACH, default="1", help="One, or one per user."),
    click.option("--relay-power", type=_ONE_OR_EACH, default="1",
                 help="A total limit, or M limits: one per antenna or relay.  [default: 1]"),
    click.option("--weights", type=_ONE_OR_EACH, help="Of the sum rate, one per user."),
    click.option("--draws", type=int, help="A fixed number of channel draws per point."),
    click.option("--rel-width", type=float, help="End a point when all intervals are this narrow."
                 "  [default: 0.2 of the BER, 0.02 of the rate]"),
    click.option("--max-draws", type=int, help="End a point here at the latest.  [default: 10000]"),
    click.option("--max-time", type=float, help="Start no more work after this many seconds."),
    click.option("--seed", type=int, default=0, show_default=True),
    click.option("--out", type=Path, metavar="DIR",
                 help="For the results and the plot. The same command resumes there."),
    click.option("--workers", type=int, help="Start a local Dask cluster of this size."),
    click.option("--scheduler", "client", metavar="ADDRESS", help="Use a running Dask cluster."),
    click.option("--channels", type=Path, metavar="FILE", help=".npy, .npz, .mat or HDF5."),
    click.option("--axes", help="The file's axes, from draw, relay, user, ant and complex."),
    click.option("--variable", help="The array's name in the file."),
    click.option("--pick-users", type=_INDICES, help="From 0, as 0,1,6,7 or 0:3 (inclusive)."),
    click.option("--pick-relay-ant", type=_INDICES, help="The same for the relay's antennas."),
    click.option("--pick-user-ant", type=_INDICES, help="The same for the users' antennas."),
    click.option("--normalize", is_flag=True, help="Scale the file's channels to unit mean power."),
)  # fmt: skip
_FILE_OPTIONS = {
    "axes": "axes",
    "variable": "variable",
    "pick_users": "users",
    "pick_relay_ant": "relay_ant",
    "pick_user_ant": "user_ant",
    "normalize": "normalize",
}


def _sweep_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SWEEP_OPTIONS):
        command = option(command)
    return command


@click.group()
@click.version_option(__version__)
def twr() -> None:
    """Compare precoders for multi-pair two-way relaying."""


@twr.command()
@_sweep_options
@click.option("--min-errors", type=int, help="End a point when all have this many bit errors.")
@click.option("--symbols", "num_symbols", default=64, show_default=True, help="Per user and draw.")
@click.option("--bits-per-symbol", "num_bits_per_symbol", default=2, help="2 is QPSK, 4 is 16-QAM.")
@click.option("--pilot-power", type=float, help="Estimate the channel from pilots of this power.")
@click.option("--target-ber", default=1e-3, show_default=True, help="Where gains in dB are read.")
def ber(target_ber: float, **options: Any) -> None:
    """Measure bit error rates by running the link."""
    checks.number("--target-ber", target_ber, below=0.5)
    results = _sweep("ber", **options)
    for line in report.gain_lines(results, target_ber):
        click.echo(line)


@twr.command()
@_sweep_options
def rate(**options: Any) -> None:
    """Compute sum rates; this does not load Sionna."""
    _sweep("rate", **options)


def _sweep(metric: str, precoders: Any, labels: tuple[str, ...], **options: Any) -> Any:
    precoders = precoders or ("max-min-sinr", "mmse")
    if labels:
        if not len(set(labels)) == len(labels) == len(precoders):
            raise checks.refuse(
                "--label", f"{len(precoders)} different ones, one per precoder", labels
            )
        precoders = dict(zip(labels, precoders, strict=True))
    system = _system(options)
    if metric == "ber" and options["workers"] is None and options["client"] is None:
        _load_sionna_quietly()
    results = compare(system, precoders, metric=metric, progress=True, **options)
    click.echo(results)
    if options["out"] is None:
        click.echo("Nothing was saved; --out DIR keeps the results and a plot.")
    else:
        image = options["out"] / f"{main_quantity(results)}.png"
        results.plot(image)
        click.echo(f"Saved results.csv, results.json and {image.name} in {options['out']}")
    return results


def _system(options: dict[str, Any]) -> System:
    """Turn the options that describe the network into a system, and a file into its channels."""
    reading = {argument: options.pop(name) for name, argument in _FILE_OPTIONS.items()}
    pairs, antennas, user_ant = options.pop("pairs"), options.pop("relay_ant"), options["user_ant"]
    asked = [antennas, None if pairs is None else 2 * pairs, user_ant and int(np.max(user_ant))]
    if options["channels"] is None:
        for name, argument in _FILE_OPTIONS.items():
            if reading[argument]:
                raise checks.refuse(
                    "--" + name.replace("_", "-"), "--channels with it", reading[argument]
                )
        sizes = [
            default if size is None else size
            for size, default in zip(asked, (4, 4, 1), strict=True)
        ]
    else:
        options["channels"] = _read(options["channels"], reading, asked)
        sizes = options["channels"].shape[1:]
    kept = {name: options.pop(name) for name in ("user_power", "relay_power", "distributed")}
    return System(sizes[1] // 2, sizes[0], sizes[2], **kept)


def _read(path: Path, reading: dict[str, Any], asked: list[int | None]) -> Array:
    """The file's channels. Where it has more than was asked for and none were picked, the first."""
    h = load_channels(path, **reading)
    for size, found, name in zip(
        asked, h.shape[1:], ("relay_ant", "users", "user_ant"), strict=True
    ):
        what = name.replace("_", "-")
        if size is not None and 0 < size < found and reading[name] is None:
            warnings.warn(
                f"using the first {size} of the file's {found} {what}; --pick-{what} chooses",
                stacklevel=1,
            )
            return _read(path, reading | {name: range(size)}, asked)
        if size not in (None, found) or (name == "users" and found % 2):
            raise ValueError(
                f"--channels: expected {size or 'an even number of'} {what}, got {found}; "
                f"check --axes and --pick-{what}"
            )
    return h


def _load_sionna_quietly() -> None:
    """TensorFlow logs its start-up from C++, past every setting, so hide the stream itself."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            importlib.import_module(".blocks.relay", __package__).AFRelay()([[1.0]], [[1.0]])
    finally:
        os.dup2(saved, 2)
        os.close(saved)


@twr.command()
@click.argument("folder", type=Path)
@click.option("--format", "kind", type=click.Choice(FORMATS), default="png", show_default=True)
@click.option("--quantity", type=click.Choice(list(QUANTITIES)), help="[default: the sweep's own]")
@click.option("--output", type=Path, metavar="FILE", help="[default: FOLDER/QUANTITY.FORMAT]")
def plot(folder: Path, kind: str, quantity: str | None, output: Path | None) -> None:
    """Redraw stored results, with their interval bands."""
    results = load_results(folder)
    home = folder if folder.is_dir() else folder.parent
    output = output or home / f"{quantity or main_quantity(results)}.{kind}"
    results.plot(output, quantity)
    click.echo(f"Saved {output}")


@twr.command("precoders")
def list_precoders() -> None:
    """List the precoders, with their options and conditions."""
    text = click.HelpFormatter(width=min(100, shutil.get_terminal_size().columns))
    for name, kind in PRECODERS.items():
        defaults = {field.name: field.default for field in dataclasses.fields(kind)}
        options = [
            key
            + ("" if defaults[key] is None else f"={defaults[key]}")
            + (f" ({kind.choices[key]})" if key in kind.choices else "")
            for key in option_names(kind)
        ]
        with text.section(name):
            text.write_text(
                (inspect.getdoc(kind) or "").split("\n\n")[0].split(" Options")[0].replace("``", "")
            )
            text.write_dl([("needs", kind.needs), ("options", ", ".join(options) or "none")])
    click.echo(text.getvalue().strip())


def main() -> None:
    """Run the command. Bad input ends in one line on standard error, and the status 2."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")  # it announces itself in every worker
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        twr.main(prog_name="twr", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except (click.ClickException, ValueError, OSError, MemoryError) as error:
        message = error.format_message() if isinstance(error, click.ClickException) else str(error)
        click.echo("Error: " + " ".join(message.split()), err=True)
        sys.exit(2)
    except click.Abort:
        click.echo("Interrupted. With --out, the same command goes on from here.", err=True)
        sys.stdout.flush()
        os._exit(130)  # without waiting for a thread that is still compiling
