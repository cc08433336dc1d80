"""Keeps the import paths and the pickles of earlier releases working.

``pickle.load`` finds a class by importing the module that the pickle names, so an import hook is
the one way to serve old pickles that leaves nothing in the live code. It acts on the modules that
``names.py`` lists, and on no other.
"""

import sys
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from zipline_sparsetrack._legacy.names import ADDED_FIELDS, MOVED, SOLVER_STATE, Retired

_PACKAGE = "zipline_sparsetrack"
_MODULES = {f"{_PACKAGE}.{n.partition(':')[0]}" for n in (*MOVED, *SOLVER_STATE, *ADDED_FIELDS)}
_PACKAGES = {module.rpartition(".")[0] for module in _MODULES}


def install() -> None:
    """Add the import hook, unless it is there already."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    """Finds a listed module as Python would, or makes an empty one if it no longer exists."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _MODULES and name not in _PACKAGES:
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None:
            return ModuleSpec(name, _Loader(None), is_package=name in _PACKAGES)
        if name in _MODULES:
            spec.loader = _Loader(spec.loader)
        return spec


class _Loader(Loader):
    """Runs a module with its own loader, if it has one, and then adds what earlier releases had."""

    def __init__(self, own: Loader | None) -> None:
        self.own = own

    def __getattr__(self, name: str) -> Any:
        """Leave the rest to the module's own loader, such as the source for a traceback."""
        return getattr(self.own, name)

    def exec_module(self, module: ModuleType) -> None:
        if self.own is not None:
            self.own.exec_module(module)
        short = module.__name__.removeprefix(f"{_PACKAGE}.")
        if any(name not in vars(module) for name in _names_in(short, (*MOVED, *SOLVER_STATE))):
            vars(module)["__getattr__"] = partial(_released_name, short)
        for name in _names_in(short, tuple(ADDED_FIELDS)):
            for field, make in ADDED_FIELDS[f"{short}:{name}"].items():
                # An instance's own value comes before this, so it serves only old pickles.
                fallback = cached_property(make)
                fallback.__set_name__(getattr(module, name), field)
                setattr(getattr(module, name), field, fallback)


def _names_in(module: str, names: Sequence[str]) -> Iterator[str]:
    return (name.partition(":")[2] for name in names if name.startswith(f"{module}:"))


def _released_name(module: str, name: str) -> Any:
    """Return what a name that a module no longer has now means."""
    if (old := f"{module}:{name}") in MOVED:
        return resolve_name(f"{_PACKAGE}.{MOVED[old]}")
    if old in SOLVER_STATE:
        return Retired
    raise AttributeError(f"module '{_PACKAGE}.{module}' has no attribute {name!r}")
