"""The clean tables that every reader produces and everything else consumes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.market.constituents.attributes import AttributesFile

BAR_COLUMNS = ("open", "high", "low", "close", "volume", "dividend", "split")

Columns = dict[str, np.ndarray]


AVERAGED_SESSIONS = 20


def bar_arrays(bars: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return a table's columns as arrays, far more quickly than by asking pandas for each."""
    columns = zip(bars.columns.tolist(), bars.to_numpy().T, strict=True)
    # A user may have added columns of their own, which need not be numbers.
    return {name: np.asarray(values, float) for name, values in columns if name in BAR_COLUMNS}


def gross_returns(rows: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return ``(close * split + dividend) / previous close`` for each row after the first."""
    return (rows["close"] * rows["split"] + rows["dividend"])[1:] / rows["close"][:-1]


class TickerPeriod(NamedTuple):
    """A period during which a ticker, or a PERMNO, named one security."""

    ticker: str
    symbol: str
    first: pd.Timestamp
    last: pd.Timestamp


@dataclass(frozen=True)
class Prices:
    """Daily bars by security, as ``read_prices`` returns them.

    Whatever the source, a day's total return is
    ``(close * split + dividend) / previous close - 1``.

    Attributes:
        bars: A table for each symbol, of ``open``, ``high``, ``low``, ``close``, ``volume``,
            ``dividend`` and ``split``. Its dates are sorted, naive and unique, and each has a
            positive close. ``split`` is new shares per old, and 1 on other days. ``dividend`` is
            cash per share held the day before. ``volume`` is NaN where the file has none.
        adjusted: The securities whose closes are not prices as traded.
        findings: How each file was read, and what was corrected.
        spells: The other tickers that the securities have had, with their periods.
        indexes: The levels of the indexes that were found among the price files.

    Examples:
        >>> from zipline_sparsetrack import read_prices
        >>> prices = read_prices("bundles/example")  # the repository's simulated folder
        >>> list(prices.bars["CON000"].columns)
        ['open', 'high', 'low', 'close', 'volume', 'dividend', 'split']
    """

    bars: Mapping[str, pd.DataFrame]
    adjusted: frozenset[str] = frozenset()
    findings: tuple[Finding, ...] = ()
    spells: tuple[TickerPeriod, ...] = ()
    indexes: Mapping[str, pd.Series] = field(default_factory=dict)

    def returns(self) -> pd.DataFrame:
        """Return the simple daily total returns.

        Returns:
            Dates x symbols, NaN where there is no bar. The return after a gap spans the gap.

        Examples:
            >>> from zipline_sparsetrack import read_prices
            >>> read_prices("bundles/example").returns().shape
            (500, 26)
        """

        def total_returns(bars: pd.DataFrame) -> np.ndarray:
            return np.append(np.nan, gross_returns(bar_arrays(bars)) - 1)

        return self._wide_table(total_returns).iloc[1:]

    def closes(self) -> pd.DataFrame:
        """Return the closes.

        Returns:
            Dates x symbols, NaN where there is no bar.

        Examples:
            >>> from zipline_sparsetrack import read_prices
            >>> read_prices("bundles/example").closes().shape
            (501, 26)
        """
        return self._wide_table(lambda bars: bar_arrays(bars)["close"])

    def _wide_table(self, column: Callable[[pd.DataFrame], np.ndarray]) -> pd.DataFrame:
        # pandas would align the symbols a pair at a time, which is many times slower.
        indexes = [bars.index for bars in self.bars.values()] or [pd.DatetimeIndex([])]
        # Most stocks have a contiguous slice of the longest history's dates, and so add none.
        longest = max(indexes, key=len)
        starts = [_slice_start(longest, index) for index in indexes]
        others = [index for index, start in zip(indexes, starts, strict=True) if start is None]
        dates = longest.append(others).unique().sort_values()
        table = np.full((len(self.bars), len(dates)), np.nan)
        offsets = dates.searchsorted(longest)
        for row, start, bars in zip(table, starts, self.bars.values(), strict=False):
            at = dates.searchsorted(bars.index) if start is None else offsets[start:][: len(bars)]
            row[at] = column(bars)
        return pd.DataFrame(table.T, dates, list(self.bars))


def _slice_start(dates: pd.Index, part: pd.Index) -> int | None:
    """Return where ``part`` begins in ``dates``, if it is a contiguous slice of them."""
    whole, days = dates.to_numpy(), part.to_numpy()
    start = int(whole.searchsorted(days[0])) if len(days) else 0
    return start if np.array_equal(whole[start : start + len(days)], days) else None


@dataclass(frozen=True)
class Market:
    """The contents of a market folder. All tables spell a security as ``prices.bars`` does.

    A row of ``weights`` or ``members`` is known after that date's close and holds until the next.
    With neither, every priced stock is a member.

    Attributes:
        prices: The stocks' daily bars.
        index: The index's levels by date, with dividends if the file has them.
        weights: Dates x symbols. Each row sums to 1, and has 0 for a stock that is no member.
        members: Dates x symbols, True for a member. By default the stocks with a weight.
        sectors: The known sectors by symbol.
        simulated: Whether the folder is marked as simulated.
        findings: How the files were read, and what was corrected.
        identifiers: ``name`` and ``cusip`` by symbol, "" where they are not known.
        attributes: The folder's file of attributes, which is not yet read.
        names: The known company names by symbol. No decision uses them.

    Examples:
        >>> from zipline_sparsetrack.market import read_market
        >>> market = read_market("bundles/example")  # the repository's simulated folder
        >>> print(market.members.iloc[-1].sum(), market.sectors["CON000"])
        24 Consumer
    """

    prices: Prices
    index: pd.Series | None = None
    weights: pd.DataFrame | None = None
    members: pd.DataFrame | None = None
    sectors: pd.Series | None = None
    simulated: bool = False
    findings: tuple[Finding, ...] = ()
    identifiers: pd.DataFrame | None = None
    attributes: AttributesFile | None = None
    names: pd.Series | None = None

    def __post_init__(self) -> None:
        if self.members is None and self.weights is not None:
            object.__setattr__(self, "members", self.weights > 0)


def reinvested(bars: pd.DataFrame) -> np.ndarray:
    """Return the value of the first day's share, with its splits and dividends reinvested."""
    rows = bar_arrays(bars)
    bought = rows["split"] + rows["dividend"] / rows["close"]
    return rows["close"] * np.cumprod(np.r_[1, bought[1:]])


def keep_rows(rows: Columns, wanted: np.ndarray) -> Columns:
    """Drop rows, moving their events to the next row that is kept.

    The first row keeps no event, since nobody held the stock the day before.
    """
    if wanted.all() and not rows["dividend"][:1].any() and (rows["split"][:1] == 1).all():
        return dict(rows)
    kept = {name: values[wanted] for name, values in rows.items()}
    kept_rows = np.flatnonzero(wanted)
    eventful = (rows["split"] != 1) | (rows["dividend"] != 0)
    for row in np.flatnonzero(eventful & ~wanted)[::-1]:
        after = np.searchsorted(kept_rows, row)
        if after < len(kept_rows):
            split = rows["split"][row]
            kept["dividend"][after] = rows["dividend"][row] + split * kept["dividend"][after]
            kept["split"][after] *= split
    kept["dividend"][:1], kept["split"][:1] = 0, 1
    return kept


def recorded_volumes(volume: np.ndarray, close: np.ndarray) -> np.ndarray:
    """Return one stock's volumes, with NaN for those that its file did not record.

    A zero is kept only where it looks like a halt: the price stood still, in a file that has
    recorded volumes before.
    """
    unchanged = np.diff(close, prepend=0) == 0
    halted = (volume == 0) & unchanged & np.maximum.accumulate(volume > 0)
    return np.where((volume > 0) | halted, volume, np.nan)


def volumes_in_last_shares(volumes: pd.DataFrame, splits: pd.DataFrame) -> pd.DataFrame:
    """Return daily volumes in the shares of the last day.

    Both tables are sessions x symbols. A volume is 0 on a day with no trade, and NaN where it is
    not known or the stock was not yet listed. ``splits`` are new shares per old, or else 1.
    """
    return volumes * later_splits(splits)


def later_splits(splits: pd.DataFrame) -> pd.DataFrame:
    """Return how many shares of the last day each day's share has become."""
    return splits.iloc[::-1].cumprod().iloc[::-1] / splits


def average_volumes(volumes: pd.DataFrame) -> pd.Series:
    """Return each stock's average daily volume, from ``volumes_in_last_shares``."""
    average, has_gaps = volumes.mean(), np.isnan(volumes.to_numpy(float)).any(axis=0)
    # The days with no trade do not make a volume known that no other day has.
    return average.mask((average.to_numpy() == 0) & has_gaps)
