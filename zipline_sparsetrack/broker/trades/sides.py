"""Completing the rows that are used: their dates, sides and gains, and their cancellations."""

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from zipline_sparsetrack._base.findings import MAX_NAMED
from zipline_sparsetrack._base.symbols import is_isin, is_stock_ticker
from zipline_sparsetrack.broker.actions import leading_action, usual_action
from zipline_sparsetrack.broker.cells import each, passes
from zipline_sparsetrack.broker.column_plan import refusal
from zipline_sparsetrack.broker.dates import DateParser, is_future
from zipline_sparsetrack.broker.trades.transactions import (
    PURCHASES,
    SALES,
    UNKNOWN,
    Transaction,
    Transactions,
    marked,
)
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import MAX_QUOTED
from zipline_sparsetrack.tables.date_formats import Date, find_date
from zipline_sparsetrack.tables.header import has_digit
from zipline_sparsetrack.tables.layout_files import MEMBER_ACTIONS
from zipline_sparsetrack.tables.layouts import first_match

_AS_OF = re.compile(r"\bas of ", re.IGNORECASE)
_SALES_TITLE = re.compile(
    r"(?!.*(buy|bought|purchase)).*(?<![a-z])(sells?|sold|sales)(?![a-z])", re.I
)
_UNCLEAR = (UNKNOWN, "dividend", "cash")  # beside shares, these actions need the user's word
_CASH_DIVIDEND = re.compile(r"cash ?div", re.IGNORECASE)
_CHARGE = re.compile(r"\b(tax|withh\w+|fees?|short|lieu|charged?|adj\w*)\b", re.IGNORECASE)
_SMALL_FEES = 0.25  # a broker may take this much from an amount without listing it
_CENTS = 0.02  # by which a difference of two rounded amounts may be off
_NO_SHARES = 1e-6  # fewer than this may round to none
_MAX_COMPARISONS = 10_000  # of cancellations with trades of the same stock and size
_SAME_PRICE = 0.0051  # two rows may round one price differently

_Fault = tuple[np.ndarray, Callable[[int], str]]  # the rows that have it, and the message for one


def complete(rows: Transactions, dates: DateParser, titles: Sequence[str]) -> None:
    """Give each used row of one table its date, side and gain, or refuse all the unclear rows.

    ``titles`` are the texts that describe the table, such as the name of its sheet.
    """
    _mark_offsetting_rows(rows)
    _classify_dividends(rows)
    used = rows.used
    is_signed = (rows.shares < 0).any() and not (rows.does("sell") & (rows.shares > 0)).any()
    if rows.in_gains_list.any():
        _as_sales(rows, used)
    elif is_signed:
        is_valued = used & rows.does(UNKNOWN) & (abs(rows.price * rows.amount) > 0)
        # The amount's sign will confirm that of the shares.
        rows.action[[at for at in marked(is_valued) if not any(rows.words[at])]] = "trade"
    as_of = each(lambda words: _as_of(*words), rows.words[used])
    rows.date[used] = each(partial(_trade_date, dates), rows.written_date[used], as_of)
    _refuse_faults(rows, [(which & used, message) for which, message in _faults(rows)])
    rows.price = abs(rows.price)  # some brokers give the price the sign of the cash flow
    rows.tables[0].keep(used).refuse_overlong()
    _side_by_sign(rows, used & rows.does("trade"), titles)
    purchases, sales = used & rows.does(*PURCHASES), used & rows.does(*SALES)
    _sign_by_side(rows, purchases, sales)
    _price_by_amount(rows, purchases | sales)
    rows.gain[sales] = stated_gains(rows, sales)


def _price_by_amount(rows: Transactions, trades: np.ndarray) -> None:
    """Replace a price that is missing, or is rounded to cents by enough to matter."""
    shares, amount = abs(rows.shares), abs(rows.amount)
    trades = trades & (amount > 0) & (rows.currencies["amount"] == rows.currencies["price"])
    exact, gross = (amount - np.copysign(rows.fee, rows.shares)) / shares, shares * rows.price
    matters = np.minimum(abs(gross - amount), abs(gross - shares * exact)) > _SMALL_FEES
    inexact = ~(rows.price > 0)
    inexact[matters] |= _rounded(exact[matters], 2) == rows.price[matters]
    rows.price = np.where(trades & inexact, exact, rows.price)


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    """Round as Python does. NumPy scales first, which can tip a value that is near a half."""
    return np.array([round(value, digits) for value in values.tolist()])


def stated_gains(rows: Transactions, sales: np.ndarray) -> np.ndarray:
    """Return the broker's gain on some sales, without any part of a loss that it disallowed."""
    figures, difference = rows.figures, proceeds_less_basis(rows)
    parts = [figures["short_gain"], figures["long_gain"]]
    gain = np.where(np.isnan(parts).all(axis=0), difference, np.nansum(parts, axis=0))
    gain = np.where(np.isnan(figures["gain"]), gain, figures["gain"])
    disallowed = abs(figures["disallowed"])
    # Some brokers have already taken it out of the gain, or out of both the gain and the basis.
    is_net = abs(gain - disallowed - difference) <= _CENTS
    is_net |= (gain <= 0) & (-gain < disallowed - _CENTS)
    return _rounded(np.where((disallowed > 0) & ~is_net, gain + disallowed, gain)[sales], 6)


def proceeds_less_basis(rows: Transactions) -> np.ndarray:
    """Return the gain that each closed lot's own proceeds and cost give, or NaN."""
    figures, shares = rows.figures, abs(rows.shares)
    proceeds = np.where(np.isnan(rows.amount), shares * rows.price - rows.fee, rows.amount)
    basis = np.where(np.isnan(figures["basis"]), shares * figures["unit_cost"], figures["basis"])
    return np.where(rows.in_gains_list & (basis != 0), proceeds - abs(basis), math.nan)


def _as_sales(rows: Transactions, used: np.ndarray) -> None:
    """Read a list of closed lots. A row with no sale yet is the purchase of an open lot."""
    is_open = used & rows.has("acquired") & ~rows.has("date", "close", "proceeds")
    is_sold, figures = used & ~is_open & ~rows.does("cancel"), rows.figures
    rows.action[is_open], rows.in_gains_list[is_open] = "buy", False
    rows.written_date[is_open] = rows.texts["acquired"][is_open]
    rows.price[is_open] = figures["unit_cost"][is_open]
    rows.amount[is_open] = figures["basis"][is_open]
    rows.action[is_sold], rows.amount[is_sold] = "sell", figures["proceeds"][is_sold]


def _mark_offsetting_rows(rows: Transactions) -> None:
    """Make transfers of a day's rows in a stock that offset each other, whatever their words.

    A purchase never offsets a sale. Rows that have a price and no action are trades too.
    """
    shares, cash = rows.shares, rows.cash
    value = np.copysign(np.where(abs(rows.price) > 0, shares * rows.price, cash), shares)
    is_unclear = rows.does(*_UNCLEAR) | (rows.does("trade") & (value == 0))
    which = rows.used & ~rows.in_gains_list & (abs(shares) > 0) & (rows.fee == 0)
    which &= is_unclear | rows.does(*PURCHASES, *SALES)
    columns = rows.symbol, rows.texts["date"], np.where(is_unclear, UNKNOWN, rows.action)

    def keys(some: np.ndarray) -> Iterator[tuple[str, ...]]:
        return zip(*(column[some].tolist() for column in columns), strict=True)

    def net_to_zero(group: list[int]) -> bool:
        if any(round(sum(column[group].tolist()), 6) for column in (shares, value)):
            return False
        return abs(sum(rows.amount[at] for at in group if cash[at])) < _CENTS

    leaving, arriving = (keys(which & (sign * shares < _NO_SHARES)) for sign in (1, -1))
    groups: dict[tuple[str, ...], list[int]] = {key: [] for key in set(leaving) & set(arriving)}
    for at, key in zip(marked(which), keys(which), strict=True):
        if key in groups:
            groups[key].append(at)
    for group in groups.values():
        by_size = defaultdict(list)
        for at in group:
            by_size[abs(shares[at])].append(at)
        for part in [group] if net_to_zero(group) else filter(net_to_zero, by_size.values()):
            rows.action[part] = "transfer"


def _classify_dividends(rows: Transactions) -> None:
    """Classify the dividends that come with shares, which may be those held or those bought.

    One that cost money was reinvested, unless its texts speak of a tax or a fee. Any other is
    refused, unless it is stated to be cash.
    """
    purchases_are_negative = not (rows.does("buy") & (rows.amount > 0)).any()
    declared = layout.actions if (layout := rows.tables[0].layout) else {}
    for at in marked(rows.used & rows.does("dividend")):
        words, name = rows.words[at], rows.texts["name"][at]
        is_debit = purchases_are_negative and rows.amount[at] < 0 < rows.shares[at]
        name = "" if usual_action(name) == "delivery" else name
        if any(first_match(declared, word) == "dividend" for word in words):
            rows.skipped[at] = "dividends"
        elif is_debit and not _CHARGE.search(" ".join([*words, name])):
            rows.action[at] = "delivery"
        elif not is_debit and any(map(_CASH_DIVIDEND.match, words)):
            rows.skipped[at] = "dividends"


def _faults(rows: Transactions) -> Iterator[_Fault]:
    """Yield all that may be wrong with the rows of one table."""
    texts, meanings = rows.texts, rows.tables[0].meanings

    def cell(meaning: str, expected: str, remedy: str) -> Callable[[int], str]:
        return lambda at: rows.problem(at, meaning, expected, remedy)

    def about_action(at: int) -> str:
        action, words, status = rows.action[at], rows.words[at], texts["status"][at]
        if action == UNKNOWN and status and words == (status,):
            remedy = "Say whether it is a trade, or to skip."
            return rows.problem(at, "status", "Filled or Cancelled", remedy)
        said = " / ".join(filter(None, (" ".join(word.split()) for word in words)))
        doubt = ' Its action is "dividend" if they were held, and "delivery" if they were bought.'
        return (
            f"{rows.where(at)}: expected Buy or Sell beside a number of "
            f'shares, got "{said[:MAX_QUOTED]}".{doubt * (action == "dividend")}'
        )

    yield rows.does(*_UNCLEAR, *MEMBER_ACTIONS), about_action
    is_merger = rows.does("merger")
    has_count = abs(rows.shares) > 0
    has_count[is_merger] |= passes(lambda text: not text.strip("0."), texts["shares"][is_merger])
    yield ~has_count, cell("shares", "a number of shares", "Fill it in or remove the row.")
    remedy = 'Add a column headed "symbol".'
    yield passes(is_isin, rows.symbol), cell("symbol", "a ticker, not an ISIN,", remedy)
    # After a merger, a broker may know the stock only by its CUSIP.
    is_named = rows.does("transfer", "split") | (is_merger & (rows.symbol != ""))
    is_named |= passes(is_stock_ticker, rows.symbol)
    yield ~is_named, cell("symbol", "a ticker", "Correct it, or remove the row if it is no stock.")
    for meaning in (m for m in rows.figures if m in meanings and m != "shares"):
        unread = passes(has_digit, np.where(np.isnan(rows.figures[meaning]), texts[meaning], ""))
        yield unread, cell(meaning, "a number", "Fix or clear the cell.")
    if received := next((m for m in ("proceeds", "close") if m in meanings), ""):
        is_blank = rows.in_gains_list & ~rows.has(received, "gain", "short_gain", "long_gain")
        remedy = "If it is no sale, add a column for Buy and Sell."
        yield is_blank, cell(received, "an amount", remedy)
    yield rows.in_gains_list & (rows.price < 0), cell("close", "a price above 0", "Fix the cell.")
    remedy = "If it reads two ways, pass --monthfirst or --dayfirst."
    yield ~rows.date.astype(bool), cell("date", "a date", remedy)
    is_to_come = passes(lambda day: day and is_future(day), rows.date)
    yield is_to_come, cell("date", "a date that is not in the future", "Correct it.")


def _as_of(*texts: str) -> str | None:
    """Return the day of the trade in a correction, which is dated on the day when it was made."""
    ends = (_AS_OF.split(text)[-1] for text in texts if _AS_OF.search(text))
    return next(filter(None, (find_date(text[:20]) for text in ends)), None)


def _trade_date(dates: DateParser, cell: str, as_of: str | None) -> Date:
    if as_of := _as_of(cell) or as_of:
        return dates.read(as_of)
    return dates.read(cell) or dates.read(find_date(cell) or "")


def _refuse_faults(rows: Transactions, faults: Sequence[_Fault]) -> None:
    """Raise about the first fault of each row that has any."""
    if not (faulty := marked(np.any([which for which, _ in faults], axis=0))):
        return
    lines = [next(text(at) for which, text in faults if which[at]) for at in faulty[:MAX_NAMED]]
    if more := faulty[MAX_NAMED:]:
        lines.append(f"{len(more):,} more rows have such faults.")
    if not (unclear := [rows.words[at] for at in faulty if rows.action[at] in _UNCLEAR]):
        raise DataError("\n".join(lines))
    words = [word for said in unclear for word in said if word or not any(said)]
    raise refusal("\n".join(lines), rows.tables[0], "trades", actions=words)


def _side_by_sign(rows: Transactions, without_side: np.ndarray, titles: Sequence[str]) -> None:
    """Give a side to the rows that have no word for it, by the sign of their shares or amount."""
    if not without_side.any():
        return
    layout = rows.tables[0].layout
    if not (rows.shares < 0).any() and not (layout and layout.section):
        if layout and layout.negative_amount:
            is_sale = (rows.amount < 0) == (layout.negative_amount == "sale")
            rows.shares[without_side & is_sale & (rows.cash > 0)] *= -1
        elif not (layout and layout.negative_shares):
            _refuse_hidden_sales(rows, without_side, titles)
    rows.action[without_side] = "sell"
    rows.action[without_side & (rows.shares > 0)] = "buy"


def _refuse_hidden_sales(
    rows: Transactions, without_side: np.ndarray, titles: Sequence[str]
) -> None:
    """Refuse to take every row for a purchase, if anything suggests that some are sales."""
    table, key = rows.tables[0], "negative_shares"
    if (rows.amount < 0).any() and (rows.amount[without_side] > 0).any():
        sign, key = "the amounts have both signs", "negative_amount"
    elif (abs(rows.figures["gain"][without_side]) > 0).any():
        sign = "some rows have a gain"
    elif title := next(filter(_SALES_TITLE.match, titles), None):
        sign = f'it is called "{title[:MAX_QUOTED]}"'
    else:
        return
    problem = (
        f"{table.where}: no column says Buy or Sell and no number of shares is negative, but "
        f"{sign}. Add such a column, or make the sales negative."
    )
    raise refusal(problem, table, "trades", keys={key: "?"}, has_remedy=True)


def _sign_by_side(rows: Transactions, purchases: np.ndarray, sales: np.ndarray) -> None:
    """Make sales negative. A negative purchase is refused, unless the file signs all of them so."""
    shares = rows.shares
    is_cash_flow = sales.any() and (shares[purchases] < 0).all() and (shares[sales] > 0).all()
    for at in () if is_cash_flow else marked(purchases & (shares < 0)):
        remedy = "If it undoes an earlier row, remove both, or write Cancel as its action."
        raise DataError(rows.problem(at, "shares", "a positive number for a purchase", remedy))
    shares[purchases], shares[sales] = abs(shares[purchases]), -abs(shares[sales])


def apply_cancellations(rows: Transactions) -> None:
    """Skip each cancellation together with the row that it cancels."""
    by_size, symbols = defaultdict(list), set(rows.symbol[rows.does("cancel")])
    for row in rows.listed(rows.used & passes(symbols.__contains__, rows.symbol)):
        by_size[row.account, row.symbol, round(abs(row.shares), 6)].append(row)
    for group in by_size.values():
        cancels = [row for row in group if row.action == "cancel"]
        if len(cancels) * len(group) > _MAX_COMPARISONS:
            problem = "too many equal trades are cancelled. Export a shorter period."
            raise _refuse(rows, cancels[0], problem)
        for cancel in (row for row in cancels if not rows.skipped[row.at]):
            originals = [r for r in group if not rows.skipped[r.at] and _is_cancelled_by(r, cancel)]
            if not originals:
                problem = (
                    f"this cancels {abs(cancel.shares):g} shares of {cancel.symbol}, but the file "
                    "has no such earlier row. Export a longer period, or remove this row."
                )
                raise _refuse(rows, cancel, problem)
            # A corrected trade follows its cancellation, so the original has the cancelled price.
            original = min(originals, key=lambda row: (row.action == "cancel", _apart(row, cancel)))
            rows.skipped[[original.at, cancel.at]] = "cancelled trades"


def _is_cancelled_by(row: Transaction, cancel: Transaction) -> bool:
    if row is cancel or row.date > cancel.date:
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
    return row.shares * cancel.shares > 0, cancel.date - row.date


def _refuse(rows: Transactions, row: Transaction, problem: str) -> DataError:
    text, words = f"{rows.where(row.at)}: {problem}", filter(None, row.words[:1])
    return refusal(text, rows.table(row.at), "trades", actions=words, has_remedy=True)
