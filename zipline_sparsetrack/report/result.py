"""Read Zipline's result as plain tables, restricted to the tracker's sleeve in a shared account."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.checks.coverage import FULL_COVERAGE
from zipline_sparsetrack.records import (
    ATTRIBUTION_COLUMN,
    COSTS_COLUMN,
    INDEX_COLUMN,
    PART_COLUMN,
    REBALANCE_COLUMN,
    RESULT_FORMAT,
    RUN_COLUMN,
    TAX_COLUMN,
    AttributionRecord,
    CostsRecord,
    RebalanceRecord,
    RunRecord,
    TaxRecord,
)

_NEEDED = ("returns", "portfolio_value", "ending_cash", "positions", "transactions", "orders")
_INVESTED = 0.05  # the first purchase is over once the cash is below this share of the account
_REMEDY = "Give the file that zipline run -o or sparsetrack backtest wrote."


@dataclass(frozen=True)
class Result:
    """One backtest. Its tables are by session, as naive dates."""

    returns: pd.Series
    index_returns: pd.Series | None  # None for a run without a benchmark
    value: pd.Series
    cash: pd.Series
    holdings: pd.DataFrame  # date, symbol, shares, price, value, weight
    fills: pd.DataFrame  # date, dt, sid, symbol, amount, price, order_id, commission, ordered
    fees: pd.Series
    run: RunRecord | None  # None for a run without the tracker
    rebalances: list[RebalanceRecord]
    shared_from: pd.Timestamp | None = None  # from this day on, it is the tracker's sleeve alone
    tax_records: tuple[TaxRecord, ...] = ()
    attribution_records: tuple[AttributionRecord, ...] = ()
    cost_records: tuple[CostsRecord, ...] = ()

    @property
    def first_fill(self) -> pd.Timestamp | None:
        """The day on which the account first traded."""
        return self.fills.date.min() if len(self.fills) else None

    @property
    def price_coverage(self) -> dict[str, float]:
        """The share of the index's weight that had prices, by year. Not every run records it."""
        return self.run.get("price_coverage", {}) if self.run else {}

    @property
    def lacks_prices(self) -> bool:
        """Whether enough of the index lacked prices, in some year, to affect the result."""
        return min(self.price_coverage.values(), default=1.0) < FULL_COVERAGE

    @cached_property
    def measured(self) -> pd.DataFrame:
        """Daily returns of ``portfolio`` and any ``index``, from the day after the first fill.

        Until then the account is cash, and says nothing of how well its stocks track.
        """
        table = self.returns.to_frame("portfolio")
        if self.index_returns is not None:
            table["index"] = self.index_returns
        table = table[table.portfolio.notna()]  # a sleeve that holds no stock has no return
        return table if self.first_fill is None else table[table.index > self.first_fill]

    @property
    def growth(self) -> pd.DataFrame:
        """What 1 on the day of the first fill grew to, in the columns of ``measured``."""
        growth = (1 + self.measured).cumprod()
        return growth.reindex(self.returns.loc[self.first_fill :].index).ffill().fillna(1.0)

    @property
    def active_returns(self) -> pd.Series:
        """Each measured day's return less the index's. It is NaN for a run without a benchmark."""
        return self.measured["portfolio"] - self.measured.get("index", np.nan)

    @property
    def filled_orders(self) -> pd.DataFrame:
        """The first fill of each order."""
        return self.fills.dropna(subset="order_id").drop_duplicates("order_id")

    @cached_property
    def later_fills(self) -> pd.DataFrame:
        """The fills after the first purchase, which may take several days.

        That purchase is the orders that were placed before anything had filled. A tracker may have
        to order some of it later, so its purchases count too, until it is invested or sells.
        """
        if (fills := self.fills).empty:
            return fills
        is_first = (fills.date == self.first_fill) | (fills.ordered < self.first_fill)
        if self.run is not None:
            is_invested = (self.cash < _INVESTED * self.value).loc[self.first_fill :]
            end = is_invested.idxmax() if is_invested.any() else is_invested.index[-1]
            is_first |= (fills.date <= end) & (fills.amount.cummin() > 0)
        return fills[~is_first]

    @cached_property
    def costs(self) -> pd.DataFrame:
        """The ``planned`` and ``charged`` costs by the date of each rebalance, or "" for the rest.

        ``planned_commission`` and ``charged_commission`` are parts of those. A rebalance on the
        last day is left out, since its orders never fill. There are no rows before 0.4.0.
        """
        rows = {
            each["date"]: [each["planned_cost"], each["planned_commission"], 0.0, 0.0]
            for each in self.rebalances
            if "planned_cost" in each and pd.Timestamp(each["date"]) < self.returns.index[-1]
        }
        for record in self.cost_records:
            for date, commission in record["commission"].items():
                row = rows.setdefault(date, [np.nan, np.nan, 0.0, 0.0])
                row[2:] = row[2] + commission + record["slippage"][date], row[3] + commission
        columns = ["planned", "planned_commission", "charged", "charged_commission"]
        return pd.DataFrame(list(rows.values()), list(rows), columns, float)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The last rebalance's tracking errors, on each measured day after it. NaN is unknown.

        The columns are ``predicted``, ``lower_bound``, and the likely range: ``low`` and ``high``.
        """
        rows = [
            (
                each["predicted_tracking_error"],
                each["lower_bound"],
                *each.get("predicted_range", (None, None)),
            )
            for each in self.rebalances
        ]
        dates = pd.DatetimeIndex([each["date"] for each in self.rebalances])
        table = pd.DataFrame(rows, dates, ["predicted", "lower_bound", "low", "high"], float)
        return table.reindex(self.returns.index, method="ffill").shift().loc[self.measured.index]


def load_perf(path: FilePath) -> pd.DataFrame:
    """Read a result file. It is a pickle, which can run code, so it must be one that you trust."""
    try:
        perf = pd.read_pickle(path)
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        raise
    except ImportError as error:
        raise DataError(f"{path} needs a package that is missing here: {error}.") from None
    except Exception:  # unpickling the wrong bytes raises almost anything
        raise DataError(f"{path}: expected a whole, pickled Zipline result. {_REMEDY}") from None
    _check(perf, str(path))
    return perf


def read_result(perf: pd.DataFrame, *, whole_account: bool = False) -> Result:
    """Return any Zipline result as plain tables, without changing it.

    Where a tracker shared the account, only its sleeve is kept, unless ``whole_account`` is set.
    """
    _check(perf, "perf")
    perf = perf.set_axis(perf.index.tz_localize(None).normalize())
    runs = _records(perf, RUN_COLUMN)
    if runs and runs[-1]["format"] > RESULT_FORMAT:
        raise DataError("The result was made by a newer zipline-sparsetrack. Upgrade the package.")
    shared_from = None if whole_account else first_shared_day(perf)
    if shared_from is not None:
        perf = sleeve_result(perf)

    value = perf.portfolio_value.astype(float)
    holdings = _unnest(perf.positions, "sid", "amount", "last_sale_price")
    holdings = holdings.rename(columns={"amount": "shares", "last_sale_price": "price"})
    fills = _unnest(perf.transactions, "dt", "sid", "amount", "price", "order_id")
    symbols = _symbols({*holdings.sid, *fills.sid})
    worth = (holdings.shares * holdings.price).astype(float)
    holdings = holdings.assign(
        symbol=[symbols[asset] for asset in holdings.sid],
        value=worth,
        weight=worth / value[holdings.date].to_numpy(),
    )
    fees = _fees_by_order(perf.orders)
    return Result(
        returns=perf.returns.astype(float),
        index_returns=_index_returns(perf),
        value=value,
        cash=perf.ending_cash.astype(float),
        holdings=holdings[["date", "symbol", "shares", "price", "value", "weight"]],
        fills=fills.assign(
            symbol=[symbols[asset] for asset in fills.sid],
            commission=_fee_by_fill(fees, fills),
            ordered=_day_ordered(fees, fills),
        ),
        fees=fees.groupby("date").sum().reindex(perf.index, fill_value=0.0),
        run=runs[-1] if runs else None,
        rebalances=_by_date(perf, REBALANCE_COLUMN),
        shared_from=shared_from,
        tax_records=tuple(_by_date(perf, TAX_COLUMN)),
        attribution_records=tuple(_by_date(perf, ATTRIBUTION_COLUMN)),
        cost_records=tuple(_by_date(perf, COSTS_COLUMN)),
    )


def _check(perf: Any, name: str) -> None:
    if not isinstance(perf, pd.DataFrame):
        raise DataError(
            f"{name}: expected a Zipline result, got a {type(perf).__name__}. {_REMEDY}"
        )
    if missing := [column for column in _NEEDED if column not in perf]:
        remedy = "Run again with the default --metrics-set." if "period_close" in perf else _REMEDY
        raise DataError(f"{name}: expected the columns {', '.join(missing)}. {remedy}")
    nested = perf[["positions", "transactions", "orders"]].to_numpy().flat
    if perf.empty or not isinstance(perf.index, pd.DatetimeIndex) or perf.index.has_duplicates:
        raise DataError(f"{name}: expected one row for each session. {_REMEDY}")
    if not all(isinstance(cell, list) for cell in nested):
        raise DataError(f"{name}: expected lists of positions and orders. {_REMEDY}")


def _records(perf: pd.DataFrame, column: str) -> list[Any]:
    return [cell for cell in perf.get(column, ()) if isinstance(cell, dict)]


def _by_date(perf: pd.DataFrame, column: str) -> list[Any]:
    """Return each dated record once. Zipline repeats it on every day until the next."""
    return list({each["date"]: each for each in _records(perf, column)}.values())


def _unnest(column: pd.Series, *keys: str) -> pd.DataFrame:
    rows = [[item[key] for key in keys] for items in column for item in items]
    return pd.DataFrame(rows, columns=keys).assign(date=column.index.repeat(column.map(len)))


def _symbols(assets: set[Any]) -> dict[Any, str]:
    """Name each asset. Two assets with one ticker are told apart by their sids."""
    owners = Counter(asset.symbol for asset in assets)
    return {a: a.symbol if owners[a.symbol] == 1 else f"{a.symbol} ({a.sid})" for a in assets}


def _index_returns(perf: pd.DataFrame) -> pd.Series | None:
    if INDEX_COLUMN in perf:
        return perf[INDEX_COLUMN].astype(float).fillna(0.0)  # blank until it is first recorded
    if "benchmark_period_return" not in perf:
        return None
    level = 1 + perf.benchmark_period_return.astype(float).ffill().fillna(0.0)
    returns = level / level.shift(fill_value=1.0) - 1
    return returns if returns.any() else None  # --no-benchmark records zeros


def _fees_by_order(orders: pd.Series) -> pd.Series:
    """Return the fee by day and order. Zipline lists an order's total so far when it changes."""
    listed = _unnest(orders, "id", "commission").astype({"commission": float})
    so_far = listed.groupby(["date", "id"]).commission.last().fillna(0.0)
    return so_far - so_far.groupby("id").shift(fill_value=0.0)


def _day_ordered(fees: pd.Series, fills: pd.DataFrame) -> np.ndarray:
    """Return the day on which each fill's order was first listed, or NaT for a delisting's sale."""
    listed = fees.index.to_frame(index=False)
    return listed.groupby("id").date.min().reindex(fills.order_id).to_numpy()


def _fee_by_fill(fees: pd.Series, fills: pd.DataFrame) -> np.ndarray:
    """Spread each order's fee of a day over that day's fills, by size."""
    keys = [fills.date, fills.order_id.fillna("")]  # a delisting's sale has no order
    size = fills.amount.abs().astype(float)
    share = size / size.groupby(keys).transform("sum")
    return fees.reindex(pd.MultiIndex.from_arrays(keys)).fillna(0.0).to_numpy() * share.to_numpy()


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
