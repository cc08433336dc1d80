"""One account's tracking error against its number of stocks, or against a transition's tax."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.constraints import EXCLUDE, PositionLimit
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackError
from zipline_sparsetrack.orders.cash_flow import buffer_amount, decide_with_buffer
from zipline_sparsetrack.orders.deciding import decide_today
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.orders.tax_outcome import TaxOutcome
from zipline_sparsetrack.orders.today import (
    OrderList,
    error_of_holdings,
    orders_and_taxes,
)
from zipline_sparsetrack.settings import PERIODS_A_YEAR, SESSIONS_A_YEAR, Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision, decide, decide_or_lowest_error
from zipline_sparsetrack.trading.ticker_lists import resolve_tickers

# Long enough for turnover to reach its normal level after the first purchase.
_REPLAYED_SESSIONS = 2 * SESSIONS_A_YEAR

NOTHING, GIVEN, EVERYTHING = "sell nothing", "as given", "sell all"

# A large holding with a large gain is sold only in part from about 10, and hardly at all at 500.
_AVERSIONS = (0.0, 1.0, 8.0, 64.0, 512.0)
_MAX_BISECTIONS = 6  # each costs one decision
_SMALL_GAP = 0.12  # rows this close, as a share of the whole range, need none between them
_KEPT_SHARES = (0.25, 0.5, 0.75)  # of the holdings that k has no room for
_SAME_ERROR = 0.00005  # less than this does not show in the table


@dataclass(frozen=True)
class FrontierPoint:
    """One K: the tracking error and fees of buying it today, and the fees of maintaining it."""

    k: int
    names: int
    tracking_error: float
    first_fees: float
    orders_a_year: float
    yearly_fees: float
    tracking_error_low: float  # about four quarters in five end between these two
    tracking_error_high: float


def frontier_point(view: MarketView, settings: Settings, k: int, capital: float) -> FrontierPoint:
    """Buy ``k`` stocks today, and count the orders that the recent past would have taken."""
    settings = resolve_tickers(replace(settings, k=k), view.closes.columns)
    account = Account(pd.Series(dtype=float), capital, view.closes.iloc[-1].dropna())
    decision = decide(view.snapshot(view.day, settings), account, settings)
    names, (orders, fees) = len(decision.orders), _trading_a_year(view, settings, capital)
    error, likely = decision.portfolio.tracking_error, decision.portfolio.tracking_error_range
    return FrontierPoint(k, names, error, decision.planned_commission, orders, fees, *likely)


def _trading_a_year(view: MarketView, settings: Settings, capital: float) -> tuple[float, float]:
    """Return the orders and fees of the latest rebalances, with dividends reinvested for free."""
    settings = replace(settings, certify=False)
    # Attributes often cover today's members alone, which must not stop the replay.
    inputs = view.constraint_inputs
    limits = tuple(
        replace(limit, missing=EXCLUDE)
        if not isinstance(limit, PositionLimit) and limit.missing is None
        else limit
        for limit in inputs.constraints
    )
    view = replace(view, constraint_inputs=replace(inputs, constraints=limits))
    if inputs.alpha_name and settings.missing_alpha is None:
        settings = replace(settings, missing_alpha=EXCLUDE)
    # At most a third of the history is replayed, which leaves the rest to learn from.
    span = min(_REPLAYED_SESSIONS, len(view.returns) // 3)
    step = min(SESSIONS_A_YEAR // PERIODS_A_YEAR[settings.schedule], span)
    days = view.returns.index[::-step][span // step :: -1]
    growth = np.exp(view.returns.fillna(0.0).cumsum())
    adjusted = growth / growth.iloc[-1] * view.closes.ffill().iloc[-1]
    account = Account(pd.Series(dtype=float), capital, pd.Series(dtype=float))
    orders, fees = 0, 0.0
    for day in days:
        priced = view.closes.loc[day].dropna().index
        # A stock whose prices have ended turns into cash, as in a backtest.
        gone = account.shares.index.difference(priced)
        cash = account.cash + account.shares[gone] @ adjusted.loc[day, gone]
        account = Account(account.shares.drop(gone), cash, adjusted.loc[day, priced])
        try:
            decision, _ = decide_or_lowest_error(view.snapshot(day, settings), account, settings)
        except SparseTrackError:  # Today's decision has shown that the inputs are sound.
            continue
        if len(account.shares):
            orders, fees = orders + len(decision.orders), fees + decision.planned_commission
        account = decision.account
    years = step * (len(days) - 1) / SESSIONS_A_YEAR
    return orders / years, fees / years


@dataclass(frozen=True)
class TransitionPoint:
    """One way to trade the account today."""

    role: str  # NOTHING, GIVEN, EVERYTHING or ""
    tax: float
    tracking_error: float
    gain: float
    sold: float
    names: int
    orders: int
    options: Mapping[str, Any] | None  # to add to those of ``rebalance``; None if none give it


def transition(
    request: RebalanceRequest,
    view: MarketView,
    account: Account,
    orders_for: Callable[[RebalanceRequest], OrderList],
    on_row: Callable[[], object],
) -> tuple[list[TransitionPoint], list[str]]:
    """Return the rows from selling nothing to selling all, and why any others are left out.

    ``account`` is the request's prepared account, and ``orders_for`` makes the order list of a
    request as ``rebalance`` would. ``on_row`` is called after each decision.

    A row with a setting is the order list that ``rebalance`` makes with that setting.
    """
    settings, held = request.settings, account.tradable.values
    if not settings.plans_for_tax:
        raise SettingError(
            f"method={settings.method} does not weigh tax, so it has no transition. Drop --method."
        )
    if held.empty:
        raise DataError("Every holding is kept, or cannot be traded today, so none can be sold.")
    refusals: dict[str, SparseTrackError] = {}
    uncapped = _lifted_cap(account, settings.max_gains)

    def attempt(role: str, **options: Any) -> TransitionPoint | None:
        options = options if role == GIVEN else options | uncapped
        changed = {name: value for name, value in options.items() if name != "keep"}
        try:
            keep = options.get("keep", request.keep)
            result = orders_for(replace(request, settings=replace(settings, **changed), keep=keep))
            return _row(role, result.orders, result.taxes, result.decision, options)
        except SparseTrackError as error:
            refusals[role or next(iter(options))] = error
            return None
        finally:
            on_row()

    def keeping(role: str, symbols: pd.Index) -> TransitionPoint | None:
        return attempt(role, keep=tuple(sorted({*account.keep, *symbols})))

    given = attempt(GIVEN)
    known = {} if uncapped or given is None else {settings.tax_aversion: given}
    between = _by_aversion(lambda aversion: attempt("", tax_aversion=aversion), known)
    if given is None and not between:
        raise refusals[GIVEN]
    may_keep = held.drop(list(settings.exclude), errors="ignore")
    between += filter(
        None, (keeping("", part) for part in _beyond_k(may_keep, account, settings.k))
    )
    first = keeping(NOTHING, may_keep.index) if len(may_keep) == len(held) else None
    if first is None or first.sold:
        # With no cash to invest, `rebalance` refuses to keep everything.
        refusals.pop(NOTHING, None)
        risk = error_of_holdings(view, settings, account, None) or math.nan
        first = TransitionPoint(NOTHING, 0.0, risk, 0.0, 0.0, len(account.shares), 0, None)
    rows = [first, *_efficient(first, given, between)]
    try:
        rows.append(_from_cash(request, view, account))
    except SparseTrackError as error:
        refusals[EVERYTHING] = error
    return rows, [f"A row ({name}) is left out: {why}" for name, why in refusals.items()]


def _row(
    role: str,
    orders: pd.DataFrame,
    taxes: TaxOutcome | None,
    decision: Decision | None,
    options: Mapping[str, Any] | None,
) -> TransitionPoint:
    if decision is None or taxes is None:
        raise DataError("The withdrawal leaves nothing to track the index with. Change --cash.")
    return TransitionPoint(
        role,
        taxes.tax,
        decision.portfolio.tracking_error,
        taxes.short + taxes.long,
        float(orders.value[orders.side == "sell"].sum()),
        len(decision.account.shares),
        len(orders),
        options,
    )


def _from_cash(request: RebalanceRequest, view: MarketView, account: Account) -> TransitionPoint:
    """Return the row for selling all that may be sold, and then investing the cash afresh.

    No setting does that, since ``rebalance`` never sells a stock in order to buy it back.
    """
    settings = request.settings
    sales, taxes = orders_and_taxes(None, account, settings, request.limit)
    assert taxes is not None
    # Buying back what was just sold at a loss would be a wash sale.
    washed = taxes.not_before.index.intersection(view.closes.columns)
    exclude = (*settings.exclude, *washed.difference(settings.include))
    settings = replace(settings, exclude=exclude, max_turnover=None)
    sold = account.after(-sales.shares.set_axis(sales.symbol), settings.trading_costs)
    buffer = buffer_amount(request.cash_buffer, account.value)
    decision = decide_with_buffer(
        partial(decide_today, view, settings), replace(sold, tax=None), buffer
    )
    row = _row(EVERYTHING, sales, taxes, decision, None)
    return replace(row, orders=row.orders + (len(decision.orders) if decision else 0))


def _lifted_cap(account: Account, max_gains: float | None) -> dict[str, float]:
    """Return a ``max_gains`` that no sale can reach, if one is set. It would cut off the rows."""
    if max_gains is None or account.tax is None:
        return {}
    most = 2 * account.values.sum() + abs(account.tax.gains_this_year)
    return {"max_gains": 10.0 ** math.ceil(math.log10(most + 1))}


def _by_aversion(
    attempt: Callable[[float], TransitionPoint | None], known: Mapping[float, TransitionPoint]
) -> list[TransitionPoint]:
    """Return rows for a range of ``tax_aversion``, with more of them where the gaps are widest."""
    tried = {**known, **{value: attempt(value) for value in _AVERSIONS if value not in known}}
    for _ in range(_MAX_BISECTIONS):
        points = {value: point for value, point in sorted(tried.items()) if point}
        taxes = [point.tax for point in points.values()]
        gaps = {
            # Zero has no logarithm, so the step down to it is a fixed one.
            float(f"{math.sqrt(low * high) or high / 4:.2g}"): abs(one.tax - other.tax)
            for (low, one), (high, other) in pairwise(points.items())
        }
        untried = {value: gap for value, gap in gaps.items() if value not in tried}
        if not untried or max(untried.values()) <= _SMALL_GAP * (max(taxes) - min(taxes)):
            break
        widest = max(untried, key=lambda value: untried[value])
        tried[widest] = attempt(widest)
    return [point for _, point in sorted(tried.items()) if point]


def _beyond_k(values: pd.Series, account: Account, k: int) -> Iterator[pd.Index]:
    """Yield ever more of the holdings with the largest gains, if ``k`` has no room for them all.

    No ``tax_aversion`` prevents a sale that ``k`` forces, but a kept holding lies outside it.
    """
    tax, extra = account.tax, len(values) - k
    if tax is not None and extra > 0:
        gains = (values - values.index.map(tax.basis)).sort_values(ascending=False, kind="stable")
        for count in sorted({math.ceil(share * extra) for share in _KEPT_SHARES}):
            yield gains.index[:count]


def _efficient(
    first: TransitionPoint, given: TransitionPoint | None, points: Sequence[TransitionPoint]
) -> list[TransitionPoint]:
    """Return by rising tax the rows that no other beats or repeats, and always the ``given``."""

    def beats(one: TransitionPoint, other: TransitionPoint) -> bool:
        is_as_close = one.tracking_error <= other.tracking_error + _SAME_ERROR
        return is_as_close and round(one.tax) <= round(other.tax)

    rows = [given] if given else []
    for point in sorted(points, key=lambda point: (round(point.tax), point.tracking_error)):
        if not any(beats(row, point) for row in (first, *rows)):
            rows.append(point)
    return sorted(rows, key=lambda point: point.tax)
