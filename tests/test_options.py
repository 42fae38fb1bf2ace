"""The table of options against the signatures, the docstring and the help; the public names."""

import dataclasses
import inspect
import re
from pathlib import Path

import twr_blocks as twr
from twr_blocks.options import LINK_OPTIONS, OPTIONS, TOPICS

ARGUMENTS = [option for option in OPTIONS if option.of in ("compare", "link")]


def defaults_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: None if p.default is p.empty else p.default for p in parameters}


def test_compare_has_the_tables_arguments_in_its_order():
    ours, table = defaults_of(twr.compare), {option.name: option.default for option in ARGUMENTS}
    assert ours == table
    assert list(ours)[1:] == [name for name in table if name != "system"]


def test_the_link_and_the_system_have_the_tables_defaults():
    link_defaults = {name: option.default for name, option in LINK_OPTIONS.items()}
    assert link_defaults.items() <= defaults_of(twr.TwoWayRelayLink.__init__).items()
    assert defaults_of(twr.compare).keys() & defaults_of(twr.TwoWayRelayLink.__init__) == {
        "system",
        *link_defaults,
    }
    fields = {field.name: field.default for field in dataclasses.fields(twr.System)}
    for option in OPTIONS:
        assert option.of != "system" or option.default in (None, fields[option.name])


def test_the_docstring_has_each_argument_under_its_topic():
    _, *parts = re.split(r"^(.+)\n-+\n", twr.compare.__doc__, flags=re.MULTILINE)
    listed = {
        t: re.findall(r"^\w+$", text, re.MULTILINE)
        for t, text in zip(parts[::2], parts[1::2], strict=True)
    }
    for topic, options in TOPICS.items():
        assert listed.get(topic, []) == [option.name for option in options if option in ARGUMENTS]
    assert "csi_correlation, pilot_power" in " ".join(
        twr.compare.__doc__.split()
    )  # what can be varied


def test_the_help_has_each_flag_under_its_topic(command):
    _, *parts = re.split(r"^(\S.*):\n", command("ber --help")[1], flags=re.MULTILINE)
    listed = {
        t: re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)
        for t, text in zip(parts[::2], parts[1::2], strict=True)
    }
    assert list(listed) == [*TOPICS, "Help"]
    assert listed["Link"] == [
        "--symbols",
        "--bits-per-symbol",
        "--modulation",
        "--link",
        "--batch-size",
    ]
    assert sum(map(len, listed.values())) == sum(bool(option.kind) for option in OPTIONS)
    assert listed["Help"] == ["--help"] and "--target-outage" in command("outage --help")[1]
    rate_help = command("rate --help")[1]
    assert "Link:" not in rate_help and "--pilot-power" in rate_help and "--csi-corr" in rate_help


def test_every_public_name_is_imported_from_where_it_is_defined():
    stub = Path(twr.__file__).with_suffix(".pyi").read_text()
    homes = {name: home for home, name in re.findall(r"^from \.(\S+) import (\w+)", stub, re.M)}
    assert sorted(homes) == twr.__all__ == dir(twr)
    for name, home in homes.items():
        assert getattr(twr, name).__module__.startswith(f"twr_blocks.{home}")
