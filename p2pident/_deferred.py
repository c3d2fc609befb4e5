"""Imports that wait until they are needed, so that a command starts at once."""

import functools
import importlib
from collections.abc import Callable
from typing import Any


class Functions:
    """Stands for a module in a table of functions, and imports it when one of them is called."""

    def __init__(self, module: str) -> None:
        self._module = f"p2pident.{module}"

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if not name.islower() or name.startswith("_"):
            raise AttributeError(f"{name} is no function; spell its value out, or import it")
        load = functools.cache(lambda: getattr(importlib.import_module(self._module), name))
        # Kept, so that a function is equal to itself wherever a table names it.
        function: Callable[..., Any] = vars(self).setdefault(name, lambda *args: load()(*args))
        return function


def exports(package: str, modules: dict[str, str]) -> Callable[[str], object]:
    """A package's `__getattr__`, which takes each name from its module when it is first used."""

    def get(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{modules[name]}"), name)

    return get
