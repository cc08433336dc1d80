"""The rows of mergers, as sales, as transfers, or as mergers that cannot be valued."""

import datetime
import math

from zipline_sparsetrack.broker.trades.sides import stated_gains
from zipline_sparsetrack.broker.trades.transactions import DETAILS, Transaction, Transactions

_SAME_EVENT = datetime.timedelta(days=7)  # a merger's cash may come days after its shares go


def apply_mergers(rows: Transactions) -> None:
    """Turn a merger for cash into a sale, and one for other shares into a transfer.

    Any other stays a merger, whose ``gain`` is the cash that it brought.
    """
    which = rows.used & rows.does("merger")
    rows.gain[which] = stated_gains(rows, which)
    mergers = sorted(rows.listed(which), key=lambda row: (row.account, row.symbol, row.date))
    events: list[list[Transaction]] = []
    for row in mergers:
        last = events[-1][-1] if events else row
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
        _apply_merger(rows, event, bool(days & exchanges), bool(days & signed))


def _apply_merger(
    rows: Transactions, event: list[Transaction], is_exchange: bool, is_signed: bool
) -> None:
    """Classify one stock's rows. If ``is_signed``, shares that leave are negative on their day."""
    paid, every = sum(row.cash for row in event), [row.at for row in event]
    gains = [gain for gain in rows.gain[every].tolist() if not math.isnan(gain)]
    rows.action[every], rows.gain[every] = "transfer", math.nan
    gone = [row for row in event if row.shares < 0 or (row.shares > 0 and not is_signed)]
    if not paid and "amount" not in rows.table(every[0]).meanings and not is_exchange:
        paid = sum(abs(row.shares) * row.price for row in gone if row.price > 0)
    if not paid and (is_exchange or not any(row.shares < 0 for row in event)):
        return
    shares = sum(abs(row.shares) for row in gone)
    arrived = {row.at for row in event if is_signed and row.shares > 0 and not row.cash}
    sale = next(row.at for row in (*gone, *event) if row.at not in arrived)
    rows.skipped[[at for at in every if at != sale and at not in arrived]] = DETAILS
    rows.action[sale], rows.shares[sale], rows.fee[sale] = "sell", -shares, 0.0
    if shares and paid and not is_exchange:
        rows.price[sale], rows.gain[sale] = paid / shares, sum(gains) if gains else math.nan
    elif shares and any(gains):
        rows.price[sale], rows.gain[sale] = math.nan, sum(gains)
    else:
        rows.action[sale], rows.price[sale], rows.gain[sale] = "merger", math.nan, paid
