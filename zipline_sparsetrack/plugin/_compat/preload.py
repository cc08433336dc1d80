"""Shortcuts through Zipline's private attributes, which make a backtest faster.

Zipline decompresses a block of the bundle and searches the calendar twice for every single price
that it reads, which is most of a run's time. These shortcuts give the very same numbers.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from zipline.assets import Equity
from zipline.data.adjustments import SQLiteAdjustmentReader

from zipline_sparsetrack.plugin.data.corporate_actions import ByDay, CorporateActions, day_key


def preload_prices(data_portal: Any) -> bool:
    """Keep closes and volumes in memory. Return False, changing nothing, if Zipline has changed."""
    try:
        reader = data_portal._pricing_readers["daily"]._readers[Equity]
        columns = {name: reader._table[name][:] for name in ("close", "volume")}
        spot_value = _quick_spot_value(data_portal, reader, columns["close"])
        raw_arrays = _quick_raw_arrays(reader, columns)
        reader._spot_cols.update(columns)
    except (AttributeError, ImportError, KeyError, TypeError):
        return False
    reader.load_raw_arrays = raw_arrays
    data_portal.get_scalar_asset_spot_value = spot_value
    return True


def _quick_raw_arrays(reader: Any, table: dict[str, Any]) -> Callable[..., list[Any]]:
    """Return the function that reads Pipeline's windows, taking columns from memory if it can."""
    from zipline.data._equities import _read_bcolz_data

    usual, locate = reader.load_raw_arrays, reader._load_raw_arrays_date_to_index
    slices = reader._compute_slices

    def raw_arrays(columns: Any, start_date: Any, end_date: Any, assets: Any) -> list[Any]:
        if not set(columns) <= table.keys():
            return usual(columns, start_date, end_date, assets)
        first, last = locate(start_date), locate(end_date)
        shape = last - first + 1, len(assets)
        return _read_bcolz_data(table, shape, list(columns), *slices(first, last, assets), True)

    return raw_arrays


def _quick_spot_value(data_portal: Any, reader: Any, closes: Any) -> Callable[..., float]:
    """Return the function that values each position daily, with a short cut for a traded stock."""
    usual, calendar = data_portal.get_scalar_asset_spot_value, data_portal.trading_calendar
    sessions = reader.sessions
    first_rows, last_rows, offsets = reader._first_rows, reader._last_rows, reader._calendar_offsets
    thousandths, latest = memoryview(closes), (None, -1)

    @cache
    def span(asset: Any) -> tuple[int, int, int]:
        """Return the places of the first and last sessions with a bar, and the row of place 0."""
        if not isinstance(asset, Equity) or asset.sid not in offsets:
            return 0, -1, 0
        offset, first, last = (int(of[asset.sid]) for of in (offsets, first_rows, last_rows))
        start, stop = map(int, sessions.slice_locs(asset.start_date, asset.end_date))
        return max(offset, start), min(offset + last - first, stop - 1), first - offset

    def spot_value(asset: Any, field: str, dt: Any, data_frequency: str) -> float:
        nonlocal latest
        if field in ("price", "close") and data_frequency == "daily":
            if dt is not latest[0]:
                day = calendar.minute_to_session(dt)
                latest = dt, (sessions.get_loc(day) if day in sessions else -1)
            first, last, shift = span(asset)
            if first <= latest[1] <= last and (close := thousandths[latest[1] + shift]):
                return close * 0.001
        return usual(asset, field, dt, data_frequency)

    return spot_value


def preload_dividends(reader: Any, actions: CorporateActions) -> None:
    """Spare Zipline its daily queries for the dividends of stocks that pay none that day."""
    if type(reader) is not SQLiteAdjustmentReader:
        return
    for name, by_day in (
        ("get_dividends_with_ex_date", actions.dividends),
        ("get_stock_dividends_with_ex_date", actions.stock_dividends),
    ):
        setattr(reader, name, partial(_of_payers_only, getattr(reader, name), by_day))


def _of_payers_only(
    usual: Callable[..., list[Any]], by_day: ByDay, assets: Any, date: Any, asset_finder: Any
) -> list[Any]:
    payers = {sid for sid, *_ in by_day.get(day_key(date), ())}
    assets = payers.intersection(assets)
    return usual(assets, date, asset_finder) if assets else []
