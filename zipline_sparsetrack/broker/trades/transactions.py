"""The rows of a table of trades, each parsed or else skipped for a reason."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from zipline_sparsetrack._base.currencies import major_unit
from zipline_sparsetrack._base.symbols import is_isin, is_money_fund, is_stock_ticker
from zipline_sparsetrack.broker import cash, cells
from zipline_sparsetrack.broker.account_file import NOTES, AccountFile, Place
from zipline_sparsetrack.broker.actions import usual_action
from zipline_sparsetrack.broker.asset_classes import UNCLEAR_CLASS, is_other_asset
from zipline_sparsetrack.broker.trades.columns import FILLED_SHARES, TRADE_MEANINGS
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.date_formats import Date
from zipline_sparsetrack.tables.header import has_digit
from zipline_sparsetrack.tables.layouts import first_match
from zipline_sparsetrack.tables.table import Table

UNKNOWN = "refuse"  # the action of a row whose words are not understood
# The reasons for skipping a row on which later steps depend.
TOTALS, DETAILS, NO_TICKER = "totals", "details of other rows", "securities with no ticker"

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
_OPENS, _CLOSES = (re.compile(rf"\b({w})\b", re.I) for w in (r"o|open\w*", r"c|clos\w+"))
_LEVELS = ("order", "execution", "trade")  # of detail at which a file may list each trade again
_OTHER_LEVELS = re.compile(r".*(lot|summary|wash).*", re.IGNORECASE)
_BOND_OR_FUND = re.compile(
    r"\b(treas\w*|bonds?|notes?|bills?|cds?|certificate|fund|money|sweep|deposit|cash|due)\b|%",
    re.I,
)
_EITHER_CURRENCY = "a currency that is not named"
_FACE_VALUE = 1.05  # a bond is redeemed at about 1 a unit, and no merger pays that little a share


@dataclass(eq=False)
class Transaction:
    """One row of a table of trades. The steps of reading complete it, or give it a ``skipped``."""

    table: Table
    index: int  # in the table
    texts: dict[str, str]  # by meaning
    figures: dict[str, float]  # the same for numbers, with NaN for a blank
    words: list[str]  # the cells that say what was done
    action: str
    symbol: str
    account: str = ""
    account_type: str = ""
    skipped: str = ""  # the reason
    date: Date = None
    shares: float = math.nan  # negative for a sale
    price: float = math.nan
    amount: float = math.nan
    fee: float = 0.0
    gain: float = math.nan
    rate: float = math.nan  # units of the account's currency for one of the price's
    in_gains_list: bool = False
    currencies: dict[str, str] = field(default_factory=dict)  # of the price, amount, gain and fee

    @property
    def place(self) -> Place:
        return self.table.sheet.label, int(self.table.rows[self.index])

    @property
    def where(self) -> str:
        """The file, the sheet and the row, for a message."""
        return f"{self.table.where}, row {self.place[1]}"

    @property
    def cash(self) -> float:
        """The size of its amount, or 0 if it has none."""
        return abs(self.amount) if abs(self.amount) > 0 else 0.0

    @property
    def is_short_sale(self) -> bool:
        """Whether it opens or covers a short position, by its action or by its effect."""
        effect = _OPENS if self.shares < 0 else _CLOSES
        return self.action in ("short", "cover") or bool(effect.search(self.texts["effect"]))

    def problem(self, meaning: str, expected: str, remedy: str) -> str:
        """Return the message of an error about this row's cell with a meaning."""
        return self.table.cell_message(
            self.index, self.table.meanings[meaning][0], expected, remedy
        )


def parse_transactions(table: Table, in_gains_list: bool) -> list[Transaction]:
    """Return every row of a table. Those that cannot be trades in stocks are marked as skipped."""
    meanings = [meaning for meaning in TRADE_MEANINGS if meaning in table.meanings]
    columns = {meaning: cells.texts(table, meaning) for meaning in meanings}
    figures = {m: cells.amounts(table, table.meanings[m][0]) for m in meanings if m in _FIGURES}
    fees = [np.abs(cells.amounts(table, col)) for col in table.meanings.get("fee", ())]
    figures["fee"] = np.nansum(fees, axis=0) if fees else np.zeros(len(table))
    words = [table.texts(col).to_pylist() for col in table.meanings.get("action", ())]
    declared = table.layout.actions if table.layout else {}
    action_of = cache(lambda word: first_match(declared, word) or usual_action(word))
    symbol_in = cache(
        lambda text: cells.ticker(table.layout.symbol_in(text) if table.layout else text)
    )
    in_header = {
        column: cash.currency_within(
            *(table.header[table.meanings[m][0]] for m in own if m in meanings)
        )
        for column, own in _CURRENCY_OF.items()
    }
    rows = []
    for index in range(len(table)):
        texts = defaultdict(str, {meaning: column[index] for meaning, column in columns.items()})
        own = defaultdict(lambda: math.nan, {m: float(each[index]) for m, each in figures.items()})
        said = [column[index] for column in words]
        action = _combined([(word, action_of(word)) for word in said])
        row = Transaction(table, index, texts, own, said, action, symbol_in(texts["symbol"]))
        row.in_gains_list, row.fee = in_gains_list, own["fee"]
        row.shares, row.price, row.amount = _shares(row), own["close"], own["amount"]
        if row.price == 0 and row.action != "sell":  # some brokers write 0 for a blank
            row.price = math.nan
        _set_currencies(row, in_header)
        row.skipped = _reason_to_skip(row)
        rows.append(row)
    _skip_repeats(rows)
    return rows


def note_skipped(file: AccountFile, rows: Sequence[Transaction]) -> None:
    """Record the rows that are skipped, and warn of trades that are lost for want of a ticker."""
    for row in rows:
        if row.skipped:
            file.skip(row.place, row.skipped)
        if row.skipped == NO_TICKER:
            text = "trades with no ticker, so left out. If one is of a stock, fill its ticker in."
            file.log.add("warning", "not-stocks", text, row.where)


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


def _shares(row: Transaction) -> float:
    layout, text = row.table.layout, row.texts["shares"]
    shares = row.figures["shares"]
    if layout and layout.negative_suffix and text.upper().endswith(layout.negative_suffix.upper()):
        digits = text[: -len(layout.negative_suffix)].replace(",", "")
        return -float(digits) if re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", digits) else shares
    return -shares if layout and layout.negative_shares == "purchase" else shares


def _set_currencies(row: Transaction, in_header: dict[str, str]) -> None:
    """Find each amount's currency: in its own column, in its cell, or in its column's name."""
    price, amount, gain, fee = (
        cash.currency_code(row.texts[column])
        or cash.currency_within(*(row.texts[meaning] for meaning in meanings))
        or in_header[column]
        for column, meanings in _CURRENCY_OF.items()
    )
    units = major_unit(row.texts["currency"])[1]  # pence to pounds
    row.price /= units
    inverse = row.figures["inverse_fx_rate"]
    rate = units * (1 / inverse if inverse > 0 else row.figures["fx_rate"])
    row.rate = rate if rate > 0 else math.nan
    gross, paid = abs(row.shares * row.price), abs(row.amount)
    if not amount and abs(paid - gross * row.rate) < abs(paid - gross) - row.fee:
        amount = cash.NO_CURRENCY  # converted, to a currency that the file does not name
    else:
        price = price or amount or gain
    amount = amount or price
    # Beside amounts in two currencies, a gain that names none may be in either.
    gain = gain or (price if amount == price else _EITHER_CURRENCY)
    row.currencies = {"price": price, "amount": amount, "gain": gain, "fee": fee or price}


def _reason_to_skip(row: Transaction) -> str:
    """Return why a row is no trade in a stock, or "" if it may be one."""
    texts = row.texts
    has_figures = any(has_digit(texts[m]) for m in ("shares", "close", "amount", "proceeds"))
    if not (row.symbol and cells.is_day(texts["date"])):
        written = row.table.cells(row.index)
        first = next(filter(None, written), "")
        if cells.is_comment(row.table, written):
            return NOTES
        if not cells.is_day(texts["date"]) and any(
            cells.TOTAL.fullmatch(text) for text in (first, row.symbol, texts["date"], *row.words)
        ):
            return TOTALS
        is_text = not is_stock_ticker(row.symbol) or row.action in ("trade", UNKNOWN)
        if not has_figures and not cells.is_day(texts["date"]) and is_text:
            return NOTES
    if row.action == "skip":
        return "rows that the layout leaves out"
    return _other_asset(row) or _unfilled(row) or _without_shares(row)


def _other_asset(row: Transaction) -> str:
    texts, symbol = row.texts, row.symbol
    if row.action == "option" or cells.marks_an_option(texts["option"]):
        return "options"
    worth = abs(row.figures["proceeds"] if row.in_gains_list else row.amount)
    per_share = worth / abs(row.shares) if row.shares else math.nan
    is_worth_its_price = abs(per_share - row.price) <= row.price / 2
    if cells.is_option_symbol(symbol) or (
        cells.describes_an_option(texts["name"]) and not is_worth_its_price
    ):
        return "options"
    is_other = is_other_asset(texts["asset_class"], symbol, texts["name"], row.price, per_share)
    if _moves_shares(row) and is_other is None and row.action not in ("transfer", "split"):
        raise DataError(row.problem("asset_class", *UNCLEAR_CLASS))
    if _moves_shares(row) and is_other:
        return "other assets than stocks"
    is_deposit = row.price == 1 and cash.is_fund_at_par(symbol, texts["name"], 0, row.price)
    if is_deposit or is_money_fund(symbol) or (cash.is_cash_label(symbol) and not row.price > 1):
        return "cash and money market funds"
    if (symbol and not cells.is_cusip(symbol) and not is_isin(symbol)) or not (
        _moves_shares(row) or row.action == "merger"
    ):
        return ""
    if _BOND_OR_FUND.search(texts["name"]) or per_share <= _FACE_VALUE:
        return "bonds and funds with no ticker"
    is_trade = row.action not in ("merger", "transfer", "split", "dividend", "cash")
    is_named = cells.is_cusip(symbol) or (texts["identifier"] and not symbol)
    return NO_TICKER if is_trade and is_named else ""


def _moves_shares(row: Transaction) -> bool:
    return row.shares != 0 and (not math.isnan(row.shares) or bool(row.texts["shares"]))


def _without_shares(row: Transaction) -> str:
    """Return what a row is that changes no share count. A trade that lacks its count is kept."""
    if _moves_shares(row):
        is_money = row.action in ("cash", "dividend") and not row.symbol
        return "cash, interest and fees" if is_money else ""
    is_paid = abs(row.amount) > 0
    if row.action in ("dividend", "delivery") and not (row.price > 0 and row.action == "delivery"):
        return "dividends"
    if row.action == "merger" and is_paid:
        return ""
    if row.action in ("buy", "sell", "short", "cover", "delivery"):
        return "rows with no shares" if row.shares == 0 and not is_paid else ""
    if row.action == "trade" and row.symbol and math.isnan(row.shares):
        return "rows with no shares" if is_paid and math.isnan(row.price) else ""
    if row.action == "cash" or not row.symbol:
        return "cash, interest and fees"
    return "rows with no shares"


def _unfilled(row: Transaction) -> str:
    """Skip an order that was not executed, and mark one whose status is not understood."""
    table, status = row.table, row.texts["status"]
    shares_name = normalise_name(table.header[table.meanings["shares"][0]])
    declared = first_match(table.layout.actions if table.layout and status else {}, status)
    if declared == "skip":
        return "orders that were not executed"
    if declared or not status or _EXECUTED.fullmatch(status):
        return ""
    if status.lower() in ("open", "active", "held") and not row.words:
        return ""  # in a list with no sides, this describes the position and not an order
    if re.fullmatch(FILLED_SHARES, shares_name) and _moves_shares(row):
        return ""  # the rest of the order may be cancelled, but these shares were traded
    if _NOT_EXECUTED.fullmatch(status):
        return "orders that were not executed"
    row.action, row.words = UNKNOWN, [status]
    return ""


def _skip_repeats(rows: list[Transaction]) -> None:
    """Skip the rows that give an order again: as its fills, as its lots, or in a summary."""
    levels = defaultdict(set)
    for row in rows:
        levels[row.texts["account"], row.symbol].add(row.texts["detail"].lower())
    for row in (row for row in rows if row.texts["detail"] and row.skipped != TOTALS):
        detail, listed = row.texts["detail"].lower(), levels[row.texts["account"], row.symbol]
        coarsest = next((level for level in _LEVELS if level in listed), detail)
        if _OTHER_LEVELS.fullmatch(detail) or (detail in _LEVELS and detail != coarsest):
            row.skipped = DETAILS
