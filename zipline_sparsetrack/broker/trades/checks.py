"""Checking a table of trades against itself."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from zipline_sparsetrack.broker import cash
from zipline_sparsetrack.broker.account_file import NOTES, AccountFile
from zipline_sparsetrack.broker.column_plan import refusal
from zipline_sparsetrack.broker.consistency import HALF_CENT, unreconciled
from zipline_sparsetrack.broker.trades.sides import PURCHASES, SALES, proceeds_less_basis
from zipline_sparsetrack.broker.trades.transactions import DETAILS, TOTALS, Transaction
from zipline_sparsetrack.errors import DataError

_UNLISTED_FEE, _UNLISTED_PART = 30.0, 0.02  # a commission or a tax that has no column of its own
_CONTRACT = 100  # an option's amount is this many times its price, and a bond's this many less
_TOTALLED = ("amount", "proceeds", "gain", "short_gain", "long_gain")
_MAX_SUBTOTALS = 1000  # that one total may cover, to keep a long file quick
_NOT_COUNTED = (TOTALS, DETAILS, NOTES)


def check_table(rows: Sequence[Transaction], file: AccountFile) -> None:
    """Refuse a row whose figures contradict each other, and report a total that is not met."""
    trades = [row for row in rows if not row.skipped and row.action in (*PURCHASES, *SALES)]
    for row in trades:
        _check_amount(row)
        _check_gain(row)
    _check_signs([row for row in trades if row.action != "delivery" and abs(row.amount) > row.fee])
    if trades:
        for meaning in _TOTALLED:
            _check_totals(rows, meaning, file)


def _check_amount(row: Transaction) -> None:
    """Compare shares times price with the amount, which may or may not include the fee."""
    gross, amount = abs(row.shares) * row.price, abs(row.amount)
    if row.currencies["amount"] != row.currencies["price"]:
        gross *= row.rate
    if not (gross > 0 and amount > 0):
        return
    rounding = HALF_CENT * (abs(row.shares) + row.price + 1)
    is_contract = abs(amount / gross / _CONTRACT - 1) < 0.5 and amount - gross > row.fee + rounding
    if (
        is_contract
        or abs(gross - amount) > row.fee + rounding + _UNLISTED_FEE + _UNLISTED_PART * gross
    ):
        meaning = "proceeds" if row.in_gains_list else "amount"
        remedy = (
            "It may be an option, a bond or another currency, or a column may mean something else. "
            "Correct or remove the row."
        )
        expected = f"about {gross:,.2f}, for {abs(row.shares):g} shares at {row.price:,.2f},"
        raise _contradiction(
            row, meaning if meaning in row.table.meanings else "basis", expected, remedy
        )


def _check_gain(row: Transaction) -> None:
    """Compare a closed lot's gain with its proceeds less its cost."""
    if not row.in_gains_list:
        return
    if row.amount < -row.fee - _UNLISTED_FEE:
        raise _contradiction(row, "proceeds", "the proceeds of a sale", "Remove any purchases.")
    expected, disallowed = proceeds_less_basis(row), abs(row.figures["disallowed"])
    slack = row.fee + _UNLISTED_FEE + HALF_CENT * 2 * abs(row.shares)
    same_currency = row.currencies["gain"] == row.currencies["amount"]
    if same_currency and abs(row.gain - expected) > slack + (disallowed if disallowed > 0 else 0):
        meaning = next(m for m in ("gain", "short_gain", "long_gain") if row.texts[m])
        remedy = "The difference may be a disallowed loss or a currency's gain. Correct the row."
        raise _contradiction(row, meaning, f"{expected:,.2f}, the proceeds less the cost,", remedy)


def _check_signs(rows: Sequence[Transaction]) -> None:
    """Where amounts are signed, purchases must all have one sign and sales the other."""
    if not any(row.amount < 0 for row in rows):
        return
    layout = rows[0].table.layout
    pays_for_purchases = [(row.amount < 0) == (row.shares > 0) for row in rows]
    if layout and layout.negative_amount:
        usual = layout.negative_amount == "purchase"
    else:
        usual = 2 * sum(pays_for_purchases) >= len(rows)
    for row in (row for row, own in zip(rows, pays_for_purchases, strict=True) if own != usual):
        side = "purchase" if row.shares > 0 else "sale"
        expected = f"a {'positive' if row.amount < 0 else 'negative'} amount for a {side}"
        remedy = "The row may undo another, or have the wrong side. Correct or remove it."
        raise _contradiction(row, "proceeds" if row.in_gains_list else "amount", expected, remedy)


def _contradiction(row: Transaction, meaning: str, expected: str, remedy: str) -> DataError:
    kind = "gains" if row.in_gains_list else "trades"
    return refusal(row.problem(meaning, expected, remedy), row.table, kind, has_remedy=True)


def _check_totals(rows: Sequence[Transaction], meaning: str, file: AccountFile) -> None:
    """Compare each total with the rows that it may cover, added with or without their signs.

    Those are the rows since an earlier total or up to the next, the rows of a stock that it names,
    the rows that were used, or the whole table.
    """
    values = np.array([0 if row.skipped in _NOT_COUNTED else row.figures[meaning] for row in rows])
    values, at_totals = (
        np.nan_to_num(values),
        [at for at, r in enumerate(rows) if r.skipped == TOTALS],
    )
    currencies = {rows[at].currencies["amount"] for at in np.flatnonzero(values).tolist()}
    if len(currencies) != 1 or not at_totals:  # a total over currencies is at an unknown rate
        return
    both = pd.DataFrame({"signed": values, "unsigned": np.abs(values)})
    running = np.vstack([[0, 0], both.cumsum().to_numpy()])[[0, *at_totals, len(rows)]]
    by_stock = {
        symbol: sums.to_numpy()
        for symbol, sums in both.groupby([r.symbol for r in rows]).sum().iterrows()
    }
    used = both[[not row.skipped for row in rows]].sum().to_numpy()
    for number, total in enumerate((rows[at] for at in at_totals), 1):
        label, stated = " ".join(total.table.cells(total.index)), total.figures[meaning]
        currency = total.currencies["amount"] or cash.currency_within(label)
        if math.isnan(stated) or currency not in ("", *currencies):
            continue
        since = running[number] - running[max(number - _MAX_SUBTOTALS, 0) : number]
        stocks = [by_stock[word] for word in label.split() if word in by_stock]
        sums = np.vstack([since, running[number + 1] - running[number], running[-1], used, *stocks])
        if (np.abs(np.abs(sums) - abs(stated)) > 1 + HALF_CENT * len(rows)).all():
            figures = f"{stated:,.2f} against {since[-1, 0] or running[-1, 0]:,.2f}"
            problem = "the total is not the sum of the rows that were read."
            unreconciled(file.log, total.where, problem, figures)
