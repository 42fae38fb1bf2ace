"""The subcommands."""

import contextlib
import inspect
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import click

from ..common import checks, doubts
from ..common.from_text import import_function
from ..precoders.table import PRECODERS, option_names, precoder
from ..precoders.warm_up import compile_all
from ..results.columns import all_rows
from ..results.display import tables
from ..results.display.plots import FORMATS
from ..results.gains import checked_target
from ..results.metrics import BER, METRICS, SUM_RATE, Metric
from ..results.record import Record
from ..results.results import Results, load_results, record_of
from ..results.storage.folder import saved_files
from ..results.storage.formats import JSON_NAME
from ..solvers.kernels.cache import can_save
from ..study.config.levels import AXES
from ..study.execution.workers import ClusterError
from ..study.sweep import compare
from ..system import System
from ..version import __version__
from .flags import Command, SweepCommand, sweep_flags
from .network import take_network
from .varied import python_name, varied, warn_of_overruled_flags

_USUAL_SNR_DB, _USUAL_BLER = (0, 5, 10, 15, 20, 25), 0.1
_WIDE = 3  # the ratio of its ends above which an interval counts as wide


class _Commands(click.Group):
    command_class = Command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with doubts.each_once():
                return super().invoke(ctx)
        except EOFError as error:  # Click would report it as Ctrl-C
            raise click.ClickException(f"a file or a stream ended early: {error}") from None


@click.group(cls=_Commands)
@click.version_option(__version__)
def twr() -> None:
    """Compare precoders for multi-pair two-way relaying."""


@twr.command(cls=SweepCommand, params=sweep_flags(BER))
def ber(target_ber: float, target_bler: float | None, **options: Any) -> None:
    """Measure bit and block error rates by running the link."""
    targets = {"ber": checked_target("target_ber", "ber", target_ber)}
    if target_bler is not None or options["link"] is not None:
        target_bler = _USUAL_BLER if target_bler is None else target_bler
        targets["bler"] = checked_target("target_bler", "bler", target_bler)
    record = record_of(_sweep(BER, **options))
    for name, target in targets.items():
        for line in tables.gain_lines(record, name, target):
            click.echo(line)
    if _needs_importance_sampling(record):
        click.echo(
            f"Some BER intervals are wider than a factor of {_WIDE}.\n"
            "--sampling importance measures low error rates with far fewer draws."
        )


def _needs_importance_sampling(record: Record) -> bool:
    """Return whether importance sampling could serve this sweep, and a BER interval is wide."""
    first = record.first
    if first.is_importance_sampled or first.link or isinstance(first.settings["channels"], dict):
        return False
    return any(row["ber_high"] > _WIDE * row["ber_low"] for row in all_rows(record))


@twr.command(cls=SweepCommand, params=sweep_flags(SUM_RATE))
def rate(**options: Any) -> None:
    """Compute sum rates; this does not load Sionna."""
    _sweep(SUM_RATE, **options)


def _sweep(
    metric: Metric, precoders: tuple[str, ...], labels: tuple[str, ...], **options: Any
) -> Results:
    link, options["vary"] = options.get("link"), varied(options["vary"])
    warn_of_overruled_flags(click.get_current_context(), options["vary"])
    network, out, brief = take_network(options), options["out"], options.pop("brief")
    fixed_system = None if options["vary"] else network.system
    labelled = _labelled(fixed_system, precoders or ("max-min-sinr", "mmse"), labels)
    sets_points = [*AXES, "noise_dbm"]
    is_varied = link is None and options["vary"].keys() & set(sets_points)
    if not is_varied and all(options.get(name) is None for name in sets_points):
        options["snr_db"] = _USUAL_SNR_DB
    runs_here = options["workers"] is None and options["client"] is None
    if metric.sends_bits and (runs_here or link is not None):
        _load_sionna_quietly()
    if link is not None:
        options["link"] = import_function("link", link)
    options |= {"metric": metric.name, "progress": True}
    options |= {"channels": network.channels, "channels_down": network.channels_down}
    try:
        results = compare(network.system, labelled, **options)
    except ClusterError as error:
        if any(row["draws"] for row in error.results.rows()):
            click.echo(error.results)
        kept = "" if out is None else f"; finished work is in {out}, and the same command goes on"
        raise click.ClickException(f"{error}{kept}") from None

    saved = [] if out is None else saved_files(out, record_of(results)) + _save_plot(out, results)
    if network.source:
        click.echo(network.source)
    click.echo(tables.as_table(record_of(results), brief=brief))
    if out is None:
        click.echo("Nothing was saved; --out DIR keeps the results and a plot.")
    elif JSON_NAME in saved:
        click.echo(f"Saved {', '.join(saved)} in {out}")
    else:
        raise click.ClickException(f"{out / JSON_NAME} could not be saved; keep the table above")
    return results


def _labelled(system: System | None, precoders: tuple[str, ...], labels: tuple[str, ...]) -> Any:
    """Return the precoders by label. Each is checked here, so that an error can name it."""
    given = []
    for text in precoders:
        try:
            is_own = "." in text.partition(":")[0]
            given.append(import_function("precoder", text) if is_own else text)
            built = precoder(given[-1])
            if system is not None:
                built.check(system)
        except ValueError as error:
            reason = str(error).removeprefix("precoder: ").removeprefix("system: ")
            which = f" {text}" if ":" in text else ""
            raise click.ClickException(f"--precoder{which}: {reason}") from None
    if not labels and len(set(precoders)) < len(precoders):
        raise checks.refuse("precoder", "each once, or a --label for each", precoders)
    labels = labels or precoders
    if not len(set(labels)) == len(labels) == len(precoders):
        raise checks.refuse("labels", f"{len(precoders)} different ones, one per precoder", labels)
    return dict(zip(labels, given, strict=True))


def _save_plot(out: Path, results: Results) -> list[str]:
    """Save the plot, and return its file name in a list, which is empty after a failure."""
    image = out / f"{record_of(results).first.metric.column}.png"
    try:
        results.plot(image)
    except OSError as error:
        reason = error.strerror or error
        doubts.warn(f"cannot save {image} ({reason}); twr plot draws it again")
        return []
    except ValueError as error:
        doubts.warn(f"there is no plot ({error}); twr plot takes other choices")
        return []
    return [image.name]


def _load_sionna_quietly() -> None:
    """Load Sionna with stderr hidden, since TensorFlow logs from C++, past every setting."""
    with contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError, AttributeError):  # standard error may be closed
            sys.stderr.flush()
            original = os.dup(2)
            undo.callback(os.close, original)
            undo.callback(os.dup2, original, 2)
            os.dup2(undo.enter_context(open(os.devnull, "w")).fileno(), 2)
        from ..blocks.relay import AFRelay

        AFRelay()([[1.0]], [[1.0]])


@twr.command()
@click.argument("folder", type=Path)
@click.option("--format", "kind", type=click.Choice(FORMATS), default="png", show_default=True)
@click.option("--quantity", type=click.Choice(list(METRICS)), help="[default: the sweep's own]")
@click.option("--output", type=Path, metavar="FILE", help="[default: FOLDER/QUANTITY.FORMAT]")
@click.option("--x", metavar="NAME", help="snr, ebno, power-dbm, or what was varied.")
@click.option(
    "--panels", metavar="NAME,...", help="What gets panels, or none; the rest gets line styles."
)
def plot(
    folder: Path,
    kind: str,
    quantity: str | None,
    output: Path | None,
    x: str | None,
    panels: str | None,
) -> None:
    """Redraw stored results, with their interval bands."""
    results = load_results(folder)
    home = folder if folder.is_dir() else folder.parent
    output = output or home / f"{quantity or record_of(results).first.metric.column}.{kind}"
    known = record_of(results).varied
    names = None if panels is None else [python_name(name, known) for name in panels.split(",")]
    x = None if x is None else python_name(x, known)
    results.plot(output, quantity, x=x, panels=[] if names == ["none"] else names)
    click.echo(f"Saved {output}")


@twr.command("compile")
def compile_kernels() -> None:
    """Compile every solver now, as for a container or a cluster.

    The cache serves this kind of processor. NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES="" makes one
    for most x86 machines, if their runs set both too. NUMBA_CACHE_DIR chooses the folder.
    """
    compile_all()
    if not can_save():
        raise click.ClickException("the cache was not filled; set NUMBA_CACHE_DIR to a free folder")
    click.echo("Every solver is compiled and cached.")


@twr.command("precoders")
def list_precoders() -> None:
    """List the precoders, with their options and conditions."""
    text = click.HelpFormatter(width=min(100, shutil.get_terminal_size().columns))
    for name, kind in PRECODERS.items():
        summary = (inspect.getdoc(kind) or "").split("\n\n")[0].split(" Options")[0]
        options = ", ".join(_option_text(kind, option) for option in option_names(kind))
        with text.section(name):
            text.write_text(summary.replace("``", ""))
            text.write_dl([("needs", kind.needs), ("options", options or "none")])
    click.echo(text.getvalue().strip())


def _option_text(kind: Any, option: str) -> str:
    """Return an option with its default and choices: "method=local (or polyblock, brb)"."""
    default = getattr(kind, option)
    text = option if default is None else f"{option}={default}"
    return f"{text} ({kind.choices[option]})" if option in kind.choices else text
