"""Order lists as files: plain CSV, the lots to sell, and Interactive Brokers' basket."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

import pandas as pd

from zipline_sparsetrack._base.currencies import QUOTED_IN
from zipline_sparsetrack._base.files import PRIVATE_FILE, spreadsheet_csv
from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack._base.symbols import ibkr_symbol, may_hide_class, shows_class, symbol_key
from zipline_sparsetrack.market.download.record import FileEntry
from zipline_sparsetrack.market.parts import market_parts
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.sheets import read_sheets
from zipline_sparsetrack.tables.unpacking import list_files

_PLAIN_COLUMNS = ["symbol", "side", "shares", "price", "value"]
_BEGINNINGS = (
    ",".join(_PLAIN_COLUMNS).encode(),
    b"Action,Quantity,Symbol,SecType",
    b"symbol,shares,acquired,sold,proceeds",
)
_PAGE_TITLE = b"<title>Today's orders</title>"
_HEAD = 1000  # bytes, within which any of our files shows what it is


# Funds name Class A after many tickers that merely end in A, so only Class B is evidence. Nasdaq's
# tickers never set the class apart.
_CLASS_B = re.compile(r"\bCL(ASS)? B\b", re.IGNORECASE)
_NASDAQ = re.compile(r"NASDAQ|XNAS", re.IGNORECASE)


def plain_csv(orders: pd.DataFrame) -> bytes:
    """Return the orders as ``symbol,side,shares,price,value``."""
    return _csv(orders[_PLAIN_COLUMNS])


def ibkr_basket(
    orders: pd.DataFrame, currency: str, spellings: Mapping[str, str], limited: bool
) -> bytes:
    """Return the orders as a basket for Interactive Brokers' BasketTrader."""
    basket = {
        "Action": orders.side.map(str.upper),
        "Quantity": orders.shares,
        "Symbol": orders.symbol.map(spellings),
        "SecType": "STK",
        "Exchange": "SMART",
        "Currency": currency,
        "TimeInForce": "DAY",
        "OrderType": "LMT" if limited else "MKT",
    }
    return _csv(pd.DataFrame(basket | ({"LmtPrice": orders.price} if limited else {})))


def check_basket(orders: pd.DataFrame, currency: str, limited: bool) -> Iterator[Finding]:
    """Report what BasketTrader may misread: limits in a major unit, and fractions of a share."""
    if limited and currency in QUOTED_IN:
        text = (
            f"The limits are in {currency}, but the exchange quotes in pence or cents, and the "
            "broker may read them so. Use --format csv, and enter the limits yourself."
        )
        yield Finding("stop", "units", text)
    if fractions := tuple(orders.symbol[orders.shares % 1 != 0]):
        text = f"{len(fractions)} of the orders have fractions, which BasketTrader may not load."
        yield Finding("warning", "fractions", text, fractions)


def lots_file(orders: Path) -> Path:
    """Return the place, beside an order file, of the lots that its sales take."""
    return orders.with_name(f"{orders.stem}-lots.csv")


def lots_csv(lots: pd.DataFrame) -> bytes:
    """Return the lots to sell, with their money in cents."""
    lots = lots.round(dict.fromkeys(("proceeds", "basis", "disallowed", "gain"), 2))
    return _csv(lots)


def is_order_output(path: Path) -> bool:
    """Tell whether a file is a list of orders, of lots to sell, or their page, by any name."""
    with path.open("rb") as file:
        head = file.read(_HEAD).removeprefix(b"\xef\xbb\xbf")
    return head.startswith(_BEGINNINGS) or _PAGE_TITLE in head


def set_aside(path: Path) -> Path:
    """Rename an earlier order file or page, so that it is not taken for today's."""
    path = path.resolve() if path.is_symlink() else path
    with suppress(OSError):  # Some file systems have no permissions.
        path.chmod(PRIVATE_FILE)
    names = (path.with_name(f"{path.name}.old{number or ''}") for number in count())
    return path.rename(next(name for name in names if not name.exists()))


def _csv(table: pd.DataFrame) -> bytes:
    return spreadsheet_csv(table, "%.15g")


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
