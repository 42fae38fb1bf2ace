"""The subcommands."""

import inspect
import shutil
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..common import doubts
from ..common.checks import ArgumentError
from ..common.from_text import parse_value
from ..common.tables import wrapped
from ..precoders.table import PRECODERS, option_names
from ..precoders.warm_up import compile_all
from ..results.columns import all_rows
from ..results.display import findings
from ..results.display.exports import as_word
from ..results.display.images import FORMATS
from ..results.display.plots import KINDS
from ..results.display.styles import STYLES
from ..results.gains import checked_target
from ..results.metrics import BER, OUTAGE, SUM_RATE
from ..results.record import Record
from ..results.results import load_results, record_of
from ..schemes.table import SCHEMES
from ..solvers.kernels.cache import can_save
from ..version import __version__
from .flags import Command, SweepCommand, sweep_flags
from .sweeping import run_sweep
from .varied import python_name

_USUAL_BLER = 0.1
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
    _print_findings(record_of(run_sweep(BER, **options)), targets)


@twr.command(cls=SweepCommand, params=sweep_flags(OUTAGE))
def outage(target_outage: float, **options: Any) -> None:
    """Compute outage probabilities; this does not load Sionna."""
    targets = {"outage": checked_target("target_outage", "outage", target_outage)}
    _print_findings(record_of(run_sweep(OUTAGE, **options)), targets)


def _print_findings(record: Record, targets: dict[str, float]) -> None:
    for name, target in targets.items():
        for line in findings.gain_lines(record, name, target):
            click.echo(wrapped(line))
    if record.first.metric is OUTAGE or record.first.is_importance_sampled:
        for line in findings.diversity_lines(record):
            click.echo(wrapped(line))
    if _needs_importance_sampling(record):
        click.echo(
            f"Some {record.first.metric.heading} intervals are wider than a factor of {_WIDE}.\n"
            "--sampling importance measures low error rates with far fewer draws."
        )


def _needs_importance_sampling(record: Record) -> bool:
    """Return whether importance sampling could serve this sweep, and an interval is wide."""
    first, column = record.first, record.first.metric.column
    if first.is_importance_sampled or first.link or isinstance(first.settings["channels"], dict):
        return False
    if first.has_schemes and first.metric.sends_bits:
        return False
    return any(row[f"{column}_high"] > _WIDE * row[f"{column}_low"] for row in all_rows(record))


@twr.command(cls=SweepCommand, params=sweep_flags(SUM_RATE))
def rate(**options: Any) -> None:
    """Compute sum rates; this does not load Sionna."""
    run_sweep(SUM_RATE, **options)


_QUANTITY = click.option("--quantity", metavar="COLUMN", help="[default: the sweep's own]")
_X = click.option("--x", metavar="NAME", help="snr, ebno, power-dbm, or what was varied.")
_WHERE = click.option(
    "--where", metavar="NAME=VALUE", multiple=True, help="Only the points that have this value."
)


@twr.command()
@click.argument("folder", type=Path)
@click.option("--format", "suffix", type=click.Choice(FORMATS), default="png", show_default=True)
@_QUANTITY
@click.option("--kind", type=click.Choice(KINDS), default=KINDS[0], show_default=True)
@click.option("--output", type=Path, metavar="FILE", help="[default: FOLDER/QUANTITY.FORMAT]")
@_X
@click.option(
    "--panels", metavar="NAME,...", help="What gets panels, or none; the rest gets line styles."
)
@_WHERE
@click.option("--style", type=click.Choice(list(STYLES)), help="ieee is for one column in print.")
@click.option("--bands/--no-bands", default=True, help="Whether to draw the intervals.")
def plot(
    folder: Path, suffix: str, output: Path | None, panels: str | None, **options: Any
) -> None:
    """Redraw stored results, with their interval bands."""
    results = load_results(folder)
    record, is_cdf = record_of(results), options["kind"] == "cdf"
    name = options["quantity"] or ("sum_rate" if is_cdf else record.first.metric.column)
    home = folder if folder.is_dir() else folder.parent
    source = click.get_current_context().get_parameter_source("suffix")
    if output and source is not ParameterSource.DEFAULT and output.suffix.lower() != f".{suffix}":
        raise click.UsageError(f"--format {suffix} differs from --output's suffix; leave it out")
    output = output or home / f"{as_word(name)}{'_cdf' * is_cdf}.{suffix}"
    names = panels and [python_name(name, record.varied) for name in panels.split(",")]
    results.plot(output, panels=[] if names == ["none"] else names, **_in_python(record, options))
    click.echo(f"Saved {output}")


@twr.command()
@click.argument("folder", type=Path)
@click.argument("output", type=Path)
@_QUANTITY
@_X
@_WHERE
def save(folder: Path, output: Path, **options: Any) -> None:
    """Write stored results as .mat, .dat (pgfplots), .tex or .csv."""
    results = load_results(folder)
    results.save(output, **_in_python(record_of(results), options))
    click.echo(f"Saved {output}")


def _in_python(record: Record, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with ``x`` and ``where`` as the methods of ``Results`` take them."""
    where = {}
    for text in options["where"]:
        name, _, value = text.partition("=")
        name = python_name(name, record.varied)
        if name in where:
            raise ArgumentError("where", "NAME=VALUE, each name once", options["where"])
        where[name] = value if value in record.varied.get(name, ()) else parse_value(value)
    x = options["x"] and python_name(options["x"], record.varied)
    return options | {"x": x, "where": where or None}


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
    """List the precoders and the reference schemes, with their options and conditions."""
    text = click.HelpFormatter(width=min(100, shutil.get_terminal_size().columns))
    for name, kind in (PRECODERS | SCHEMES).items():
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
