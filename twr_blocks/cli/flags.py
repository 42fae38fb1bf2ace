"""The flags of the sweeps, from the table of options: their syntax, and their names in messages."""

import math
import re
from collections.abc import Container
from itertools import groupby
from pathlib import Path

import click
import numpy as np

from ..common import ArgumentError
from ..common.from_text import parse_value
from ..options import OPTIONS, TOPICS

#: The flag of each argument, without its dashes.
FLAGS = {o.name: o.flag or o.name.replace("_", "-") for o in OPTIONS if o.kind or o.flag}
_WORDS = {"none": None, "inf": math.inf, "-inf": -math.inf}
#: An argument's name within a message: it has an underscore, or is written as "rows=".
_ARGUMENT = re.compile(r"(?<![\w./=])(?<!column )([a-z]+(?:_[a-z]+)+(?![\w/=]|\.\w)|[a-z]+=(?= ))")


def python_name(name: str, known: Container[str] = ()) -> str:
    """Return the Python name of a quantity that is typed as its flag. A ``known`` one stays."""
    by_flag = {option.flag: option.name for option in OPTIONS if option.axis}
    return name if name in known else by_flag.get(name, name.replace("-", "_"))


def in_flags(words: str, dashes: str = "--") -> str:
    """Return the library's words with flags in place of the arguments that they name."""
    flags = {name: dashes + flag for name, flag in FLAGS.items()}
    return _ARGUMENT.sub(lambda name: flags.get(name[0].rstrip("="), name[0]), words)


def numbers(text: str, longest: int = 10_000) -> list[float]:
    """Parse numbers and inclusive ranges, as in "-5,0:5:25". Digits alone give integers."""
    try:
        values = [value for item in text.split(",") for value in _range(item, longest)]
    except ValueError:
        raise click.BadParameter(f"expected A,B,C or START:STEP:STOP, got {text!r}") from None
    return [int(value) for value in values] if re.fullmatch(r"[-+\d:,]+", text) else values


def _range(text: str, longest: int) -> list[float]:
    start, *others = map(float, text.split(":"))
    stop = others.pop() if others else start
    (step,) = others or [1]
    steps = (stop - start) / step + 1e-9 if step else -1  # so that 0:0.1:0.3 reaches its end
    if not (1 <= steps < longest or stop - start == 0):
        raise ValueError
    return [start, *np.round(start + step * np.arange(1, int(steps) + 1), 12).tolist()]


def _one_or_each(text: object) -> float | list[float]:
    first, *others = numbers(str(text))
    return [first, *others] if others else first


def varied(texts: tuple[str, ...]) -> dict[str, list[object]]:
    """Parse each NAME=VALUES, whose values are Python literals, words or ranges between commas."""
    vary = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        items: list[str] = []
        for part in values.split(","):  # but not within brackets, or NAME:KEY=VALUE,KEY=VALUE
            last = items[-1] if items else ""
            is_option = ":" in last and re.match(r"[\w-]+=", part)
            goes_on = is_option or last.count("[") > last.count("]")
            items.append(f"{items.pop()},{part}" if goes_on else part.strip())
        if not name or not all(items) or python_name(name) in vary:
            raise ArgumentError("vary", "NAME=VALUE,VALUE,..., each name once", text)
        vary[python_name(name)] = [value for item in items for value in _varied_values(item)]
    return vary


def _varied_values(item: str) -> list[float] | list[object]:
    is_range = re.fullmatch(r"[-+\d.e]+(:[-+\d.e]+)+", item)
    return numbers(item) if is_range else [_WORDS.get(item.lower(), parse_value(item))]


#: How each ``kind`` of option is read, unless it is text. ``compare`` checks the values.
_KINDS = {
    "whole": lambda text: int(text) if str(text).isdecimal() else parse_value(text),
    "number": float,
    "literal": parse_value,
    "path": Path,
    **dict.fromkeys(["numbers", "indices"], numbers),
    **dict.fromkeys(["one or each", "counts"], _one_or_each),
}
_METAVARS = {"whole": "INTEGER", "sampling": "plain|importance"}
_METAVARS |= dict.fromkeys(["one or each", "counts"], "NUMBERS")


def sweep_flags(metric: str) -> list[click.Parameter]:
    """Return the flags of the command "ber", "outage" or "rate"."""
    return [
        click.Option(
            [f"--{FLAGS[option.name]}", option.name],
            type=_KINDS.get(option.kind),
            is_flag=option.kind == "switch" or None,
            multiple=option.kind in ("texts", "numbers", "indices"),
            callback=_joined if option.kind in ("numbers", "indices") else None,
            default=option.default,
            show_default=True,
            help=f"{option.help} {option.in_shell}".strip(),
            metavar=option.metavar or _METAVARS.get(option.kind),
        )
        for option in OPTIONS
        if option.kind
        and (metric == "ber" or not option.needs_bits)
        and (metric != "rate" or not option.needs_events)
        and (metric == "outage" or option.name != "target_outage")
    ]


def _joined(ctx: object, param: object, lists: tuple[list[float], ...]) -> list[float] | None:
    """Join the lists of a flag that is repeated."""
    joined = [number for numbers in lists for number in numbers]
    return list(dict.fromkeys(joined)) if len(lists) > 1 else joined or None


class Command(click.Command):
    """A command that refuses to drop the value of a repeated flag, and lists flags by topic."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        *_, in_order = self.make_parser(ctx).parse_args(list(args))
        for flag in in_order:
            if in_order.count(flag) > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                raise click.UsageError(f"{flag.opts[0]} takes one value, so give it only once")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        topics = {f"--{FLAGS.get(o.name)}": topic for topic in TOPICS for o in TOPICS[topic]}
        topics["--help"] = "Help"
        every = [flag for flag in self.get_params(ctx) if isinstance(flag, click.Option)]
        for topic, flags in groupby(every, lambda flag: topics.get(flag.opts[0], "Options")):
            with formatter.section(topic):
                formatter.write_dl([row for flag in flags if (row := flag.get_help_record(ctx))])
