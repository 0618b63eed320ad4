"""A pickle names the module of each class in it, so one that moves must keep its old name."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Redirects:
    """A finder and loader that makes an old module on demand, as a view of the new one."""

    def __init__(self) -> None:
        self.homes: dict[str, str] = {}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self.homes else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = vars(importlib.import_module(self.homes[module.__name__]))
        vars(module).update({name: home[name] for name in home if not name.startswith("__")})


_REDIRECTS = _Redirects()


def redirect_old_pickles(package: str, moves: Mapping[str, str]) -> None:
    """`moves` maps each released submodule of `package` to the one that now holds its classes."""
    _REDIRECTS.homes.update({f"{package}.{old}": f"{package}.{new}" for old, new in moves.items()})
    if _REDIRECTS not in sys.meta_path:
        sys.meta_path.append(_REDIRECTS)
