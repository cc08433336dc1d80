"""Completing the rows that are used: their dates, sides and gains, and their cancellations."""

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from zipline_sparsetrack._base.findings import MAX_NAMED
from zipline_sparsetrack._base.symbols import is_isin, is_stock_ticker
from zipline_sparsetrack.broker.actions import leading_action, usual_action
from zipline_sparsetrack.broker.column_plan import refusal
from zipline_sparsetrack.broker.dates import DateParser, is_future
from zipline_sparsetrack.broker.trades.transactions import UNKNOWN, Transaction
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import MAX_QUOTED
from zipline_sparsetrack.tables.date_formats import find_date
from zipline_sparsetrack.tables.header import has_digit
from zipline_sparsetrack.tables.layout_files import MEMBER_ACTIONS
from zipline_sparsetrack.tables.layouts import first_match

PURCHASES, SALES = ("buy", "cover", "delivery"), ("sell", "short")

_AS_OF = re.compile(r"\bas of ", re.IGNORECASE)
_SALES_TITLE = re.compile(
    r"(?!.*(buy|bought|purchase)).*(?<![a-z])(sells?|sold|sales)(?![a-z])", re.I
)
_UNCLEAR = (UNKNOWN, "dividend", "cash")  # beside shares, these actions need the user's word
_CASH_DIVIDEND = re.compile(r"cash ?div", re.IGNORECASE)
_CHARGE = re.compile(r"\b(tax|withh\w+|fees?|short|lieu|charged?|adj\w*)\b", re.IGNORECASE)
_SMALL_FEES = 0.25  # a broker may take this much from an amount without listing it
_CENTS = 0.02  # by which a difference of two rounded amounts may be off


_MAX_COMPARISONS = 10_000  # of cancellations with trades of the same stock and size
_SAME_PRICE = 0.0051  # two rows may round one price differently


def complete(rows: Sequence[Transaction], dates: DateParser, titles: Sequence[str]) -> None:
    """Give each row that is used its date, side and gain, or refuse all the unclear rows.

    ``titles`` are the texts that describe the table, such as the name of its sheet.
    """
    _mark_offsetting_rows([row for row in rows if not row.skipped and not row.in_gains_list])
    _classify_dividends(rows)
    used = [row for row in rows if not row.skipped]
    is_signed = any(row.shares < 0 for row in rows) and not any(
        row.action == "sell" and row.shares > 0 for row in rows
    )
    for row in used:
        if row.in_gains_list:
            _as_sale(row)
        elif (
            row.action == UNKNOWN
            and not any(row.words)
            and is_signed
            and abs(row.price * row.amount) > 0
        ):
            row.action = "trade"  # the amount's sign will confirm that of the shares
    problems = [(row, text) for row in used for text in [*_problems(row, dates)][:1]]
    if problems:
        raise _refusal(problems)
    for row in used:
        if row.place[1] in row.table.overlong:
            row.table.row(row.index).refuse_overlong()
    _side_by_sign([row for row in used if row.action == "trade"], rows, titles)
    _sign_by_side(used)
    for row in (row for row in used if row.action in (*PURCHASES, *SALES)):
        has_amount = abs(row.amount) > 0 and row.currencies["amount"] == row.currencies["price"]
        price = (abs(row.amount) - math.copysign(row.fee, row.shares)) / abs(row.shares)
        if has_amount and (not row.price > 0 or _is_rounded(row, price)):
            row.price = price
        if row.action in SALES:
            row.gain = stated_gain(row)


def _is_rounded(row: Transaction, exact: float) -> bool:
    """Tell whether a row's price is the ``exact`` one rounded to cents, by enough to matter."""
    gross = abs(row.shares) * row.price
    misses = (abs(gross - abs(row.amount)), abs(gross - abs(row.shares) * exact))
    return round(exact, 2) == row.price and min(misses) > _SMALL_FEES


def stated_gain(row: Transaction) -> float:
    """Return the broker's gain on a sale, without any part of a loss that it disallowed."""
    figures = row.figures
    parts = [figures[term] for term in ("short_gain", "long_gain") if not math.isnan(figures[term])]
    gain = sum(parts) if parts and math.isnan(figures["gain"]) else figures["gain"]
    difference = proceeds_less_basis(row)
    gain = difference if math.isnan(gain) else gain
    disallowed = abs(figures["disallowed"])
    # Some brokers have already taken it out of the gain, or out of both the gain and the basis.
    is_net = abs(gain - disallowed - difference) <= _CENTS or 0 <= -gain < disallowed - _CENTS
    return round(gain + disallowed if disallowed > 0 and not is_net else gain, 6)


def proceeds_less_basis(row: Transaction) -> float:
    """Return the gain that a closed lot's own proceeds and cost give, or NaN."""
    figures, shares = row.figures, abs(row.shares)
    proceeds = shares * row.price - row.fee if math.isnan(row.amount) else row.amount
    basis = shares * figures["unit_cost"] if math.isnan(figures["basis"]) else figures["basis"]
    return proceeds - abs(basis) if row.in_gains_list and basis else math.nan


def _as_sale(row: Transaction) -> None:
    """Read a row of a list of closed lots. One with no sale yet is the purchase of an open lot."""
    figures, texts = row.figures, row.texts
    if texts["acquired"] and not (texts["date"] or texts["close"] or texts["proceeds"]):
        row.action, row.in_gains_list, texts["date"] = "buy", False, texts["acquired"]
        row.price, row.amount = figures["unit_cost"], figures["basis"]
    elif row.action != "cancel":
        row.action, row.amount = "sell", figures["proceeds"]


def _mark_offsetting_rows(rows: Sequence[Transaction]) -> None:
    """Make transfers of a day's rows in a stock that offset each other, whatever their words.

    A purchase never offsets a sale. Rows that have a price and no action are trades too.
    """
    groups = defaultdict(list)
    for row in (row for row in rows if abs(row.shares) > 0 and not row.fee):
        is_unclear = row.action in _UNCLEAR or (row.action == "trade" and not _value(row))
        if is_unclear or row.action in (*PURCHASES, *SALES):
            groups[row.symbol, row.texts["date"], UNKNOWN if is_unclear else row.action].append(row)
    for group in groups.values():
        by_size = defaultdict(list)
        for row in group:
            by_size[abs(row.shares)].append(row)
        for part in [group] if _net_to_zero(group) else filter(_net_to_zero, by_size.values()):
            for row in part:
                row.action = "transfer"


def _net_to_zero(rows: Sequence[Transaction]) -> bool:
    """Tell whether the shares, their value and the cash all add up to nothing."""
    if round(sum(row.shares for row in rows), 6) or round(sum(map(_value, rows)), 6):
        return False
    return abs(sum(row.amount for row in rows if row.cash)) < _CENTS


def _value(row: Transaction) -> float:
    """Return what a row's shares are worth by its price or else its amount, with their sign."""
    worth = abs(row.shares * row.price) if abs(row.price) > 0 else row.cash
    return math.copysign(worth, row.shares)


def _classify_dividends(rows: Sequence[Transaction]) -> None:
    """Classify the dividends that come with shares, which may be those held or those bought.

    One that cost money was reinvested, unless its texts speak of a tax or a fee. Any other is
    refused, unless it is stated to be cash.
    """
    purchases_are_negative = not any(row.action == "buy" and row.amount > 0 for row in rows)
    for row in (row for row in rows if row.action == "dividend" and not row.skipped):
        declared = row.table.layout.actions if row.table.layout else {}
        is_debit = purchases_are_negative and row.amount < 0 < row.shares
        name = "" if usual_action(row.texts["name"]) == "delivery" else row.texts["name"]
        if any(first_match(declared, word) == "dividend" for word in row.words):
            row.skipped = "dividends"
        elif is_debit and not _CHARGE.search(" ".join([*row.words, name])):
            row.action = "delivery"
        elif not is_debit and any(map(_CASH_DIVIDEND.match, row.words)):
            row.skipped = "dividends"


def _problems(row: Transaction, dates: DateParser) -> Iterator[str]:
    """Yield what is wrong with a row, and give it its date."""
    if row.action == UNKNOWN and row.texts["status"] and row.words == [row.texts["status"]]:
        yield row.problem("status", "Filled or Cancelled", "Say whether it is a trade, or to skip.")
    if row.action in (*_UNCLEAR, *MEMBER_ACTIONS):
        said = " / ".join(filter(None, (" ".join(word.split()) for word in row.words)))
        doubt = ' Its action is "dividend" if they were held, and "delivery" if they were bought.'
        yield (
            f"{row.where}: expected Buy or Sell beside a number of "
            f'shares, got "{said[:MAX_QUOTED]}".{doubt * (row.action == "dividend")}'
        )
    is_cash_of_merger = row.action == "merger" and not row.texts["shares"].strip("0.")
    if not abs(row.shares) > 0 and not is_cash_of_merger:
        yield row.problem("shares", "a number of shares", "Fill it in or remove the row.")
    # After a merger, a broker may know the stock only by its CUSIP.
    needs_no_ticker = row.action in ("transfer", "split") or (row.action == "merger" and row.symbol)
    if is_isin(row.symbol):
        yield row.problem("symbol", "a ticker, not an ISIN,", 'Add a column headed "symbol".')
    elif not is_stock_ticker(row.symbol) and not needs_no_ticker:
        yield row.problem("symbol", "a ticker", "Correct it, or remove the row if it is no stock.")
    for meaning, value in row.figures.items():
        if math.isnan(value) and meaning != "shares" and has_digit(row.texts[meaning]):
            yield row.problem(meaning, "a number", "Fix or clear the cell.")
    received = next((m for m in ("proceeds", "close") if m in row.table.meanings), "")
    has_gain = any(row.texts[meaning] for meaning in ("gain", "short_gain", "long_gain"))
    if row.in_gains_list and received and not row.texts[received] and not has_gain:
        yield row.problem(received, "an amount", "If it is no sale, add a column for Buy and Sell.")
    if row.price < 0 and row.in_gains_list:
        yield row.problem("close", "a price above 0", "Fix the cell.")
    row.price = abs(row.price)  # some brokers give the price the sign of the cash flow
    yield from _set_date(row, dates)


def _set_date(row: Transaction, dates: DateParser) -> Iterator[str]:
    """Give a row the day of its trade, and yield what is wrong with that."""
    # A correction is dated on the day when it was made, "as of" the day of the trade.
    texts = [
        _AS_OF.split(text)[-1] for text in (row.texts["date"], *row.words) if _AS_OF.search(text)
    ]
    as_of = next(filter(None, (find_date(text[:20]) for text in texts)), None)
    cell = row.texts["date"]
    row.date = dates.read(as_of) if as_of else dates.read(cell) or dates.read(find_date(cell) or "")
    if row.date is None:
        yield row.problem(
            "date", "a date", "If it reads two ways, pass --monthfirst or --dayfirst."
        )
    elif is_future(row.date):
        yield row.problem("date", "a date that is not in the future", "Correct it.")


def _refusal(problems: list[tuple[Transaction, str]]) -> DataError:
    lines = [text for _, text in problems[:MAX_NAMED]]
    if more := problems[MAX_NAMED:]:
        lines.append(f"{len(more):,} more rows have such faults.")
    unclear = [row for row, _ in problems if row.action in _UNCLEAR]
    if not unclear:
        return DataError("\n".join(lines))
    words = [word for row in unclear for word in row.words if word or not any(row.words)]
    return refusal("\n".join(lines), unclear[0].table, "trades", actions=words)


def _side_by_sign(
    without_side: Sequence[Transaction], rows: Sequence[Transaction], titles: Sequence[str]
) -> None:
    """Give a side to the rows that have no word for it, by the sign of their shares or amount."""
    if not without_side:
        return
    layout = without_side[0].table.layout
    if not any(row.shares < 0 for row in rows) and not (layout and layout.section):
        if layout and layout.negative_amount:
            for row in without_side:
                is_sale = (row.amount < 0) == (layout.negative_amount == "sale")
                row.shares *= -1 if is_sale and abs(row.amount) > 0 else 1
        elif not (layout and layout.negative_shares):
            _refuse_hidden_sales(without_side, rows, titles)
    for row in without_side:
        row.action = "buy" if row.shares > 0 else "sell"


def _refuse_hidden_sales(
    without_side: Sequence[Transaction], rows: Sequence[Transaction], titles: Sequence[str]
) -> None:
    """Refuse to take every row for a purchase, if anything suggests that some are sales."""
    table, key = without_side[0].table, "negative_shares"
    if any(row.amount < 0 for row in rows) and any(row.amount > 0 for row in without_side):
        sign, key = "the amounts have both signs", "negative_amount"
    elif any(row.figures["gain"] and not math.isnan(row.figures["gain"]) for row in without_side):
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


def _sign_by_side(rows: Sequence[Transaction]) -> None:
    """Make sales negative. A negative purchase is refused, unless the file signs all of them so."""
    purchases, sales = ([row for row in rows if row.action in side] for side in (PURCHASES, SALES))
    is_cash_flow = all(row.shares < 0 for row in purchases) and all(row.shares > 0 for row in sales)
    for row in purchases:
        if row.shares < 0 and not (is_cash_flow and sales):
            remedy = "If it undoes an earlier row, remove both, or write Cancel as its action."
            raise DataError(row.problem("shares", "a positive number for a purchase", remedy))
        row.shares = abs(row.shares)
    for row in sales:
        row.shares = -abs(row.shares)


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


def _refuse(row: Transaction, problem: str) -> DataError:
    text = f"{row.where}: {problem}"
    return refusal(text, row.table, "trades", actions=filter(None, row.words[:1]), has_remedy=True)
