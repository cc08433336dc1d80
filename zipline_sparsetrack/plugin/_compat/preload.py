"""Faster replacements for Zipline's reads of daily prices and dividends.

Zipline decompresses a block of the bundle and searches the calendar twice for every single price
that it reads, which is most of a run's time. The replacements give the very same numbers.

Relies on the daily reader's private tables and on ``_read_bcolz_data``. It wraps the reader's
``load_raw_arrays``, the data portal's ``get_scalar_asset_spot_value`` and the adjustment reader's
daily queries. If the private names change, the run falls back to Zipline's slower reads.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from zipline.assets import Equity
from zipline.data.adjustments import SQLiteAdjustmentReader

from zipline_sparsetrack.plugin._compat.adjustments import ByDay, CorporateActions, day_key


def preload(context: Any, actions: CorporateActions) -> None:
    """Make a running algorithm's reads faster, if this version of Zipline allows it."""
    if preload_prices(context.data_portal):
        _preload_dividends(context.data_portal.adjustment_reader, actions)


def preload_prices(data_portal: Any) -> bool:
    """Keep closes and volumes in memory. Return False, changing nothing, if Zipline has changed."""
    try:
        reader = data_portal._pricing_readers["daily"]._readers[Equity]
        columns = {name: reader._table[name][:] for name in ("close", "volume")}
        spot_value = _fast_spot_value(data_portal, reader, columns["close"])
        raw_arrays = _fast_raw_arrays(reader, columns)
        reader._spot_cols.update(columns)
    except (AttributeError, ImportError, KeyError, TypeError):
        return False
    reader.load_raw_arrays = raw_arrays
    data_portal.get_scalar_asset_spot_value = spot_value
    return True


def _fast_raw_arrays(reader: Any, table: dict[str, Any]) -> Callable[..., list[Any]]:
    """Return the function that reads Pipeline's windows, taking columns from memory if it can."""
    from zipline.data._equities import _read_bcolz_data

    original, locate = reader.load_raw_arrays, reader._load_raw_arrays_date_to_index
    slices = reader._compute_slices

    def raw_arrays(columns: Any, start_date: Any, end_date: Any, assets: Any) -> list[Any]:
        if not set(columns) <= table.keys():
            return original(columns, start_date, end_date, assets)
        first, last = locate(start_date), locate(end_date)
        shape = last - first + 1, len(assets)
        return _read_bcolz_data(table, shape, list(columns), *slices(first, last, assets), True)

    return raw_arrays


def _fast_spot_value(data_portal: Any, reader: Any, closes: Any) -> Callable[..., float]:
    """Return the function that prices each position daily, with a fast path for a traded stock."""
    original, calendar = data_portal.get_scalar_asset_spot_value, data_portal.trading_calendar
    sessions = reader.sessions
    first_rows, last_rows, offsets = reader._first_rows, reader._last_rows, reader._calendar_offsets
    thousandths, latest = memoryview(closes), (None, -1)

    @cache
    def span(asset: Any) -> tuple[int, int, int]:
        """Return the numbers of the first and last sessions with a bar, and session 0's row."""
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
        return original(asset, field, dt, data_frequency)

    return spot_value


def _preload_dividends(reader: Any, actions: CorporateActions) -> None:
    """Skip Zipline's daily queries for the dividends of stocks that pay none that day."""
    if type(reader) is not SQLiteAdjustmentReader:
        return
    for name, by_day in (
        ("get_dividends_with_ex_date", actions.dividends),
        ("get_stock_dividends_with_ex_date", actions.stock_dividends),
    ):
        setattr(reader, name, partial(_of_payers_only, getattr(reader, name), by_day))


def _of_payers_only(
    original: Callable[..., list[Any]], by_day: ByDay, assets: Any, date: Any, asset_finder: Any
) -> list[Any]:
    payers = {sid for sid, *_ in by_day.get(day_key(date), ())}
    assets = payers.intersection(assets)
    return original(assets, date, asset_finder) if assets else []
