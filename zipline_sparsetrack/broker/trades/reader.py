"""``read_trades``: every row of a file is used as a trade, skipped for a reason, or refused."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Unpack

import pandas as pd

from zipline_sparsetrack._base.currencies import commonest_currency
from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import FindingLog, abbreviate
from zipline_sparsetrack._base.keywords import FileOptions
from zipline_sparsetrack._base.symbols import duplicate_symbol
from zipline_sparsetrack.broker import cells
from zipline_sparsetrack.broker.account_file import (
    NOTES,
    AccountFile,
    Place,
    open_with_keywords,
)
from zipline_sparsetrack.broker.accounts import (
    TaxStatus,
    choose_account,
    tax_status,
)
from zipline_sparsetrack.broker.blocks import Block
from zipline_sparsetrack.broker.column_plan import refusal
from zipline_sparsetrack.broker.dates import Date, DateParser, is_future
from zipline_sparsetrack.broker.model import account_table
from zipline_sparsetrack.broker.trades import account_names
from zipline_sparsetrack.broker.trades.checks import check_table
from zipline_sparsetrack.broker.trades.columns import (
    TRADE_MEANINGS,
    has_trade_columns,
    trade_columns,
)
from zipline_sparsetrack.broker.trades.history import (
    EVENT_COLUMNS,
    TRADE_COLUMNS,
    TRADE_KINDS,
    Span,
    TradeHistory,
    repeated,
)
from zipline_sparsetrack.broker.trades.mergers import apply_mergers
from zipline_sparsetrack.broker.trades.sides import (
    PURCHASES,
    SALES,
    apply_cancellations,
    complete,
)
from zipline_sparsetrack.broker.trades.transactions import (
    NO_TICKER,
    TOTALS,
    Transaction,
    note_skipped,
    parse_transactions,
)
from zipline_sparsetrack.broker.unknown_tables import refuse_unknown_table
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.date_formats import find_date
from zipline_sparsetrack.tables.sheets import Row
from zipline_sparsetrack.tables.unpacking import stem

_INCOME = re.compile("dividend|interest|income|distribution", re.IGNORECASE)
_TICKER = re.compile(r"[A-Z][A-Z0-9]{0,5}([./-][A-Z])?")
_NOT_TRADES = {  # the other events, each with what the receipt calls it
    "transfer": "transfers",
    "split": "splits and spin-offs",
    "merger": "mergers with an unknown gain",
}
_TAX_CURRENCY = "USD"  # the tax rules are those of the US


@documents_options(FileOptions)
def read_trades(
    path: FilePath, account: str | None = None, **options: Unpack[FileOptions]
) -> TradeHistory:
    """Read the trades in a broker's history, a list of realised gains, or a plain table.

    The plain table is ``date,symbol,shares,price``, with sales negative. Vests and reinvested
    dividends are purchases, and a merger for cash is a sale. Transfers, splits, options and
    cancelled trades are skipped, and ``receipt`` says so.

    Args:
        path: The file.
        account: The name or number of one account, or a part of it that no other has. By default
            all the accounts in the file are read.
        **options: Any of the reading options below.

    Returns:
        The trades, with a ``receipt`` of how each column and each row was read.

    Raises:
        DataError: A row is not understood. The message names it and the remedy.
        SettingError: An option is unknown or has a wrong value.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import read_trades
        >>> rows = "date,symbol,shares,price\\n2024-01-02,AAA,10,50\\n2024-03-01,AAA,-4,55\\n"
        >>> _ = Path("trades.csv").write_text(rows)
        >>> read_trades("trades.csv").trades[["symbol", "shares", "price"]]
          symbol  shares  price
        0    AAA    10.0   50.0
        1    AAA    -4.0   55.0
    """
    file = open_with_keywords(path, options, "read_trades")
    return trades_in(file, account)


def lists_trades(block: Block) -> bool:
    """Tell whether a table is read for its trades. Purchases look like lots, but have no value."""
    table = block.table
    if block.kind in ("trades", "gains"):
        return True
    is_open = not block.section and (table.layout is None or table.layout.kind == "any")
    is_valued = "value" in table.meanings and block.kind == "positions"
    return is_open and not is_valued and has_trade_columns(table)


def trades_in(file: AccountFile, account: str | None = None, name: str = "") -> TradeHistory:
    """Return a file's trades: all, or one ``account``'s. ``name`` renames the only one."""
    file = file.unread()
    blocks = _blocks_of_trades(file)
    rows: list[Transaction] = []
    tables, statuses = [], dict[str, TaxStatus]()
    defaults = account_names.default_accounts(blocks, file)
    for block, default in zip(blocks, defaults, strict=True):
        table, in_gains_list = trade_columns(block)
        own = parse_transactions(table, in_gains_list)
        account_names.set_accounts(own, default, block.account_type)
        complete(
            own, file.dates, [*block.titles[-1:], account_names.worksheet(block), stem(file.path)]
        )
        check_table(own, file)
        rows += own
        tables.append((table, TRADE_MEANINGS))
    if name:
        account_names.rename_account(rows, name, file)
    if account is not None:
        chosen = choose_account(
            (row.account for row in rows if not row.skipped), account, file.path
        )
        for row in rows:
            row.skipped = row.skipped or ("" if row.account == chosen else "other accounts")
    apply_cancellations([row for row in rows if not row.skipped])
    apply_mergers(rows)
    used = [row for row in rows if not row.skipped]
    trades = [row for row in used if row.action in (*PURCHASES, *SALES)]
    for row in (row for row in rows if row.skipped == NO_TICKER and not trades):
        remedy = "No trade has one, so export the history with a column of tickers."
        raise DataError(row.problem("symbol", "a ticker", remedy))
    _separate_securities(used, file)
    currency = convert(trades, next((b.base_currency for b in blocks if b.base_currency), ""), file)
    events = _events(used, file)
    note_skipped(file, rows)
    _note_trades(trades, file)
    for row in events[events.kind == "merger"].itertuples():
        text = (
            "a merger whose gain the file does not show. To be safe, the orders count all that it "
            "brought as a gain, and as a loss for wash sales. To settle it, add the broker's list "
            "of realised gains to --trades."
        )
        file.log.add("warning", "mergers", text, row.symbol, f"{row.symbol} ({row.date:%Y-%m-%d})")
    for row in used:
        statuses.setdefault(row.account, tax_status(row.account, row.account_type))
    account_names.note_doubtful_accounts(statuses, file, blocks)
    public = events[events.kind.isin(TRADE_KINDS)][list(TRADE_COLUMNS)].reset_index(drop=True)
    receipt = file.receipt("trades", len(public), tables, statuses)
    named = [name] if name else [row.account for row in rows] or defaults
    names = dict.fromkeys(filter(None, named))
    days = _days_covered(rows, file)
    return TradeHistory(public, file.log.findings(), receipt, currency, events, tuple(names), days)


def _separate_securities(rows: Sequence[Transaction], file: AccountFile) -> None:
    """Give a symbol of its own to each further security that is traded under one ticker.

    The latest one in dollars keeps the ticker. A split or a merger may give one company a new
    CUSIP, so the rows of a stock that has such a row stay together.
    """
    linked = {row.symbol for row in rows if row.action in _NOT_TRADES}
    named = [(row, cells.identifier(row.texts["identifier"])) for row in rows]
    named = [(row, code) for row, code in named if code and row.symbol not in linked]
    named.sort(key=lambda pair: (pair[0].currencies["price"] in ("", _TAX_CURRENCY), pair[0].date))
    owners = {row.symbol: code for row, code in named}
    for row, code in (pair for pair in named if owners[pair[0].symbol] != pair[1]):
        row.symbol = duplicate_symbol(row.symbol, code)
        text = (
            "another CUSIP or ISIN than the ticker's other trades have, so taken for another "
            "company. If it is the same one, correct or clear those cells."
        )
        file.log.add("warning", "shared-ticker", text, row.symbol)


def _days_covered(rows: Sequence[Transaction], file: AccountFile) -> Span | None:
    """Return the first and the last day of a file, by all its rows and its own date."""
    dates = replace(file.dates, log=FindingLog())
    entries = (row for row in rows if row.skipped not in (NOTES, TOTALS) or row.action == "cash")
    texts = {row.texts["date"] for row in entries if row.date is None}
    days = {dates.read(text) or dates.read(find_date(text) or "") for text in texts}
    days |= {row.date for row in rows}
    known = [day for day in (*days, file.stated_day) if day and not is_future(day)]
    if not known:
        return None
    return pd.Timestamp(min(filter(None, days), default=known[0])), pd.Timestamp(max(known))


def _blocks_of_trades(file: AccountFile) -> list[Block]:
    """Return the tables of trades, having made sure that no trade lies outside them."""
    blocks = [block for block in file.blocks if lists_trades(block)]
    sections = [block for block in file.blocks if block.section]  # One with no rows is omitted.
    if not blocks and not sections:
        blocks = [_only_table(file)]
    for block in (block for block in file.blocks if block not in blocks):
        table = block.table
        refuse_unknown_table(block, "trades")
        is_known = block.section or table.layout or {"value", "acquired"} & table.meanings.keys()
        is_income = _INCOME.search(" ".join([*block.titles[-1:], table.sheet.label, *table.header]))
        if not is_known and not is_income and any(map(_looks_like_a_trade, table.all_cells())):
            trade_columns(block)  # this names the columns that it lacks
        file.skip_table(table, "positions" if block.kind == "positions" else "other tables")
    if sections and not any(block.table.layout for block in sections):
        got = abbreviate(list(dict.fromkeys(block.section for block in sections)))
        raise DataError(
            f"{file.path}: expected a section such as Trades, got {got}. Export the default "
            "activity statement, in English."
        )
    _refuse_stray_trades(file, file.rows_outside_tables())
    return blocks


def _only_table(file: AccountFile) -> Block:
    """Return the table to read where none has the usual names. Its values may yet show trades."""
    for block in file.blocks:
        if block.kind == "positions" and {"value", "acquired"} & block.table.meanings.keys():
            raise DataError(
                f"{file.path}: expected trades, got holdings. Export the account's history."
            )
    block = file.likeliest_block()
    trade_columns(block)  # this names the columns that it lacks
    if block.table.layout or not file.blocks:
        raise DataError(f"{file.path}: expected trades, got other tables. Export the history.")
    return block


def _refuse_stray_trades(file: AccountFile, rows: Iterable[tuple[Place, Row]]) -> None:
    for place, row in rows:
        if _looks_like_a_trade(row):
            raise DataError(
                f"{file.describe(place)}: this looks like a trade, but is under no header that is "
                "known. Head its columns date, symbol, shares and price, or remove the row."
            )


def _looks_like_a_trade(row: Row) -> bool:
    has_amount = any(cells.is_amount(cell) and not cells.is_day(cell) for cell in row)
    return has_amount and any(map(cells.is_day, row)) and any(map(_TICKER.fullmatch, row))


def _events(rows: Sequence[Transaction], file: AccountFile) -> pd.DataFrame:
    """Return the rows as a table, without the trades that another of the file's tables repeats."""
    headers: dict[tuple[str, ...], int] = {}
    dates = replace(file.dates, log=FindingLog())  # A purchase's date may be a word: Various.
    records = [
        (
            *(row.date, row.symbol, row.shares, row.price, row.fee, row.gain, row.account),
            _kind(row),
            str(file.path),
            row.where,
            headers.setdefault(tuple(row.table.header), len(headers)),
            *_closed_lot(row, dates),
        )
        for row in rows
    ]
    events = account_table(EVENT_COLUMNS, records)
    repeats = repeated(events, "table")
    for row, is_repeat in zip(rows, repeats, strict=True):
        if is_repeat:
            row.skipped = "trades that another table lists"
        elif row.action in _NOT_TRADES:
            row.skipped = _NOT_TRADES[row.action]
        else:
            file.use(row.place, "purchases" if row.shares > 0 else "sales")
    return events[~repeats].reset_index(drop=True)


def _closed_lot(row: Transaction, dates: DateParser) -> tuple[Date, str, float]:
    """Return the day of a sold lot's purchase, its term and its disallowed loss, where stated."""
    if math.isnan(row.gain):
        return None, "", 0.0
    acquired = dates.read(row.texts["acquired"])
    terms = [term for term in ("short", "long") if abs(row.figures[f"{term}_gain"]) > 0]
    return acquired, terms[0] if len(terms) == 1 else "", abs(row.figures["disallowed"])


def _kind(row: Transaction) -> str:
    if row.action in _NOT_TRADES:
        return row.action
    return "closed lot" if row.in_gains_list else "trade"


def _note_trades(trades: Sequence[Transaction], file: AccountFile) -> None:
    for row in trades:
        if row.is_short_sale or (row.shares > 0 and abs(row.figures["gain"]) > 0):
            text = (
                "short sales, or gains beside purchases. They are read as ordinary trades, so the "
                "year's gains may be off."
            )
            file.log.add("warning", "short-sales", text, row.symbol)
        if math.isnan(row.price) and math.isnan(row.gain):
            text = "no price is given, so a gain that depends on it will be unknown."
            file.log.add("note", "no-price", text, row.symbol, f"{row.symbol} (row {row.place[1]})")


def convert(trades: Sequence[Transaction], base: str, file: AccountFile) -> str:
    """Convert the trades, and return their currency, or "" if the file does not name it.

    ``base`` is the account's currency, if a title gives it. A rate converts between that and the
    currency of its row's price.
    """
    base = base or next((row.currencies["price"] for row in trades if row.rate == 1), "")
    home = _home_currency(trades, base)
    for row in trades:
        factors = {name: _factor(row, name, home, base) for name in ("price", "gain", "fee")}
        needed = factors["price" if math.isnan(row.gain) else "gain"]
        if row.shares < 0 and math.isnan(needed):
            raise _no_rate_error(row, home)
        row.price, row.gain = row.price * factors["price"], row.gain * factors["gain"]
        if row.fee and math.isnan(factors["fee"]):
            text = "a fee in another currency has no rate, so it is left out."
            file.log.add("note", "currency", text, row.symbol)
        row.fee = row.fee * factors["fee"] if factors["fee"] > 0 else 0.0
        if math.isnan(factors["price"]):
            text = "traded in another currency with no rate, so the price is left unknown."
            file.log.add("warning", "currency", text, row.symbol)
        elif factors["price"] != 1 or (factors["gain"] != 1 and not math.isnan(row.gain)):
            text = f"converted to {home or 'the base currency'} at the file's own rates."
            file.log.add("note" if home else "warning", "currency", text, row.symbol)
    return home


def _home_currency(trades: Sequence[Transaction], base: str) -> str:
    prices = [row.currencies["price"] for row in trades]
    if _TAX_CURRENCY in (base, *prices, *(row.currencies["amount"] for row in trades)):
        return _TAX_CURRENCY
    converted_to_unnamed = any(row.rate > 0 and not _account_currency(row, base) for row in trades)
    if "" in prices or converted_to_unnamed:
        return ""
    return base or commonest_currency(row.currencies["amount"] for row in trades)


def _account_currency(row: Transaction, base: str) -> str:
    own = row.currencies
    return next((own[name] for name in ("amount", "gain") if own[name] != own["price"]), base)


def _factor(row: Transaction, name: str, home: str, base: str) -> float:
    """Return what converts one of a row's amounts to the home currency, or NaN."""
    currency, price, account = (
        row.currencies[name],
        row.currencies["price"],
        _account_currency(row, base),
    )
    if currency in ("", home or _TAX_CURRENCY):
        return 1.0
    if (currency, home) == (price, account):
        return row.rate
    return 1 / row.rate if (currency, home) == (account, price) else math.nan


def _no_rate_error(row: Transaction, home: str) -> Exception:
    currency = row.currencies["price" if math.isnan(row.gain) else "gain"]
    problem = (
        f"{row.where}: the gain on this sale of {row.symbol} is in "
        f"{currency}, and the file gives no rate to {home or 'the currency of the other rows'}. "
        'Add a column headed "FX rate to USD", or export the gains in one currency. In a layout, '
        "fx_rate multiplies the price and inverse_fx_rate divides it."
    )
    header = row.table.header
    rates = [
        col
        for col, name in enumerate(header)
        if "rate" in name.lower() and row.table.is_ignored(col)
    ]
    return refusal(
        problem, row.table, "gains" if row.in_gains_list else "trades", rates, has_remedy=True
    )
