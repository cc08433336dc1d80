"""The rows of a table of trades, each parsed or else skipped for a reason."""

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from zipline_sparsetrack._base.currencies import major_unit
from zipline_sparsetrack._base.symbols import is_isin, is_money_fund, is_stock_ticker
from zipline_sparsetrack.broker import cash, cells
from zipline_sparsetrack.broker.account_file import NOTES, AccountFile, Place
from zipline_sparsetrack.broker.actions import usual_action
from zipline_sparsetrack.broker.asset_classes import (
    UNCLEAR_CLASS,
    is_other_asset,
    names_other_assets,
)
from zipline_sparsetrack.broker.cells import each, passes
from zipline_sparsetrack.broker.trades.columns import FILLED_SHARES, TRADE_MEANINGS
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.header import has_digit
from zipline_sparsetrack.tables.layouts import Layout, first_match
from zipline_sparsetrack.tables.table import Table

UNKNOWN = "refuse"  # the action of a row whose words are not understood
# The reasons for skipping a row on which later steps depend.
TOTALS, DETAILS, NO_TICKER = "totals", "details of other rows", "securities with no ticker"
PURCHASES, SALES = ("buy", "cover", "delivery"), ("sell", "short")

_FIGURES = (
    *("shares", "close", "amount", "gain", "short_gain", "long_gain", "proceeds", "basis"),
    *("unit_cost", "disallowed", "fx_rate", "inverse_fx_rate"),
)
_CURRENCY_OF = {  # each column of currencies, and the amounts that it belongs to
    "currency": ("close",),
    "amount_currency": ("amount", "proceeds"),
    "gain_currency": ("gain", "short_gain", "long_gain"),
    "fee_currency": ("fee",),
}
# Where a row has words in several columns, the one that comes first here decides.
_PRECEDENCE = (
    *("skip", "option", "cancel", "split", "transfer", "merger", UNKNOWN, "short", "cover"),
    *("sell", "buy", "delivery", "dividend", "cash", "trade"),
)
_EXECUTED = re.compile(
    r"(fully |all )?filled|executed|complete[d]?|settled|unsettled|done|confirmed|posted|closed"
    r"|booked|cleared|processed|success(ful)?|ok|traded",
    re.IGNORECASE,
)
_NOT_EXECUTED = re.compile(
    r"cancell?ed|rejected|expired|failed|working|queued|replaced|void(ed)?|deleted|declined", re.I
)
_LEVELS = ("order", "execution", "trade")  # of detail at which a file may list each trade again
_OTHER_LEVELS = re.compile(r".*(lot|summary|wash).*", re.IGNORECASE)
_BOND_OR_FUND = re.compile(
    r"\b(treas\w*|bonds?|notes?|bills?|cds?|certificate|fund|money|sweep|deposit|cash|due)\b|%",
    re.I,
)
_EITHER_CURRENCY = "a currency that is not named"
_FACE_VALUE = 1.05  # a bond is redeemed at about 1 a unit, and no merger pays that little a share


class Transaction(NamedTuple):
    """A copy of one row, for the few steps that compare rows with each other."""

    at: int
    account: str
    symbol: str
    date: datetime.date
    action: str
    words: tuple[str, ...]
    shares: float
    price: float
    cash: float


class Transactions:
    """Rows of trades, as columns. The steps of reading complete each row, or else skip it."""

    def __init__(self, tables: Sequence[Table]) -> None:
        sizes = [len(table) for table in tables]
        text, figure = (partial(np.full, sum(sizes), *fill) for fill in (("", object), [math.nan]))
        self.tables = tables
        self.table_number = np.repeat(np.arange(len(tables)), sizes)
        self.index = np.concatenate([np.arange(size) for size in (0, *sizes)])  # in its table
        self.texts = defaultdict[str, np.ndarray](text)  # by meaning
        self.figures = defaultdict[str, np.ndarray](figure)  # the same, with NaN for a blank
        self.currencies = defaultdict[str, np.ndarray](text)  # of the price, amount, gain and fee
        self.words = text()  # a tuple of the cells that say what was done
        self.action, self.symbol, self.account, self.account_type = text(), text(), text(), text()
        self.skipped = text()  # the reason
        self.written_date, self.date = text(), np.full(sum(sizes), None)
        self.shares = figure()  # negative for a sale
        self.price, self.amount, self.fee, self.gain = figure(), figure(), figure(), figure()
        self.rate = figure()  # units of the account's currency for one of the price's
        self.in_gains_list = np.zeros(sum(sizes), bool)

    @classmethod
    def joined(cls, parts: Sequence["Transactions"]) -> "Transactions":
        """Return the rows of several tables together."""
        if len(parts) == 1:
            return parts[0]
        whole = cls([part.tables[0] for part in parts])
        for number, part in enumerate(parts):
            own = slice(*whole.table_number.searchsorted([number, number + 1]))
            for name in vars(part).keys() - {"tables", "table_number"}:
                source, target = getattr(part, name), getattr(whole, name)
                if isinstance(source, dict):
                    for key, column in source.items():
                        target[key][own] = column
                else:
                    target[own] = source
        return whole

    @property
    def used(self) -> np.ndarray:
        return self.skipped == ""

    @property
    def cash(self) -> np.ndarray:
        """The size of each amount, or 0 where there is none."""
        return np.fmax(abs(self.amount), 0.0)

    def does(self, *actions: str) -> np.ndarray:
        """Mark the rows with any of these actions."""
        return np.any([self.action == action for action in actions], axis=0)

    def has(self, *meanings: str) -> np.ndarray:
        """Mark the rows that have text under any of these meanings."""
        return np.any([self.texts[meaning] != "" for meaning in meanings], axis=0)

    def skip(self, which: np.ndarray, reason: str) -> None:
        """Give a reason to those of the marked rows that have none yet."""
        rows = np.flatnonzero(which)
        self.skipped[rows[self.skipped[rows] == ""]] = reason

    def listed(self, which: np.ndarray) -> list[Transaction]:
        """Return copies of the marked rows."""
        texts = self.account, self.symbol, self.date, self.action, self.words
        columns = (*texts, self.shares, self.price, self.cash)
        return list(map(Transaction, marked(which), *(c[which].tolist() for c in columns)))

    def places(self) -> list[Place]:
        """Return each row's sheet and number."""
        return [(table.sheet.label, n) for table in self.tables for n in table.rows.tolist()]

    def table(self, at: int) -> Table:
        return self.tables[self.table_number[at]]

    def number(self, at: int) -> int:
        """Return a row's number, as a spreadsheet shows it."""
        return int(self.table(at).rows[self.index[at]])

    def where(self, at: int) -> str:
        """Return the file, the sheet and the row, for a message."""
        return f"{self.table(at).where}, row {self.number(at)}"

    def problem(self, at: int, meaning: str, expected: str, remedy: str) -> str:
        """Return the message of an error about a row's cell with a meaning."""
        table = self.table(at)
        return table.cell_message(self.index[at], table.meanings[meaning][0], expected, remedy)


def marked(which: np.ndarray) -> list[int]:
    """Return the indexes of the marked rows."""
    return np.flatnonzero(which).tolist()


def first_filled(*columns: np.ndarray | str) -> np.ndarray:
    """Return each row's first text that is not empty."""
    return np.asarray(reduce(lambda one, other: np.where(one == "", other, one), columns))


def parse_transactions(table: Table, in_gains_list: bool) -> Transactions:
    """Return every row of a table. Those that cannot be trades in stocks are marked as skipped."""
    rows, layout = Transactions([table]), table.layout
    texts, figures = rows.texts, rows.figures
    for meaning in (meaning for meaning in TRADE_MEANINGS if meaning in table.meanings):
        texts[meaning] = cells.texts(table, meaning)
        if meaning in _FIGURES:
            figures[meaning] = cells.amounts(table, table.meanings[meaning][0])
    fees = [np.abs(cells.amounts(table, col)) for col in table.meanings.get("fee", ())]
    rows.fee = np.nansum(fees, axis=0) if fees else np.zeros(len(table))
    words = [table.texts(col).to_pylist() for col in table.meanings.get("action", ())]
    rows.words = np.fromiter(zip(*words, strict=True) if words else [()] * len(table), object)
    declared = layout.actions if layout else {}
    rows.action = each(
        lambda said: _combined([(w, first_match(declared, w) or usual_action(w)) for w in said]),
        rows.words,
    )
    rows.symbol = each(
        lambda s: cells.ticker(layout.symbol_in(s) if layout else s), texts["symbol"]
    )
    rows.written_date = cells.dates(table)
    rows.in_gains_list[:], rows.amount[:] = in_gains_list, figures["amount"]
    rows.shares[:], rows.price[:] = _shares(rows, table.layout), figures["close"]
    rows.price[(rows.price == 0) & ~rows.does("sell")] = math.nan  # some write 0 for a blank
    _set_currencies(rows, table)
    _skip_notes(rows, table)
    rows.skip(rows.does("skip"), "rows that the layout leaves out")
    moves_shares = (rows.shares != 0) & (~np.isnan(rows.shares) | rows.has("shares"))
    _skip_other_assets(rows, moves_shares)
    _skip_unfilled(rows, table, moves_shares)
    _skip_without_shares(rows, moves_shares)
    _skip_repeats(rows)
    return rows


def record_outcomes(file: AccountFile, rows: Transactions) -> None:
    """Record what became of each row, and warn of trades that are lost for want of a ticker."""
    for place, reason, shares in zip(
        rows.places(), rows.skipped, rows.shares.tolist(), strict=True
    ):
        if reason:
            file.skip(place, reason)
        else:
            file.use(place, "purchases" if shares > 0 else "sales")
    for at in marked(rows.skipped == NO_TICKER):
        text = "trades with no ticker, so left out. If one is of a stock, fill its ticker in."
        file.log.add("warning", "not-stocks", text, rows.where(at))


def _combined(words: list[tuple[str, str]]) -> str:
    """Return a row's action from the word in each column and that word's meaning."""
    if not words:
        return "trade"
    actions = {action or UNKNOWN for word, action in words if action or word not in cells.BLANKS}
    if not actions or {"buy", "sell"} <= actions:
        return UNKNOWN
    if "delivery" in actions:  # another column may have the broker's own code for it
        actions -= {UNKNOWN}
    return min(actions, key=lambda action: (*_PRECEDENCE, action).index(action))


def _shares(rows: Transactions, layout: Layout | None) -> np.ndarray:
    written = rows.figures["shares"]
    shares = written * (-1 if layout and layout.negative_shares == "purchase" else 1)
    if suffix := layout and layout.negative_suffix:
        texts = rows.texts["shares"]
        for at in marked(passes(lambda text: text.upper().endswith(suffix.upper()), texts)):
            digits = texts[at][: -len(suffix)].replace(",", "")
            is_number = re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", digits)
            shares[at] = -float(digits) if is_number else written[at]
    return shares


def _set_currencies(rows: Transactions, table: Table) -> None:
    """Find each amount's currency: in its own column, in its cell, or in its column's name."""

    def stated(column: str, meanings: Sequence[str]) -> np.ndarray:
        cols = {m: table.meanings[m][0] for m in meanings if m in table.meanings}
        in_cells = (
            np.where(cells.is_plain_number(table.texts(col)), "", rows.texts[meaning])
            for meaning, col in cols.items()
        )
        return first_filled(
            each(cash.currency_code, rows.texts[column]),
            *(each(cash.currency_within, texts) for texts in in_cells),
            cash.currency_within(*(table.header[col] for col in cols.values())),
        )

    price, amount, gain, fee = (stated(*pair) for pair in _CURRENCY_OF.items())
    units = each(lambda code: major_unit(code)[1], rows.texts["currency"], dtype=float)
    rows.price /= units  # pence to pounds
    inverse = rows.figures["inverse_fx_rate"]
    rate = units * np.where(inverse > 0, 1 / inverse, rows.figures["fx_rate"])
    rows.rate = np.where(rate > 0, rate, math.nan)
    gross, paid = abs(rows.shares * rows.price), abs(rows.amount)
    # These are converted, to a currency that the file does not name.
    converted = (amount == "") & (abs(paid - gross * rows.rate) < abs(paid - gross) - rows.fee)
    price = np.where(converted, price, first_filled(price, amount, gain))
    amount = np.where(converted, cash.NO_CURRENCY, first_filled(amount, price))
    # Beside amounts in two currencies, a gain that names none may be in either.
    gain = first_filled(gain, np.where(amount == price, price, _EITHER_CURRENCY))
    rows.currencies.update(price=price, amount=amount, gain=gain, fee=first_filled(fee, price))


def _skip_notes(rows: Transactions, table: Table) -> None:
    """Skip the comments, the totals and the lines of text."""
    is_dated = passes(cells.is_day, rows.written_date)
    doubtful = (rows.symbol == "") | ~is_dated
    for at, written in zip(marked(doubtful), table.keep(doubtful).all_cells(), strict=True):
        if cells.is_comment(table, written):
            rows.skipped[at] = NOTES
        elif not is_dated[at]:
            symbol, first = rows.symbol[at], next(filter(None, written), "")
            figures = (rows.texts[m][at] for m in ("shares", "close", "amount", "proceeds"))
            is_text = not is_stock_ticker(symbol) or rows.action[at] in ("trade", UNKNOWN)
            labels = first, symbol, rows.written_date[at], *rows.words[at]
            if any(map(cells.TOTAL.fullmatch, labels)):
                rows.skipped[at] = TOTALS
            elif is_text and not any(map(has_digit, figures)):
                rows.skipped[at] = NOTES


def _skip_other_assets(rows: Transactions, moves_shares: np.ndarray) -> None:
    symbol, price = rows.symbol, rows.price
    name, asset_class = rows.texts["name"], rows.texts["asset_class"]
    worth = abs(np.where(rows.in_gains_list, rows.figures["proceeds"], rows.amount))
    per_share = np.where(rows.shares != 0, worth / abs(rows.shares), math.nan)
    is_worth_its_price = abs(per_share - price) <= price / 2
    rows.skip(rows.does("option") | passes(cells.marks_an_option, rows.texts["option"]), "options")
    rows.skip(passes(cells.is_option_symbol, symbol), "options")
    rows.skip(passes(cells.describes_an_option, name) & ~is_worth_its_price, "options")
    for at in marked(rows.used & moves_shares & passes(names_other_assets, asset_class)):
        is_other = is_other_asset(asset_class[at], symbol[at], name[at], price[at], per_share[at])
        if is_other is None and rows.action[at] not in ("transfer", "split"):
            raise DataError(rows.problem(at, "asset_class", *UNCLEAR_CLASS))
        if is_other:
            rows.skipped[at] = "other assets than stocks"
    is_cash = passes(is_money_fund, symbol) | (passes(cash.is_cash_label, symbol) & ~(price > 1))
    for at in marked(price == 1):
        is_cash[at] |= cash.is_fund_at_par(symbol[at], name[at], 0, 1)
    rows.skip(is_cash, "cash and money market funds")
    is_cusip = passes(cells.is_cusip, symbol)
    no_ticker = (symbol == "") | is_cusip | passes(is_isin, symbol)
    for at in marked(rows.used & no_ticker & (moves_shares | rows.does("merger"))):
        is_trade = rows.action[at] not in ("merger", "transfer", "split", "dividend", "cash")
        if _BOND_OR_FUND.search(name[at]) or per_share[at] <= _FACE_VALUE:
            rows.skipped[at] = "bonds and funds with no ticker"
        elif is_trade and (is_cusip[at] or (rows.texts["identifier"][at] and not symbol[at])):
            rows.skipped[at] = NO_TICKER


def _skip_without_shares(rows: Transactions, moves_shares: np.ndarray) -> None:
    """Skip the rows that change no share count. A trade that lacks its count is kept."""
    unnamed = rows.symbol == ""
    rows.skip(moves_shares & unnamed & rows.does("cash", "dividend"), "cash, interest and fees")
    which = rows.used & ~moves_shares
    rows.skipped[which] = [_without_shares(row) for row in rows.listed(which)]


def _without_shares(row: Transaction) -> str:
    if row.action in ("dividend", "delivery") and not (row.price > 0 and row.action == "delivery"):
        return "dividends"
    if row.action == "merger" and row.cash:
        return ""
    if row.action in (*PURCHASES, *SALES):
        return "rows with no shares" if row.shares == 0 and not row.cash else ""
    if row.action == "trade" and row.symbol and math.isnan(row.shares):
        return "rows with no shares" if row.cash and math.isnan(row.price) else ""
    if row.action == "cash" or not row.symbol:
        return "cash, interest and fees"
    return "rows with no shares"


def _skip_unfilled(rows: Transactions, table: Table, moves_shares: np.ndarray) -> None:
    """Skip an order that was not executed, and mark one whose status is not understood."""
    counts_fills = re.fullmatch(
        FILLED_SHARES, normalise_name(table.header[table.meanings["shares"][0]])
    )

    def was_filled(status: str, has_shares: bool) -> bool | None:
        if declared := first_match(table.layout.actions if table.layout else {}, status):
            return declared != "skip"
        # In a list with no sides, these describe the position and not an order.
        is_held = status.lower() in ("open", "active", "held") and not table.meanings.get("action")
        # The rest of an order may be cancelled, but its filled shares were traded.
        if _EXECUTED.fullmatch(status) or is_held or (counts_fills and has_shares):
            return True
        return False if _NOT_EXECUTED.fullmatch(status) else None

    which, statuses = rows.used & rows.has("status"), rows.texts["status"]
    outcomes = each(was_filled, statuses[which], moves_shares[which])
    for at, outcome in zip(marked(which), outcomes, strict=True):
        if outcome is None:
            rows.action[at], rows.words[at] = UNKNOWN, (statuses[at],)
        elif not outcome:
            rows.skipped[at] = "orders that were not executed"


def _skip_repeats(rows: Transactions) -> None:
    """Skip the rows that give an order again: as its fills, as its lots, or in a summary."""
    which = rows.has("detail")
    details = each(str.lower, rows.texts["detail"][which])
    columns = rows.texts["account"][which], rows.symbol[which], details
    listed = set(zip(*columns, strict=True))

    def repeats(account: str, symbol: str, detail: str) -> bool:
        coarsest = next((level for level in _LEVELS if (account, symbol, level) in listed), detail)
        return bool(_OTHER_LEVELS.fullmatch(detail)) or (detail in _LEVELS and detail != coarsest)

    repeating = np.flatnonzero(which)[passes(repeats, *columns)]
    rows.skipped[repeating[rows.skipped[repeating] != TOTALS]] = DETAILS
