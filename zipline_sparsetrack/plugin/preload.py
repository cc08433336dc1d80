"""Shortcuts through Zipline's private attributes, which make a backtest faster.

Zipline decompresses a block of the bundle and searches the calendar twice for every single price
that it reads, which is most of a run's time. These shortcuts give the very same numbers.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from zipline.assets import Equity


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

    @lru_cache(maxsize=1)
    def locate(minute: Any) -> tuple[Any, int]:
        day = calendar.minute_to_session(minute)
        return day, (sessions.get_loc(day) if day in sessions else -1)

    def spot_value(asset: Any, field: str, dt: Any, data_frequency: str) -> float:
        if field in ("price", "close") and data_frequency == "daily" and asset.sid in offsets:
            day, position = locate(dt)
            first = first_rows[asset.sid]
            row = first + position - offsets[asset.sid]
            alive = asset.start_date <= day <= asset.end_date
            if alive and first <= row <= last_rows[asset.sid] and closes[row]:
                return closes[row] * 0.001
        return usual(asset, field, dt, data_frequency)

    return spot_value
