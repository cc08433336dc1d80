"""What an account holds, from a plain list or a broker's export."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.account.statement import read_statement
from zipline_sparsetrack.market.constituents.holdings import NOT_EQUITY
from zipline_sparsetrack.market.model import Positions
from zipline_sparsetrack.market.reading import Reading
from zipline_sparsetrack.market.tables.columns import find_columns, plain
from zipline_sparsetrack.market.tables.header import is_number
from zipline_sparsetrack.market.tables.numbers import numbers
from zipline_sparsetrack.market.tables.sheets import Numbered, Row, read_sheets, width
from zipline_sparsetrack.market.tables.table import Table, from_rows
from zipline_sparsetrack.market.tickers import ticker_column
from zipline_sparsetrack.symbols import clean_ticker, is_ticker

_TRANSACTIONS = {"tradedate", "transactiontype", "action", "side", "rundate", "settlementdate"}
_NAMED = 40  # characters of a description that are enough to recognise it
_TOTAL = re.compile(r"(ACCOUNT |POSITIONS |GRAND |SUB)?TOTALS?:?")
_CASH = re.compile(r"\$?(CASH|USD)|\$|CASH[ _].*|(USD|CORE) CASH|\w+\*\*|PENDING ACTIVITY")
_SWEEP = re.compile(r"money market|cash deposit|settlement fund", re.IGNORECASE)
_NOT_A_STOCK = re.compile(r".*\d{6}[CP][\d.]+|\d{3}[0-9A-Z]{5}\d")  # an option's code or a CUSIP


def read_positions(path: str | os.PathLike[str], **options: Any) -> Positions:
    """Read shares and cash, adding up all the accounts and lots in the file.

    The file has ``symbol`` and ``shares`` columns and perhaps a ``CASH`` row, or comes from
    Fidelity, Schwab, Vanguard or Interactive Brokers. Options, futures and bonds are left out and
    named in ``findings``. A short stock is an error, since its proceeds would pass for cash.
    ``decimal`` and ``encoding`` are as for ``read_prices``.
    """
    path, reading = Path(path).expanduser(), Reading(**options)
    sheet = read_sheets(path, reading)[0]
    rows = [(number, row) for number, row in enumerate(sheet.rows(), 1) if any(row)]
    if any(row[1:2] == ["Header"] for _, row in rows):
        tables, cash = read_statement(path, reading, sheet, rows)
    else:
        tables = [from_rows(path, reading, sheet, *block) for block in _blocks(path, rows)]
        cash = 0.0
    shares: dict[str, float] = {}
    for table in tables:
        lots, money = _holdings(table)
        cash += money
        for ticker, count in lots:
            shares[ticker] = shares.get(ticker, 0.0) + count
    held = pd.Series(shares, dtype=float, name="shares").round(9).sort_index()
    if short := list(held.index[held < 0]):
        raise DataError(
            f"{path}: expected long positions, got {held[short[0]]:g} shares of {short[0]}. "
            "Close the short, or remove its row and take its proceeds out of the cash."
        )
    return Positions(held[held > 0], round(float(cash), 6), reading.findings())


def _blocks(path: Path, rows: Numbered) -> list[tuple[Row, Numbered]]:
    """Cut a file at each header, leaving out tables of transactions."""
    blocks: list[tuple[Row, Numbered]] = []
    for number, row in rows:
        if {"symbol", "shares"} <= find_columns(row).keys():
            blocks.append((row, []))
        elif blocks:
            blocks[-1][1].append((number, row))
    filled = [[cell for cell in row if cell] for _, row in rows]
    if not blocks and filled and all(len(row) == 2 and is_number(row[1]) for row in filled):
        return [(["symbol", "shares"], rows)]
    holdings = [block for block in blocks if not _TRANSACTIONS & set(map(plain, block[0]))]
    if not holdings:
        got = "only trades" if blocks else "neither"
        raise DataError(
            f"{path}: expected positions under a symbol and a shares (or quantity) column, got "
            f"{got}. Export the account's positions, or name the columns so."
        )
    return [(header[: width(header)], body) for header, body in holdings]


def _holdings(table: Table) -> tuple[list[tuple[str, float]], float]:
    """Return the ticker and shares of each row of stock, and the sum of the rows of cash."""
    kinds = np.array([_kind(table, table.cells(row)) for row in range(len(table))], object)
    table, is_cash = table.keep(kinds != ""), kinds[kinds != ""] == "cash"
    table.refuse_overlong()
    place, value = table.meanings["shares"][0], table.place("value")
    amounts = numbers(table, place, counts=True)
    if value is not None:
        values = numbers(table.keep(is_cash), value, counts=True)
        amounts[is_cash] = np.where(np.isnan(values), amounts[is_cash], values)
    for row in np.flatnonzero(is_cash & np.isnan(amounts)).tolist():
        amounts[row] = _stray_amount(table, row)
    table.refuse(np.isnan(amounts), place, "a number of shares", "Fill it in or remove the row.")
    tickers = ticker_column(table, table.meanings["symbol"][0])
    return list(zip(tickers[~is_cash], amounts[~is_cash], strict=True)), amounts[is_cash].sum()


def _stray_amount(table: Table, row: int) -> float:
    """Fidelity puts the amount of pending activity under whichever column comes to hand."""
    cells = table.cells(row)
    places = [place for place, cell in enumerate(cells) if "$" in cell and is_number(cell)]
    only = table.keep(np.arange(len(table)) == row)
    return numbers(only, places[0])[0] if len(places) == 1 else 0.0


def _cell(table: Table, cells: Row, meaning: str) -> str:
    return cells[table.meanings[meaning][0]] if meaning in table.meanings else ""


def _kind(table: Table, cells: Row) -> str:
    """Return "stock", "cash" or, for a row that is neither, ""."""
    ticker, name = clean_ticker(_cell(table, cells, "symbol")), _cell(table, cells, "name")
    label = ticker or clean_ticker(name or cells[0])
    counted = is_number(_cell(table, cells, "shares"))
    price = _cell(table, cells, "close")
    at_par = not is_number(price) or bool(re.fullmatch(r"\$?1([.,]0*)?", price))
    if _TOTAL.fullmatch(label) or label.startswith("#"):
        return ""
    # Vanguard alone settles trades from a fund that it lists like any other.
    sweep = "investmentname" in map(plain, table.header) and _SWEEP.search(name)
    if at_par and (_CASH.fullmatch(label) or sweep):
        return "cash"
    other = re.search(NOT_EQUITY, _cell(table, cells, "asset_class"), re.IGNORECASE)
    if is_ticker(ticker) and not other and not _NOT_A_STOCK.fullmatch(ticker):
        lone = sum(map(bool, cells)) == 1 and len(table.header) > 2  # an account's name
        return "" if lone and len(ticker) > 5 else "stock"
    if counted:
        subject = label[:_NAMED] or "a row with no symbol"
        table.reading.note("warning", "not-stocks", "not stocks, so left out.", subject)
    return ""
