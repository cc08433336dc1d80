"""Rows that count only together with others: cancellations and mergers."""

import datetime
import math
from collections import defaultdict
from collections.abc import Sequence

from zipline_sparsetrack.broker.actions import leading_action
from zipline_sparsetrack.broker.template import refusal
from zipline_sparsetrack.broker.trades.sides import PURCHASES, SALES, stated_gain
from zipline_sparsetrack.broker.trades.transactions import DETAILS, Transaction
from zipline_sparsetrack.errors import DataError

_SAME_EVENT = datetime.timedelta(days=7)  # a merger's cash may come days after its shares go
_MAX_COMPARISONS = 10_000  # of cancellations with trades of the same stock and size
_SAME_PRICE = 0.0051  # two rows may round one price differently


def apply_cancellations(rows: Sequence[Transaction]) -> None:
    """Skip each cancellation together with the row that it cancels."""
    by_size = defaultdict(list)
    for row in rows:
        by_size[row.account, row.symbol, round(abs(row.shares), 6)].append(row)
    for group in by_size.values():
        cancels = [row for row in group if row.action == "cancel"]
        if len(cancels) * len(group) > _MAX_COMPARISONS:
            raise _refuse(
                cancels[0], "too many equal trades are cancelled. Export a shorter period."
            )
        for cancel in (row for row in cancels if not row.skipped):
            originals = [row for row in group if _is_cancelled_by(row, cancel)]
            if not originals:
                raise _refuse(
                    cancel,
                    f"this cancels {abs(cancel.shares):g} shares of {cancel.symbol}, but the file "
                    "has no such earlier row. Export a longer period, or remove this row.",
                )
            # A corrected trade follows its cancellation, so the original has the cancelled price.
            original = min(originals, key=lambda row: (row.action == "cancel", _apart(row, cancel)))
            original.skipped = cancel.skipped = "cancelled trades"


def _is_cancelled_by(row: Transaction, cancel: Transaction) -> bool:
    assert row.date
    assert cancel.date
    if row is cancel or row.skipped or row.date > cancel.date:
        return False
    if abs(row.price - cancel.price) > _SAME_PRICE:
        return False
    if row.action == "cancel":  # some brokers mark both rows
        return row.shares == -cancel.shares
    words = " ".join(cancel.words).split()[:3]
    sides = {leading_action(word) for word in words if len(word) > 1} & {"buy", "sell"}
    if len(sides) == 1:
        return row.action in (PURCHASES if "buy" in sides else SALES)
    # With no word for the side, a negative number of shares takes back a purchase.
    return row.shares > 0 or cancel.shares > 0


def _apart(row: Transaction, cancel: Transaction) -> tuple[bool, datetime.timedelta]:
    assert row.date
    assert cancel.date
    return row.shares * cancel.shares > 0, cancel.date - row.date


def apply_mergers(rows: Sequence[Transaction]) -> None:
    """Turn a merger for cash into a sale. One for other shares is a transfer, and no sale."""
    mergers = sorted(
        (row for row in rows if row.action == "merger" and not row.skipped),
        key=lambda row: (row.account, row.symbol, row.date),
    )
    events: list[list[Transaction]] = []
    for row in mergers:
        last = events[-1][-1] if events else row
        assert row.date
        assert last.date
        same_stock = (last.account, last.symbol) == (row.account, row.symbol)
        if events and same_stock and row.date - last.date <= _SAME_EVENT:
            events[-1].append(row)
        else:
            events.append([row])
    # Shares that arrive with no cash are the new company's, if others leave on the same day. But
    # unsigned shares beside the same stock's cash are those that were paid for.
    leaving = {(row.account, row.date) for row in mergers if row.shares < 0 or _cash(row)}
    exchanges = leaving & {
        (row.account, row.date)
        for event in events
        if not any(map(_cash, event)) or any(row.shares < 0 for row in event)
        for row in event
        if row.shares > 0 and not _cash(row)
    }
    for event in events:
        _apply_merger(event, any((row.account, row.date) in exchanges for row in event))


def _cash(row: Transaction) -> float:
    return abs(row.amount) if abs(row.amount) > 0 else 0.0


def _apply_merger(event: list[Transaction], is_exchange: bool) -> None:
    first, paid = event[0], sum(map(_cash, event))
    with_shares = [row for row in event if abs(row.shares) > 0]
    shares = sum(abs(row.shares) for row in with_shares)
    if not paid and "amount" not in first.table.meanings and not is_exchange:
        paid = sum(abs(row.shares) * row.price for row in with_shares if row.price > 0)
    if not paid and (is_exchange or not any(row.shares < 0 for row in event)):
        for row in event:
            row.action = "transfer"
        return
    if is_exchange or not paid or not shares:
        what = "both cash and shares" if is_exchange else "no shares" if paid else "no cash"
        raise _refuse(
            first,
            f"this merger of {first.symbol} has {what} in the file, so its gain is not known. "
            "Replace its rows with a sale at the value received.",
        )
    sale = with_shares[0]
    gains = [gain for gain in map(stated_gain, event) if not math.isnan(gain)]
    sale.action, sale.shares, sale.price = "sell", -shares, paid / shares
    sale.fee, sale.gain = 0.0, sum(gains) if gains else math.nan
    for row in event:
        row.skipped = "" if row is sale else DETAILS


def _refuse(row: Transaction, problem: str) -> DataError:
    text = f"{row.where}: {problem}"
    return refusal(text, row.table, "trades", actions=filter(None, row.words[:1]))
