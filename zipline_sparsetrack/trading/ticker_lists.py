"""Turn ``exclude`` and ``include``, as tickers or files of them, into the data's own symbols."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.symbols import match_symbols, suggest
from zipline_sparsetrack.errors import MandateError, SettingError
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.settings import Settings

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


def renaming_notes(where: str, symbols: Mapping[str, str]) -> Iterator[Finding]:
    """Note the tickers that stand for a stock of another name, given the symbol of each ticker."""
    if changed := {ticker: symbol for ticker, symbol in symbols.items() if ticker != symbol}:
        named = abbreviate([f"{ticker} is taken as {symbol}" for ticker, symbol in changed.items()])
        subjects = tuple(dict.fromkeys(name for pair in changed.items() for name in pair))
        yield Finding("note", "ticker-change", f"Changed tickers in {where}: {named}.", subjects)


def ended_exclusions(settings: Settings, ended: Collection[str]) -> Iterator[Finding]:
    """Warn of the excluded stocks whose prices have ``ended``, as after a change of ticker."""
    if symbols := tuple(symbol for symbol in settings.exclude if symbol in ended):
        text = (
            f"exclude names {abbreviate(symbols)}, whose prices have ended. If the company now "
            "trades under another ticker, it may be bought under that one. Exclude the new ticker, "
            "or list the change in the market folder's ticker_changes.csv."
        )
        yield Finding("warning", "ticker-change", text, symbols)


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
