"""Reading a file's tables of positions: finding their columns, or explaining why it has none."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.symbols import is_isin
from zipline_sparsetrack.broker import cells, consistency
from zipline_sparsetrack.broker.account_file import AccountFile
from zipline_sparsetrack.broker.accounts import is_retirement_name
from zipline_sparsetrack.broker.actions import leading_action
from zipline_sparsetrack.broker.blocks import Block, summarised_accounts
from zipline_sparsetrack.broker.cash import NO_CURRENCY, currency_code
from zipline_sparsetrack.broker.column_plan import ColumnPlan
from zipline_sparsetrack.broker.entries import Entry, read_ending_cash, read_entries
from zipline_sparsetrack.broker.table_kinds import SOLD_ON
from zipline_sparsetrack.broker.unknown_tables import refuse_unknown_table
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.numbers import numbers
from zipline_sparsetrack.tables.sheets import HEAD_ROWS
from zipline_sparsetrack.tables.table import Table

_AS_OF = ("reportdate", "asofdate", "asof", "statementdate", "cobdate", "holdingsdate")
_NOT_HOLDINGS = {"gains": "realised sales", "trades": "trades"}
_CASH_MEANINGS = ("ending_cash", "currency", "account", "account_name")
_EXPECTED = "positions under a symbol and a shares (or quantity) column"

ReadTables = list[tuple[Table, Sequence[str]]]  # each with the meanings that were read from it


POSITION_MEANINGS = (
    *("symbol", "name", "shares", "close", "value", "currency", "amount_currency", "date"),
    *("acquired", "basis", "unit_cost", "account", "account_name", "account_type", "asset_class"),
    *("multiplier", "option", "detail", "action", "fx_rate", "reinvest", "identifier"),
)
_PRICE_CURRENCY = r".*(price|local|trad|quot|instrument|security|listing).*"
_OPINIONS = r"(?!.*(rating|recommend|signal|analyst|opinion|consensus|note|comment|memo|desc)).*"
_NOT_A_TERM = r"(?!.*(term|period|hold|held|time|gain|tax|stlt|ltst)).*"  # also short or long


def read_export(file: AccountFile, one_account: bool) -> tuple[list[Entry], ReadTables]:
    """Return every row of positions, lots, cash and totals in a file, and the tables read.

    ``one_account`` says that the user will pick one of the file's accounts.
    """
    blocks, accounts = file.blocks, summarised_accounts(file.blocks)
    _require_holdings(file)
    entries: list[Entry] = []
    tables: ReadTables = []
    for number, block in enumerate(blocks):
        if has_holdings(block):
            block = replace(block, table=position_columns(block.table))
            found = _latest(read_entries(block, file.dates, accounts), block.table, file)
            tables.append((block.table, POSITION_MEANINGS))
            found += _cash_in_title(block, found, file)
        elif block.kind == "cash":
            file.skip_table(block.table, "earlier balances and sums of others")
            found = list(read_ending_cash(block, block.base_currency or _base_currency(blocks)))
            tables.append((block.table, _CASH_MEANINGS))
        else:
            _skip_other_table(block, file)
            continue
        entries += [entry._replace(block=number, sheet=block.table.sheet.label) for entry in found]
    _refuse_stray_positions(file)
    if not any(entry.role == "stock" for entry in entries):
        _refuse_isins(file, [entry.label for entry in entries])
    if any(block.section for block in blocks):
        _check_statement(file, entries)
    if any(entry.date is None for entry in entries):
        dates = {entry.date for entry in entries} - {None}
        declared = file.declared_date
        date = dates.pop() if len(dates) == 1 else file.dates.statement_date(file.rows, declared)
        entries = [entry._replace(date=entry.date or date) for entry in entries]
    return _with_sheets_as_accounts(entries, file, one_account), tables


def has_holdings(block: Block) -> bool:
    """Tell whether a table lists positions or lots."""
    meanings = block.table.meanings
    has_symbols = bool(block.symbol) or "symbol" in meanings
    return block.kind == "positions" and has_symbols and "shares" in meanings


def _require_holdings(file: AccountFile) -> None:
    """Refuse a file with no table of positions. A statement omits it when there are none."""
    sections = [block for block in file.blocks if block.section]
    for block in (block for block in sections if block.kind == "positions"):
        if lacking := [
            m for m in ("symbol", "shares", "currency") if m not in block.table.meanings
        ]:
            expected = f"Symbol, Quantity and Currency in {block.section}"
            raise ColumnPlan(block.table, "positions").ask_for(lacking, expected)
    if any(map(has_holdings, file.blocks)) or any(block.kind == "cash" for block in sections):
        return
    if sections:
        got = abbreviate(list(dict.fromkeys(block.section for block in sections)))
        raise DataError(
            f"{file.path}: expected the sections Open Positions and Cash Report, got {got}. "
            "Export the default activity statement, in English."
        )
    for block in file.blocks:
        if block.kind in _NOT_HOLDINGS:
            raise DataError(
                f"{file.path}: expected positions, got only {_NOT_HOLDINGS[block.kind]}. "
                "Export what the account holds now."
            )
    table = file.likeliest_block().table
    _refuse_isins(file, [cell for _, row in file.rows for cell in row], table.header)
    raise ColumnPlan(table, "positions").ask_for(("symbol", "shares"), _EXPECTED)


def _cash_in_title(block: Block, entries: list[Entry], file: AccountFile) -> list[Entry]:
    """Return the cash that a title gives, if the file is one account's table with none in it."""
    accounts = {entry.account for entry in entries}
    is_alone = len(file.blocks) == 1 and len(accounts) == 1
    if block.cash_title is None or not is_alone or any(e.role in ("cash", "fund") for e in entries):
        return []
    titled = replace(block, table=block.cash_title, account=accounts.pop())
    return read_entries(titled, file.dates, ())


def _skip_other_table(block: Block, file: AccountFile) -> None:
    """Skip a table that is not one of positions. One that may be, under other names, is refused."""
    table = block.table
    refuse_unknown_table(block, "positions")
    file.skip_table(table, _NOT_HOLDINGS.get(block.kind, "other tables"))


def _refuse_stray_positions(file: AccountFile) -> None:
    """Refuse a row that stands outside every table, but would be a position under a header."""
    tables = [b.table for b in file.blocks if has_holdings(b) and "symbol" in b.table.meanings]
    if not tables or any(block.section for block in file.blocks):
        return
    symbol, shares = (tables[0].meanings[meaning][0] for meaning in ("symbol", "shares"))
    for place, row in file.rows_outside_tables():
        fits = max(symbol, shares) < len(row) and cells.is_amount(row[shares])
        if fits and re.fullmatch(
            r"(?!TOTAL|DATE|CASH|USD|EUR|GBP|CAD)[A-Z]{1,5}([./-][A-Z])?", row[symbol]
        ):
            raise DataError(
                f"{file.describe(place)}: this looks like a position, but is under no header. "
                "Move it under one, or remove it."
            )


def _with_sheets_as_accounts(
    entries: list[Entry], file: AccountFile, one_account: bool
) -> list[Entry]:
    """Name accounts after their worksheets, where several sheets have positions and no account.

    One sheet of positions and one of lots are a single account. Sheets that share stocks may be
    the same account on different days, so they are added up only if their titles name accounts.
    """
    stocks: dict[tuple[bool, str], set[str]] = {}
    for entry in entries:
        if entry.role == "stock" and not entry.account:
            stocks.setdefault((entry.is_lot is not False, entry.sheet), set()).add(entry.label)
    by_kind = [{sheet: own for (kind, sheet), own in stocks.items() if kind == k} for k in (0, 1)]
    positions, lots = by_kind
    overlaps = [sum(map(len, own.values())) > len(set().union(*own.values())) for own in by_kind]
    sheets = list(dict.fromkeys(sheet for _, sheet in stocks))
    names_accounts = any(map(is_retirement_name, sheets)) and len(sheets) > 1
    if any(overlaps) and not one_account and not names_accounts:
        listed = abbreviate([f'"{sheet}"' for sheet in positions or lots])
        raise DataError(
            f"{file.path}: the sheets {listed} list some of the same stocks, and may be one "
            "account on different days. Pick one by its title with --account, or add a column "
            "that names each row's account."
        )
    if len(positions) < 2 and not any(overlaps) and not names_accounts:
        return entries
    return [entry._replace(account=entry.account or entry.sheet) for entry in entries]


def _refuse_isins(file: AccountFile, texts: list[str], header: list[str] | None = None) -> None:
    if isin := next(filter(is_isin, texts), None):
        seen = f" under {', '.join(filter(None, header[:HEAD_ROWS]))}" if header else ""
        raise DataError(
            f"{file.path}: expected tickers, got ISINs such as {isin}{seen}. Add a column of "
            'tickers headed "symbol". Name other columns as in --columns symbol=NAME,shares=NAME.'
        )


def _latest(entries: list[Entry], table: Table, file: AccountFile) -> list[Entry]:
    """Keep each account's last day, where a table has its positions as of several."""
    date_names = (normalise_name(table.header[col]) for col in table.meanings.get("date", ()))
    if not any(name in _AS_OF for name in date_names):
        return entries
    dated = sorted((entry.date, entry.account) for entry in entries if entry.date)
    last = {account: date for date, account in dated}
    held = {(entry.account, entry.label, entry.date) for entry in entries if not entry.is_lot}
    if len({(account, label) for account, label, _ in held}) == len(held):
        return entries  # a fund's price is often a day older than the stocks'
    table.note("info", "dates", "positions on several dates, of which the last is read.")
    for entry in entries:
        file.skip((table.sheet.label, entry.row), "positions of earlier days")
    return [entry for entry in entries if entry.date in (None, last.get(entry.account))]


def _base_currency(blocks: list[Block]) -> str:
    """Return the account's currency by the file's exchange rates: the one whose rate is 1."""
    base = ""
    for table in (block.table for block in blocks):
        if {"fx_rate", "currency"} <= table.meanings.keys() and len(table):
            at_one = np.flatnonzero(numbers(table, table.meanings["fx_rate"][0]) == 1)
            if len(at_one):
                return currency_code(table.cells(at_one[0])[table.meanings["currency"][0]])
            base = NO_CURRENCY
    return base


def _check_statement(file: AccountFile, entries: list[Entry]) -> None:
    """Compare the stocks that were read with what the statement's other sections say of them."""
    blocks = file.blocks
    rows = [entry for entry in entries if entry.role != "total" and not entry.is_lot]
    stocks = [entry for entry in rows if entry.asset_class.lower().startswith("stock")]
    stocks = stocks or [entry for entry in rows if entry.role == "stock"]
    found = sum(map(consistency.market_value, stocks))
    summaries = [block for block in blocks if block.kind == "stock value"]
    in_base = all(entry.currency == blocks[-1].base_currency for entry in stocks)
    if in_base and len(summaries) == 1 and len(table := summaries[0].table) and not np.isnan(found):
        stated = numbers(table, table.meanings["value"][0], counts=True).sum()
        if not np.isnan(stated) and not consistency.agrees_with_total(stated, found, len(stocks)):
            problem = (
                f"{summaries[0].section} has stocks worth {stated:,.2f}, but the positions add up "
                f"to {found:,.2f}."
            )
            consistency.unreconciled(file.log, file.path.name, problem)


def position_columns(table: Table) -> Table:
    """Return a table of positions with each column's meaning, or refuse one that is not clear."""
    plan = ColumnPlan(table, "positions")
    if {"basis", "unit_cost"} & table.meanings.keys() and "acquired" not in table.meanings:
        # Beside a cost, these are the days on which the lots were bought.
        plan.find("acquired", "tradedate")
        if any(map(table.varies, plan.unused("date"))):
            plan.find("acquired", "date")
    plan.accept_usual(*POSITION_MEANINGS)
    plan.find_shared_meanings()
    _find_currencies(plan)
    _find_total_cost(plan)
    for col in plan.filled(_NOT_A_TERM):
        words = {cell.lower() for cell in cells.distinct(table, col)}
        if "short" in words and words <= {"long", "short"}:
            if "action" in plan.meanings or not re.search("side|dir|pos|long|ls", plan.names[col]):
                raise plan.ask(col, "may mark short positions")
            plan.assign(col, "action")
    _refuse_closed_positions(plan)
    _find_dates_of_repeats(plan)
    return plan.apply()


def _find_total_cost(plan: ColumnPlan) -> None:
    """Prefer a total cost to the rounded cost of a share. A "Cost" may be either, so compare."""
    if "basis" in plan.meanings or "unit_cost" not in plan.meanings:
        return
    shares, each = (cells.amounts(plan.table, plan.meanings[m][0]) for m in ("shares", "unit_cost"))
    for col in plan.filled(".*(cost|basis|book|invested|paid).*"):
        gaps = np.abs(cells.amounts(plan.table, col) - shares * each)
        if (gaps <= consistency.HALF_CENT * (shares + each)).sum() > np.isfinite(gaps).sum() / 2:
            plan.assign(col, "basis")
            return


def _find_currencies(plan: ColumnPlan) -> None:
    """Use a column of currency codes as that of the prices, unless several disagree."""
    found = [col for col in plan.filled() if cells.holds_currencies(plan.table, col)]
    of_prices = [col for col in found if re.fullmatch(_PRICE_CURRENCY, plan.names[col])]
    known = plan.meanings.get("currency", [])
    for col in of_prices or ([] if known else found):
        if "currency" not in plan.meanings:
            plan.assign(col, "currency")
        elif not plan.agree(col, plan.meanings["currency"][0]):
            raise plan.ask(col, "holds other currencies than another column")


def _refuse_closed_positions(plan: ColumnPlan) -> None:
    """Refuse a column which shows that some rows are sales, or are no longer held."""
    for col in plan.filled(SOLD_ON):
        if "value" not in plan.meanings and not re.match("clos", plan.names[col]):
            raise plan.ask(col, "holds dates of sales")
    for col in plan.filled(_OPINIONS):
        words = {cell.lower() for cell in cells.distinct(plan.table, col, 200)}
        sells = words == {"b", "s"} or any(
            len(w) > 1 and leading_action(w) == "sell" for w in words
        )
        if sells and "hold" not in words and "value" not in plan.meanings:
            raise plan.ask(col, "holds words for selling")
    shares = cells.amounts(plan.table, plan.meanings["shares"][0])
    for col in plan.filled(".*(status|state)"):
        rows = zip(plan.table.texts(col).to_pylist(), shares, strict=True)
        if any(word.lower() in ("closed", "sold") and count > 0 for word, count in rows):
            raise plan.ask(col, "marks some positions as closed")


def _find_dates_of_repeats(plan: ColumnPlan) -> None:
    """Explain a stock's several rows by a column of dates that differ among them.

    They are lots if the dates are those of purchases. Otherwise they may be one holding on several
    days, which must not be added up.
    """
    if {"date", "acquired"} & plan.meanings.keys() or "symbol" not in plan.meanings:
        return
    symbols = plan.table.texts(plan.meanings["symbol"][0]).to_pylist()
    for col in plan.filled():
        if cells.mostly(plan.table, col, cells.is_day):
            days = zip(symbols, plan.table.texts(col).to_pylist(), strict=True)
            dated = {(symbol, day) for symbol, day in days if cells.is_day(day)}
            if re.search("bought|buy|purchase|acq|entry|open|trade", plan.names[col]):
                plan.find("acquired", "(?!last)" + plan.names[col])
            elif len(dated) > len(dict(dated)):
                raise plan.ask(col, "gives several dates for one stock")
