"""Showing what ``**options`` stands for, in ``help()`` and in a notebook's tab completion."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from zipline_sparsetrack._base.options import Default

Documented = TypeVar("Documented")

_WIDTH = 92  # help() indents a docstring by up to eight columns
_LATER_SECTION = re.compile(r"^(Returns|Raises|Warns|Examples):$", re.MULTILINE)


def documents_options(
    keywords: Any, defaults: Mapping[str, Any] | None = None
) -> Callable[[Documented], Documented]:
    """Return a decorator that lists the keys of a ``TypedDict`` from ``keywords.py``.

    The signature shows the ``defaults``, and any other default as ``...``, as a type stub does.
    """

    def decorate(target: Documented) -> Documented:
        hints = keywords.__annotations__.items()
        entries = [(n, hint.__origin__.__forward_arg__, *hint.__metadata__) for n, hint in hints]
        add_section(target, "Keyword Args", entries)
        function = vars(target)["__init__"] if inspect.isclass(target) else target
        _add_to_signature(function, entries, defaults or {})
        return target

    return decorate


def _add_to_signature(
    function: Any, entries: Iterable[tuple[str, str, str]], defaults: Mapping[str, Any]
) -> None:
    """Name the keywords before ``**options``, since IPython completes only what a signature has."""
    signature = inspect.signature(function)
    *named, options = signature.parameters.values()
    keywords = (
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=Default(defaults.get(name, ...)),
            annotation=kind,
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
