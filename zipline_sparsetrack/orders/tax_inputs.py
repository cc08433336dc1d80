"""A real account's lots, and the household's recent trades, as the decision needs them."""

import re
from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.orders.reconcile.export import folder_symbols
from zipline_sparsetrack.orders.reconcile.steps import Given
from zipline_sparsetrack.sessions import calendar_name, sessions_between
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.matching import match_lots
from zipline_sparsetrack.tax.state import TaxState, foreign_tax_warnings
from zipline_sparsetrack.trading.account import Account

# Sales in such an account are not taxed, but its purchases wash a loss for good.
_SHELTERED = re.compile(r"\b(ira|roth|hsa|sep|40[13] ?\(?[kb])\b", re.IGNORECASE)
_LOTS_ROUNDING = 0.01  # shares by which a stock's lots may miss its position


def tax_standing(given: Given, account: Account) -> tuple[TaxState | None, list[Finding]]:
    """Return where the account stands for tax, or None if taxes are off, and what to say of it."""
    settings = given.view.settings
    if settings.tax_rates is None:
        return None, []
    lots = _in_folder_symbols(given.positions.lots, given)
    trades = None if given.trades is None else _in_folder_symbols(given.trades, given)
    ledger, day = _ledger(lots, account, given), _trade_day(given, lots, trades)
    alerts = list(_about_the_account(given))
    if trades is None:
        text = (
            "No trades were given, so a sale or purchase of the last 30 days, in any of the "
            "household's accounts, could make a wash sale, and this year's gains count as 0. "
            "Give each account's history with --trades."
        )
        return TaxState(ledger, day), [*alerts, Finding("warning", "trades", text)]

    sales = _with_gains(trades[~trades.account.map(_is_sheltered).astype(bool)], given)
    this_year = sales[sales.date.dt.year == day.year]
    unknown = this_year[this_year.gain.isna()]
    if len(unknown):
        text = (
            f"The basis of this year's sales of {abbreviate(list(unknown.symbol.unique()))} is unknown. "
            "To be safe, each counts as a loss for wash sales, and as all gain for the year's "
            "total. Add their purchases, or the broker's list of realised gains, to --trades."
        )
        alerts.append(Finding("warning", "trades", text))
    standing = TaxState(
        ledger,
        day,
        _bought_elsewhere(trades, lots),
        sales[~(sales.least_gain >= 0)].groupby("symbol").date.max().to_dict(),
        float(this_year.gain.sum() - (unknown.shares * unknown.price).sum()),
    )
    return standing, alerts


def _in_folder_symbols(table: pd.DataFrame, given: Given) -> pd.DataFrame:
    symbols = folder_symbols(table.symbol.unique(), given.view, given.money.currency)
    return table.assign(symbol=table.symbol.map(symbols))


def _trade_day(given: Given, lots: pd.DataFrame, trades: pd.DataFrame | None) -> pd.Timestamp:
    """Return the earliest day on which the orders can fill. A later one only washes less."""
    view = given.view
    after = view.day + pd.Timedelta(days=1)
    known = [
        given.positions.holdings.date,
        lots.acquired,
        *([] if trades is None else [trades.date]),
    ]
    first = max([after, *(dates.max() for dates in known if dates.notna().any())])
    return sessions_between(view.calendar, first, first + pd.Timedelta(days=14))[0]


def _ledger(lots: pd.DataFrame, account: Account, given: Given) -> Ledger:
    """Enter the lots of every stock that may be sold, or refuse an account that lacks some."""
    settings, traded = given.view.settings, account.tradable.values.index
    exported = given.positions.shares
    exported = exported.rename(folder_symbols(exported.index, given.view, given.money.currency))
    exported = exported.groupby(level=0).sum()
    lots = lots[lots.acquired.notna() & (lots.basis >= 0) & (lots.shares > 0)]
    listed = lots.groupby("symbol").shares.sum()
    gaps = (exported - listed.reindex(exported.index, fill_value=0.0)).abs()
    if lacking := [s for s in traded if gaps[s] > _LOTS_ROUNDING or s not in listed]:
        raise DataError(
            f"Taxes need lots, and {abbreviate(lacking)} lack a date or a basis for some shares. "
            "Give --positions the broker's files of lots too, or a file of symbol,shares,acquired,"
            "basis. Or name those stocks in --keep."
        )
    assert settings.tax_rates is not None
    ledger = Ledger(settings.lot_method, Rates(*settings.tax_rates))
    for lot in (
        lots[lots.symbol.isin(account.shares.index)]
        .sort_values("acquired", kind="stable")
        .itertuples()
    ):
        # The check may have restated a position for a split, which leaves each lot's basis alone.
        scale = account.shares[lot.symbol] / listed[lot.symbol] if lot.symbol in traded else 1.0
        ledger.buy(lot.acquired, lot.symbol, lot.shares * scale, lot.basis)
    return ledger


def _about_the_account(given: Given) -> Iterator[Finding]:
    for text in foreign_tax_warnings(calendar_name(given.view.calendar)):
        yield Finding("warning", "tax", text)
    names = sorted(set(given.positions.holdings.account) - {""})
    if len(names) > 1:
        text = f"Lots of {len(names)} accounts cannot be sold as one. Pick one with --account."
        yield Finding("stop", "accounts", text)
    elif names and _is_sheltered(names[0]):
        text = f"{names[0]} sounds like an account that pays no tax. If so, drop the tax rates."
        yield Finding("warning", "tax", text)


def _is_sheltered(account: str) -> bool:
    return bool(_SHELTERED.search(account))


def _with_gains(trades: pd.DataFrame, given: Given) -> pd.DataFrame:
    """Return the sales, with the broker's gain or else that which the listed purchases give.

    ``least_gain`` is that of a sale's worst lot, since one lot can lose in a sale that gains.
    """
    sales = trades[trades.shares < 0].assign(least_gain=trades.gain)
    for (name, symbol), own in sales[sales.gain.isna()].groupby(["account", "symbol"]):
        history = trades[(trades.account == name) & (trades.symbol == symbol)]
        bars = given.view.market.prices.bars.get(symbol)
        splits = (
            None if bars is None else bars.split[bars.split != 1].rename_axis("date").reset_index()
        )
        try:
            realized = match_lots(
                history.drop(columns="gain"),
                given.view.settings.lot_method,
                splits=None if splits is None else splits.assign(symbol=symbol),
            ).realized
        except DataError:  # the history does not reach back to the purchases
            continue
        by_day = realized.groupby("sold")
        part = own.shares / -own.date.map(by_day.shares.sum())
        sales.loc[own.index, "gain"] = part * own.date.map(by_day.gain.sum())
        sales.loc[own.index, "least_gain"] = own.date.map(by_day.gain.min())
    return sales


def _bought_elsewhere(trades: pd.DataFrame, lots: pd.DataFrame) -> dict[str, pd.Timestamp]:
    """Return each stock's latest purchase that is not one of the account's own lots."""
    own = lots.groupby(["symbol", "acquired"]).shares.sum().to_dict()
    latest = {}
    for trade in trades[trades.shares > 0].sort_values("date").itertuples():
        key = trade.symbol, trade.date
        if not _is_sheltered(trade.account) and trade.shares <= own.get(key, 0) + _LOTS_ROUNDING:
            own[key] = own.get(key, 0) - trade.shares
        else:
            latest[trade.symbol] = trade.date
    return latest
