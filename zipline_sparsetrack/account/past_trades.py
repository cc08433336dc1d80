"""What the household's past trades mean today: the wash sale dates, and what is not known."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.history.changes import OWN, Trade
from zipline_sparsetrack.account.history.fills import is_reinvestment
from zipline_sparsetrack.account.past_sales import PastSale
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.orders.restating import ByDay
from zipline_sparsetrack.tax.lots import ROUNDING
from zipline_sparsetrack.tax.wash import WINDOW

_YEAR = pd.Timedelta(days=366)  # a stock that pays dividends pays one in this time

LatestDays = dict[str, pd.Timestamp]


def sold_at_a_loss(record: AccountRecord, sales: Sequence[PastSale]) -> LatestDays:
    """Return the last day on which each stock may have been sold at a loss."""
    doubtful = _losses_if_restated(record.events)
    trades = [s.trade for s in sales if s.may_be_a_loss or s.trade.place in doubtful]
    days = [(trade.symbol, trade.latest) for trade in trades]
    for each in (each for each in record.exported.values() if each.status != "sheltered by type"):
        days += [(symbol, p.end.exported_by) for p in each.periods for symbol in p.missing]
    return dict(sorted(days))


def bought_elsewhere(record: AccountRecord) -> LatestDays:
    """Return the last day of each stock's purchases that may be held, but not in today's lots."""
    days = []
    for other in record.others.values():
        trades = _purchases(trade for period in other.periods for trade in period.trades)
        days += [(trade.symbol, trade.latest) for trade in trades]
        holdings = (each for run in other.exports for each in run.holdings.items())
        days += [(symbol, max(each.lots_by_day)) for symbol, each in holdings if each.lots]
    own: dict[str, ByDay] = defaultdict(lambda: defaultdict(float))
    inferred = [t for period in record.periods for t in period.trades if t.kind == "inferred"]
    for trade in _purchases([*(t for rows in record.listed.values() for t in rows), *inferred]):
        if trade.account != OWN:
            days.append((trade.symbol, trade.day))
        else:
            own[trade.symbol][trade.latest] += trade.shares
    for run in record.exports:
        for symbol, holding in run.holdings.items():
            for day, lot in holding.lots_by_day.items():
                own[symbol][day] = max(own[symbol][day], lot.shares)
    # Where an export lacks shares, the listed sales may have left these and taken older ones.
    lacking = {s for p in record.periods for s, c in p.changes.items() if c.unexplained < 0}
    for symbol, bought in own.items():
        lots = record.today.holding(symbol).lots_by_day
        rows = [t for t in record.listed.get(symbol, ()) if t.account == OWN and not t.is_transfer]
        for day in (day for day in bought if record.today.day - day <= WINDOW):
            sold = sum(-row.shares for row in rows if row.shares < 0 and row.day >= day)
            expected = bought[day] if symbol in lacking else bought[day] - sold
            if expected > (lots[day].shares if day in lots else 0.0) + ROUNDING:
                days.append((symbol, day))
    return dict(sorted(days))


def reinvested_by_record(record: AccountRecord, own_too: bool) -> tuple[set[str], set[str]]:
    """Return the stocks that seem to have their dividends reinvested, here and in other accounts.

    A broker usually reinvests all of an account's dividends, so one such purchase marks them all.
    """
    today, actions = record.today, record.actions
    listed = (trade for rows in record.listed.values() for trade in rows)
    trades = [trade for trade in listed if trade.account not in record.exported]
    if own_too:
        trades += [Trade.of_lot(s, lot) for s in today.shares for lot in today.holding(s).lots]
    held: dict[tuple[int, str], float] = defaultdict(float)
    for trade in trades:
        held[trade.account, trade.symbol] += trade.shares
    trades += [t for p in record.periods for t in p.trades] if own_too else []
    accounts = {
        trade.account
        for trade in _purchases(trades)
        if today.day - trade.day <= _YEAR
        and is_reinvestment(trade.shares, held[trade.account, trade.symbol])
    }

    def pays(symbol: str) -> bool:
        is_known = actions.has_prices(symbol) and symbol not in actions.symbols.prices.adjusted
        return not is_known or actions.bars(symbol).dividend[today.day - _YEAR :].any()

    found = [
        (key, s) for (key, s), n in held.items() if key in accounts and n > ROUNDING and pays(s)
    ]
    return {s for key, s in found if key == OWN}, {s for key, s in found if key != OWN}


def _purchases(trades: Iterable[Trade]) -> Iterator[Trade]:
    return (trade for trade in trades if trade.shares > 0 and not trade.is_transfer)


def _losses_if_restated(events: pd.DataFrame) -> set[str]:
    """Return the places of the sales that are losses if their file has adjusted earlier prices.

    A history that omits a split may give those either as traded or adjusted.
    """
    trades = events[events.kind == "trade"]
    purchases = trades[(trades.shares > 0) & (trades.unlisted_splits != 1)]
    # A purchase matters only if no earlier one cost more, which leaves few pairs to compare.
    alike = purchases.sort_values("date").groupby(["account", "symbol", "unlisted_splits"])
    purchases = purchases[purchases.price == alike.price.cummax().reindex(purchases.index)]
    sales = trades[(trades.shares < 0) & trades.gain.isna()]
    pairs = sales.merge(purchases, on=["account", "symbol"], suffixes=("", "_bought"))
    splits = pairs.unlisted_splits_bought / pairs.unlisted_splits
    is_earlier = (pairs.date_bought < pairs.date) & (splits != 1)
    return set(pairs.place[is_earlier & (pairs.price_bought * splits > pairs.price)])


def report_sales(
    record: AccountRecord, sales: Sequence[PastSale], day: pd.Timestamp, uses_gains: bool
) -> Iterator[Finding]:
    """Name the sales that are not known for certain.

    ``uses_gains`` says that the orders depend on the gains of the year so far.
    """
    recent = [sale for sale in sales if day - sale.trade.latest <= WINDOW]
    taxed = (sale for sale in sales if record.accounts[sale.trade.account].status == "taxable")
    this_years = [sale for sale in taxed if uses_gains and sale.may_be_in(day.year)]
    if unknown := _symbols(s for s in (*recent, *this_years) if math.isnan(s.estimate)):
        total = ", and as all gain for the year's total" * uses_gains
        text = (
            f"The basis of the sales of {abbreviate(unknown)} is unknown. "
            f"To be safe, each counts as a loss for wash sales{total}. "
            "Add their purchases, or the broker's list of realised gains, to --trades. "
            'If one account has several files, give each its name: --trades "Joint=FILE".'
        )
        yield Finding("warning", "trades", text, unknown)
    losses = [s.trade for s in recent if s.may_be_a_loss and s.trade.kind == "inferred"]
    if barred := {trade.symbol: trade.latest for trade in losses}:
        named = abbreviate([f"{symbol} by {latest:%Y-%m-%d}" for symbol, latest in barred.items()])
        text = (
            f"The exports show sales that may have been losses: {named}. The wash sale windows "
            "count from those last possible days, since no file in --trades gives the real ones."
        )
        yield Finding("note", "shown-trades", text, tuple(barred))
    inferred = [s for s in this_years if s.trade.kind == "inferred" and math.isfinite(s.estimate)]
    if inferred:
        text = (
            f"Only the exports show the sales of {abbreviate(_symbols(inferred))}. To be safe, "
            f"they count as gains of {sum(s.gain for s in inferred):,.0f} and no loss, though "
            f"they probably came to {sum(s.estimate for s in inferred):z,.0f}. To count them "
            "exactly, give the account's history with --trades."
        )
        yield Finding("note", "estimated-gains", text, _symbols(inferred))


def _symbols(sales: Iterable[PastSale]) -> tuple[str, ...]:
    return tuple(sorted({sale.trade.symbol for sale in sales}))
