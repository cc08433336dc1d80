"""``read_trades``: every row of a file is used as a trade, skipped for a reason, or refused."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.currencies import commonest_currency
from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import FindingLog, abbreviate
from zipline_sparsetrack._base.keywords import FileOptions
from zipline_sparsetrack._base.machine import paused_garbage_collection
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
from zipline_sparsetrack.broker.cells import each, passes
from zipline_sparsetrack.broker.column_plan import refusal
from zipline_sparsetrack.broker.dates import is_future
from zipline_sparsetrack.broker.model import with_types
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
from zipline_sparsetrack.broker.trades.sides import apply_cancellations, complete
from zipline_sparsetrack.broker.trades.transactions import (
    NO_TICKER,
    PURCHASES,
    SALES,
    TOTALS,
    Transactions,
    marked,
    parse_transactions,
    record_outcomes,
)
from zipline_sparsetrack.broker.unknown_tables import refuse_unknown_table
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.date_formats import find_date
from zipline_sparsetrack.tables.sheets import Row
from zipline_sparsetrack.tables.unpacking import stem

_INCOME = re.compile("dividend|interest|income|distribution", re.IGNORECASE)
_TICKER = re.compile(r"[A-Z][A-Z0-9]{0,5}([./-][A-Z])?")
_OPENS, _CLOSES = (re.compile(rf"\b({w})\b", re.I) for w in (r"o|open\w*", r"c|clos\w+"))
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


@paused_garbage_collection()
def trades_in(file: AccountFile, account: str | None = None, name: str = "") -> TradeHistory:
    """Return a file's trades: all, or one ``account``'s. ``name`` renames the only one."""
    file = file.unread()
    blocks = _blocks_of_trades(file)
    defaults = account_names.default_accounts(blocks, file)
    # A whole column is divided at once, with its blanks and zeros, whose results are never used.
    with np.errstate(all="ignore"):
        pairs = zip(blocks, defaults, strict=True)
        rows = Transactions.joined([_read_table(block, default, file) for block, default in pairs])
        if name:
            account_names.rename_account(rows, name, file)
        if account is not None:
            chosen = choose_account(rows.account[rows.used], account, file.path)
            rows.skip(rows.account != chosen, "other accounts")
        apply_cancellations(rows)
        apply_mergers(rows)
        used = rows.used
        trades = used & rows.does(*PURCHASES, *SALES)
        for at in () if trades.any() else marked(rows.skipped == NO_TICKER):
            remedy = "No trade has one, so export the history with a column of tickers."
            raise DataError(rows.problem(at, "symbol", "a ticker", remedy))
        _separate_securities(rows, file)
        base = next((block.base_currency for block in blocks if block.base_currency), "")
        currency = _convert(rows, trades, base, file)
    events = _events(rows, file)
    record_outcomes(file, rows)
    _note_trades(rows, trades, file)
    for row in events[events.kind == "merger"].itertuples():
        text = (
            "a merger whose gain the file does not show. To be safe, the orders count all that it "
            "brought as a gain, and as a loss for wash sales. To settle it, add the broker's list "
            "of realised gains to --trades."
        )
        file.log.add("warning", "mergers", text, row.symbol, f"{row.symbol} ({row.date:%Y-%m-%d})")
    statuses = dict[str, TaxStatus]()
    for own, kind in dict.fromkeys(zip(rows.account[used], rows.account_type[used], strict=True)):
        statuses.setdefault(own, tax_status(own, kind))
    account_names.note_doubtful_accounts(statuses, file, blocks)
    public = events[events.kind.isin(TRADE_KINDS)][list(TRADE_COLUMNS)].reset_index(drop=True)
    tables = [(table, TRADE_MEANINGS) for table in rows.tables]
    receipt = file.receipt("trades", len(public), tables, statuses)
    named = [name] if name else rows.account.tolist() or defaults
    names = dict.fromkeys(filter(None, named))
    days = _days_covered(rows, file)
    return TradeHistory(public, file.log.findings(), receipt, currency, events, tuple(names), days)


def _read_table(block: Block, default_account: str, file: AccountFile) -> Transactions:
    rows = parse_transactions(*trade_columns(block))
    account_names.set_accounts(rows, default_account, block.account_type)
    titles = [*block.titles[-1:], account_names.worksheet(block), stem(file.path)]
    complete(rows, file.dates, titles)
    check_table(rows, file)
    return rows


def _separate_securities(rows: Transactions, file: AccountFile) -> None:
    """Give a symbol of its own to each further security that is traded under one ticker.

    The latest one in dollars keeps the ticker. A split or a merger may give one company a new
    CUSIP, so the rows of a stock that has such a row stay together.
    """
    symbols, codes, used = rows.symbol, each(cells.identifier, rows.texts["identifier"]), rows.used
    linked = set(symbols[used & rows.does(*_NOT_TRADES)])
    named = [at for at in marked(used & (codes != "")) if symbols[at] not in linked]
    named.sort(key=lambda at: (rows.currencies["price"][at] in ("", _TAX_CURRENCY), rows.date[at]))
    owners = {symbols[at]: codes[at] for at in named}
    for at in (at for at in named if owners[symbols[at]] != codes[at]):
        symbols[at] = duplicate_symbol(symbols[at], codes[at])
        text = (
            "another CUSIP or ISIN than the ticker's other trades have, so taken for another "
            "company. If it is the same one, correct or clear those cells."
        )
        file.log.add("warning", "shared-ticker", text, symbols[at])


def _days_covered(rows: Transactions, file: AccountFile) -> Span | None:
    """Return the first and the last day of a file, by all its rows and its own date."""
    dates = replace(file.dates, log=FindingLog())
    entries = ~np.isin(rows.skipped, (NOTES, TOTALS)) | rows.does("cash")
    texts = set(rows.written_date[entries & ~rows.date.astype(bool)])
    days = {dates.read(text) or dates.read(find_date(text) or "") for text in texts}
    days |= set(rows.date)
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


def _events(rows: Transactions, file: AccountFile) -> pd.DataFrame:
    """Return the used rows as a table, without the trades that another table repeats."""
    used, figures, has_gain = rows.used, rows.figures, ~np.isnan(rows.gain)
    dates = replace(file.dates, log=FindingLog())  # A purchase's date may be a word: Various.
    headers: dict[tuple[str, ...], int] = {}
    sources = rows.table_number[used]
    is_short, is_long = (abs(figures[f"{term}_gain"]) > 0 for term in ("short", "long"))
    of_trades = np.array(["trade", "closed lot"], object)[rows.in_gains_list.astype(int)]
    places = [f"{at}, row {n}" for t in rows.tables for at in [t.where] for n in t.rows.tolist()]
    columns = {name: getattr(rows, name) for name in TRADE_COLUMNS} | {
        "kind": np.where(rows.does(*_NOT_TRADES), rows.action, of_trades),
        "place": np.array(places, object),
        "acquired": each(dates.read, np.where(has_gain, rows.texts["acquired"], "")),
        "term": np.array(["", "short", "long", ""], object)[has_gain * (is_short + 2 * is_long)],
        "disallowed": np.where(has_gain, abs(figures["disallowed"]), 0.0),
    }
    events = pd.DataFrame({name: column[used] for name, column in columns.items()}).assign(
        source=str(file.path),
        table=each(lambda n: headers.setdefault((*rows.tables[n].header,), len(headers)), sources),
    )
    events = with_types(events[list(EVENT_COLUMNS)])
    repeats = repeated(events, "table").to_numpy()
    rows.skipped[np.flatnonzero(used)[repeats]] = "trades that another table lists"
    for action, reason in _NOT_TRADES.items():
        rows.skip(rows.does(action), reason)
    return events[~repeats].reset_index(drop=True)


def _note_trades(rows: Transactions, trades: np.ndarray, file: AccountFile) -> None:
    opens, closes = (passes(word.search, rows.texts["effect"]) for word in (_OPENS, _CLOSES))
    is_short = rows.does("short", "cover") | np.where(rows.shares < 0, opens, closes)
    is_short |= (rows.shares > 0) & (abs(rows.figures["gain"]) > 0)
    no_price = np.isnan(rows.price) & np.isnan(rows.gain)
    for at in marked(trades & (is_short | no_price)):
        symbol = rows.symbol[at]
        if is_short[at]:
            text = (
                "short sales, or gains beside purchases. They are read as ordinary trades, so the "
                "year's gains may be off."
            )
            file.log.add("warning", "short-sales", text, symbol)
        if no_price[at]:
            text = "no price is given, so a gain that depends on it will be unknown."
            file.log.add("note", "no-price", text, symbol, f"{symbol} (row {rows.number(at)})")


def _convert(rows: Transactions, trades: np.ndarray, base: str, file: AccountFile) -> str:
    """Convert the trades, and return their currency, or "" if the file does not name it.

    ``base`` is the account's currency, if a title gives it. A rate converts between that and the
    currency of its row's price.
    """
    of_price, of_amount, of_gain = (rows.currencies[name] for name in ("price", "amount", "gain"))
    base = base or next(iter(of_price[trades & (rows.rate == 1)]), "")
    of_account = np.where(of_gain != of_price, of_gain, base)
    of_account = np.where(of_amount != of_price, of_amount, of_account)
    if _TAX_CURRENCY in {base, *of_price[trades], *of_amount[trades]}:
        home = _TAX_CURRENCY
    elif "" in of_price[trades] or "" in of_account[trades & (rows.rate > 0)]:
        home = ""
    else:
        home = base or commonest_currency(of_amount[trades])

    def factor(currency: np.ndarray) -> np.ndarray:
        stays = ~trades | (currency == "") | (currency == (home or _TAX_CURRENCY))
        multiplies = (currency == of_price) & (of_account == home)
        divides = (currency == of_account) & (of_price == home)
        return np.select([stays, multiplies, divides], [1.0, rows.rate, 1 / rows.rate], math.nan)

    price, gain, fee = map(factor, (of_price, of_gain, rows.currencies["fee"]))
    for at in marked((rows.shares < 0) & np.isnan(np.where(np.isnan(rows.gain), price, gain))):
        raise _no_rate_error(rows, at, home)
    loses_fee = (rows.fee != 0) & np.isnan(fee)
    rows.price, rows.gain = rows.price * price, rows.gain * gain
    rows.fee = np.where(fee > 0, rows.fee * fee, 0.0)
    is_converted = (price != 1) | ((gain != 1) & ~np.isnan(rows.gain))
    for at in marked(loses_fee | is_converted):
        if loses_fee[at]:
            text = "a fee in another currency has no rate, so it is left out."
            file.log.add("note", "currency", text, rows.symbol[at])
        if math.isnan(price[at]):
            text = "traded in another currency with no rate, so the price is left unknown."
            file.log.add("warning", "currency", text, rows.symbol[at])
        elif is_converted[at]:
            text = f"converted to {home or 'the base currency'} at the file's own rates."
            file.log.add("note" if home else "warning", "currency", text, rows.symbol[at])
    return home


def _no_rate_error(rows: Transactions, at: int, home: str) -> Exception:
    table, currency = (
        rows.table(at),
        rows.currencies["price" if math.isnan(rows.gain[at]) else "gain"][at],
    )
    problem = (
        f"{rows.where(at)}: the gain on this sale of {rows.symbol[at]} is in "
        f"{currency}, and the file gives no rate to {home or 'the currency of the other rows'}. "
        'Add a column headed "FX rate to USD", or export the gains in one currency. In a layout, '
        "fx_rate multiplies the price and inverse_fx_rate divides it."
    )
    rates = [col for col, name in enumerate(table.header) if "rate" in name.lower()]
    kind = "gains" if rows.in_gains_list[at] else "trades"
    return refusal(problem, table, kind, list(filter(table.is_ignored, rates)), has_remedy=True)
