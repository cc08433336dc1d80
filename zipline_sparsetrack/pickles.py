"""Open the pickles of earlier releases after a field has been renamed."""

from collections.abc import Callable
from typing import Any


def renamed_fields(**new_names: str) -> Callable[[Any, dict[str, Any]], None]:
    """Return a ``__setstate__`` method that gives each ``old="new"`` field its new name.

    A pickle restores an object's attributes by name, cached properties among them. So a class that
    renames one sets ``__setstate__ = renamed_fields(old="new")``. This works when frozen, too.
    """

    def set_state(self: Any, state: dict[str, Any]) -> None:
        vars(self).update({new_names.get(name, name): value for name, value in state.items()})

    return set_state
