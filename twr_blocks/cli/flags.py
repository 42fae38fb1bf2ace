"""The flags of the sweeps, from the table of options, and how their values are read."""

import contextlib
from itertools import groupby
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..common.from_text import parse_value
from ..options import BY_NAME, OPTIONS, SAMPLINGS, TOPICS, Option
from ..results.metrics.base import Metric
from ..study.config.refusals import ALSO_RATES

_LONGEST_RANGE = 10_000
#: The flags of the quantities that can be varied, where those differ from their Python names.
PYTHON_NAMES = {option.flag: option.name for option in OPTIONS if option.flag and option.axis}
#: The flags for other names that begin an error.
_OTHER_NAMES = {
    **{name: f"--{flag}" for flag, name in PYTHON_NAMES.items()},
    "precoder": "--precoder",
    "scheduler": "--scheduler",
    "system": "--pairs, --relay-ant and --user-ant",
}


def numbers_in(text: str) -> list[float]:
    """Parse numbers and inclusive ranges, as in "-5,0:5:25"."""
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
        typed = f"{start:g}:{step:g}:{stop:g}"
        raise click.UsageError(f"a range is START:STEP:STOP, so {typed} would be only {start:g}")
    return np.round(start + step * np.arange(count), 12).tolist()


class _Numbers(click.ParamType):
    name = "numbers"

    def __init__(self, kind: type = float, *, single: bool = False) -> None:
        self.kind, self.single = kind, single

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        with contextlib.suppress(ValueError):
            values = numbers_in(str(value))
            if all(self.kind(v) == v for v in values):
                values = [self.kind(v) for v in values]
                return values[0] if self.single and len(values) == 1 else values
        kind = "whole numbers" if self.kind is int else "numbers"
        self.fail(f"expected {kind} as A,B,C or as START:STEP:STOP, got {value!r}", param, ctx)


class _Whole(click.ParamType):
    name = "integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        if isinstance(value, int):  # a default
            return value
        with contextlib.suppress(ValueError):
            return int(value)
        with contextlib.suppress(ValueError):
            if float(value).is_integer():
                return int(float(value))
        got = f"{value!r}{_hint_to_vary(value, param)}"
        self.fail(f"expected a whole number such as 500 or 1e4, got {got}", param, ctx)


class _Number(click.ParamType):
    name = "float"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        with contextlib.suppress(ValueError):
            return float(value)
        self.fail(f"expected a number, got {value!r}{_hint_to_vary(value, param)}", param, ctx)


def _hint_to_vary(value: str, param: click.Parameter) -> str:
    """Return how to give several values, if that is what was tried and the flag can be varied."""
    with contextlib.suppress(ValueError):
        if len(numbers_in(value)) > 1 and BY_NAME[str(param.name)].axis:
            return f"; for several, write --vary {param.opts[0].lstrip('-')}={value}"
    return ""


def _joined(ctx: click.Context, param: click.Parameter, lists: tuple[list[Any], ...]) -> Any:
    """Join the lists of a flag that is repeated."""
    if len(lists) < 2:
        return lists[0] if lists else None
    return list(dict.fromkeys(number for numbers in lists for number in numbers))


#: Click's settings for each ``kind`` in the table of options.
_KINDS: dict[str, dict[str, Any]] = {
    "whole": {"type": _Whole()},
    "number": {"type": _Number()},
    "numbers": {"type": _Numbers(), "multiple": True, "callback": _joined},
    "indices": {"type": _Numbers(int), "multiple": True, "callback": _joined},
    "one or each": {"type": _Numbers(single=True)},
    "counts": {"type": _Numbers(int, single=True)},
    "sampling": {"type": click.Choice(SAMPLINGS)},
    "switch": {"is_flag": True},
    "literal": {"type": parse_value},
    "text": {},
    "texts": {"multiple": True},
    "path": {"type": Path},
}


def _flag_of(option: Option) -> str:
    return "--" + (option.flag or option.name.replace("_", "-"))


def sweep_flags(metric: Metric) -> list[click.Parameter]:
    return [
        click.Option(
            [_flag_of(option), option.name],
            help=f"{option.help} {option.in_shell}".strip(),
            metavar=option.metavar,
            **({} if option.default is None else {"default": option.default, "show_default": True}),
            **_KINDS[option.kind],
        )
        for option in OPTIONS
        if option.kind
        and (metric.sends_bits or not option.needs_bits)
        and (metric.is_probability or not option.needs_events)
        and (metric.name == "outage" or option.name != "target_outage")
    ]


class Command(click.Command):
    """A command that refuses a repeated single-value flag, since Click keeps only the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        *_, in_order = self.make_parser(ctx).parse_args(list(args))
        for option in dict.fromkeys(in_order):
            takes_one = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
            if takes_one and in_order.count(option) > 1:
                raise click.UsageError(f"{option.opts[0]} takes one value, so give it only once")
        return super().parse_args(ctx, args)


class SweepCommand(Command):
    """A command whose help lists the flags by topic, and which knows those of the others."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if error.option_name in (_flag_of(option) for option in OPTIONS if option.needs_bits):
                raise click.UsageError(f"{error.option_name} needs twr ber, {ALSO_RATES}") from None
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        topic_of = {option.name: topic for topic, options in TOPICS.items() for option in options}
        for topic, flags in groupby(
            self.get_params(ctx), lambda flag: topic_of.get(str(flag.name))
        ):
            with formatter.section(topic or "Help"):
                formatter.write_dl([row for flag in flags if (row := flag.get_help_record(ctx))])


def flags_by_argument(command: click.Command) -> dict[str, str]:
    return {str(param.name): param.opts[0] for param in command.params} | _OTHER_NAMES
