"""Restrict the result of a shared account to the tracker's sleeve: its own part of it."""

from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.records import PART_COLUMN


def first_shared_day(perf: pd.DataFrame) -> pd.Timestamp | None:
    """Return the first day on which the account had more than the tracker in it, if any did."""
    return perf[PART_COLUMN].first_valid_index() if PART_COLUMN in perf else None


def sleeve_result(perf: pd.DataFrame) -> pd.DataFrame:
    """Return the result with the tracker's own returns, value, cash, positions and trades."""
    first = first_shared_day(perf)
    own_ids = {order["id"] for orders in perf.orders[perf.index < first] for order in orders}
    own_ids |= {order_id for sleeve in perf[PART_COLUMN][first:] for order_id in sleeve["filled"]}
    columns = ["returns", "portfolio_value", "ending_cash", "positions", "transactions", "orders"]
    days = perf[columns].to_dict("index")
    held_before: dict[int, float] = {}
    for date, day in days.items():
        if date < first:
            held_before = {each["sid"].sid: each["amount"] for each in day["positions"]}
            continue
        sleeve = perf.at[date, PART_COLUMN]
        _restrict_to_sleeve(day, sleeve, own_ids, held_before)
        if date > first:  # on the first day the user's orders have yet to fill
            day["returns"] = np.nan if sleeve["gain"] is None else sleeve["gain"]
        held_before = sleeve["shares"]
    own = pd.DataFrame.from_dict(days, "index")
    # While it holds nothing, its trades and fees are measured against its last size.
    invested = own.positions.map(bool) & (own.portfolio_value > 0)
    sizes = own.portfolio_value.where(invested).ffill().bfill().fillna(perf.portfolio_value)
    return perf.assign(**own.assign(portfolio_value=sizes))


def _restrict_to_sleeve(
    day: dict[str, Any], sleeve: Any, own_ids: set[str], held_before: dict[int, float]
) -> None:
    shares = sleeve["shares"]
    positions = [
        each | {"amount": shares[each["sid"].sid]}
        for each in day["positions"]
        if each["sid"].sid in shares
    ]
    fills = [fill for fill in day["transactions"] if fill["order_id"] in own_ids]
    fills += [  # a delisting has no order, and sells the user's shares too
        fill | {"amount": -held_before[fill["sid"].sid]}
        for fill in day["transactions"]
        if fill["order_id"] is None and fill["sid"].sid in held_before
    ]
    day |= {
        "positions": positions,
        "transactions": fills,
        "orders": [order for order in day["orders"] if order["id"] in own_ids],
        "portfolio_value": sleeve["value"],
        "ending_cash": sleeve["value"] - sum(p["amount"] * p["last_sale_price"] for p in positions),
    }
