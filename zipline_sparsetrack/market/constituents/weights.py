"""Index weights from funds' holdings files, and from long or wide weights or market caps."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack._base.symbols import clean_ticker, is_ticker
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.holdings import (
    RowDetails,
    row_details,
    separate_duplicate_tickers,
    stock_rows,
)
from zipline_sparsetrack.market.constituents.identifiers import (
    NO_LISTINGS,
    listings_in,
    merge_listings,
)
from zipline_sparsetrack.market.constituents.sectors import sectors_in
from zipline_sparsetrack.market.prices.bars import History
from zipline_sparsetrack.market.securities import Securities, merge_spellings, tickers_to_symbols
from zipline_sparsetrack.tables import size_limits
from zipline_sparsetrack.tables.dates import date_column, date_index, dated_rows, section_dates
from zipline_sparsetrack.tables.numbers import holds_numbers, numbers
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.table import Table, read_each
from zipline_sparsetrack.tables.tickers import ticker_column
from zipline_sparsetrack.tables.unpacking import list_files

_WANTED = "a symbol column and a weight, market value or market cap column (or dates by tickers)"
_EXAMPLE = "symbol=NAME,weight=NAME"
_NOT_A_COLUMN = re.compile(r"|total|sum|unnamed: 0", re.IGNORECASE)
_MAX_WEIGHT_ERROR = 0.001  # market values that miss the weights by more are in mixed currencies


_CAP_MAX_AGE = np.timedelta64(7, "D")  # how long a market cap is carried forward


@dataclass(frozen=True)
class RawWeights:
    """Weights in any unit, such as market caps, dates x tickers. With no date, the row is NaT."""

    frame: pd.DataFrame
    sectors: dict[str, str] = field(default_factory=dict)
    maybe_cash: frozenset[str] = frozenset()  # CASH is a ticker too, and only prices can tell
    listings: pd.DataFrame = field(default_factory=NO_LISTINGS.copy)  # names and identifiers
    details: Sequence[RowDetails] = ()  # only if they were asked for

    def weights(self, priced: Collection[str] = ()) -> pd.DataFrame:
        """Return the stocks' shares of each date's total."""
        cash = [name for name in self.maybe_cash if name not in priced]
        return normalise(self.frame.drop(columns=cash, errors="ignore"))


def read_raw_weights(path: Path, reader: TableReader, with_details: bool = False) -> RawWeights:
    """Read one file of weights, or a folder of them."""
    files = list_files(path, reader.log)
    parts = read_each(files, lambda f: _read(reader.read_table(f, lists_holdings), with_details))
    if len(files) > 1:
        _refuse_conflicts(dict(zip(files, parts, strict=True)))
    symbols = {symbol for part in parts for symbol in part.frame.columns}
    days = sum(len(part.frame) for part in parts)
    size_limits.limit_cells(days * len(symbols), "dates times symbols", path)
    frame = pd.concat([part.frame for part in parts]).fillna(0.0)
    frame = merge_spellings(frame[~frame.index.duplicated()].sort_index().sort_index(axis=1))
    size_limits.limit_symbols(frame.shape[1], path)
    parts.sort(key=lambda part: part.frame.index.max())  # so that the latest sector wins
    raw_weights = RawWeights(
        frame,
        {ticker: sector for part in parts for ticker, sector in part.sectors.items()},
        frozenset().union(*(part.maybe_cash for part in parts)),
        merge_listings(part.listings for part in parts),
        [row for part in parts for row in part.details],
    )
    if raw_weights.weights().empty:
        raise DataError(f"{path}: expected stocks with weights above 0, got none. Check the file.")
    return raw_weights


def lists_holdings(table: Table) -> bool:
    """Tell a fund's holdings from the other worksheets of its file, such as its past prices."""
    return "symbol" in table.meanings and not {"weight", "value"}.isdisjoint(table.meanings)


def normalise(frame: pd.DataFrame) -> pd.DataFrame:
    """Scale each row to sum to 1, dropping the rows and columns that hold nothing."""
    frame = frame.loc[frame.any(axis=1), frame.any(axis=0)]
    return frame.div(frame.sum(axis=1), axis=0).rename_axis(index="date", columns=None)


def pivot(dates: np.ndarray, tickers: np.ndarray, values: np.ndarray, path: Path) -> pd.DataFrame:
    """Turn a long table into dates x tickers, adding up what falls in one cell."""
    rows, days = pd.factorize(dates.astype("datetime64[ns]"), sort=True, use_na_sentinel=False)
    columns, names = pd.factorize(tickers, sort=True)
    size_limits.limit_symbols(len(names), path)
    size_limits.limit_cells(len(days) * len(names), "dates times symbols", path)
    grid = np.zeros((len(days), len(names)))
    np.add.at(grid, (rows, columns), values)
    return pd.DataFrame(grid, pd.DatetimeIndex(days, name="date"), names)


def align_weights(raw_weights: RawWeights, securities: Securities, log: FindingLog) -> pd.DataFrame:
    """Return weights by symbol.

    Weights with no date count from the last day of prices. An earlier date would be look-ahead.
    """
    weights, last = raw_weights.weights(securities.lifetimes), securities.span()[1]
    if weights.index.hasnans:
        text = f"no date is given, so they count from the last day of prices, {last:%Y-%m-%d}."
        log.add("warning", "undated", text, "weights")
    return tickers_to_symbols(weights.set_axis(weights.index.fillna(last)), securities)


def _refuse_conflicts(parts: dict[Path, RawWeights]) -> None:
    """Raise unless each of several files has a date, and those of one date agree."""
    seen: dict[pd.Timestamp, tuple[Path, pd.Series]] = {}
    for file, part in parts.items():
        if part.frame.index.hasnans:
            raise DataError(f"{file}: expected a date. Put it in the name, as in 2024-03-15.csv.")
        for date, row in normalise(part.frame).iterrows():
            other, known = seen.setdefault(date, (file, row[row > 0]))
            if not known.equals(row[row > 0]):
                raise DataError(
                    f"{other} and {file} give different weights for {date:%Y-%m-%d}. Keep one."
                )


def _read(table: Table, with_details: bool) -> RawWeights:
    symbol = table.find("symbol", "permno")
    if symbol is None or table.column_tickers:
        return _wide(table)
    amount = table.find("weight", "cap", "value")
    if amount is None and not {"close", "shares"} <= table.meanings.keys():
        raise table.missing_columns_error(_WANTED, _EXAMPLE)
    whole, (table, maybe_cash) = table, stock_rows(table, symbol)
    if (col := date_column(table)) is None or col in (symbol, amount):
        table.refuse_overlong()
        dates = section_dates(whole, table.rows)
    else:
        table, dates = dated_rows(table, col)
    rows = pd.DataFrame({"date": dates, "ticker": ticker_column(table, symbol)})
    rows["size"] = _sizes(table, amount, dates)
    sizes = rows["size"].to_numpy()
    if rows.duplicated(["date", "ticker"]).any():
        table = separate_duplicate_tickers(table, symbol, rows)
        rows = rows.assign(ticker=ticker_column(table, symbol)).drop_duplicates()
    for ticker in rows.ticker[rows.duplicated(["date", "ticker"])].unique():
        text = f"listed twice on one date in {table.path.name}. The amounts are added."
        table.log.add("warning", "duplicates", text, ticker)
    _note_blank_weights(rows.ticker[rows["size"].isna()], table)
    frame = pivot(
        rows.date.to_numpy(), rows.ticker.to_numpy(), rows["size"].fillna(0).to_numpy(), table.path
    )
    sectors, listings = sectors_in(table, symbol, dates), listings_in(table, symbol, dates)
    details = row_details(table, symbol, dates, sizes) if with_details else ()
    return RawWeights(frame, sectors, maybe_cash, listings, details)


def _sizes(table: Table, amount: int | None, dates: np.ndarray) -> np.ndarray:
    """Return each row's size. Market values are used if they are the weights with more digits."""
    if amount is None:
        table.note("info", "layout", "weights from shares times price.")
        return np.prod([_amounts(table, table.meanings[m][0]) for m in ("shares", "close")], axis=0)
    sizes, value = _amounts(table, amount), table.find("value")
    if value is not None and "weight" in table.meanings:
        exact = _exact_sizes(sizes, _amounts(table, value), dates)
        amount, sizes = (amount, sizes) if exact is None else (value, exact)
    table.note("info", "layout", f'weights from the column "{table.header[amount]}", scaled to 1.')
    return sizes


def _exact_sizes(weights: np.ndarray, values: np.ndarray, dates: np.ndarray) -> np.ndarray | None:
    """Return the market values with their gaps filled from the weights, or None if they differ."""
    values = np.where((values == 0) & (weights > 0), np.nan, values)
    days = dates.astype("int64")
    both = pd.DataFrame({"weight": weights, "value": values})
    # Rounding matters least in the large weights, so those say what a unit of weight is worth.
    known = both.where(both.notna().all(axis=1), axis=0)
    is_large = known.weight >= known.weight.groupby(days).transform("mean") / 2
    sums = known.where(is_large, axis=0).groupby(days).transform("sum")
    worth = (sums.value / sums.weight).to_numpy()
    if not (worth > 0).all():
        return None
    errors = np.abs(values / worth - weights) / both.weight.groupby(days).transform("sum")
    if (errors >= _MAX_WEIGHT_ERROR).any():
        return None
    return np.where(np.isnan(values), weights * worth, values)


def _amounts(table: Table, col: int) -> np.ndarray:
    values = numbers(table, col)
    table.refuse(
        values < 0, col, "an amount of 0 or more", "An index holds no shorts; remove the row."
    )
    return values


def _wide(table: Table) -> RawWeights:
    col = date_column(table)
    if col is None:
        raise table.missing_columns_error(_WANTED, _EXAMPLE)
    table, dates = dated_rows(table, col)
    names = {
        at: clean_ticker(name)
        for at, name in enumerate(table.column_tickers or table.header)
        if at != col and not _NOT_A_COLUMN.fullmatch(name) and holds_numbers(table, at)
    }
    long = "weight" in table.meanings and not table.column_tickers  # but without its symbols
    if long or not names or not all(map(is_ticker, names.values())):
        raise table.missing_columns_error(_WANTED, _EXAMPLE)
    if len(set(names.values())) < len(names):
        raise table.missing_columns_error("each ticker once", _EXAMPLE)
    index = date_index(dates)
    frame = pd.DataFrame({name: _amounts(table, at) for at, name in names.items()}, index)
    _note_blank_weights(_unexplained_blanks(frame[~index.duplicated()].sort_index()), table)
    frame = frame.fillna(0.0)
    repeated = frame.reset_index().duplicated().to_numpy()
    table.refuse(index.duplicated() & ~repeated, col, "each date once", "Remove one of its rows.")
    table.note("info", "layout", "weights with a column for each ticker, scaled to 1.")
    return RawWeights(frame, maybe_cash=frozenset({"CASH", "USD"}))


def _unexplained_blanks(frame: pd.DataFrame) -> pd.Index:
    """Return the tickers whose blank in a wide table is a missing weight, and not an exit.

    A blank usually means that the stock is no member. One that follows a weight is an omission if
    the table writes 0 for non-members, or if it leaves the last row short of a total of 1 or 100.
    """
    vanished = frame.isna() & (frame.shift() > 0)
    if (frame == 0).to_numpy().sum() > frame.isna().to_numpy().sum():
        return frame.columns[vanished.any()]
    if not vanished.tail(1).any(axis=None):
        return frame.columns[:0]
    before, last = frame.iloc[-2], frame.iloc[-1]
    lost = before[vanished.iloc[-1]].sum()
    was_whole = min(abs(before.sum() - total) for total in (1, 100)) < lost / 4
    is_short = before.sum() - last.sum() > lost / 2
    return frame.columns[vanished.iloc[-1] & was_whole & is_short]


def _note_blank_weights(tickers: Iterable[str], table: Table) -> None:
    text = f"listed without a weight in {table.path.name}, so left out on that date."
    for ticker in dict.fromkeys(tickers):
        table.log.add("warning", "no-weight", text, ticker)


def cap_weights(
    histories: Mapping[str, History], members: pd.DataFrame | None, log: FindingLog
) -> pd.DataFrame | None:
    """Return each member's share of all the members' caps, or None if there are no caps."""
    caps = _caps(histories, None if members is None else members.index)
    if caps is None:
        return None
    last_day, latest = caps.index[-1].to_numpy(), caps.iloc[-1]
    blank = [
        symbol
        for symbol, history in histories.items()
        if "cap" in history.columns
        and history.columns["date"][-1] >= last_day
        and not latest.get(symbol)
    ]
    if members is not None:
        inside = members.astype(float).reindex(caps.index, method="ffill")
        caps = caps * inside.reindex(columns=caps.columns).fillna(0.0)
        blank = [symbol for symbol in blank if inside.iloc[-1].get(symbol) == 1]
    for symbol in blank:
        text = "priced but without a recent market cap, so left out of the latest weights."
        log.add("warning", "no-weight", text, symbol)
    log.add("info", "layout", "from the market caps beside the prices, each month.", "weights")
    return normalise(caps) if caps.any(axis=None) else None


def _caps(histories: Mapping[str, History], also: pd.Index | None) -> pd.DataFrame | None:
    """Return the caps on the first day, at month ends, and on the dates in ``also``."""
    capped = {
        symbol: (history.columns["date"][known], history.columns["cap"][known])
        for symbol, history in histories.items()
        if "cap" in history.columns and (known := history.columns["cap"] > 0).any()
    }
    if not capped:
        return None
    days = np.unique(np.concatenate([dates for dates, _ in capped.values()]))
    months = days.astype("datetime64[M]")
    wanted = np.union1d(days[:1], days[np.r_[months[1:] != months[:-1], True]])
    if also is not None:
        extra = also.to_numpy().astype(days.dtype)
        wanted = np.union1d(wanted, extra[(extra > days[0]) & (extra < days[-1])])
    columns = {}
    for symbol, (dates, caps) in sorted(capped.items()):
        latest = np.searchsorted(dates, wanted, side="right") - 1
        columns[symbol] = caps[latest] * ((latest >= 0) & (wanted - dates[latest] <= _CAP_MAX_AGE))
    return pd.DataFrame(columns, date_index(wanted))
