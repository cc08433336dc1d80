"""Index weights from the market caps that come with prices, as CRSP's do."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.market.constituents.weights import normalise
from zipline_sparsetrack.market.prices.bars import History
from zipline_sparsetrack.tables.dates import date_index

_CAP_MAX_AGE = np.timedelta64(7, "D")  # how long a market cap is carried forward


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
