"""Checking a table of trades against itself."""

import math

import numpy as np
import pandas as pd

from zipline_sparsetrack.broker import cash
from zipline_sparsetrack.broker.account_file import NOTES, AccountFile
from zipline_sparsetrack.broker.column_plan import refusal
from zipline_sparsetrack.broker.consistency import HALF_CENT, unreconciled
from zipline_sparsetrack.broker.trades.sides import proceeds_less_basis
from zipline_sparsetrack.broker.trades.transactions import (
    DETAILS,
    PURCHASES,
    SALES,
    TOTALS,
    Transactions,
    marked,
)
from zipline_sparsetrack.errors import DataError

_UNLISTED_FEE, _UNLISTED_PART = 30.0, 0.02  # a commission or a tax that has no column of its own
_CONTRACT = 100  # an option's amount is this many times its price, and a bond's this many less
_TOTALLED = ("amount", "proceeds", "gain", "short_gain", "long_gain")
_MAX_SUBTOTALS = 1000  # that one total may cover, to keep a long file quick
_NOT_COUNTED = (TOTALS, DETAILS, NOTES)


def check_table(rows: Transactions, file: AccountFile) -> None:
    """Refuse a row whose figures contradict each other, and report a total that is not met."""
    trades = rows.used & rows.does(*PURCHASES, *SALES)
    _check_figures(rows, trades)
    _check_signs(rows, trades & ~rows.does("delivery") & (abs(rows.amount) > rows.fee))
    if trades.any() and TOTALS in rows.skipped:
        for meaning in _TOTALLED:
            _check_totals(rows, meaning, file)


def _check_figures(rows: Transactions, trades: np.ndarray) -> None:
    """Compare shares times price with the amount, and a lot's gain with its proceeds less cost."""
    shares, amount, fee, currencies = abs(rows.shares), abs(rows.amount), rows.fee, rows.currencies
    gross = (
        shares * rows.price * np.where(currencies["amount"] == currencies["price"], 1, rows.rate)
    )
    # The amount may or may not include the fee.
    slack = fee + HALF_CENT * (shares + rows.price + 1)
    is_contract = (abs(amount / gross / _CONTRACT - 1) < 0.5) & (amount - gross > slack)
    is_far = abs(gross - amount) > slack + _UNLISTED_FEE + _UNLISTED_PART * gross
    wrong_amount = (gross > 0) & (amount > 0) & (is_contract | is_far)
    no_sale = rows.in_gains_list & (rows.amount < -fee - _UNLISTED_FEE)
    gain, disallowed = proceeds_less_basis(rows), np.fmax(abs(rows.figures["disallowed"]), 0)
    wrong_gain = abs(rows.gain - gain) > fee + _UNLISTED_FEE + HALF_CENT * 2 * shares + disallowed
    wrong_gain &= currencies["gain"] == currencies["amount"]
    for at in marked(trades & (wrong_amount | no_sale | wrong_gain)):
        if wrong_amount[at]:
            meaning = "proceeds" if rows.in_gains_list[at] else "amount"
            meaning = meaning if meaning in rows.table(at).meanings else "basis"
            expected = (
                f"about {gross[at]:,.2f}, for {shares[at]:g} shares at {rows.price[at]:,.2f},"
            )
            remedy = (
                "It may be an option, a bond or another currency, or a column may mean something "
                "else. Correct or remove the row."
            )
        elif no_sale[at]:
            meaning, expected, remedy = (
                "proceeds",
                "the proceeds of a sale",
                "Remove any purchases.",
            )
        else:
            meaning = next(m for m in ("gain", "short_gain", "long_gain") if rows.texts[m][at])
            expected = f"{gain[at]:,.2f}, the proceeds less the cost,"
            remedy = (
                "The difference may be a disallowed loss or a currency's gain. Correct the row."
            )
        raise _contradiction(rows, at, meaning, expected, remedy)


def _check_signs(rows: Transactions, trades: np.ndarray) -> None:
    """Where amounts are signed, purchases must all have one sign and sales the other."""
    if not (rows.amount[trades] < 0).any():
        return
    layout = rows.tables[0].layout
    pays_for_purchases = (rows.amount < 0) == (rows.shares > 0)
    if layout and layout.negative_amount:
        usual = layout.negative_amount == "purchase"
    else:
        usual = 2 * pays_for_purchases[trades].sum() >= trades.sum()
    for at in marked(trades & (pays_for_purchases != usual)):
        side = "purchase" if rows.shares[at] > 0 else "sale"
        expected = f"a {'positive' if rows.amount[at] < 0 else 'negative'} amount for a {side}"
        remedy = "The row may undo another, or have the wrong side. Correct or remove it."
        meaning = "proceeds" if rows.in_gains_list[at] else "amount"
        raise _contradiction(rows, at, meaning, expected, remedy)


def _contradiction(rows: Transactions, at: int, *problem: str) -> DataError:
    kind = "gains" if rows.in_gains_list[at] else "trades"
    return refusal(rows.problem(at, *problem), rows.table(at), kind, has_remedy=True)


def _check_totals(rows: Transactions, meaning: str, file: AccountFile) -> None:
    """Compare each total with the rows that it may cover, added with or without their signs.

    Those are the rows since an earlier total or up to the next, the rows of a stock that it names,
    the rows that were used, or the whole table.
    """
    table, at_totals = rows.tables[0], marked(rows.skipped == TOTALS)
    values = np.nan_to_num(np.where(np.isin(rows.skipped, _NOT_COUNTED), 0, rows.figures[meaning]))
    currencies = set(rows.currencies["amount"][values != 0])
    if len(currencies) != 1:  # a total over currencies is at an unknown rate
        return
    both = pd.DataFrame({"signed": values, "unsigned": np.abs(values)})
    running = np.vstack([[0, 0], both.cumsum().to_numpy()])[[0, *at_totals, len(table)]]
    by_stock = {s: sums.to_numpy() for s, sums in both.groupby(rows.symbol).sum().iterrows()}
    used = both[rows.used].sum().to_numpy()
    for number, at in enumerate(at_totals, 1):
        label, stated = " ".join(table.cells(at)), rows.figures[meaning][at]
        currency = rows.currencies["amount"][at] or cash.currency_within(label)
        if math.isnan(stated) or currency not in ("", *currencies):
            continue
        since = running[number] - running[max(number - _MAX_SUBTOTALS, 0) : number]
        stocks = [by_stock[word] for word in label.split() if word in by_stock]
        sums = np.vstack([since, running[number + 1] - running[number], running[-1], used, *stocks])
        if (np.abs(np.abs(sums) - abs(stated)) > 1 + HALF_CENT * len(table)).all():
            figures = f"{stated:,.2f} against {since[-1, 0] or running[-1, 0]:,.2f}"
            problem = "the total is not the sum of the rows that were read."
            unreconciled(file.log, rows.where(at), problem, figures)
