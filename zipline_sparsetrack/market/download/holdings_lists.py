"""A download's lists of holdings, one for each date, with the tickers and prices of that date.

The folder's weights are made from these on every run. So a later list can show that a ticker
changed, and nothing has to be fetched twice.
"""

import csv
import datetime
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from zipline_sparsetrack._base.files import from_spreadsheet_text, spreadsheet_csv, write_whole
from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack._base.symbols import is_isin, match_symbols
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.sectors import read_sectors
from zipline_sparsetrack.market.constituents.weights import read_raw_weights
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader

LISTS_FOLDER = "fund_holdings"

# After a takeover a fund may keep a line for the company, at this price or a weight below this.
_NOMINAL_PRICE, _NOMINAL_WEIGHT = 0.01, 0.00001


class Holding(NamedTuple):
    """One stock in one list. What the list does not say is "" or NaN."""

    ticker: str
    weight: float
    name: str = ""
    sector: str = ""
    isin: str = ""
    cusip: str = ""
    price: float = math.nan
    currency: str = ""  # of the price


Lists = dict[datetime.date, list[Holding]]


def read_holdings(path: Path, reader: TableReader) -> dict[datetime.date | None, list[Holding]]:
    """Return the lists in a file of weights or a folder of them. An undated one is under None."""
    raw = read_raw_weights(path, reader, with_details=True)
    spelt = match_symbols({row.ticker for row in raw.details}, raw.frame.columns)
    details = {(row.date, spelt.get(row.ticker, row.ticker)): row for row in raw.details}
    blank: dict[datetime.date | None, list[str]] = {}
    for (date, ticker), detail in details.items():
        if detail.is_blank:
            blank.setdefault(date, []).append(ticker)
    lists = {}
    for day, weights in raw.weights().iterrows():
        date = None if pd.isna(day) else day.date()
        # A blank weight is kept, because the pre-trade check stops the sale of such a stock.
        amounts = dict.fromkeys(blank.get(date, ()), math.nan) | weights[weights > 0].to_dict()
        holdings = []
        for ticker, weight in sorted(amounts.items()):
            holding = Holding(ticker, weight, sector=raw.sectors.get(ticker, ""))
            if row := details.get((date, ticker)):
                holding = holding._replace(name=row.name, isin=row.isin, cusip=row.cusip)
                holding = holding._replace(price=row.price, currency=row.currency)
            if _is_worthless(holding, row.exchange if row else ""):
                text = "unlisted and nearly worthless, so given no weight."
                reader.log.add("info", "not-stocks", text, ticker)
            else:
                holdings.append(holding)
        if any(holding.weight > 0 for holding in holdings):
            lists[date] = holdings
    if not lists:
        raise DataError(f"{path}: expected listed stocks, got none. Check the file.")
    return lists


def _is_worthless(holding: Holding, exchange: str) -> bool:
    is_unlisted = "NO MARKET" in exchange.upper() or is_isin(holding.ticker)
    return is_unlisted and (holding.price <= _NOMINAL_PRICE or holding.weight < _NOMINAL_WEIGHT)


def is_future(date: datetime.date) -> bool:
    """Tell whether a list's date has yet to come. A day's margin allows for time zones."""
    return date > datetime.date.today() + datetime.timedelta(days=1)


def list_file(folder: Path, date: datetime.date) -> Path:
    """Return where a download keeps the list of a date."""
    return folder / LISTS_FOLDER / f"{date}.csv"


def store_lists(folder: Path, lists: Mapping[datetime.date, list[Holding]]) -> None:
    """Add lists to a download. Each replaces any that it has for the same date."""
    (folder / LISTS_FOLDER).mkdir(exist_ok=True)
    for date, holdings in lists.items():
        write_whole(list_file(folder, date), spreadsheet_csv(pd.DataFrame(holdings)))


def stored_lists(folder: Path) -> Lists:
    """Return a download's lists, oldest first."""
    return dict(map(_stored_list, sorted((folder / LISTS_FOLDER).glob("????-??-??.csv"))))


def lists_in_weights(folder: Path) -> Lists:
    """Return the lists of a download from a version that kept only its weights and sectors."""
    weights, sectors = folder / "weights.csv", folder / "sectors.csv"
    if not weights.exists():
        return {}
    reader = TableReader(ReadOptions(), FindingLog())
    known = read_sectors(sectors, reader)[0] if sectors.exists() else {}
    return {
        date: [each._replace(sector=known.get(each.ticker, each.sector)) for each in holdings]
        for date, holdings in read_holdings(weights, reader).items()
        if date is not None
    }


def _stored_list(path: Path) -> tuple[datetime.date, list[Holding]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            holdings = [_holding(row) for row in csv.DictReader(file)]
        if not any(holding.weight > 0 for holding in holdings):
            raise ValueError("no weight")
        return datetime.date.fromisoformat(path.stem), holdings
    except (ValueError, KeyError, AttributeError, csv.Error):
        raise DataError(f"{path} is not as it was written. Delete it, and run again.") from None


def _holding(row: Mapping[str, str]) -> Holding:
    cells: dict[str, Any] = {n: from_spreadsheet_text(row[n]) for n in Holding.__annotations__}
    cells |= {name: float(cells[name] or "nan") for name in ("weight", "price")}
    return Holding(**cells)
