"""Past trades, from a broker's history, its list of realised gains, or a plain table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_sparsetrack.broker.blocks import Block, split_blocks
from zipline_sparsetrack.broker.dates import DateParser, make_date_parser
from zipline_sparsetrack.broker.ibkr_statement import is_statement, statement_blocks
from zipline_sparsetrack.broker.model import account_table
from zipline_sparsetrack.broker.table_kinds import FEE_NAMES
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.symbols import clean_ticker, is_money_fund, is_stock_ticker
from zipline_sparsetrack.tables.columns import (
    NOT_EQUITY,
    is_user_column,
    missing_columns,
    normalise_name,
)
from zipline_sparsetrack.tables.date_formats import find_date
from zipline_sparsetrack.tables.header import has_digit
from zipline_sparsetrack.tables.numbers import numbers, numbers_among_words
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.sheets import read_sheets
from zipline_sparsetrack.tables.table import Table

TRADE_COLUMNS = ("date", "symbol", "shares", "price", "fee", "gain", "account")

# Columns by their plain names, the likeliest first. Other readers know them by other meanings.
_DATE = (
    r"(closed?|sold|sale|sell|disposal)date|date(sold|closed|ofsale)|sold",
    r"(trade|run|transaction|activity|exec(ution)?)date.*|datetime|date",
)
_PRICE = (r"(t|trade|exec(ution)?|fill|sale|share)price|proceedspershare", r"price(usd)?")
_GAIN = (r"(fifopnl|total)?reali[sz]ed(pl|gain.*)?|(total)?gain(loss)?",)
# Only the start of the text counts, since a company's name follows it and may be Best Buy.
_BOUGHT = re.compile(r"(you )?(b$|buy|bought|bot|purchase|(dividend )?reinvest)", re.IGNORECASE)
_SOLD = re.compile(r"(you )?(s$|sell|sold|sld|sale)", re.IGNORECASE)
_US_BROKERS = {"rundate", "feescomm"}  # only Fidelity and Schwab have these, and write month first


def read_trades(path: Path, reader: TableReader) -> pd.DataFrame:
    """Return a file's trades in stocks, in ``TRADE_COLUMNS``.

    A sale's shares are negative, and ``gain`` is the broker's own figure or NaN. Reinvested
    dividends are purchases. Other events, such as splits and transfers, are left out.
    """
    sheet = read_sheets(path, reader.options, reader.log)[0]
    rows = sheet.numbered_rows()
    if is_statement(rows):
        blocks = statement_blocks(path, reader, sheet, rows, of_trades=True)
        blocks = [block for block in blocks if block.kind == "trades"]
    else:
        blocks = split_blocks(path, reader, sheet, rows)
    useful = [block for block in blocks if _lists_trades(block)]
    if not useful and not is_statement(rows):  # a statement omits the section if it had none
        if any("value" in block.table.meanings or block.kind == "lots" for block in blocks):
            raise DataError(f"{path}: expected trades, got holdings. Export the account's history.")
        header = (
            blocks[0].table.header if blocks else max((r for _, r in rows), key=len, default=[])
        )
        expected = "trades under date, symbol, shares and price"
        raise missing_columns(path, expected, header, "date=NAME,symbol=NAME,shares=NAME")
    date_parser = make_date_parser(path, rows, reader.options.dayfirst, reader.log)
    names = {normalise_name(name) for block in useful for name in block.table.header}
    if date_parser.dayfirst is None and names & _US_BROKERS:
        date_parser = replace(date_parser, dayfirst=False)
    return account_table(
        TRADE_COLUMNS, [row for block in useful for row in _trades(block, date_parser)]
    )


def join_trades(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return several files' trades, counting once those that two files both list.

    A list of realised gains repeats the history's sales, lot by lot, and is the better source.
    """
    joined = account_table(TRADE_COLUMNS)
    for table in sorted(tables, key=lambda table: table.gain.isna().all()):
        known = _by_day(joined)
        totals = _by_day(table)
        twice = totals.index[np.isclose(totals, known.reindex(totals.index))]
        keys = pd.MultiIndex.from_arrays([table.date, table.symbol, table.shares > 0])
        # Two accounts can buy the same on the same day, so a purchase repeats only in one account.
        other_buyer = (table.shares > 0) & ~table.account.isin(joined.account)
        new = table[~keys.isin(twice) | other_buyer]
        joined = pd.concat(
            [each for each in (joined, new) if len(each)] or [joined], ignore_index=True
        )
    return joined


def _by_day(trades: pd.DataFrame) -> pd.Series:
    return trades.groupby([trades.date, trades.symbol, trades.shares > 0]).shares.sum()


def _lists_trades(block: Block) -> bool:
    """Tell whether a table lists trades. Purchases look like positions, but have no value."""
    table = block.table
    complete = {"symbol", "shares"} <= table.meanings.keys() and _date_column(table) is not None
    return complete and (block.kind in ("trades", "sales") or "value" not in table.meanings)


def _trades(block: Block, date_parser: DateParser) -> list[tuple]:
    if block.kind != "sales":
        _refuse_odd_symbols(block.table)
    table = _stock_rows(block.table)
    shares = numbers(table, table.meanings["shares"][0], counts=True)
    table, shares = table.keep(np.nan_to_num(shares) != 0), shares[np.nan_to_num(shares) != 0]
    table.refuse_overlong()
    if block.kind == "sales":
        shares = -np.abs(shares)
    elif "action" in table.meanings:
        sides = np.array([_side(text) for text in table.texts_of("action")], int)
        if len(sides) and not sides.any():
            remedy = "Write Buy or Sell, or drop the column and make sales negative."
            table.refuse(sides == 0, table.meanings["action"][0], "Buy or Sell", remedy)
        shares = np.abs(shares) * sides
    date = _date_column(table)
    assert date is not None
    # Schwab writes "04/17/2023 as of 04/15/2023", and the second is the day of the trade.
    cells = [text.rpartition(" as of ")[2] for text in table.texts(date).to_pylist()]
    days = [date_parser.read(find_date(cell) or cell) for cell in cells]
    remedy = "If it reads two ways, pass --monthfirst or --dayfirst."
    table.refuse(
        np.array([day is None for day in days], bool) & (shares != 0), date, "a date", remedy
    )
    amounts = partial(numbers_among_words, table, is_amount=has_digit)
    fees = [
        amounts(at)
        for at, name in enumerate(table.header)
        if re.fullmatch(FEE_NAMES, normalise_name(name))
    ]
    columns = (
        days,
        map(clean_ticker, table.texts_of("symbol")),
        shares,
        amounts(_find_by_pattern(table, "close", _PRICE)),
        np.nansum(np.abs(fees), axis=0) if fees else np.zeros(len(table)),
        np.where(shares < 0, amounts(_find_by_pattern(table, "", _GAIN)), np.nan),
        [text or block.account for text in _accounts(table)],
    )
    return [row for row in zip(*columns, strict=True) if row[2]]


def _refuse_odd_symbols(table: Table) -> None:
    """Refuse a dated row without a ticker in a hand-typed list, where it would be a lost trade.

    A broker's file has columns that mark such rows as other assets.
    """
    date = _date_column(table)
    if date is None or {"action", "asset_class", "detail"} & table.meanings.keys():
        return
    cells = zip(table.texts_of("symbol"), table.texts(date).to_pylist(), strict=True)
    odd = [bool(find_date(day)) and not is_stock_ticker(clean_ticker(name)) for name, day in cells]
    remedy = "Correct it, or remove the row if it is no stock."
    table.refuse(np.array(odd, bool), table.meanings["symbol"][0], "a ticker", remedy)


def _stock_rows(table: Table) -> Table:
    """Leave out other assets, footers, and the rows that repeat an order as its fills or lots."""
    details = [text.lower() for text in table.texts_of("detail")]
    level = next((word for word in ("order", "execution", "trade") if word in details), "")
    cells = zip(table.texts_of("symbol"), table.texts_of("asset_class"), details, strict=True)
    wanted = [
        is_stock_ticker(ticker := clean_ticker(symbol))
        and not is_money_fund(ticker)
        and not re.search(NOT_EQUITY, kind, re.IGNORECASE)
        and detail == level
        and not ticker.startswith("TOTAL")
        for symbol, kind, detail in cells
    ]
    return table.keep(np.array(wanted, bool))


def _side(action: str) -> int:
    return 1 if _BOUGHT.match(action) else -1 if _SOLD.match(action) else 0


def _date_column(table: Table) -> int | None:
    col = _find_by_pattern(table, "date", _DATE)
    return table.find_first("date") if col is None else col


def _find_by_pattern(table: Table, meaning: str, patterns: tuple[str, ...]) -> int | None:
    """Return the column that the user gave this meaning, or else the first that fits a pattern."""
    for col in table.meanings.get(meaning, ()):
        if is_user_column(table.header[col], table.options.user_columns):
            return col
    names = [normalise_name(name) if "%" not in name else "" for name in table.header]
    fits = (at for each in patterns for at, name in enumerate(names) if re.fullmatch(each, name))
    return next(fits, None)


def _accounts(table: Table) -> list[str]:
    pairs = zip(table.texts_of("account_name"), table.texts_of("account"), strict=True)
    return [" ".join(filter(None, pair)) for pair in pairs]
