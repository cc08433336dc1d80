"""The steps that reconcile a broker's export with the market data, in the order in which they run.

To add a step, write a function that takes a ``ReconciledAccount`` and returns it corrected or with
further findings, and call it in ``reconcile``.
"""

from collections.abc import Collection, Iterable

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import export_date
from zipline_sparsetrack.orders.currency import check_unit
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.coverage import (
    check_holding_coverage,
    check_index_coverage,
)
from zipline_sparsetrack.orders.reconcile.export import (
    broker_prices,
    check_export,
    check_fractions,
    select_currency,
)
from zipline_sparsetrack.orders.reconcile.prices import (
    QUARTER,
    apply_later_events,
    check_pending_splits,
    compare_quotes,
)
from zipline_sparsetrack.orders.reconcile.tickers import match_keep
from zipline_sparsetrack.orders.restating import CorporateActions, HeldLot
from zipline_sparsetrack.settings import Settings


def reconcile(
    positions: Positions,
    view: MarketView,
    settings: Settings,
    deposit: float,
    keep: Iterable[str],
    fractional: bool,
) -> ReconciledAccount:
    """Return the account as it can be traded today, with all the findings about it.

    ``positions`` are in the folder's symbols, as ``match_positions`` returns them.
    """
    account = _as_exported(positions, view, deposit, keep, settings.exclude)
    account = account.with_findings(*check_export(positions, view.day, view.calendar))
    account = apply_later_events(account, view.day)
    account = compare_quotes(account, view.returns, view.calendar)
    account = check_pending_splits(account, view.day)
    # A broker's values are in the unit of its cash, so comparing them has already tested the unit.
    valued = positions.holdings.dropna(subset="value").symbol
    if not valued.isin(account.quotes.index.intersection(account.prices.index)).any():
        account = account.with_findings(*check_unit(account.prices, view.currency))
    account = check_holding_coverage(account, view, settings)
    account = check_index_coverage(account, view, settings)
    return account if fractional else account.with_findings(*check_fractions(account))


def _as_exported(
    positions: Positions,
    view: MarketView,
    deposit: float,
    keep: Iterable[str],
    exclude: Collection[str],
) -> ReconciledAccount:
    """Return the part of the account that is in the folder's currency, before any correction."""
    positions, findings = select_currency(positions, view.currency.code)
    shares = positions.shares[positions.shares > 0].astype(float).round(9)
    quotes = broker_prices(positions.holdings)
    kept, about_keep = match_keep(keep, exclude, shares.index, view.symbols)
    # A close that is a few days old is good enough to value a holding at, but not to buy at.
    prices = view.last_closes.drop(list(view.currency.foreign), errors="ignore")
    prices = prices[view.closes.iloc[-1][prices.index].notna() | prices.index.isin(shares.index)]
    lots: dict[str, list[HeldLot]] = {}
    for lot in positions.lots.dropna(subset="acquired").query("shares > 0").itertuples():
        lots.setdefault(lot.symbol, []).append(HeldLot(lot.acquired, lot.shares, lot.basis))
    return ReconciledAccount(
        shares,
        positions.cash + deposit,
        prices,
        quotes[quotes.index.isin(shares.index)],
        export_date(positions),
        {symbol: tuple(own) for symbol, own in lots.items() if symbol in shares.index},
        CorporateActions.of(view),
        view.closes.index[-QUARTER:][0],
        kept,
        findings=(*findings, *about_keep),
    )
