"""The rows of a broker's tables, parsed and classified as stock, cash, total or other."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np

from zipline_sparsetrack._base.currencies import major_unit
from zipline_sparsetrack._base.symbols import clean_ticker, is_stock_ticker, is_ticker
from zipline_sparsetrack.broker import cash, cells
from zipline_sparsetrack.broker.accounts import account_label
from zipline_sparsetrack.broker.asset_classes import (
    UNCLEAR_CLASS,
    is_other_asset,
    names_other_assets,
)
from zipline_sparsetrack.broker.blocks import Block
from zipline_sparsetrack.broker.dates import DateParser, is_future
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.date_formats import Date, is_date
from zipline_sparsetrack.tables.header import has_digit, is_number
from zipline_sparsetrack.tables.layouts import first_match
from zipline_sparsetrack.tables.numbers import numbers
from zipline_sparsetrack.tables.sheets import Row
from zipline_sparsetrack.tables.table import Table

# "fund" is a money fund that the broker lists apart from stocks. It may be the sweep fund.
Role = Literal["stock", "cash", "fund", "other", "total"]

BASE_SUMMARY = "CASH IN THE BASE CURRENCY"  # the label of a sum of balances in several currencies

_LOT = re.compile(r"(tax )?lot ?#? ?\d", re.IGNORECASE)
_NUMBER_COLUMNS = ("shares", "close", "value", "basis", "unit_cost", "multiplier")
_NOT_REINVESTED = ("no", "n", "false", "off", "0", "cash")
_LONGEST_TICKER = 5  # letters; a longer word alone on its row is a heading


class Entry(NamedTuple):
    """One row. The value of a row of cash is its amount."""

    row: int
    role: Role
    label: str  # the ticker, or the description of a row without one
    account: str = ""
    currency: str = ""
    shares: float = math.nan
    price: float = math.nan
    value: float = math.nan
    basis: float = math.nan
    multiplier: float = 1.0
    asset_class: str = ""
    date: Date = None
    acquired: Date = None
    is_lot: bool | None = False  # None where only the sum of the other rows can tell
    various: bool = False  # a word such as "Various" stands in place of the day of purchase
    account_type: str = ""
    block: int = 0
    sheet: str = ""
    name: str = ""  # the broker's description
    identifier: str = ""  # its CUSIP or ISIN
    reinvests: bool | None = None  # its dividends, if the file says


def read_entries(block: Block, date_parser: DateParser, accounts: Collection[str]) -> list[Entry]:
    """Return the rows of a table of positions or lots. ``accounts`` may head groups of rows."""
    table, account = block.table, block.account
    entries: list[Entry] = []
    column_amounts = cache(partial(cells.amounts, table))
    figures = {name: column_amounts(table.find_first(name)).tolist() for name in _NUMBER_COLUMNS}
    read_date, label_of = cache(date_parser.read), cache(partial(first_match, block.labels))
    above: Entry | None = None  # the position that a row of a lot belongs to
    for row, written in enumerate(table.all_cells()):
        filled = [cell for cell in written if cell]
        if len(filled) == 1 and filled[0] in accounts:
            account = filled[0]
        elif filled and not cells.is_comment(table, written):
            texts = _texts(table, written)
            amounts = {name: values[row] for name, values in figures.items()}
            entry = _entry(block, row, written[0], texts, amounts, read_date, label_of)
            entry = entry._replace(account=_account(texts) or account)
            if above and _is_lot_of_row_above(texts):
                acquired = read_date(texts.get("acquired") or texts["symbol"])
                lot = entry._replace(role=above.role, label=above.label, account=above.account)
                lot = lot._replace(currency=above.currency, acquired=acquired, is_lot=True)
                if entries[-1] is above and above.is_lot is None:
                    entries[-1] = above._replace(is_lot=False)
                entries.append(_complete(lot, table, row, column_amounts))
            elif _is_data_row(entry, filled, table):
                entries.append(above := _complete(entry, table, row, column_amounts))
    kept = [entry.row for entry in entries if entry.role in ("stock", "cash", "fund")]
    table.keep(np.isin(table.rows, kept)).refuse_overlong()
    return entries


def read_ending_cash(block: Block, base_currency: str) -> Iterator[Entry]:
    """Yield the balances in a table of cash.

    A row with no currency is the sum of all of them in the base currency, so it counts only alone.
    """
    table = block.table
    amounts = numbers(table, table.meanings["ending_cash"][0], counts=True)
    latest: dict[tuple[str, str], Entry] = {}
    for row in np.flatnonzero(~np.isnan(amounts)).tolist():
        texts = _texts(table, table.cells(row))
        account = _account(texts) or block.account
        currency = cash.currency_code(texts.get("currency", ""))
        latest[account, currency] = Entry(
            int(table.rows[row]), "cash", "CASH", account, currency, value=float(amounts[row])
        )
    itemised = {account for account, currency in latest if currency}
    for (account, currency), entry in latest.items():
        if currency:
            yield entry
        elif account not in itemised:
            yield entry._replace(label=BASE_SUMMARY, currency=base_currency)


def _texts(table: Table, row: Row) -> dict[str, str]:
    """Return a row's cells by meaning."""
    found = {meaning: row[cols[0]] for meaning, cols in table.meanings.items()}
    return {meaning: "" if cell in cells.BLANKS else cell for meaning, cell in found.items()}


def _account(texts: dict[str, str]) -> str:
    name, number, kind = (texts.get(m, "") for m in ("account_name", "account", "account_type"))
    return account_label(name, number, kind, "account_name" in texts)


def _entry(
    block: Block,
    row: int,
    first: str,
    texts: dict[str, str],
    amounts: dict[str, float],
    read_date: Callable[[str], Date],
    label_of: Callable[[str], str],
) -> Entry:
    table = block.table
    ticker = cells.ticker(texts.get("symbol", ""))
    shares, price, value = amounts["shares"], amounts["close"], amounts["value"]
    if texts.get("action", "").lower() == "short":
        shares = -abs(shares)
    price /= major_unit(texts.get("currency", ""))[1]  # pence to pounds
    if block.symbol and not cells.TOTAL.fullmatch(first.upper()) and not math.isnan(shares):
        ticker = ticker or block.symbol
    label = ticker or clean_ticker(texts.get("name") or first)
    is_declared_cash = label_of(texts.get("symbol") or label) == "cash"
    role = _role(ticker, label, texts, amounts, is_declared_cash)
    if role in ("stock", "other", None) and cells.marks_an_option(texts.get("option", "")):
        role, label = "other", f"{label} option"
    elif role is None:
        raise DataError(table.cell_message(row, table.meanings["asset_class"][0], *UNCLEAR_CLASS))
    elif role == "other" and abs(shares) > 0:
        _refuse_a_note(table, row, ticker, texts)
    named = [table.header[table.meanings["value"][0]]] if "value" in table.meanings else []
    mentions = [label if role == "cash" else "", texts.get("value", ""), texts["shares"], *named]
    currency = cash.currency_code(texts.get("currency", "")) or cash.currency_within(*mentions)
    of_value = cash.currency_code(texts.get("amount_currency", "")) or cash.currency_within(*named)
    if role == "stock" and of_value not in ("", currency):
        value = math.nan  # converted to the account's currency, so not comparable with the price
    return Entry(
        row=int(table.rows[row]),
        role=role,
        label=label,
        currency=currency,
        shares=shares,
        price=price,
        value=value,
        basis=amounts["unit_cost"] * shares if math.isnan(amounts["basis"]) else amounts["basis"],
        multiplier=1.0 if math.isnan(amounts["multiplier"]) else amounts["multiplier"],
        asset_class=texts.get("asset_class", ""),
        date=read_date(texts.get("date", "")),
        acquired=read_date(texts.get("acquired", "")),
        is_lot=_is_lot(texts),
        various=texts.get("acquired", "")[:1].isalpha() and not is_date(texts["acquired"]),
        account_type=texts.get("account_type") or block.account_type,
        name=texts.get("name", ""),
        identifier=cells.identifier(texts.get("identifier", "")),
        reinvests=texts["reinvest"].lower() not in _NOT_REINVESTED
        if texts.get("reinvest")
        else None,
    )


def _role(
    ticker: str,
    label: str,
    texts: dict[str, str],
    amounts: dict[str, float],
    is_declared_cash: bool,
) -> Role | None:
    """Return what a row is, or None if its asset class leaves that open."""
    shares, price = amounts["shares"], amounts["close"]
    if shares > 0 and (math.isnan(price) or price == 1) and amounts["value"] > 0:
        # An option at 1.00 is worth a hundred times its quantity, and a deposit just that.
        price = round(amounts["value"] / shares, 2)
    name, asset_class = texts.get("name", ""), texts.get("asset_class", "")
    if cells.TOTAL.fullmatch(label) and (ticker or math.isnan(amounts["close"])):
        return "total"
    # A broker's mark for cash, such as two stars, may also be a footnote's on a stock.
    is_marked = is_declared_cash and (price == 1 or math.isnan(shares) or not is_ticker(label))
    at_par = math.isnan(amounts["close"]) or price in (0, 1)
    if is_marked or (cash.is_cash_label(label) and at_par):
        return "cash"
    description = f"{name or label} {asset_class}"
    if cash.is_fund_at_par(ticker, description, shares, price):
        is_listed_apart = ticker and names_other_assets(asset_class)
        return "fund" if is_listed_apart and not cash.is_sweep(description) else "cash"
    worth = amounts["value"] / shares if shares else math.nan
    is_other = is_other_asset(asset_class, ticker, name, amounts["close"], worth)
    if is_other is None:
        return None
    return "stock" if is_stock_ticker(ticker) and not is_other else "other"


def _refuse_a_note(table: Table, row: int, ticker: str, texts: dict[str, str]) -> None:
    """Refuse a note after a ticker, which may say that the shares are restricted or short."""
    is_stated = names_other_assets(texts.get("asset_class", "")) or is_stock_ticker(ticker)
    if ticker and not is_stated and cells.is_ticker_with_a_note(texts.get("symbol", "")):
        remedy = "Remove the note if these shares may be traded, or else the row."
        col = table.meanings["symbol"][0]
        raise DataError(table.cell_message(row, col, "a ticker alone", remedy))


def _is_lot(texts: dict[str, str]) -> bool | None:
    if detail := texts.get("detail", "").lower():
        return "lot" in detail
    if "acquired" not in texts:
        return False
    return True if is_date(texts["acquired"]) or is_number(texts["acquired"]) else None


def _is_lot_of_row_above(texts: dict[str, str]) -> bool:
    """Tell whether a row has a date or "Lot 1" for its ticker, or a date and no ticker at all."""
    symbol = texts.get("symbol")
    if symbol:
        return bool(_LOT.match(symbol)) or (is_date(symbol) and not symbol.isdigit())
    return symbol == "" and not texts.get("name") and is_date(texts.get("acquired", ""))


def _is_data_row(entry: Entry, filled: list[str], table: Table) -> bool:
    """Tell a row with an amount from a heading or a footer."""
    if not (math.isnan(entry.shares) and math.isnan(entry.value)):
        return True
    if filled[0].endswith(":"):
        return False
    if len(filled) == 1 and len(table.header) > 2:
        heading = len(entry.label) > _LONGEST_TICKER or filled[0].istitle()
        return entry.role == "stock" and not heading
    return entry.role in ("stock", "cash")


def _complete(
    entry: Entry, table: Table, row: int, column_amounts: Callable[[int], np.ndarray]
) -> Entry:
    """Give a row of cash its amount, and refuse a row that cannot be a holding."""
    col = table.meanings["shares"][0]
    if entry.role == "stock" and math.isnan(entry.shares):
        raise DataError(
            table.cell_message(row, col, "a number of shares", "Fill it in or remove the row.")
        )
    if day := next((day for day in (entry.acquired, entry.date) if day and is_future(day)), None):
        raise DataError(
            f"{table.where}, row {entry.row}: expected a date that is not in the future, got "
            f"{day}. Correct it."
        )
    if entry.role in ("cash", "fund") and math.isnan(entry.value):
        written = _texts(table, table.cells(row)).get("value", "")
        if has_digit(written):
            raise DataError(
                table.cell_message(row, table.meanings["value"][0], "a number", "Fix the cell.")
            )
        amount = (
            _misplaced_amount(table, row, column_amounts)
            if math.isnan(entry.shares)
            else entry.shares
        )
        return entry._replace(value=amount)
    return entry


def _misplaced_amount(table: Table, row: int, column_amounts: Callable[[int], np.ndarray]) -> float:
    """Return the one dollar amount in a row of cash, which a broker may put in any column."""
    written, shares = table.cells(row), table.meanings["shares"][0]
    cols = [col for col, cell in enumerate(written) if "$" in cell and is_number(cell)]
    if len(cols) == 1:
        return float(column_amounts(cols[0])[row])
    if written[shares] not in cells.BLANKS:
        numbers(table.row(row), shares)  # this refuses a word where the amount should be
    return 0.0
