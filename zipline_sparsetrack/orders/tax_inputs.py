"""A real account's lots and the household's recent trades, turned into its ``TaxState``."""

import re
from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.sessions import calendar_name, sessions_between
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.matching import match_lots
from zipline_sparsetrack.tax.state import TaxState, foreign_tax_warnings
from zipline_sparsetrack.trading.account import Account

# Sales in such an account are not taxed, but a loss that its purchases wash is lost permanently.
_SHELTERED = re.compile(r"\b(ira|roth|hsa|sep|40[13] ?\(?[kb])\b", re.IGNORECASE)
_LOTS_TOLERANCE = 0.01  # shares by which a stock's lots may miss its position, through rounding


def tax_state(
    positions: Positions, trades: pd.DataFrame | None, account: Account, view: MarketView
) -> tuple[TaxState | None, list[Finding]]:
    """Return the account's tax state, or None if taxes are off, and the findings about it.

    ``positions`` and ``trades`` are in the folder's symbols.
    """
    settings = view.settings
    if settings.tax_rates is None:
        return None, []
    ledger = Ledger(settings.lot_method, Rates(*settings.tax_rates))
    _enter_lots(ledger, positions.lots, positions.shares, account)
    # The orders fill no earlier than the latest date in any file. Filling later only washes less.
    dated = [
        positions.holdings.date,
        positions.lots.acquired,
        *([] if trades is None else [trades.date]),
    ]
    first = max([view.day + pd.Timedelta(days=1), *(d.max() for d in dated if d.notna().any())])
    day = sessions_between(view.calendar, first, first + pd.Timedelta(days=14))[0]
    findings = list(_check_taxable(positions.holdings.account, view.calendar))
    if trades is None:
        text = (
            "No trades were given, so a sale or purchase of the last 30 days, in any of the "
            "household's accounts, could make a wash sale, and this year's gains count as 0. "
            "Give each account's history with --trades."
        )
        return TaxState(ledger, day), [*findings, Finding("warning", "trades", text)]

    taxable = trades[~trades.account.map(_is_sheltered).astype(bool)]
    sales = _sales_with_gains(taxable, view.market.prices, settings.lot_method)
    this_year = sales[sales.date.dt.year == day.year]
    unknown = this_year[this_year.gain.isna()]
    if symbols := tuple(unknown.symbol.unique()):
        text = (
            f"The basis of this year's sales of {abbreviate(symbols)} is unknown. "
            "To be safe, each counts as a loss for wash sales, and as all gain for the year's "
            "total. Add their purchases, or the broker's list of realised gains, to --trades."
        )
        findings.append(Finding("warning", "trades", text, symbols))
    state = TaxState(
        ledger,
        day,
        _bought_elsewhere(trades, positions.lots),
        sales[~(sales.least_gain >= 0)].groupby("symbol").date.max().to_dict(),
        float(this_year.gain.sum() - (unknown.shares * unknown.price).sum()),
    )
    return state, findings


def _enter_lots(ledger: Ledger, lots: pd.DataFrame, exported: pd.Series, account: Account) -> None:
    """Enter the account's lots, or refuse it if a stock that may be sold lacks some.

    ``exported`` are the shares before any correction, which the lots must add up to.
    """
    tradable = account.tradable.values.index
    lots = lots[lots.acquired.notna() & (lots.basis >= 0) & (lots.shares > 0)]
    listed = lots.groupby("symbol").shares.sum()
    gaps = (exported - listed.reindex(exported.index, fill_value=0.0)).abs()
    if lacking := [s for s in tradable if gaps[s] > _LOTS_TOLERANCE or s not in listed]:
        raise DataError(
            f"Taxes need lots, and {abbreviate(lacking)} lack a date or a basis for some shares. "
            "Give --positions the broker's files of lots too, or a file of symbol,shares,acquired,"
            "basis. Or name those stocks in --keep."
        )
    held = lots[lots.symbol.isin(account.shares.index)]
    for lot in held.sort_values("acquired", kind="stable").itertuples():
        # A position may have been restated for a split, which leaves each lot's basis unchanged.
        scale = account.shares[lot.symbol] / listed[lot.symbol] if lot.symbol in tradable else 1.0
        ledger.buy(lot.acquired, lot.symbol, lot.shares * scale, lot.basis)


def _check_taxable(accounts: pd.Series, calendar: str) -> Iterator[Finding]:
    """Check that the holdings are of one account, to which US tax applies."""
    for text in foreign_tax_warnings(calendar_name(calendar)):
        yield Finding("warning", "tax", text)
    names = tuple(sorted(set(accounts) - {""}))
    if len(names) > 1:
        text = f"Lots of {len(names)} accounts cannot be sold as one. Pick one with --account."
        yield Finding("stop", "accounts", text, names)
    elif names and _is_sheltered(names[0]):
        text = f"{names[0]} sounds like an account that pays no tax. If so, drop the tax rates."
        yield Finding("warning", "tax", text, names)


def _is_sheltered(account: str) -> bool:
    return bool(_SHELTERED.search(account))


def _sales_with_gains(trades: pd.DataFrame, prices: Prices, lot_method: str) -> pd.DataFrame:
    """Return the sales, with the broker's gain or else that which the listed purchases give.

    ``least_gain`` is that of a sale's worst lot, since one lot can lose in a sale that gains.
    """
    sales = trades[trades.shares < 0].assign(least_gain=trades.gain)
    for (name, symbol), own in sales[sales.gain.isna()].groupby(["account", "symbol"]):
        history = trades[(trades.account == name) & (trades.symbol == symbol)]
        bars = prices.bars.get(symbol)
        splits = (
            None if bars is None else bars.split[bars.split != 1].rename_axis("date").reset_index()
        )
        try:
            realized = match_lots(
                history.drop(columns="gain"),
                lot_method,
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
        if not _is_sheltered(trade.account) and trade.shares <= own.get(key, 0) + _LOTS_TOLERANCE:
            own[key] = own.get(key, 0) - trade.shares
        else:
            latest[trade.symbol] = trade.date
    return latest
