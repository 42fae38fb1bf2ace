"""Running the command: each failure is one line, in the command's own words."""

import contextlib
import io
import logging
import os
import sys
import warnings
from typing import Any, NoReturn

import click

from .commands import twr
from .flags import flags_by_argument
from .wording import in_flags

_BAD_INPUT, _INTERRUPTED = 2, 130  # exit statuses


def main() -> None:
    """Run the command. Bad input ends in one line on standard error, and the status 2."""
    _prepare_output()
    try:
        twr.main(prog_name="twr", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        _fail(error.format_message())
    except (ValueError, OSError) as error:
        _fail(_with_flags(str(error)))
    except MemoryError as error:
        _fail(f"out of memory. {error}")
    except click.Abort:
        _say("Interrupted. With --out, the same command goes on from here.")
        with contextlib.suppress(OSError, AttributeError):
            sys.stdout.flush()
        os._exit(_INTERRUPTED)  # without waiting for a thread that is still compiling


def _prepare_output() -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")  # it announces itself in every worker
    warnings.formatwarning = _warning_line
    # Dask logs a lost connection with tracebacks, and sets its loggers' levels on import.
    for name in (
        "distributed.client",
        "distributed.batched",
        "distributed.core",
        "tornado.application",
    ):
        logging.getLogger(name).disabled = True
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a label may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")


def _with_flags(message: str) -> str:
    """Return an error or a warning of the library in the words of the command that runs."""
    flags: dict[str, str] = {}
    for name in ("outage", "ber", "plot"):
        flags |= flags_by_argument(twr.commands[name])
    suffix_of = "OUTPUT" if sys.argv[1:2] == ["save"] else "--output"
    return in_flags(message, flags | {"path's suffix": suffix_of, "folder": "FOLDER"}, sys.argv[1:])


def _warning_line(message: Any, *_: Any, **__: Any) -> str:
    return f"Warning: {_one_line(_with_flags(str(message)))}\n"


def _one_line(message: str) -> str:
    return " ".join(message.split())


def _say(message: str) -> None:
    with contextlib.suppress(OSError):
        click.echo(_one_line(message), err=True)


def _fail(message: str) -> NoReturn:
    _say(f"Error: {message}")
    sys.exit(_BAD_INPUT)
