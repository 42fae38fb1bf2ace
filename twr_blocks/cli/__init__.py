"""The ``twr`` command: its subcommands, and one line for each failure.

``flags`` has the syntax of the sweeps, and ``arguments`` turns it into the call of ``compare``.
"""

import contextlib
import inspect
import io
import logging
import math
import os
import shutil
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click

from ..common import ArgumentError, checks, warn
from ..common.from_text import parse_value
from ..common.tables import as_text
from ..options import BY_NAME
from ..precoders.catalog import PRECODERS, SCHEMES, compile_all, option_names
from ..results import printing
from ..results.folder import JSON_NAME, to_json
from ..results.labels import as_word
from ..results.metric import METRICS
from ..results.results import Results, load_results
from ..solvers.kernels.cache import can_save
from ..study.review import warn_if_overruled
from ..study.sweep import compare
from ..study.workers import ClusterError
from ..version import __version__
from .arguments import Values, arguments_of
from .flags import FLAGS, Command, in_flags, python_name, sweep_flags, varied

_BAD_INPUT, _INTERRUPTED = 2, 130  # exit statuses
_DEFAULT_BLER = 0.1
_TYPED = click.core.ParameterSource.COMMANDLINE
#: Dask logs a lost connection with tracebacks, and sets its loggers' levels on import.
_DASK_LOGS = "distributed.client", "distributed.batched", "distributed.core", "tornado.application"
_SUMMARIES = {
    "ber": "Measure bit and block error rates by running the link.",
    "outage": "Compute outage probabilities; this does not load Sionna.",
    "rate": "Compute sum rates; this does not load Sionna.",
}
_NAME_QUANTITIES = ("vary", "x", "panels", "where")  # flags whose values are other flags
_OTHER_FLAGS = ("precoder", "scheduler", "quantity", "kind", "style", *_NAME_QUANTITIES)


def main() -> None:
    """Run the command. Bad input ends in one line on standard error, and the status 2."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {in_flags(str(message))}\n"
    for name in _DASK_LOGS:
        logging.getLogger(name).disabled = True
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a label may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        twr.main(prog_name="twr", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        _fail(error.format_message())
    except ArgumentError as error:
        _fail(_refusal(error))
    except (ValueError, OSError, MemoryError) as error:
        _fail(str(error) or "out of memory")
    except click.Abort as error:
        if isinstance(error.__cause__, EOFError):  # which Click takes for Ctrl-C
            _fail(f"a file or a stream ended early: {error.__cause__}")
        with contextlib.suppress(OSError, AttributeError):
            click.echo("Interrupted. With --out, the same command goes on from here.", err=True)
            sys.stdout.flush()
        os._exit(_INTERRUPTED)  # without waiting for a thread that is still compiling


def _refusal(error: ArgumentError) -> str:
    """Return a refusal with flags in place of arguments. What the user has typed stays."""
    name, expected = error.name.replace("path's", "the output's"), error.expected
    typed, asking, meant = error.got.partition("; did you mean ")
    if name not in ("quantity", "option"):  # which list columns, and the options of a precoder
        expected = in_flags(expected, "" if name in _NAME_QUANTITIES else "--")
        meant = in_flags(meant, "")
    is_after_a_name = any(f"{name}=" in word.partition(":")[2] for word in sys.argv)
    if (name in FLAGS or name in _OTHER_FLAGS) and not is_after_a_name:
        name = f"--{FLAGS.get(name, name)}"
    case = f" (with --vary {in_flags(error.case, '')})" if error.case else ""
    return f"{name}: expected {expected}, got {typed}{asking}{meant}{case}"


def _fail(message: str) -> NoReturn:
    with contextlib.suppress(OSError):
        click.echo(f"Error: {' '.join(message.split())}", err=True)
    sys.exit(_BAD_INPUT)


def _sweep(metric: str, /, **flags: Any) -> None:
    """Run the sweep that the flags describe, print its table and findings, and save its plot."""
    if flags["brief"] and flags["wide"]:
        raise click.UsageError("--wide adds the columns that --brief leaves out; give one of them")
    if flags.get("link") and flags["target_bler"] is None:
        flags["target_bler"] = _DEFAULT_BLER
    targets = {
        rate: checks.number(f"target_{rate}", target, below=METRICS[rate].worst)
        for rate in ("ber", "bler", "outage")
        if (target := flags.get(f"target_{rate}")) is not None
    }
    flags["vary"], out = varied(flags["vary"]), flags["out"]
    _warn_of_overruled(flags)
    arguments, look = arguments_of(flags), (flags["brief"], flags["wide"], "--wide")
    try:
        results = compare(**arguments, metric=metric, progress=True)
    except ClusterError as error:
        if any(row["draws"] for row in error.results.rows()):
            click.echo(as_text(*printing.page(error.results.record, *look)))
        kept = "" if out is None else f"; finished work is in {out}, and the same command goes on"
        raise click.ClickException(f"{error}{kept}") from None

    if out:
        try:
            results.plot(image := out / f"{results.record.first.metric.column}.png")
        except (OSError, ValueError) as error:
            warn(f"cannot save {image} ({error}); twr plot draws it again")
    if flags["axes"]:
        draws, *within, m, u, n = arguments["channels"].shape
        each = f" of {math.prod(within)} channels each" if within else ""
        click.echo(f"Read {draws} draws{each} with M = {m}, U = {u}, N = {n}")
    tables, notes = printing.page(results.record, *look)
    for rate, target in targets.items():
        notes += printing.gain_lines(results.record, rate, target)
    if metric == "outage" or results.record.first.is_importance_sampled:
        notes += printing.diversity_lines(results.record)
    if metric != "rate" and _would_gain_by_sampling(results, metric, flags):
        notes.append("Some intervals are wide; --sampling importance narrows them with few draws.")
    click.echo(as_text(tables, notes))
    stored = out and out / JSON_NAME
    if stored and not (stored.is_file() and stored.read_bytes() == to_json(results.record)):
        raise click.ClickException(f"{stored} could not be saved; keep the table above")
    click.echo(f"Saved in {out}" if out else "Nothing was saved; --out DIR keeps it, with a plot.")


def _would_gain_by_sampling(results: Results, metric: str, flags: Values) -> bool:
    counts_schemes = metric == "ber" and results.record.first.has_schemes
    if flags["sampling"] == "importance" or flags.get("link") or flags["axes"] or counts_schemes:
        return False
    return any(row[f"{metric}_high"] > 3 * row[f"{metric}_low"] for row in results.rows())


def _warn_of_overruled(flags: Values) -> None:
    """Warn of flags that are both typed and varied, where ``compare`` cannot tell."""
    for name, value in flags.items():
        source = click.get_current_context().get_parameter_source(name)
        if (argument := python_name(FLAGS[name])) in flags["vary"] and source is _TYPED:
            option = BY_NAME[argument]
            if option.of not in ("compare", "link") or option.is_default(value):
                warn_if_overruled(argument, value, flags["vary"][argument])


_SWEEPS = [
    Command(metric, callback=partial(_sweep, metric), params=sweep_flags(metric), help=summary)
    for metric, summary in _SUMMARIES.items()
]
twr = click.Group(commands=_SWEEPS, help="Compare precoders for multi-pair two-way relaying.")
click.version_option(__version__)(twr)

_QUANTITY = click.option("--quantity", metavar="COLUMN", help="[default: the sweep's own]")
_X = click.option("--x", metavar="NAME", help="snr, ebno, power-dbm, or what was varied.")
_WHERE = click.option("--where", metavar="NAME=VALUE", multiple=True, help="Only these points.")


@twr.command(cls=Command)
@click.argument("folder", type=Path)
@click.option("--format", "suffix", metavar="png|pdf|svg|eps|pgf", help="[default: png]")
@_QUANTITY
@click.option("--kind", metavar="mean|cdf", default="mean", show_default=True)
@click.option("--output", type=Path, metavar="FILE", help="[default: FOLDER/QUANTITY.FORMAT]")
@_X
@click.option("--panels", metavar="NAME,...", help="Or none; the rest gets line styles.")
@_WHERE
@click.option("--style", metavar="NAME", help="ieee is for one column in print.")
@click.option("--bands/--no-bands", default=True, help="Whether to draw the intervals.")
def plot(folder: Path, suffix: str | None, output: Path | None, **flags: Any) -> None:
    """Redraw stored results, with their interval bands."""
    results, is_cdf = load_results(folder), flags["kind"] == "cdf"
    if output and suffix and output.suffix.lower() != f".{suffix}":
        raise click.UsageError(f"--format {suffix} differs from --output's suffix; leave it out")
    name = flags["quantity"] or ("sum_rate" if is_cdf else results.record.first.metric.column)
    home = folder if folder.is_dir() else folder.parent
    output = output or home / f"{as_word(name)}{'_cdf' * is_cdf}.{suffix or 'png'}"
    results.plot(output, **_with_python_names(results, flags))
    click.echo(f"Saved {output}")


@twr.command(cls=Command)
@click.argument("folder", type=Path)
@click.argument("output", type=Path)
@_QUANTITY
@_X
@_WHERE
def save(folder: Path, output: Path, **flags: Any) -> None:
    """Write stored results as .mat, .dat (pgfplots), .tex or .csv."""
    results = load_results(folder)
    results.save(output, **_with_python_names(results, flags))
    click.echo(f"Saved {output}")


def _with_python_names(results: Results, flags: Values) -> Values:
    """Return the flags with ``x``, ``panels`` and ``where`` as ``Results`` takes them."""
    rows, where = results.rows(), {}
    for text in flags["where"]:
        name, _, value = text.partition("=")
        if (name := python_name(name, rows[0])) in where:
            raise ArgumentError("where", "NAME=VALUE, each name once", flags["where"])
        where[name] = value if any(row.get(name) == value for row in rows) else parse_value(value)
    if panels := flags.get("panels"):
        flags["panels"] = [python_name(n, rows[0]) for n in panels.split(",") if n != "none"]
    return flags | {"x": flags["x"] and python_name(flags["x"], rows[0]), "where": where or None}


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
        options = []
        for option in option_names(kind):  # as in "method=local (or polyblock, brb)"
            default = "" if getattr(kind, option) is None else f"={getattr(kind, option)}"
            hint = kind.__dataclass_fields__[option].metadata.get("hint")
            options.append(option + default + (f" ({hint})" if hint else ""))
        summary = (inspect.getdoc(kind) or "").split("\n\n")[0].split(" Options")[0]
        with text.section(name):
            text.write_text(summary.replace("``", ""))
            text.write_dl([("needs", kind.needs), ("options", ", ".join(options) or "none")])
    click.echo(text.getvalue().strip())
