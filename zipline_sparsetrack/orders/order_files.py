"""Order lists as files."""

from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path

import pandas as pd

from zipline_sparsetrack.currencies import QUOTED_IN
from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.files import spreadsheet_csv

_PLAIN_COLUMNS = ["symbol", "side", "shares", "price", "value"]
_BEGINNINGS = (
    ",".join(_PLAIN_COLUMNS).encode(),
    b"Action,Quantity,Symbol,SecType",
    b"symbol,shares,acquired,sold,proceeds",
)
_PAGE_TITLE = b"<title>Today's orders</title>"
_HEAD = 1000  # bytes, within which any of our files shows what it is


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


def set_aside(path: Path) -> Path | None:
    """Rename an earlier order file or page, so that it is not taken for today's."""
    if not path.is_file():
        return None
    path = path.resolve() if path.is_symlink() else path
    if not is_order_output(path):
        return None
    names = (path.with_name(f"{path.name}.old{number or ''}") for number in count())
    return path.rename(next(name for name in names if not name.exists()))


def _csv(table: pd.DataFrame) -> bytes:
    return spreadsheet_csv(table, "%.15g")
