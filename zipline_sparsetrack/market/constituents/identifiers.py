"""The names, ISINs and CUSIPs that a fund's holdings or a table of sectors give to its tickers."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.symbols import CUSIP_LENGTH, is_isin, security_id
from zipline_sparsetrack.market.securities import Securities, latest_symbols, symbols_on
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.tickers import ticker_column

_KEYS = ["ticker", "name", "identifier"]

# A listing is a ticker with one name and identifier, from the first to the last date that shows it.
NO_LISTINGS = pd.DataFrame(
    {key: pd.Series(dtype=object) for key in _KEYS}
    | {key: pd.Series(dtype="datetime64[ns]") for key in ("first", "last")}
)


def listings_in(table: Table, symbol: int, dates: np.ndarray | None) -> pd.DataFrame:
    """Return a table's listings. An identifier is a CUSIP where there is one, or else an ISIN."""
    name = table.find_first("name")
    identifiers = [_mapped(codes, security_id) for codes in _code_columns(table)]
    if name is None and not identifiers:
        return NO_LISTINGS
    rows = pd.DataFrame({"ticker": ticker_column(table, symbol), "identifier": ""})
    rows["name"] = "" if name is None else table.texts(name).to_pylist()
    for column in identifiers:
        rows["identifier"] = rows.identifier.where(rows.identifier != "", column)
    days = np.full(len(rows), "NaT") if dates is None else dates
    rows["first"] = rows["last"] = days.astype("datetime64[ns]")
    return merge_listings([rows])


def listings_of(tickers: pd.Series, identifiers: pd.Series, dates: pd.Series) -> pd.DataFrame:
    """Return the listings of rows that are already read. They have no names."""
    codes = _mapped(identifiers, security_id)
    rows = {"ticker": tickers, "name": "", "identifier": codes, "first": dates, "last": dates}
    return merge_listings([pd.DataFrame(rows)])


def isins_and_cusips(table: Table) -> tuple[list[str], list[str]]:
    """Return each row's ISIN and its CUSIP, with "" for one that it lacks."""
    isins = cusips = pd.Series("", range(len(table)), dtype=object)
    for codes in _code_columns(table):
        is_an_isin = _mapped(codes, is_isin).astype(bool)
        isins = isins.mask((isins == "") & is_an_isin, codes)
        found = _mapped(codes, security_id)
        cusips = cusips.mask((cusips == "") & (~is_an_isin | (found != codes)), found)
    return isins.tolist(), cusips.tolist()


def merge_listings(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return the listings of several tables, each listing once."""
    rows = pd.concat([part for part in parts if len(part)] or [NO_LISTINGS])
    return rows.groupby(_KEYS, as_index=False).agg({"first": "min", "last": "max"})


def align_identifiers(listings: pd.DataFrame, securities: Securities) -> pd.DataFrame | None:
    """Return each symbol's latest ``name`` and ``cusip``, with "" for what is not known."""
    if listings.empty:
        return None
    rows = listings.sort_values("last", kind="stable", na_position="first")
    days = rows["last"].fillna(securities.span()[1])
    known = {"name": rows.name, "cusip": rows.identifier.mask(rows.identifier.map(is_isin), "")}
    table = pd.DataFrame(known).set_axis(symbols_on(list(rows.ticker), days, securities))
    return table.where(table != "").groupby(level=0).last().astype(object).where(pd.notna, "")


def company_names(
    identifiers: pd.DataFrame | None, by_ticker: Mapping[str, str], securities: Securities
) -> pd.Series | None:
    """Return the names in ``identifiers``, and for other symbols those given ``by_ticker``."""
    symbols = latest_symbols(by_ticker, securities)
    names = {symbols.get(ticker, ticker): name for ticker, name in sorted(by_ticker.items())}
    if identifiers is not None:
        names |= identifiers.name[identifiers.name != ""].to_dict()
    return pd.Series(names, name="name").sort_index() if names else None


def _code_columns(table: Table) -> list[pd.Series]:
    columns = (table.find_named("identifier", word) for word in ("cusip", "isin", "identifier"))
    return [_codes(table.texts(col).to_pylist()) for col in columns if col is not None]


def _mapped(codes: pd.Series, function: Callable[[str], object]) -> pd.Series:
    return codes.map({code: function(code) for code in codes.unique()})


def _codes(cells: list[str]) -> pd.Series:
    """Return the cells as codes, without a spreadsheet's quotes and with their leading zeros."""
    texts = pd.Series(cells, dtype=object)
    codes = {cell: cell.strip("'\"= ").upper() for cell in texts.unique()}
    # A spreadsheet drops a CUSIP's leading zeros. In a column of shorter codes, such as SEDOLs,
    # nothing is missing.
    if any(len(code) == CUSIP_LENGTH for code in codes.values()):
        codes = {
            c: code.zfill(CUSIP_LENGTH) if code.isdigit() else code for c, code in codes.items()
        }
    return texts.map(codes)
