"""Reading a broker's file as entries, or explaining why it has no table of positions."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from zipline_sparsetrack.broker import consistency
from zipline_sparsetrack.broker.blocks import Block, split_blocks, summarised_accounts
from zipline_sparsetrack.broker.cash import NO_CURRENCY, currency_code
from zipline_sparsetrack.broker.dates import make_date_parser
from zipline_sparsetrack.broker.entries import Entry, read_ending_cash, read_entries
from zipline_sparsetrack.broker.ibkr_statement import (
    is_statement,
    stated_stock_value,
    statement_blocks,
)
from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.symbols import is_isin
from zipline_sparsetrack.tables.columns import (
    UserColumns,
    count_names,
    missing_columns,
    normalise_name,
)
from zipline_sparsetrack.tables.header import has_digit
from zipline_sparsetrack.tables.numbers import numbers
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.sheets import HEAD_ROWS, NumberedRows, read_sheets

_AS_OF = ("reportdate", "asofdate", "asof", "statementdate", "cobdate", "holdingsdate")
_NOT_HOLDINGS = {"sales": "only realised sales", "trades": "only trades"}


def read_export(path: Path, reader: TableReader) -> list[Entry]:
    """Return every row of positions, lots, cash and totals in a file."""
    rows, blocks = _first_sheet_of_positions(path, reader)
    date_parser = make_date_parser(path, rows, reader.options.dayfirst, reader.log)
    accounts = summarised_accounts(blocks)
    entries: list[Entry] = []
    for number, block in enumerate(blocks):
        if _has_holdings(block):
            found = _latest(read_entries(block, date_parser, accounts), block)
        elif block.kind == "cash":
            found = list(read_ending_cash(block, block.base_currency or _base_currency(blocks)))
        else:
            continue
        entries += [replace(entry, block=number) for entry in found]
    if not any(entry.role == "stock" for entry in entries):
        _refuse_isins(path, [entry.label for entry in entries])
    if is_statement(rows):
        _check_statement(blocks, entries, path, reader.log)
    if any(entry.date is None for entry in entries):
        dates = {entry.date for entry in entries} - {None}
        date = dates.pop() if len(dates) == 1 else date_parser.statement_date(rows)
        entries = [replace(entry, date=entry.date or date) for entry in entries]
    return entries


def _has_holdings(block: Block) -> bool:
    has_symbols = bool(block.symbol) or "symbol" in block.table.meanings
    return has_symbols and block.kind in ("positions", "lots")


def _first_sheet_of_positions(path: Path, reader: TableReader) -> tuple[NumberedRows, list[Block]]:
    sheets = []
    for sheet in read_sheets(path, reader.options, reader.log):
        rows = sheet.numbered_rows()
        split = statement_blocks if is_statement(rows) else split_blocks
        sheets.append((sheet.title, rows, split(path, reader, sheet, rows)))
    useful = [sheet for sheet in sheets if _is_an_account(*sheet[1:])]
    if not useful:
        rows, blocks = sheets[0][1:] if sheets else ([], [])
        raise _no_positions_error(path, reader.options.user_columns, rows, blocks)
    title, rows, blocks = useful[0]
    if len(useful) > 1:
        reader.log.add("warning", "skipped", f'only the sheet "{title}" is read.', path.name)
    return rows, blocks


def _is_an_account(rows: NumberedRows, blocks: list[Block]) -> bool:
    """Tell whether a sheet describes an account.

    A statement omits its positions when there are none. Any other file must list them.
    """
    return is_statement(rows) or any(map(_has_holdings, blocks))


def _no_positions_error(
    path: Path, user_columns: UserColumns, rows: NumberedRows, blocks: list[Block]
) -> DataError:
    for block in blocks:
        if got := _NOT_HOLDINGS.get(block.kind):
            return DataError(
                f"{path}: expected positions, got {got}. Export what the account holds now."
            )
    header = _likely_header(rows, user_columns)
    _refuse_isins(path, [cell for _, row in rows for cell in row], header)
    expected = "positions under a symbol and a shares (or quantity) column"
    return missing_columns(path, expected, header, "symbol=NAME,shares=NAME")


def _likely_header(rows: NumberedRows, user_columns: UserColumns) -> list[str]:
    def score(row: list[str]) -> tuple[int, int]:
        words = [cell for cell in row if cell and not has_digit(cell)]
        return len(words), count_names(row, user_columns)

    return max((row for _, row in rows[:HEAD_ROWS]), key=score, default=[])


def _refuse_isins(path: Path, cells: list[str], header: list[str] | None = None) -> None:
    if isin := next(filter(is_isin, cells), None):
        seen = f" under {', '.join(filter(None, header[:HEAD_ROWS]))}" if header else ""
        raise DataError(
            f"{path}: expected tickers, got ISINs such as {isin}{seen}. Add a column of tickers "
            'headed "symbol". Name other columns as in --columns symbol=NAME,shares=NAME.'
        )


def _latest(entries: list[Entry], block: Block) -> list[Entry]:
    """Keep each account's last day, where a table has its positions as of several."""
    table = block.table
    date_names = (normalise_name(table.header[col]) for col in table.meanings.get("date", ()))
    if not any(name in _AS_OF for name in date_names):
        return entries
    dated = sorted((entry.date, entry.account) for entry in entries if entry.date)
    last = {account: date for date, account in dated}
    held = {(entry.account, entry.label, entry.date) for entry in entries if not entry.is_lot}
    if len({(account, label) for account, label, _ in held}) == len(held):
        return entries  # a fund's price is often a day older than the stocks'
    table.note("info", "dates", "positions on several dates, of which the last is read.")
    return [entry for entry in entries if entry.date in (None, last.get(entry.account))]


def _base_currency(blocks: list[Block]) -> str:
    """Return an Interactive Brokers Flex query's base currency: the one with an FX rate of 1."""
    base = ""
    for table in (block.table for block in blocks):
        if {"fx_rate", "currency"} <= table.meanings.keys() and len(table):
            at_one = np.flatnonzero(numbers(table, table.meanings["fx_rate"][0]) == 1)
            if len(at_one):
                return currency_code(table.cells(at_one[0])[table.meanings["currency"][0]])
            base = NO_CURRENCY
    return base


def _check_statement(
    blocks: list[Block], entries: list[Entry], path: Path, log: FindingLog
) -> None:
    """Compare the stocks that were read with what the statement's other sections say of them."""
    rows = [entry for entry in entries if entry.role != "total" and not entry.is_lot]
    stocks = [entry for entry in rows if entry.asset_class.lower().startswith("stock")]
    stocks = stocks or [entry for entry in rows if entry.role == "stock"]
    stated, found = stated_stock_value(blocks), sum(map(consistency.market_value, stocks))
    in_base = all(entry.currency == blocks[-1].base_currency for entry in stocks)
    if in_base and not np.isnan(stated - found):
        if not consistency.agrees_with_total(stated, found, len(stocks)):
            problem = (
                f"Net Asset Value has stocks worth {stated:,.2f}, but Open Positions {found:,.2f}."
            )
            consistency.unreconciled(log, path.name, problem)
    elif not any(map(_has_holdings, blocks)):
        unread = [b for b in blocks if b.kind == "other" and "symbol" in b.table.meanings]
        if any(len(block.table) for block in unread):
            problem = "there are positions, but no section called Open Positions."
            consistency.unreconciled(log, path.name, problem)
