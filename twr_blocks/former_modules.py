"""The modules that pickles of earlier releases name, and where their contents are today.

A pickle stores the module of each class and function. When you move one that a user can get hold
of, add its former module here.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_TODAY = {
    "blocks.coding": "blocks.support.coding",
    "blocks.layout": "blocks.support.layout",
    "blocks.signal_model": "blocks.support.tensor_model",
    "channels": "io",
    "channels.loading": "io.loading",
    "checks": "common.checks",
    "fading": "model.csi",
    "intervals": "stats.intervals",
    "precoders.mmse": "precoders.baselines.mmse",
    "precoders.nulling": "precoders.baselines.nulling",
    "precoders.rate_profile": "precoders.baselines.rate_profile",
    "precoders.simple": "precoders.baselines.simple",
    "precoders.utilities": "precoders.monotonic",
    "results.plots": "results.display.plots",
    "study.workers": "study.execution.workers",
}
_RENAMED_CLASSES = {"Fading": "Correlations"}


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, former = name.partition(".")
        is_former = package == __package__ and former in _TODAY
        return ModuleSpec(name, self, is_package=True) if is_former else None

    def exec_module(self, module: ModuleType) -> None:
        today = importlib.import_module(
            f".{_TODAY[module.__name__.partition('.')[2]]}", __package__
        )
        members = {name: v for name, v in vars(today).items() if not name.startswith("__")}
        renamed = {old: members[new] for old, new in _RENAMED_CLASSES.items() if new in members}
        vars(module).update(members | renamed)


def install() -> None:
    """Let Python import the former modules. None is loaded before a pickle asks for it."""
    sys.meta_path.append(_FormerModules())
