"""``read_trades``: every row of a file is used as a trade, skipped for a reason, or refused."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from zipline_sparsetrack.broker import cells
from zipline_sparsetrack.broker.account_file import (
    AccountFile,
    Place,
    open_account_file,
    refuse_unused_layouts,
)
from zipline_sparsetrack.broker.accounts import (
    TaxStatus,
    account_in_title,
    account_label,
    choose_account,
    is_plan_name,
    may_be_plan_name,
    tax_status,
)
from zipline_sparsetrack.broker.blocks import Block, summarised_accounts
from zipline_sparsetrack.broker.model import account_table
from zipline_sparsetrack.broker.trades import corrections
from zipline_sparsetrack.broker.trades.checks import check_table
from zipline_sparsetrack.broker.trades.columns import (
    TRADE_MEANINGS,
    has_trade_columns,
    trade_columns,
)
from zipline_sparsetrack.broker.trades.conversion import convert
from zipline_sparsetrack.broker.trades.history import (
    EVENT_COLUMNS,
    TRADE_COLUMNS,
    TRADE_KINDS,
    TradeHistory,
)
from zipline_sparsetrack.broker.trades.repeats import repeated
from zipline_sparsetrack.broker.trades.sides import PURCHASES, SALES, complete
from zipline_sparsetrack.broker.trades.transactions import (
    Transaction,
    heading,
    note_skipped,
    parse_transactions,
)
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.tables.date_formats import find_date
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.phrases import extract_parts
from zipline_sparsetrack.tables.sheets import Row
from zipline_sparsetrack.tables.unpacking import stem

_ACCOUNT_TITLES = tuple(
    f"{start}{word}{mark} {{account}}"
    for start in ("Account", "For account")
    for word in ("", " name", " number", " no.", " #", " ID")
    for mark in (":,", ":", ",")
)
_MAX_TITLES = 100  # rows outside the trades that are searched for the name of a retirement plan
_INCOME = re.compile("dividend|interest|income|distribution", re.IGNORECASE)
_TICKER = re.compile(r"[A-Z][A-Z0-9]{0,5}([./-][A-Z])?")


def read_trades(
    path: str | os.PathLike[str], account: str | None = None, **options: Any
) -> TradeHistory:
    """Read the trades in a broker's history, a list of realised gains, or a plain table.

    The plain table is ``date,symbol,shares,price``, with sales negative. Vests and reinvested
    dividends are purchases, and a merger for cash is a sale. Transfers, splits, options and
    cancelled trades are skipped, and ``receipt`` says so. A row that is not understood is an error.
    ``account`` and the options are those of ``read_positions``.
    """
    checked = ReadOptions.parse(options, "read_trades", ("calendar", "close", "index"))
    file = open_account_file(path, checked)
    refuse_unused_layouts(checked.user_layouts, [file])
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
    for block, default in zip(blocks, _default_accounts(blocks, file), strict=True):
        table, in_gains_list = trade_columns(block)
        own = parse_transactions(table, in_gains_list)
        _set_accounts(own, default, block.account_type)
        complete(own, file.dates, [*block.titles[-1:], _worksheet(block), stem(file.path)])
        check_table(own, file)
        rows += own
        tables.append((table, TRADE_MEANINGS))
    if name:
        _rename_account(rows, name, file)
    if account is not None:
        chosen = choose_account(
            (row.account for row in rows if not row.skipped), account, file.path
        )
        for row in rows:
            row.skipped = row.skipped or ("" if row.account == chosen else "other accounts")
    corrections.apply_cancellations([row for row in rows if not row.skipped])
    corrections.apply_mergers(rows)
    used = [row for row in rows if not row.skipped]
    trades = [row for row in used if row.action in (*PURCHASES, *SALES)]
    currency = convert(trades, next((b.base_currency for b in blocks if b.base_currency), ""), file)
    events = _events(used, file)
    note_skipped(file, rows)
    _note_trades(trades, file)
    for row in used:
        statuses.setdefault(row.account, tax_status(row.account, row.account_type))
    _note_doubtful_accounts(statuses, file)
    public = events[events.kind.isin(TRADE_KINDS)][list(TRADE_COLUMNS)].reset_index(drop=True)
    receipt = file.receipt("trades", len(public), tables, statuses)
    return TradeHistory(public, file.log.findings(), receipt, currency, events)


def _blocks_of_trades(file: AccountFile) -> list[Block]:
    """Return the tables of trades, having made sure that no trade lies outside them."""
    blocks = [block for block in file.blocks if lists_trades(block)]
    others = [block for block in file.blocks if not any(block is each for each in blocks)]
    is_statement = any(block.section for block in file.blocks)  # it omits a section with no rows
    if not blocks and not is_statement:
        _refuse_no_trades(file)
    for block in others:
        table = block.table
        is_known = block.section or table.layout or "value" in table.meanings
        is_lots = block.kind == "positions" and "acquired" in table.meanings
        is_income = _INCOME.search(" ".join([*block.titles[-1:], table.sheet.label, *table.header]))
        if not (is_known or is_lots or is_income) and any(
            map(_looks_like_a_trade, table.all_cells())
        ):
            trade_columns(block)  # this names the columns that it lacks
        file.skip_table(table, "positions" if block.kind == "positions" else "other tables")
    _refuse_stray_trades(file, () if is_statement else file.rows_outside_tables())
    return blocks


def _refuse_no_trades(file: AccountFile) -> None:
    for block in file.blocks:
        if block.kind == "positions" and {"value", "acquired"} & block.table.meanings.keys():
            raise DataError(
                f"{file.path}: expected trades, got holdings. Export the account's history."
            )
    trade_columns(file.likeliest_block())  # this names the columns that it lacks
    raise DataError(f"{file.path}: expected trades, got other tables. Export the history.")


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


def _default_accounts(blocks: Sequence[Block], file: AccountFile) -> list[str]:
    """Return the account of each table's rows that name none, by its title, sheet or file."""
    summarised = summarised_accounts(file.blocks) or {_stated_account(b) for b in file.blocks} - {
        ""
    }
    only = summarised.pop() if len(summarised) == 1 else ""
    headings = [[account_in_title(title) for title in _undated(block)] for block in blocks]
    # Among several tables, the words that tell their titles apart are the names of accounts.
    shared = set.intersection(*map(set, headings)) if headings else set()
    accounts: list[str] = []
    for at, (block, own) in enumerate(zip(blocks, headings, strict=True)):
        stated = _stated_account(block)
        titled = account_in_title(block.account)
        plan = next(filter(is_plan_name, reversed(own)), "")
        distinct = next((title for title in reversed(own) if title and title not in shared), "")
        continues = at and not block.titles and block.table.sheet is blocks[at - 1].table.sheet
        named = stated or titled or plan or (accounts[-1] if continues else distinct)
        if plan and not is_plan_name(named):
            named = f"{plan} {named}"
        accounts.append(named or only or block.account_in_file_name)
    return accounts


def _stated_account(block: Block) -> str:
    """Return the account in titles such as "Account name: Joint" and "Account number: 123"."""
    found = (extract_parts(_ACCOUNT_TITLES, [title]).get("account") for title in block.titles)
    return " ".join(dict.fromkeys(filter(None, found)))


def _worksheet(block: Block) -> str:
    sheet = block.table.sheet
    return "" if sheet.delimiter else sheet.title


def _undated(block: Block) -> list[str]:
    titles = [_worksheet(block), *(t for t in block.titles if "account type" not in t.lower())]
    return [title.replace(find_date(title) or "\0", "") for title in titles]


def _set_accounts(rows: Sequence[Transaction], default: str, default_type: str) -> None:
    """Give each row its account. Headings among the rows name accounts if one names a plan."""
    headings = {
        row: account_in_title(heading(row)) for row in rows if row.skipped == "titles and notes"
    }
    names_accounts = is_plan_name(default) or any(map(is_plan_name, headings.values()))
    for row in rows:
        if names_accounts and headings.get(row):
            default, default_type = headings[row], ""
        texts, has_names = row.texts, "account_name" in row.table.meanings
        own = account_label(
            texts["account_name"], texts["account"], texts["account_type"], has_names
        )
        row.account, row.account_type = own or default, texts["account_type"] or default_type


def _rename_account(rows: Sequence[Transaction], name: str, file: AccountFile) -> None:
    if len(own := {row.account for row in rows if not row.skipped}) > 1:
        raise SettingError(
            f"trades: {file.path} has {len(own)} accounts, so it cannot be named {name}. "
            "Drop the name, or rename the accounts in the file."
        )
    for row in rows:
        row.account = name


def _events(rows: Sequence[Transaction], file: AccountFile) -> pd.DataFrame:
    """Return the rows as a table, without the trades that another of the file's tables repeats."""
    headers: dict[tuple[str, ...], int] = {}
    records = [
        (
            *(row.date, row.symbol, row.shares, row.price, row.fee, row.gain, row.account),
            _kind(row),
            str(file.path),
            file.describe(row.place),
            headers.setdefault(tuple(row.table.header), len(headers)),
        )
        for row in rows
    ]
    events = account_table(EVENT_COLUMNS, records)
    repeats = repeated(events, "table")
    for row, is_repeat in zip(rows, repeats, strict=True):
        if is_repeat:
            row.skipped = "trades that another table lists"
        elif row.action in ("transfer", "split"):
            row.skipped = "transfers" if row.action == "transfer" else "splits and spin-offs"
        else:
            file.use(row.place, "purchases" if row.shares > 0 else "sales")
    return events[~repeats].reset_index(drop=True)


def _kind(row: Transaction) -> str:
    if row.action in ("transfer", "split"):
        return row.action
    return "closed lot" if row.in_gains_list else "trade"


def _note_trades(trades: Sequence[Transaction], file: AccountFile) -> None:
    for row in trades:
        if row.action in ("short", "cover") or (row.shares > 0 and abs(row.figures["gain"]) > 0):
            text = (
                "short sales, or gains beside purchases. They are read as ordinary trades, so the "
                "year's gains may be off."
            )
            file.log.add("warning", "short-sales", text, row.symbol)
        if math.isnan(row.price) and math.isnan(row.gain):
            text = "no price is given, so a gain that depends on it will be unknown."
            file.log.add("note", "no-price", text, row.symbol, f"{row.symbol} (row {row.place[1]})")


def _note_doubtful_accounts(statuses: dict[str, TaxStatus], file: AccountFile) -> None:
    others = (row for b in file.blocks if not lists_trades(b) for row in b.table.all_cells())
    rows = [*(row for _, row in file.rows_outside_tables()), *others]
    is_mentioned = may_be_plan_name(stem(file.path)) or any(
        is_plan_name(account_in_title(cell)) for row in rows[:_MAX_TITLES] for cell in row
    )
    for name, status in statuses.items():
        if status == "taxable" and (
            may_be_plan_name(name) or (is_mentioned and len(statuses) == 1)
        ):
            text = (
                "may be a retirement account, but no column or title says so clearly, so it is "
                'taken as taxable. If it is one, give it as --trades "Roth IRA=FILE".'
            )
            file.log.add("warning", "account-type", text, name or file.path.name)
