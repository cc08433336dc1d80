"""Lets ``help()`` describe a Pipeline term.

Zipline's terms have private class attributes that are computed on first use, and that raise on its
abstract base classes. ``help()`` looks up each name of ``dir(cls)`` on every base class, and so
fails on any term. If Zipline stops using ``classlazyval``, this module can go.
"""

import inspect

from zipline.pipeline import Term


class TermMeta(type(Term)):  # type: ignore[misc]
    """The metaclass of our terms, which leaves those attributes out of ``dir(cls)``."""

    def __dir__(cls) -> list[str]:
        kinds = {name: type(inspect.getattr_static(cls, name)) for name in super().__dir__()}
        return [name for name, kind in kinds.items() if kind.__name__ != "classlazyval"]
