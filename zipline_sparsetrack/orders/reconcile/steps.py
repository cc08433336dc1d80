"""The check before trading, from first to last.

``check_account`` compares what was given with itself, and returns the account put right.
``check_orders`` then holds the finished orders against that account. A check is added by writing
one function and calling it here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.market.download.record import FileEntry
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.pretrade import audit, share_counts
from zipline_sparsetrack.orders.reconcile import coverage, export, last_close
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.broker_quotes import compare_quotes
from zipline_sparsetrack.orders.reconcile.currency import Denomination, check_unit, in_currency
from zipline_sparsetrack.orders.request import Instructions
from zipline_sparsetrack.symbols import suffix_currency
from zipline_sparsetrack.trading.decision import Decision

# Whole-share orders take no account of fractions, which is harmless until they are this much of it.
_MOST_IN_FRACTIONS = 0.1


@dataclass(frozen=True)
class Given:
    """Everything that today's orders are made from."""

    view: MarketView
    positions: Positions
    deposit: float = 0.0
    instructions: Instructions = field(default_factory=Instructions)
    money: Denomination = field(default_factory=lambda: Denomination("USD"))
    downloaded: Mapping[str, FileEntry] = field(default_factory=dict)  # by symbol
    trades: pd.DataFrame | None = None  # the household's, as ``read_trades`` gives them


def check_account(given: Given) -> ReconciledAccount:
    """Return the account as it can be traded, with all that there is to say about it."""
    view, foreign = given.view, given.money.foreign
    standing = _standing(given).saying(*export.check_export(given.positions, view))
    standing = last_close.apply_later_events(standing, view)
    standing = compare_quotes(standing, view)
    standing = share_counts.check_pending_splits(standing, view)
    # A broker's values are in the unit of its cash, so they have already tested the folder's.
    valued = _holdings(given.positions, given).dropna(subset="value").symbol
    if not valued.isin(standing.quotes.index.intersection(standing.prices.index)).any():
        standing = standing.saying(*check_unit(standing.prices, given.money))
    standing = coverage.check_holdings(standing, view, foreign)
    standing = coverage.check_members(standing, view, foreign)
    return standing.saying(*_check_fractions(standing, given.instructions))


def check_orders(
    orders: pd.DataFrame, decision: Decision | None, standing: ReconciledAccount, given: Given
) -> Iterator[Finding]:
    """Check the finished orders. There is no decision where everything is sold."""
    view = given.view
    signed = orders.shares.where(orders.side == "buy", -orders.shares).set_axis(orders.symbol)
    yield from audit.audit(orders, standing, view, given.instructions)
    yield from last_close.check_last_jumps(standing, view, signed.index)
    yield from share_counts.check_past_splits(standing, view, signed)
    if decision is not None:
        yield from share_counts.check_odd_counts(standing, view, decision)
        yield from coverage.check_departures(view, signed.index[signed < 0])
    left_out = {} if decision is None else decision.portfolio.left_out
    yield from coverage.name_omitted(standing, view, left_out, given.money.foreign)
    if given.instructions.limit is None:
        yield from audit.check_at_brokers_prices(orders, standing, view)
    yield from audit.check_split_accounts(orders, _holdings(given.positions, given))
    yield from _check_traded_prices(signed.index, standing, given)


def _standing(given: Given) -> ReconciledAccount:
    """Return the account in the folder's currency and symbols, before any correction."""
    view, currency = given.view, given.money.currency
    positions, alerts = in_currency(given.positions, currency)
    shares, holdings = positions.shares[positions.shares > 0], _holdings(positions, given)
    shares = shares.rename(export.folder_symbols(shares.index, view, currency))
    shares = shares.astype(float).groupby(level=0).sum().round(9)
    quotes, date = export.broker_prices(holdings), holdings.date.max()
    # A close that is a few days old is good enough to value a holding at, but not to buy at.
    prices = view.last_closes.drop(list(given.money.foreign), errors="ignore")
    prices = prices[view.closes.iloc[-1][prices.index].notna() | prices.index.isin(shares.index)]
    return ReconciledAccount(
        shares,
        positions.cash + given.deposit,
        prices,
        quotes[quotes.index.isin(shares.index)],
        date if pd.notna(date) else None,
        last_close.recent_splits(view, given.downloaded),
        export.kept_symbols(given.instructions.keep, shares.index, view, currency),
        alerts=(*given.money.alerts, *alerts),
    )


def _holdings(positions: Positions, given: Given) -> pd.DataFrame:
    holdings = positions.holdings
    symbols = export.folder_symbols(holdings.symbol.unique(), given.view, given.money.currency)
    return holdings.assign(symbol=holdings.symbol.map(symbols))


def _check_fractions(standing: ReconciledAccount, instructions: Instructions) -> Iterator[Finding]:
    shares = standing.shares.drop([*standing.keep, *standing.frozen], errors="ignore")
    values, fractions = ((part * standing.prices).dropna() for part in (shares, shares % 1))
    if instructions.fractional or not fractions.any():
        return
    share = fractions.sum() / (values.sum() + max(standing.cash, 0))
    # One dear stock's fraction can be much of a small account, and yet not show a habit.
    habit = share > _MOST_IN_FRACTIONS and (fractions > 0).sum() > 1
    yield Finding(
        "stop" if habit else "note",
        "fractions",
        f"The fractions of a share in {abbreviate(list(fractions.index[fractions > 0]))}, {share:.1%} of "
        "the account, are not counted, and are sold only with the whole holding. To trade "
        "fractions, pass --fractional.",
    )


def _check_traded_prices(
    traded: pd.Index, standing: ReconciledAccount, given: Given
) -> Iterator[Finding]:
    """Speak of the closes that may not be what an order will pay, for what they are made of."""
    unvouched = standing.shares.index.union(traded).difference(standing.quotes.index)
    if adjusted := [symbol for symbol in unvouched if symbol in given.view.market.prices.adjusted]:
        yield Finding(
            "warning",
            "adjusted",
            f"The prices of {abbreviate(adjusted)} are adjusted, not as traded. The last one is right "
            "only if no split or dividend came after it, so check them against your broker's.",
        )
    money = given.money
    unknown = [s for s in traded if s in unvouched and s not in given.downloaded]
    if abroad := [s for s in unknown if suffix_currency(s) not in ("", money.currency)]:
        yield Finding(
            "stop",
            "currency",
            f"{abbreviate(abroad)}: listed, by the suffix, where stocks trade in "
            f"{suffix_currency(abroad[0])}, but the other prices are in "
            f"{money.currency or 'an unknown currency'}. Pass --currency if all are in one, or "
            "else name these in --exclude.",
        )
