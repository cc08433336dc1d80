"""The inputs of a tracker other than its settings, before any of them is read."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from zipline.pipeline import Classifier, Factor, Filter, Term

from zipline_sparsetrack._base.options import Kind, parse_columns, parse_flag
from zipline_sparsetrack.constraints import Constraint
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import SETTINGS, TRACKER_INPUTS, Settings
from zipline_sparsetrack.tables.options import READING, READING_OPTIONS
from zipline_sparsetrack.trading.constraint_inputs import value_inputs

_TERM_KINDS = {
    "universe": Filter,
    "members": Filter,
    "index_weights": Factor,
    "sectors": Classifier,
}


@dataclass
class UserRequests:
    """What the algorithm has asked of its tracker. It takes effect at the next close."""

    allocation: float | None = None
    paused: bool = False
    rebalance: bool = False


@dataclass(frozen=True)
class TrackerInputs:
    """The arguments of ``SparseTracker`` that are data. None means the bundle's own."""

    index: Any = None
    universe: Any = None
    members: Any = None
    index_weights: Any = None
    sectors: Any = None
    allocation: Any = None
    reading: dict[str, Any] = field(default_factory=dict, hash=False)  # as for ``read_market``
    constraints: Any = None
    alpha: Any = None
    attributes: Any = None
    expected_returns: Any = None

    def __post_init__(self) -> None:
        if self.universe is not None and not isinstance(self.universe, Filter):
            raise SettingError(
                f"universe: expected a Pipeline filter, got {type(self.universe).__name__}. "
                "For a fixed list, use zipline.pipeline.filters.StaticAssets."
            )
        for name, term in self.terms.items():
            if not isinstance(term, kind := _TERM_KINDS[name]):
                raise SettingError(
                    f"{name}: expected a Pipeline {kind.__name__.lower()}, a table or a file, got "
                    f"{type(term).__name__}. Pass a term of that kind."
                )

    @property
    def terms(self) -> dict[str, Any]:
        """The inputs that are Pipeline terms, by name."""
        return {name: term for name in _TERM_KINDS if isinstance(term := getattr(self, name), Term)}

    def read_with(self, reading: Mapping[str, Any]) -> "TrackerInputs":
        """Return the same, with options for reading the files. Their values may be text."""
        options = dict(reading)
        if unknown := sorted(options.keys() - set(READING_OPTIONS)):
            raise SettingError(
                f"reading: expected {', '.join(READING_OPTIONS)}, got {unknown[0]}. Drop it."
            )
        for name, value in reading.items():
            if isinstance(value, str) and READING[name].kind is Kind.SWITCH:
                with suppress(ValueError):  # the reader then says what it expects
                    options[name] = parse_flag(value)
            elif isinstance(value, str) and READING[name].kind is Kind.COLUMNS:
                options[name] = parse_columns(value)
        return replace(self, reading=options)


def check_value_terms(constraints: Iterable[Constraint], numbers: Mapping[str, Any]) -> None:
    """Refuse a Pipeline term of the wrong kind among the constraints' values and ``numbers``."""
    for name, term, as_numbers in value_inputs(constraints, numbers).values():
        if not isinstance(term, Term):
            continue
        is_numbers = isinstance(term, Factor | Filter) and term.dtype.kind != "M"
        if not (is_numbers if as_numbers else isinstance(term, Classifier)):
            kind = "factor of numbers" if as_numbers else "classifier"
            remedy = "Pass its .latest." if hasattr(term, "latest") else "Pass a term of that kind."
            raise SettingError(
                f"{name}: expected a Pipeline {kind}, got {type(term).__name__}. {remedy}"
            )


def possible_files(settings: Settings, inputs: TrackerInputs) -> list[tuple[str, str]]:
    """Return each option and value that is an existing path. The value may be a symbol too."""
    lists = (name for name, option in SETTINGS.items() if option.kind is Kind.TICKERS)
    paths = (name for name, o in TRACKER_INPUTS.items() if o.kind in (Kind.PATH, Kind.SYMBOL))
    words = [(name, word) for name in lists for word in getattr(settings, name)]
    words += [(name, getattr(inputs, name)) for name in paths]
    words += [(name, code.file) for name, code in settings.user_code.items()]
    texts = ((name, str(word)) for name, word in words if isinstance(word, str | os.PathLike))
    return [(name, word) for name, word in texts if Path(word).expanduser().exists()]


def named_files(settings: Settings, inputs: TrackerInputs) -> list[Path]:
    """Return the files and folders that a tracker may read."""
    return [Path(word).expanduser() for _, word in possible_files(settings, inputs)]
