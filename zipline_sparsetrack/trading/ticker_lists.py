"""Turn ``exclude`` and ``include``, as tickers or files of them, into the data's own symbols."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from zipline_sparsetrack.errors import MandateError, SettingError
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.symbols import match_symbols, suggest

_MAX_NAMED = 10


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


def expand_ticker_files(words: Iterable[str], known: Collection[str]) -> list[str]:
    """Replace each name of a file by the tickers in it. A ``known`` ticker is never a file."""
    tickers = []
    for word in words:
        if (path := Path(word).expanduser()).is_file() and not match_symbols([word], known):
            from zipline_sparsetrack.tables.tickers import read_tickers  # which is slow to import

            tickers += read_tickers(path)
        else:
            tickers.append(word)
    return tickers


def _resolve(name: str, words: tuple[str, ...], known: Collection[str]) -> tuple[str, ...]:
    if not words:
        return ()
    tickers = expand_ticker_files(words, known)
    matches = match_symbols(tickers, known)
    if unknown := [ticker for ticker in tickers if ticker not in matches]:
        faults = [
            f"No stock or file is called {t}.{suggest(t, known)}" for t in unknown[:_MAX_NAMED]
        ]
        if len(unknown) > _MAX_NAMED:
            faults.append(f"{len(unknown) - _MAX_NAMED} more are unknown.")
        raise SettingError(f"{name}: {' '.join(faults)} Correct the list.")
    return tuple(dict.fromkeys(matches.values()))
