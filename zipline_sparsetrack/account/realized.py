"""The sales of a record's taxable accounts, lot by lot, with what is only estimated of each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from zipline_sparsetrack.account.past_sales import CENT, PastSale, past_sales, possible_prices
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.ledger import realized_table
from zipline_sparsetrack.tax.lots import is_long_term


def realized_lots(
    record: AccountRecord, settings: Settings, sales: Sequence[PastSale]
) -> pd.DataFrame:
    """Return the columns of ``Ledger.realized``, with each account's ``key`` and an ``estimate``.

    ``sales`` are all the record's ``past_sales``, or none. ``estimate`` says in words what is not
    certain of a row, or is "". An unknown amount is NaN, and an unknown term is "unknown".
    """
    oldest = past_sales(record, settings, oldest_first=True)[0] if sales else []
    by_place, rows = record.events.drop_duplicates("place").set_index("place"), []
    for sale, if_oldest in zip(sales, oldest, strict=True):
        trade = sale.trade
        if record.accounts[trade.account].status != "taxable":
            continue
        is_inferred = trade.kind == "inferred"
        doubts = {
            "no history lists the sale, so its day and price are estimated": is_inferred,
            "the basis is not known": math.isnan(sale.estimate),
            "other lots may have been sold": abs(sale.estimate - if_oldest.estimate) > CENT,
            "a trade that no history lists may make a wash sale": sale.has_uncertain_wash,
        }
        is_stated = math.isfinite(trade.gain)
        lots = [_stated(sale, by_place.loc[trade.place])] if is_stated else _lots(sale, record)
        for lot in lots:
            doubts["the term is not known"] = is_stated and lot["term"] == "unknown"
            days = () if is_stated else record.actions.payouts(trade.symbol)
            has_payout = any(lot.get("acquired", trade.day) < day <= trade.day for day in days)
            doubts["a large payout is taken for a spin-off, which lowers the basis"] = has_payout
            estimate = "; ".join(text for text, applies in doubts.items() if applies)
            rows.append({"symbol": trade.symbol, "sold": trade.day, **lot})
            rows[-1] |= {"key": trade.account, "estimate": estimate}
    types = realized_table([]).dtypes.to_dict() | {"key": int, "estimate": object}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    table = table.sort_values(["sold", "symbol"], kind="stable", ignore_index=True)
    # The record is in today's shares, and a broker reports those of the day of the sale.
    factors = list(map(record.actions.factor, table.symbol, table.sold))
    return table.assign(shares=(table.shares / factors).round(6))


def _lots(sale: PastSale, record: AccountRecord) -> Iterator[dict[str, Any]]:
    trade = sale.trade
    if not sale.sales:
        price = possible_prices(trade, record.actions)[1]
        proceeds = -trade.paid if math.isfinite(trade.paid) else -trade.shares * price
        yield {"shares": -trade.shares, "proceeds": proceeds, "disallowed": 0.0, "term": "unknown"}
    # An inferred sale was entered on its last possible day, and with no fee.
    fee = sum(each.gain for each in sale.sales) - sale.estimate if trade.kind == "inferred" else 0.0
    for each in sale.sales:
        each = replace(each, sold=trade.day)
        if math.isfinite(fee):
            each.proceeds += fee * each.lot.shares / trade.shares
        yield {
            "shares": each.lot.shares,
            "acquired": each.lot.acquired,
            "proceeds": each.proceeds,
            "basis": each.lot.basis,
            "disallowed": each.disallowed,
            "gain": each.gain,
            "term": "long" if each.is_long else "short",
        }


def _stated(sale: PastSale, row: pd.Series) -> dict[str, Any]:
    """Return a sale whose gain the broker states. The lots tell only what its row does not."""
    trade, washed = sale.trade, row.get("disallowed", 0.0)
    washed = washed if washed > 0 else 0.0
    days = {lot.acquired for lot in sale.lots}
    terms = {"long" if lot.is_long(trade.day) else "short" for lot in sale.lots}
    acquired, term = row.get("acquired", pd.NaT), row.get("term")
    if term not in ("short", "long") and pd.notna(acquired):
        term = "long" if is_long_term(acquired, trade.day) else "short"
    elif term not in ("short", "long"):
        term = terms.pop() if len(terms) == 1 else "unknown"
    return {
        "shares": -trade.shares,
        "acquired": days.pop() if pd.isna(acquired) and len(days) == 1 else acquired,
        "proceeds": -trade.paid,
        "basis": -trade.paid - trade.gain + washed,
        "disallowed": washed + sum(each.disallowed for each in sale.sales),
        "gain": sale.estimate,
        "term": term,
    }
