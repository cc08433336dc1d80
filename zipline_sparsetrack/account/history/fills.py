"""What became of the last order list, as findings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.history.changes import EXPORT_ROUNDING, Trade
from zipline_sparsetrack.account.history.periods import Period
from zipline_sparsetrack.account.history.run import Run
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.tax.wash import WINDOW

_MAX_REINVESTED = 0.03  # of a holding; few stocks pay more between two runs
_BY_AMOUNT = 0.02  # an order in fractions may be placed as an amount, and fill this far off


@dataclass(frozen=True)
class Fill:
    """One stock's trades in a period, set against its order. Sales are negative."""

    order: float
    done: float  # of the order
    others: tuple[float, ...]  # trades that were not on the list
    has_reinvested: bool

    @property
    def is_filled(self) -> bool:
        return self.order != 0 and self.done == self.order


def fills(period: Period) -> dict[str, Fill]:
    """Return what became of each order, and what else was traded."""
    orders = period.followed[1]
    trades: dict[str, list[Trade]] = {symbol: [] for symbol in orders}
    for trade in period.trades:
        last = period.last_priced(trade.symbol)
        is_takeover = last is not None and trade.day > last
        if trade.kind == "inferred":
            is_takeover = period.has_ended(trade.symbol)
        if not is_takeover:
            trades.setdefault(trade.symbol, []).append(trade)
    return {symbol: _fill(period, symbol, own) for symbol, own in trades.items()}


def _fill(period: Period, symbol: str, trades: Sequence[Trade]) -> Fill:
    run, orders = period.followed
    order = orders.get(symbol, 0.0)
    if not trades:
        return Fill(order, 0.0, (), False)
    change, is_fractional = period.changes[symbol], _is_fraction(order)
    slack = max(change.slack, _BY_AMOUNT * abs(order) * is_fractional)
    held = max(change.held, abs(order))
    done, others, has_reinvested = 0.0, [], False
    # The largest come first, so that a reinvested dividend is not taken for a part of the order.
    for trade in sorted(trades, key=lambda trade: -abs(trade.shares)):
        shares, left = trade.shares, order - done
        is_a_dividend = is_reinvestment(shares, held) and not (is_fractional and left > 0)
        if shares * left > 0 and trade.latest >= run.day and not is_a_dividend:
            # One difference between two exports may be a fill and a dividend together.
            is_whole = abs(shares) >= abs(left) - slack or (
                trade.kind == "inferred" and is_reinvestment(shares - left, held)
            )
            done, shares = (order, shares - left) if is_whole else (done + shares, 0.0)
        if is_reinvestment(shares, held):
            has_reinvested = True
        elif abs(shares) > slack:
            others.append(shares)
    return Fill(order, done, tuple(others), has_reinvested)


def open_orders(record: AccountRecord) -> list[dict[str, float]]:
    """Return what today's export does not show of each recent order list, the likeliest first.

    An order may stay open for a long time. So a list counts until an export that is later than it
    shows the order unfilled, and the wash sale window after the list has passed too.
    """
    today, newest, lists = record.today, record.exports[-1], list[tuple[Run, Mapping[str, float]]]()
    if record.is_outdated:  # Today's export lacks the changes that a newer one has shown.
        lists.append((newest, dict.fromkeys({**newest.holdings, **today.holdings}, 1.0)))
    elif record.periods:
        period = record.periods[-1]
        is_newer = period.has_changed or today.export_date is not None
        for run, orders in (period.followed, *reversed(period.lists)):
            is_seen = is_newer and today.exported_by > run.exported_by
            if not is_seen or today.day - run.day <= WINDOW:
                lists.append((run, orders))
    return [{s: n for s, n in _unfilled(run, orders, record) if n} for run, orders in lists]


def _unfilled(
    run: Run, orders: Mapping[str, float], record: AccountRecord
) -> Iterator[tuple[str, float]]:
    for symbol, order in orders.items():
        then = run.holding(symbol)
        rest = then.shares + then.ordered - record.today.holding(symbol).shares
        if not record.is_outdated:
            rest = order * min(max(rest / order, 0.0), 1.0)
        yield symbol, rest * (abs(rest) > _BY_AMOUNT * abs(order))


def is_reinvestment(shares: float, held: float) -> bool:
    """Tell whether a purchase looks like a reinvested dividend: a small one, with a fraction."""
    return 0 < shares <= max(_MAX_REINVESTED * held, 1.0) and _is_fraction(shares)


def report_fills(period: Period) -> Iterator[Finding]:
    """Say which orders were filled, and what else has changed."""
    (run, orders), found = period.followed, fills(period)
    if orders:
        filled, count = tuple(s for s in found if found[s].is_filled), len(orders)
        text = (
            f"Filled: {len(filled)} of the {count} order{'s' * (count > 1)} of {run.day:%Y-%m-%d}."
        )
        yield Finding("note", "fills", text, filled)
    open_orders = {s: found[s] for s in orders if not found[s].is_filled}
    groups = {
        "Partly filled": {
            s: f"{_side(fill.order)} {s} ({_count(fill.done)} of {_count(fill.order)})"
            for s, fill in open_orders.items()
            if fill.done
        },
        # The exports cannot show a fill in a stock that has since been taken over.
        "Not placed, or not filled": {
            s: f"{_side(fill.order)} {_count(fill.order)} {s}"
            for s, fill in open_orders.items()
            if not fill.done and not (period.uncovered(s) and period.has_ended(s))
        },
        "Not on the last order list": {
            s: f"{_bought_and_sold(fill.others)} {s}" for s, fill in found.items() if fill.others
        },
    }
    for title, parts in groups.items():
        if parts:
            text = f"{title}: {abbreviate(list(parts.values()))}."
            yield Finding("note", "fills", text, tuple(parts))
    yield from report_other_changes(period)


def report_other_changes(period: Period) -> Iterator[Finding]:
    """Name the changes that needed no order."""
    changes, orders = period.changes, period.followed[1]
    converted = [symbol for symbol in changes if changes[symbol].is_converted]
    moved = [
        symbol
        for symbol, change in changes.items()
        if change.has_arrived or any(row.is_transfer and change.net for row in change.listed)
    ]
    ended = [s for s in {**changes, **orders} if period.has_ended(s) and s not in converted + moved]
    groups = {
        "Small purchases, taken for reinvested dividends": [
            s for s, fill in fills(period).items() if fill.has_reinvested and not fill.is_filled
        ],
        "The same lots under another ticker, which is no trade": converted,
        "Shares that came or went without a trade": [s for s in moved if s not in converted],
        "Gone since their prices ended, which counts as a sale": ended,
    }
    for title, symbols in groups.items():
        if symbols:
            yield Finding("note", "fills", f"{title}: {abbreviate(symbols)}.", tuple(symbols))
    if missing := tuple(period.missing):
        text = (
            f"The export lacks shares of {abbreviate(missing)} that the account's history does not "
            "show leaving. If it is cut off, these orders are wrong: export both files again."
        )
        yield Finding("warning", "fills", text, missing)


def _is_fraction(shares: float) -> bool:
    return abs(shares - round(shares)) > EXPORT_ROUNDING / 10


def _count(shares: float) -> str:
    return f"{round(abs(shares), 4):,.10g}"


def _side(order: float) -> str:
    return "buy" if order > 0 else "sell"


def _bought_and_sold(trades: Sequence[float]) -> str:
    sides = {"sold": [n for n in trades if n < 0], "bought": [n for n in trades if n > 0]}
    return " and ".join(f"{word} {_count(sum(own))}" for word, own in sides.items() if own)
