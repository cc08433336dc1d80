"""Each order's ticker as Interactive Brokers spells it, judged from the files at hand."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from zipline_sparsetrack.diagnostics import Finding, FindingLog
from zipline_sparsetrack.market.download.record import FileEntry
from zipline_sparsetrack.market.parts import market_parts
from zipline_sparsetrack.symbols import ibkr_symbol, may_hide_class, shows_class, symbol_key
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.sheets import read_sheets
from zipline_sparsetrack.tables.unpacking import list_files

# Funds name Class A after many tickers that merely end in A, so only Class B is evidence. Nasdaq's
# tickers never set the class apart.
_CLASS_B = re.compile(r"\bCL(ASS)? B\b", re.IGNORECASE)
_NASDAQ = re.compile(r"NASDAQ|XNAS", re.IGNORECASE)


def basket_symbols(
    symbols: Collection[str],
    currency: str,
    downloaded: Mapping[str, FileEntry],
    seen: Collection[str],
    rows: Iterator[list[str]],
) -> tuple[dict[str, str], list[Finding]]:
    """Return each symbol's spelling in a basket, and what the user should know of those.

    A fund's ``BRKB`` is ``BRK B`` if Yahoo answered to ``BRK-B``, if it is spelt with a separator
    among the tickers ``seen`` or in the ``rows`` of the folder's lists, or if one of those rows
    calls it Class B.
    """
    answered = {
        s: downloaded[s].symbol for s in symbols if s in downloaded and downloaded[s].symbol
    }
    spelt = {symbol: answered.get(symbol, symbol) for symbol in symbols}
    ambiguous = {s for s in symbols if s not in answered and may_hide_class(s)}
    separated = {symbol_key(ticker): ticker for ticker in seen if shows_class(ticker)}
    if currency == "USD" and ambiguous - separated.keys():
        separated = _classes_in(rows, ambiguous) | separated
    spelt |= {symbol: separated[symbol] for symbol in ambiguous & separated.keys()}
    names = {symbol: ibkr_symbol(spelling, currency) for symbol, spelling in spelt.items()}

    findings = []
    if changed := tuple(symbol for symbol, name in names.items() if name != symbol):
        text = f"The basket writes {', '.join(f'{s} as {names[s]}' for s in changed)}."
        findings.append(Finding("note", "spelling", text, changed))
    if unsure := tuple(sorted(ambiguous - separated.keys())):
        text = (
            f"The basket spells {', '.join(unsure)} as the folder does. If a last letter is a "
            "share class, the broker needs it set apart, as in BRK B: rename that price file with "
            "a dot, as in BRK.B.csv."
        )
        findings.append(Finding("note", "spelling", text, unsure))
    return names, findings


def listed_rows(folder: Path, encoding: str | None) -> Iterator[list[str]]:
    """Yield the rows of a folder's weights, members and sectors, as they were written."""
    options, log = ReadOptions(encoding=encoding), FindingLog()  # the market has these findings
    for part, name in market_parts(folder).items():
        if name in ("weights", "members", "sectors"):
            for file in list_files(part, log):
                yield from read_sheets(file, options, log)[0].rows()


def _classes_in(rows: Iterator[list[str]], tickers: set[str]) -> dict[str, str]:
    spellings = {f"{t[:-1]}{mark}{t[-1]}": t for t in tickers for mark in ".-/ "}
    found: dict[str, str] = {}
    for row in rows:
        cells = {cell.strip().upper() for cell in row}
        found |= {spellings[cell]: cell for cell in cells & spellings.keys()}
        for ticker in cells & tickers:
            text = " ".join(row)
            if ticker.endswith("B") and _CLASS_B.search(text) and not _NASDAQ.search(text):
                found[ticker] = f"{ticker[:-1]}.B"
    return found
