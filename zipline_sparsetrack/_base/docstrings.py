"""Showing what ``**options`` stands for, in ``help()`` and in a notebook's tab completion."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Documented = TypeVar("Documented")

_WIDTH = 92  # help() indents a docstring by up to eight columns
_LATER_SECTION = re.compile(r"^(Returns|Raises|Warns|Examples):$", re.MULTILINE)


class _DefaultPlaceholder:
    """A keyword's default in a signature. It prints as ``...``, as in a type stub."""

    def __repr__(self) -> str:
        return "..."


def documents_options(keywords: Any) -> Callable[[Documented], Documented]:
    """Return a decorator that lists the keys of a ``TypedDict`` from ``keywords.py``."""

    def decorate(target: Documented) -> Documented:
        hints = keywords.__annotations__.items()
        entries = [(n, hint.__origin__.__forward_arg__, *hint.__metadata__) for n, hint in hints]
        add_section(target, "Keyword Args", entries)
        _add_to_signature(vars(target)["__init__"] if inspect.isclass(target) else target, entries)
        return target

    return decorate


def _add_to_signature(function: Any, entries: Iterable[tuple[str, str, str]]) -> None:
    """Name the keywords before ``**options``, since IPython completes only what a signature has."""
    signature = inspect.signature(function)
    *named, options = signature.parameters.values()
    keywords = (
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=_DefaultPlaceholder(), annotation=kind
        )
        for name, kind, _ in entries
    )
    function.__signature__ = signature.replace(parameters=[*named, *keywords, options])


def add_section(target: Any, title: str, entries: Iterable[tuple[str, str, str]]) -> None:
    """Add a section after a docstring's arguments. Each entry is a name, a type and a text."""
    if target.__doc__ is None:  # python -OO drops docstrings
        return
    lines = [f"{title}:"]
    for name, kind, text in entries:
        lines += [
            f"    {name} ({kind}):",
            textwrap.indent(textwrap.fill(text, _WIDTH - 8), " " * 8),
        ]
    docstring, section = inspect.cleandoc(target.__doc__), "\n".join(lines)
    later = _LATER_SECTION.search(docstring)
    at = later.start() if later else len(docstring)
    target.__doc__ = f"{docstring[:at].rstrip()}\n\n{section}\n\n{docstring[at:]}"
