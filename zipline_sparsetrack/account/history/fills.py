"""What became of the last order list, as findings."""

from collections.abc import Iterator, Mapping
from typing import Literal

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.history.changes import ROUNDING, Change
from zipline_sparsetrack.account.history.periods import Period

_MAX_REINVESTED = 0.03  # of a holding; few stocks pay more between two runs
_BY_AMOUNT = 0.02  # an order in fractions may be placed as an amount, and fill this far off

Outcome = Literal["filled", "partly filled", "not placed", "other", "reinvested"]


def outcomes(period: Period) -> dict[str, Outcome]:
    """Return what became of each order, and what the change in each other holding was."""
    orders = period.followed[1]
    traded = {
        symbol: change
        for symbol, change in period.changes.items()
        if not change.is_converted and not period.has_ended(symbol)
    }
    return {
        symbol: _outcome(orders.get(symbol, 0.0), traded.get(symbol))
        for symbol in dict.fromkeys([*orders, *traded])
    }


def report_fills(period: Period) -> Iterator[Finding]:
    """Say which orders were filled, and what else has changed."""
    (run, orders), changes, found = period.followed, period.changes, outcomes(period)

    def having(outcome: Outcome) -> tuple[str, ...]:
        return tuple(symbol for symbol in found if found[symbol] == outcome)

    if orders:
        filled, count = having("filled"), len(orders)
        text = (
            f"Filled: {len(filled)} of the {count} order{'s' * (count > 1)} of {run.day:%Y-%m-%d}."
        )
        yield Finding("note", "fills", text, filled)
    if partly := having("partly filled"):
        parts = [
            f"{_order(s, orders[s], word=False)} ({_count(changes[s].net)} of {_count(orders[s])})"
            for s in partly
        ]
        yield Finding("note", "fills", f"Partly filled: {abbreviate(parts)}.", partly)
    if unplaced := having("not placed"):
        parts = [_order(symbol, orders[symbol]) for symbol in unplaced]
        yield Finding("note", "fills", f"Not placed, or not filled: {abbreviate(parts)}.", unplaced)
    if others := having("other"):
        parts = [_other(symbol, changes[symbol], orders) for symbol in others]
        yield Finding("note", "fills", f"Not on the last order list: {abbreviate(parts)}.", others)
    yield from report_other_changes(period)


def report_other_changes(period: Period) -> Iterator[Finding]:
    """Name the changes that needed no order."""
    changes, found = period.changes, outcomes(period)
    if small := tuple(symbol for symbol in found if found[symbol] == "reinvested"):
        text = f"Small purchases, taken for reinvested dividends: {abbreviate(small)}."
        yield Finding("note", "fills", text, small)
    if converted := tuple(symbol for symbol in changes if changes[symbol].is_converted):
        text = f"The same lots under another ticker, which is no trade: {abbreviate(converted)}."
        yield Finding("note", "fills", text, converted)
    if ended := tuple(s for s in changes if period.has_ended(s) and s not in converted):
        text = f"Gone since their prices ended, which counts as a sale: {abbreviate(ended)}."
        yield Finding("note", "fills", text, ended)


def _outcome(order: float, change: Change | None) -> Outcome:
    if change is None:
        return "not placed"
    slack = max(change.slack, _BY_AMOUNT * abs(order) if _is_fraction(order) else 0.0)

    def is_reinvested(shares: float) -> bool:
        return 0 < shares <= _MAX_REINVESTED * change.held and _is_fraction(shares)

    if order and (abs(change.net - order) <= slack or is_reinvested(change.net - order)):
        return "filled"
    if is_reinvested(change.net) and not change.sold and not (order > 0 and _is_fraction(order)):
        return "not placed" if order else "reinvested"
    return "partly filled" if order and 0 < change.net / order < 1 else "other"


def _is_fraction(shares: float) -> bool:
    return abs(shares - round(shares)) > ROUNDING / 10


def _count(shares: float) -> str:
    return f"{round(abs(shares), 4):,.10g}"


def _order(symbol: str, shares: float, word: bool = True) -> str:
    return f"{'buy' if shares > 0 else 'sell'} {f'{_count(shares)} ' * word}{symbol}"


def _other(symbol: str, change: Change, orders: Mapping[str, float]) -> str:
    bought = change.net + change.sold
    verb = "received" if change.has_arrived else "bought"
    sides = (("sold", change.sold), (verb, bought))
    done = " and ".join(f"{word} {_count(shares)}" for word, shares in sides if shares > ROUNDING)
    listed = f" (it had {_order(symbol, orders[symbol])})" if symbol in orders else ""
    return f"{done} {symbol}{listed}"
