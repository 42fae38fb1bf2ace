"""The flags that the sweeps share, and how their values are read."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..common import doubts

_LONGEST_RANGE = 10_000
#: The flags whose Python names are not just their own with underscores.
PYTHON_NAMES = {
    "pairs": "num_pairs",
    "relay-ant": "num_relay_ant",
    "user-ant": "num_user_ant",
    "symbols": "num_symbols",
    "bits-per-symbol": "num_bits_per_symbol",
    "snr": "snr_db",
    "ebno": "ebno_db",
}
#: The library's arguments whose flags go by other names.
_OTHER_NAMES = {
    **{name: f"--{flag}" for flag, name in PYTHON_NAMES.items()},
    "precoder": "--precoder",
    "scheduler": "--scheduler",
    "system": "--pairs, --relay-ant and --user-ant",
}


def numbers_in(text: str) -> list[float]:
    """Numbers and inclusive ranges, as in "-5,0:5:25"."""
    values: list[float] = []
    for item in text.split(","):
        match [float(number) for number in item.split(":")]:
            case [value] if np.isfinite(value):
                values.append(value)
            case [start, stop]:
                values += _inclusive_range(start, 1.0, stop)
            case [start, step, stop]:
                values += _inclusive_range(start, step, stop)
            case _:
                raise ValueError
    return values


def _inclusive_range(start: float, step: float, stop: float) -> list[float]:
    if not step or not 0 <= (steps := (stop - start) / step) < _LONGEST_RANGE:
        raise ValueError
    count = int(steps + 1e-9) + 1  # so that 0:0.1:0.3 reaches its end
    if count == 1 and start != stop:
        message = f"a range is START:STEP:STOP, so {start:g}:{step:g}:{stop:g} is only {start:g}"
        doubts.warn(message)
    return np.round(start + step * np.arange(count), 12).tolist()


class _Numbers(click.ParamType):
    name = "numbers"

    def __init__(self, kind: type = float, *, single: bool = False) -> None:
        self.kind, self.single = kind, single

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        with contextlib.suppress(ValueError):
            values = numbers_in(value)
            if all(self.kind(v) == v for v in values):
                values = [self.kind(v) for v in values]
                return values[0] if self.single and len(values) == 1 else values
        kind = "whole numbers" if self.kind is int else "numbers"
        self.fail(f"expected {kind} as A,B,C or as START:STEP:STOP, got {value!r}", param, ctx)


class _Whole(click.ParamType):
    name = "integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        with contextlib.suppress(ValueError):
            return int(value)
        with contextlib.suppress(ValueError):
            if float(value).is_integer():
                return int(float(value))
        self.fail(f"expected a whole number such as 500 or 1e4, got {value!r}", param, ctx)


WHOLE, NUMBERS = _Whole(), _Numbers()
DEFAULT_SNR_DB = (0, 5, 10, 15, 20, 25)
_ONE_OR_EACH, _INDICES = _Numbers(single=True), _Numbers(int)


def list_option(*names: str, **settings: Any) -> Callable[..., Any]:
    """A flag that takes a list of numbers. If it is repeated, the lists are joined."""

    def joined(ctx: click.Context, param: click.Parameter, lists: tuple[list[Any], ...]) -> Any:
        if len(lists) < 2:
            return lists[0] if lists else None
        return list(dict.fromkeys(number for numbers in lists for number in numbers))

    return click.option(*names, multiple=True, callback=joined, **settings)


class Command(click.Command):
    """Says so when a flag that takes one value is given several, of which Click keeps the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        *_, in_order = self.make_parser(ctx).parse_args(list(args))
        for option in dict.fromkeys(in_order):
            takes_one = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
            if takes_one and in_order.count(option) > 1:
                flag = option.opts[0]
                doubts.warn(f"{flag} is given more than once, and only its last value counts")
        return super().parse_args(ctx, args)


_SWEEP_OPTIONS = (
    click.option("--precoder", "precoders", multiple=True, metavar="NAME[:KEY=VALUE,...]",
                 help="One of `twr precoders`, or your own MODULE.FUNCTION. Repeat it to "
                 "compare.  [default: max-min-sinr, mmse]"),
    click.option("--label", "labels", multiple=True, help="One per --precoder, in their order."),
    list_option("--snr", "snr_db", type=NUMBERS, help="Mean user power over noise power, in dB: "
                 "START:STEP:STOP or a list.  [default: 0:5:25]"),
    click.option("--vary", multiple=True, metavar="NAME=VALUES", help="Run each value, as in "
                 "relay-ant=2,4,8. NAME is a flag, or an argument of --link. Repeat to combine."),
    click.option("--pairs", type=WHOLE, help="K.  [default: 2, or as in --channels]"),
    click.option("--relay-ant", type=WHOLE, help="M.  [default: 4, or as in --channels]"),
    click.option("--user-ant", type=_Numbers(int, single=True),
                 help="N, or one count per user.  [default: 1, or as in --channels]"),
    click.option("--distributed", is_flag=True, help="M single-antenna relays."),
    click.option("--user-power", type=_ONE_OR_EACH, default="1", help="One, or one per user."),
    click.option("--relay-power", type=_ONE_OR_EACH, default="1",
                 help="A total limit, or M limits: one per antenna or relay.  [default: 1]"),
    click.option("--downlink-correlation", default=1.0, show_default=True,
                 help="With the uplink: 1 is reciprocal, 0 is frequency-division duplex."),
    click.option("--csi-correlation", default=1.0, show_default=True,
                 help="Of the channel that the precoders know with the present one."),
    click.option("--weights", type=_ONE_OR_EACH, help="Of the sum rate, one per user."),
    click.option("--draws", type=WHOLE, help="A fixed number of channel draws per point."),
    click.option("--rel-width", type=float, help="End a point when all intervals are this narrow."
                 "  [default: 0.2 of the BER, 0.02 of the rate]"),
    click.option("--max-draws", type=WHOLE,
                 help="End a point here at the latest.  "
                 "[default: 10000, or 200000 with importance sampling]"),
    click.option("--max-time", type=float, help="Start no more work after this many seconds."),
    click.option("--seed", type=WHOLE, default=0, show_default=True),
    click.option("--out", type=Path, metavar="DIR",
                 help="For the results and the plot. A command resumes there, or adds more."),
    click.option("--brief", is_flag=True, help="Print only the BER or the sum rate."),
    click.option("--workers", type=WHOLE, help="Start a local Dask cluster of this size."),
    click.option("--scheduler", "client", metavar="ADDRESS", help="Use a running Dask cluster."),
    click.option("--channels", type=Path, metavar="FILE", help="NumPy, MATLAB, HDF5 or text."),
    click.option("--axes", help="The file's axes, from draw, snapshot, subcarrier, relay, user, "
                 "ant and complex. user/relay=4 puts several on one, the slowest first."),
    click.option("--variable", help="The array's name in the file, or two as REAL,IMAG."),
    list_option("--pick-users", type=_INDICES, help="From 0, as 0,1,6,7 or 0:3 (inclusive)."),
    list_option("--pick-relay-ant", type=_INDICES, help="The same for the relay's antennas."),
    list_option("--pick-user-ant", type=_INDICES, help="The same for the users' antennas."),
    click.option("--normalize", is_flag=True, help="Scale the file's channels to unit mean power."),
)  # fmt: skip


def sweep_options(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command with all of the flags above."""
    for option in reversed(_SWEEP_OPTIONS):
        command = option(command)
    return command


def flags_by_argument(command: click.Command) -> dict[str, str]:
    """The flag that sets each of the library's arguments."""
    return {str(param.name): param.opts[0] for param in command.params} | _OTHER_NAMES
