"""Turning the sleeve, the market and Zipline's controls into the arguments of ``decide``."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack._base.symbols import former_ticker
from zipline_sparsetrack.plugin._compat.controls import TradingControls
from zipline_sparsetrack.plugin.accounting.sleeve import Sleeve
from zipline_sparsetrack.plugin.data.symbol_map import SymbolMap
from zipline_sparsetrack.plugin.market_data import MarketData
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.state import TaxState
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.snapshot import Snapshot
from zipline_sparsetrack.trading.ticker_lists import ended_exclusions, renaming_notes

# Position limits are filled only this far, which leaves the optimiser some choice of weights.
_LIMIT_USAGE = 0.95


@dataclass(frozen=True)
class DecisionInputs:
    """The arguments of ``decide`` on one day."""

    snapshot: Snapshot
    account: Account
    settings: Settings


def account_from_sleeve(
    day: pd.Timestamp,
    sleeve: Sleeve,
    market: MarketData,
    controls: TradingControls,
    tax: TaxState | None,
    prices: pd.Series | None = None,
) -> Account:
    """Return the sleeve as an ``Account``, in which restricted holdings are frozen.

    ``prices`` are today's closes by symbol. By default only those of the holdings are read.
    """
    stocks = market.stocks
    # A delisted stock only waits for Zipline to close it, and does not count towards K.
    held = {
        asset: count - sleeve.user_orders.sleeve_sales.get(asset, 0)
        for asset, count in sleeve.shares.items()
        if asset.sid in stocks.symbols and day <= asset.end_date
    }
    shares = pd.Series({stocks.symbols[a.sid]: n for a, n in held.items() if n}, dtype=float)
    prices = market.closes(shares.index, day) if prices is None else prices
    return Account(
        shares.sort_index(),
        sleeve.cash(),
        prices,
        _position_limits(prices, stocks, controls, sleeve.user_shares),
        frozen=frozenset(stocks.symbols[asset.sid] for asset in controls.restricted(held)),
        tax=tax,
    )


def decision_inputs(
    day: pd.Timestamp,
    sleeve: Sleeve,
    market: MarketData,
    controls: TradingControls,
    tax: TaxState | None,
    settings: Settings,
) -> DecisionInputs:
    """Return what ``decide`` needs for a rebalance at today's close."""
    stocks = market.stocks
    settings, about_tickers = _with_tickers_as_stocks(settings, stocks, day)
    held = account_from_sleeve(day, sleeve, market, controls, tax)
    # Other holdings are sold if they have left the index, so their risk does not matter.
    may_stay = held.shares.index if settings.may_defer_sales else held.frozen
    snapshot, prices = market.snapshot(day, settings, may_stay, tax.recently_traded if tax else ())
    account = account_from_sleeve(day, sleeve, market, controls, tax, prices)

    excluded = _held_by_user(sleeve, stocks, account.shares.index, settings.include)
    excluded |= _blocked_by_controls(_investable(snapshot), account, stocks, controls)
    # What the algorithm forbids comes before what the tracker was asked to include.
    settings = replace(settings, include=tuple(s for s in settings.include if s not in excluded))
    findings = (*snapshot.findings, *about_tickers)
    snapshot = replace(snapshot, left_out=snapshot.left_out | excluded, findings=findings)
    snapshot, account = _set_aside_excess_cash(snapshot, account, settings.k)
    return DecisionInputs(snapshot, account, settings)


def _with_tickers_as_stocks(
    settings: Settings, stocks: SymbolMap, day: pd.Timestamp
) -> tuple[Settings, list[Finding]]:
    """Turn tickers into the bundle's symbols, since a ticker can pass between companies.

    An included ticker means its owner on the day, and an excluded one every stock that it may mean.
    """
    owners = {t: stocks.owners_on(t, day) for t in (*settings.include, *settings.exclude)}
    findings = list[Finding]()
    for name in ("include", "exclude"):
        meant = {ticker: owners[ticker][0] for ticker in getattr(settings, name)}
        findings += renaming_notes(name, {t: s for t, s in meant.items() if not former_ticker(s)})
    ended = [t for t, own in owners.items() if all(stocks.assets[s].end_date < day for s in own)]
    findings += ended_exclusions(settings, ended)
    include = [owners[ticker][0] for ticker in settings.include]
    exclude = [symbol for ticker in settings.exclude for symbol in owners[ticker]]
    return replace(settings, include=tuple(include), exclude=tuple(exclude)), findings


def _investable(snapshot: Snapshot) -> pd.Index:
    investable = snapshot.universe.investable
    return investable.index[investable.to_numpy()]


def _held_by_user(
    sleeve: Sleeve, stocks: SymbolMap, held: Collection[str], include: Collection[str]
) -> dict[str, str]:
    """Return the stocks that the user holds or has ordered and the sleeve lacks, with the reason.

    Mixing the sleeve's shares with the user's would let ``order_target()`` sell them.
    """
    excluded = {}
    for asset in (*sleeve.user_shares, *sleeve.user_orders.assets):
        symbol = stocks.symbols.get(asset.sid)
        wanted = symbol in include and sleeve.user_shares.get(asset, 0) > 0
        if symbol and symbol not in held and not wanted:
            excluded[symbol] = "held by the algorithm itself"
    return excluded


def _blocked_by_controls(
    investable: pd.Index, account: Account, stocks: SymbolMap, controls: TradingControls
) -> dict[str, str]:
    """Return the candidates and holdings that a trading control rules out, with the reasons."""
    symbols = investable.union(account.shares.index)
    blocked = {}
    if account.most_shares is not None:
        full = account.most_shares.index[account.most_shares < 1].intersection(symbols)
        blocked = dict.fromkeys(full, "the position limit allows no share")
    restricted = controls.restricted(stocks.assets[symbol] for symbol in symbols)
    return blocked | {stocks.symbols[asset.sid]: "restricted" for asset in sorted(restricted)}


def _position_limits(
    prices: pd.Series,
    stocks: SymbolMap,
    controls: TradingControls,
    user_shares: Mapping[Any, float],
) -> pd.Series | None:
    """Return the most shares of each stock that the sleeve may hold, or None for no limit."""
    if not controls.limits_positions:
        return None
    limits = {}
    for symbol, price in prices.items():
        asset = stocks.assets[symbol]
        limits[symbol] = max(controls.max_position(asset, price) - user_shares.get(asset, 0), 0)
    return pd.Series(limits, dtype=float)


def _set_aside_excess_cash(
    snapshot: Snapshot, account: Account, k: int
) -> tuple[Snapshot, Account]:
    """Take out of the account the cash that ``k`` positions cannot hold under their limits."""
    if account.most_shares is None:
        return snapshot, account
    candidates = _investable(snapshot).difference(list(snapshot.left_out))
    limits = np.sort((account.most_shares * account.prices).reindex(candidates).dropna())[::-1]
    if not len(limits):
        return snapshot, account
    # Half the stocks have a limit at least this high, so there are enough to choose from.
    count = min(k, len(limits))
    capacity = _LIMIT_USAGE * count * limits[max(count, len(limits) // 2) - 1]
    if capacity >= account.value:
        return snapshot, account
    text = (
        f"The position limit leaves part of the account in cash, since k={k} stocks cannot take "
        "it all. Raise k or the limit."
    )
    snapshot = replace(
        snapshot, findings=(*snapshot.findings, Finding("warning", "decision", text))
    )
    return snapshot, replace(account, cash=account.cash - (account.value - capacity))
