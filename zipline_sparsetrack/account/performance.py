"""An account's time-weighted return beside the index, from the holdings in its history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.account.history.fills import fills
from zipline_sparsetrack.account.history.periods import Period
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

MIN_SESSIONS = 20  # the tracking error of fewer days is off by a sixth or more by chance alone


@dataclass(frozen=True, eq=False)
class Performance:
    """The daily total returns of an account's stocks and of the index.

    Each day's return is that of the shares held at the close before, so no deposit or withdrawal
    affects it. Cash, fees, tax and the gap between a fill and its day's close are left out.

    Attributes:
        start: The close from which the returns count.
        returns: ``portfolio`` and ``index`` by session, and the ``predicted`` tracking error.
        unpriced: The holdings that are left out, since the folder has no prices for them.
        invested: The value of the stocks at the close before each of those sessions.

    Examples:
        ``account_status(config).performance`` is one of these.

        >>> import pandas as pd
        >>> from zipline_sparsetrack.account.performance import Performance
        >>> days = pd.bdate_range("2024-01-02", periods=3)
        >>> returns = pd.DataFrame({"portfolio": [0.1, 0.1], "index": [0.1, 0.0]}, days[1:])
        >>> round(Performance(days[0], returns, ()).account_return, 2)
        0.21
    """

    start: pd.Timestamp
    returns: pd.DataFrame
    unpriced: tuple[str, ...]
    invested: pd.Series | None = None

    @property
    def growth(self) -> pd.DataFrame:
        """What 1 at the start has become, in the ``portfolio`` and in the ``index``."""
        returns = self.returns[["portfolio", "index"]]
        return (1 + returns.reindex([self.start, *returns.index], fill_value=0.0)).cumprod()

    @property
    def account_return(self) -> float:
        """The account's time-weighted return since ``start``."""
        return float(self.growth.portfolio.iloc[-1] - 1)

    @property
    def index_return(self) -> float:
        """The index's return since ``start``."""
        return float(self.growth["index"].iloc[-1] - 1)

    @property
    def gain_against_index(self) -> float | None:
        """The money gained over the index, had the same amounts been put in and taken out."""
        if self.invested is None:
            return None
        growth = self.growth["index"].iloc[1:]
        ahead = self.invested * (self.returns.portfolio - self.returns["index"])
        return float((ahead / growth).sum() * growth.iloc[-1])

    @property
    def tracking_error(self) -> float | None:
        """The realised figure for a year, or None if there are too few days."""
        active = self.returns.portfolio - self.returns["index"]
        return float(active.std() * SESSIONS_A_YEAR**0.5) if len(active) >= MIN_SESSIONS else None

    @property
    def predicted_tracking_error(self) -> float | None:
        """The root mean square of what the runs predicted for the same days."""
        predicted = self.returns.predicted.dropna()
        return float((predicted**2).mean() ** 0.5) if len(predicted) else None


def performance(record: AccountRecord, view: MarketView) -> Performance | None:
    """Return the account's performance, or None if it has held no stock for a whole session."""
    first = record.exports[0]
    days = view.closes.index[view.closes.index >= first.day]
    symbols = sorted({symbol for run in record.exports for symbol in run.shares})
    priced = [symbol for symbol in symbols if symbol in view.closes.columns]
    if len(days) < 2 or not priced:
        return None
    changes, columns = np.zeros((len(days) + 1, len(priced))), {s: n for n, s in enumerate(priced)}
    moves = [(first.day, symbol, shares) for symbol, shares in first.shares.items()]
    moves += [move for period in record.periods for move in _moves(period)]
    for day, symbol, shares in moves:
        if symbol in columns:
            changes[days.searchsorted(day), columns[symbol]] += shares
    held = changes[:-1].cumsum(axis=0).round(6).clip(min=0)
    closes = pd.DataFrame({symbol: record.actions.closes(symbol) for symbol in priced})
    # A delisted stock counts until its last close, as if it were then sold.
    closes = closes.reindex(closes.index.union(days)).ffill(limit_area="inside").loc[days]
    values = (closes * held).shift().where(closes.notna()).iloc[1:]
    earned = (values * np.expm1(view.returns.loc[days[1:], priced])).sum(axis=1)
    invested = values.sum(axis=1)
    if not (invested > 0).any():
        return None
    start = days[int((invested > 0).argmax())]
    returns = pd.DataFrame(
        {
            "portfolio": (earned / invested.where(invested > 0)).fillna(0.0),
            "index": _index_returns(view, days),
            "predicted": _predictions(record, days),
        }
    )
    unpriced = tuple(symbol for symbol in symbols if symbol not in columns)
    return Performance(
        start, returns[returns.index > start], unpriced, invested[invested.index > start]
    )


def combined(parts: Sequence[Performance]) -> Performance | None:
    """Return the performance of several accounts as one. No run has predicted its error."""
    if not parts:
        return None
    invested = pd.concat([each.invested for each in parts], axis=1).sum(axis=1).sort_index()
    earned = pd.concat([each.invested * each.returns.portfolio for each in parts], axis=1)
    first = min(parts, key=lambda each: each.start)
    portfolio = (earned.sum(axis=1) / invested).fillna(0.0)
    unpriced = tuple(sorted({symbol for each in parts for symbol in each.unpriced}))
    returns = first.returns.assign(portfolio=portfolio, predicted=np.nan)
    return Performance(first.start, returns, unpriced, invested)


def _moves(period: Period) -> Iterator[tuple[pd.Timestamp, str, float]]:
    """Yield the changes in shares that lead from one export to the next, each on its day."""
    before, after = period.runs[0].shares, period.end.shares
    rest = {symbol: after.get(symbol, 0.0) - before.get(symbol, 0.0) for symbol in before | after}
    for trade in period.trades:
        yield trade.day, trade.symbol, trade.shares
        rest[trade.symbol] = rest.get(trade.symbol, 0.0) - trade.shares
    # What is no trade, such as a transfer, counts from the export that shows it.
    yield from ((period.end.exported_by, symbol, shares) for symbol, shares in rest.items())


def _index_returns(view: MarketView, days: pd.DatetimeIndex) -> pd.Series:
    """Return the index's returns after the first of some days, from its weights if need be."""
    if view.index_returns is not None:
        return np.expm1(view.index_returns[days[1:]])
    weights = view.composition_on(days[0]).weights
    assert weights is not None
    growth = np.exp(view.returns.fillna(0.0).cumsum()).reindex(view.closes.index, fill_value=1.0)
    # Each row of weights is bought at its close and held until the next row.
    units = weights.reindex(columns=growth.columns) / growth.reindex(weights.index, method="ffill")
    units = units.reindex(days, method="ffill").shift().iloc[1:]
    opening = (units * growth.shift().loc[days[1:]]).sum(axis=1)
    return (units * growth.loc[days[1:]]).sum(axis=1) / opening - 1


def _predictions(record: AccountRecord, days: pd.DatetimeIndex) -> pd.Series:
    """Return each day's latest prediction: for after a run's orders, if most of them filled."""
    filled = set()
    for period in record.periods:
        run, orders = period.followed
        found = fills(period)
        if 2 * sum(found[symbol].is_filled for symbol in orders) >= len(orders):
            filled.add(run)
    latest = {
        run.day: run.error_after if run in filled or not run.orders else run.error_before
        for run in sorted(record.exports, key=lambda run: run in filled)
        if run is not record.today
    }
    predicted = pd.Series(latest, pd.DatetimeIndex(sorted(latest)), dtype=float).dropna()
    return predicted.reindex(days, method="ffill").shift().iloc[1:]
