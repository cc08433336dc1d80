"""Open the pickles of earlier releases after a field has been renamed, added or removed."""

from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any


def renamed_fields(**new_names: str | None) -> Callable[[Any, dict[str, Any]], None]:
    """Return a dataclass's ``__setstate__``, which gives each ``old="new"`` field its new name.

    A pickle restores an object's attributes by name, cached properties among them. So a class that
    renames one sets ``__setstate__ = renamed_fields(old="new")``, and ``old=None`` drops one. A
    field that the pickle lacks gets its default. This works when frozen, too.
    """

    def set_state(self: Any, state: dict[str, Any]) -> None:
        for field in fields(self):
            if field.default is not MISSING:
                vars(self)[field.name] = field.default
            elif field.default_factory is not MISSING and field.name not in state:
                vars(self)[field.name] = field.default_factory()
        for old, value in state.items():
            if name := new_names.get(old, old):
                vars(self)[name] = value

    return set_state
