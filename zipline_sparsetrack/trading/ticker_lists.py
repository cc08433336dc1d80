"""Turn ``exclude`` and ``include``, as tickers or files of them, into the data's own symbols."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from zipline_sparsetrack.errors import MandateError, SettingError
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.symbols import match_symbols, suggest

_MOST_NAMED = 10


def resolve_tickers(settings: Settings, known: Collection[str]) -> Settings:
    """Return the settings with both lists read and spelt as in ``known``, or refuse them."""
    exclude = _resolve("exclude", settings.exclude, known)
    include = _resolve("include", settings.include, known)
    if both := sorted(set(include) & set(exclude)):
        raise MandateError(f"{', '.join(both)}: in both include and exclude. Take it out of one.")
    if len(include) > settings.k:
        raise MandateError(f"include has {len(include)} stocks but k={settings.k}. Raise k.")
    if len(include) * (settings.min_weight or 0) > 1 + TOLERANCE:
        raise MandateError(
            f"include has {len(include)} stocks, which at min_weight={settings.min_weight:g} "
            "come to more than 100%. Lower min_weight."
        )
    return replace(settings, exclude=exclude, include=include)


def _resolve(name: str, words: tuple[str, ...], known: Collection[str]) -> tuple[str, ...]:
    if not words:
        return ()
    tickers, matches = [], match_symbols(words, known)
    for word in words:
        if word not in matches and (path := Path(word).expanduser()).is_file():
            from zipline_sparsetrack.tables.tickers import read_tickers

            tickers += read_tickers(path)
        else:
            tickers.append(word)
    matches = match_symbols(tickers, known)
    if unknown := [ticker for ticker in tickers if ticker not in matches]:
        faults = [
            f"No stock or file is called {t}.{suggest(t, known)}" for t in unknown[:_MOST_NAMED]
        ]
        if len(unknown) > _MOST_NAMED:
            faults.append(f"{len(unknown) - _MOST_NAMED} more are unknown.")
        raise SettingError(f"{name}: {' '.join(faults)} Correct the list.")
    return tuple(dict.fromkeys(matches.values()))
