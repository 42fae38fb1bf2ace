"""The names, arguments and flags of release 0.3.0. Additions pass; this file never changes."""

import json
from pathlib import Path

import pytest
import test_released_0_2_0 as checks

RELEASED = json.loads((Path(__file__).parent / "released/0.3.0/interface.json").read_text())


@pytest.fixture(autouse=True)
def this_release(monkeypatch):
    monkeypatch.setattr(checks, "RELEASED", RELEASED)


def test_names_and_calls():
    checks.test_names_are_exported()
    checks.test_calls_keep_their_arguments_their_order_and_their_defaults()


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_flags(name, command):
    checks.test_a_command_keeps_its_flags(name, command)
