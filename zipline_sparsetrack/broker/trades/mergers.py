"""The rows of mergers, as sales, as transfers, or as mergers that cannot be valued."""

import datetime
import math
from collections.abc import Sequence

from zipline_sparsetrack.broker.trades.sides import stated_gain
from zipline_sparsetrack.broker.trades.transactions import DETAILS, Transaction

_SAME_EVENT = datetime.timedelta(days=7)  # a merger's cash may come days after its shares go


def apply_mergers(rows: Sequence[Transaction]) -> None:
    """Turn a merger for cash into a sale, and one for other shares into a transfer.

    Any other stays a merger, whose ``gain`` is the cash that it brought.
    """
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
    signed = {(row.account, row.date) for row in mergers if row.shares < 0}
    leaving = signed | {(row.account, row.date) for row in mergers if row.cash}
    exchanges = leaving & {
        (row.account, row.date)
        for event in events
        for row in event
        if row.shares > 0 and not row.cash
        if not any(each.cash for each in event) or (row.account, row.date) in signed
    }
    for event in events:
        days = {(row.account, row.date) for row in event}
        _apply_merger(event, bool(days & exchanges), bool(days & signed))


def _apply_merger(event: list[Transaction], is_exchange: bool, is_signed: bool) -> None:
    """Classify one stock's rows. If ``is_signed``, shares that leave are negative on their day."""
    paid = sum(row.cash for row in event)
    gone = [row for row in event if row.shares < 0 or (row.shares > 0 and not is_signed)]
    if not paid and "amount" not in event[0].table.meanings and not is_exchange:
        paid = sum(abs(row.shares) * row.price for row in gone if row.price > 0)
    if not paid and (is_exchange or not any(row.shares < 0 for row in event)):
        for row in event:
            row.action = "transfer"
        return
    shares = sum(abs(row.shares) for row in gone)
    gains = [gain for gain in map(stated_gain, event) if not math.isnan(gain)]
    arrived = {row for row in event if is_signed and row.shares > 0 and not row.cash}
    sale = next(row for row in (*gone, *event) if row not in arrived)
    for row in event:
        row.action, row.skipped = "transfer", "" if row is sale or row in arrived else DETAILS
    sale.action, sale.shares, sale.fee = "sell", -shares, 0.0
    if shares and paid and not is_exchange:
        sale.price, sale.gain = paid / shares, sum(gains) if gains else math.nan
    elif shares and any(gains):
        sale.price, sale.gain = math.nan, sum(gains)
    else:
        sale.action, sale.price, sale.gain = "merger", math.nan, paid
