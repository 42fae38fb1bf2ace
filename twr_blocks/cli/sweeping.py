"""One sweep, from its flags to its table and its files."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

import click

from ..common import doubts
from ..common.checks import ArgumentError
from ..common.from_text import import_function, split_options
from ..common.tables import as_text, wrapped
from ..options import OPTIONS
from ..precoders.table import own_function, precoder
from ..results.display import tables
from ..results.metrics.base import Metric
from ..results.results import Results, record_of
from ..results.storage.folder import saved_files
from ..results.storage.formats import JSON_NAME
from ..schemes.table import scheme_in
from ..study.config.levels import AXES
from ..study.config.user_link import parameters_of
from ..study.execution.workers import ClusterError
from ..study.sweep import compare
from ..system import System
from .network import take_network
from .varied import varied, warn_of_overruled_flags

_USUAL_SNR_DB = (0, 5, 10, 15, 20, 25)
_OF_SYSTEM = [option.name for option in OPTIONS if option.of == "system"]


def run_sweep(
    metric: Metric, precoders: tuple[str, ...], labels: tuple[str, ...], **options: Any
) -> Results:
    """Run the sweep that the flags describe, print its table, and save its plot."""
    link, options["vary"] = options.get("link"), varied(options["vary"])
    warn_of_overruled_flags(click.get_current_context(), options["vary"])
    if link is not None:
        _load_sionna_quietly()
        options["link"] = import_function("link", link)
    network, out = take_network(options), options["out"]
    look = {"brief": options.pop("brief"), "wide": options.pop("wide"), "how_to_widen": "--wide"}
    if look["brief"] and look["wide"]:
        raise click.UsageError("--wide adds the columns that --brief leaves out; give one of them")
    fixed_system = None if options["vary"] else network.system
    labelled = _labelled(fixed_system, precoders or ("max-min-sinr", "mmse"), labels)
    options["measures"] = _measures(options["measures"])
    sets_points = {*AXES, "noise_dbm"}
    is_varied = options["vary"].keys() & sets_points - parameters_of(options.get("link")).keys()
    if not is_varied and all(options.get(name) is None for name in sets_points):
        options["snr_db"] = _USUAL_SNR_DB
    if metric.sends_bits and options["workers"] is None and options["client"] is None:
        _load_sionna_quietly()
    options |= {"metric": metric.name, "progress": True}
    options |= {"channels": network.channels, "channels_down": network.channels_down}
    try:
        results = compare(network.system, labelled, **options)
    except ClusterError as error:
        if any(row["draws"] for row in error.results.rows()):
            click.echo(as_text(*tables.page(record_of(error.results), **look)))
        kept = "" if out is None else f"; finished work is in {out}, and the same command goes on"
        raise click.ClickException(f"{error}{kept}") from None

    saved = [] if out is None else saved_files(out, record_of(results)) + _save_plot(out, results)
    if network.source:
        click.echo(wrapped(network.source))
    click.echo(as_text(*tables.page(record_of(results), **look)))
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
            function = own_function(split_options(text)[0])
            has_options = bool(split_options(text)[1])
            given.append(text if function is None or has_options else function)
            if system is not None:  # else a varied option may still be missing
                (scheme_in(given[-1]) or precoder(given[-1])).check(system)
        except ValueError as error:
            if str(error).partition(":")[0] in _OF_SYSTEM:  # that flag is the one to change
                raise
            reason = str(error).removeprefix("precoder: ").removeprefix("system: ")
            which = f" {text}" if ":" in text else ""
            raise click.ClickException(f"--precoder{which}: {reason}") from None
    if not labels and len(set(precoders)) < len(precoders):
        raise ArgumentError("precoder", "each once, or a --label for each", precoders)
    labels = labels or precoders
    if not len(set(labels)) == len(labels) == len(precoders):
        raise ArgumentError("labels", f"{len(precoders)} different ones, one per precoder", labels)
    return dict(zip(labels, given, strict=True))


def _measures(texts: tuple[str, ...]) -> dict[str, Any]:
    pairs = [text.partition("=")[::2] for text in texts]
    if not all(map(all, pairs)) or len(dict(pairs)) < len(pairs):
        raise ArgumentError("measures", "NAME=MODULE.FUNCTION, each name once", texts)
    return {name: import_function("measures", path) for name, path in pairs}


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
