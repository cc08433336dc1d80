"""Which account each trade belongs to: by a column, a heading, a title, a sheet or the file."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

from zipline_sparsetrack.broker.account_file import NOTES, AccountFile
from zipline_sparsetrack.broker.accounts import (
    TaxStatus,
    account_in_title,
    account_label,
    is_retirement_name,
    may_be_retirement_name,
)
from zipline_sparsetrack.broker.blocks import Block, summarised_accounts
from zipline_sparsetrack.broker.cells import each
from zipline_sparsetrack.broker.trades.transactions import Transactions, first_filled, marked
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables.date_formats import find_date
from zipline_sparsetrack.tables.layouts import extract_parts
from zipline_sparsetrack.tables.sheets import Row
from zipline_sparsetrack.tables.unpacking import stem

_ACCOUNT_TITLES = tuple(
    f"{start}{word}{mark} {{account}}"
    for start in ("Account", "For account")
    for word in ("", " name", " number", " no.", " #", " ID")
    for mark in (":,", ":", ",")
)
_MAX_TITLES = 100  # rows outside the trades that are searched for the name of a retirement plan


def default_accounts(blocks: Sequence[Block], file: AccountFile) -> list[str]:
    """Return the account of each table's rows that name none, by its title, sheet or file."""
    # The file's other tables, such as a summary at its top, may name its one account.
    others = [block for block in file.blocks if block not in blocks]
    in_titles = {_stated_account(block) or account_in_title(block.account) for block in others}
    named_elsewhere = summarised_accounts(others) or in_titles - {""}
    only = named_elsewhere.pop() if len(named_elsewhere) == 1 else ""
    headings = [[account_in_title(title) for title in _undated(block)] for block in blocks]
    # Among several tables, the words that tell their titles apart are the names of accounts.
    shared = set.intersection(*map(set, headings)) if headings else set()
    accounts: list[str] = []
    for at, (block, own) in enumerate(zip(blocks, headings, strict=True)):
        stated = _stated_account(block)
        titled = account_in_title(block.account)
        plan = next(filter(is_retirement_name, reversed(own)), "")
        distinct = next((title for title in reversed(own) if title and title not in shared), "")
        continues = at and not block.titles and block.table.sheet is blocks[at - 1].table.sheet
        named = stated or titled or plan or (accounts[-1] if continues else distinct)
        if plan and not is_retirement_name(named):
            named = f"{plan} {named}"
        accounts.append(named or only or block.account_in_file_name)
    return accounts


def _stated_account(block: Block) -> str:
    """Return the account in titles such as "Account name: Joint" and "Account number: 123"."""
    found = (extract_parts(_ACCOUNT_TITLES, [title]).get("account") for title in block.titles)
    return " ".join(dict.fromkeys(filter(None, found)))


def worksheet(block: Block) -> str:
    """Return the title of a table's worksheet, or "" in a text file."""
    sheet = block.table.sheet
    return "" if sheet.delimiter else sheet.title


def _undated(block: Block) -> list[str]:
    titles = [worksheet(block), *(t for t in block.titles if "account type" not in t.lower())]
    return [title.replace(find_date(title) or "\0", "") for title in titles]


def set_accounts(rows: Transactions, default: str, default_type: str) -> None:
    """Give one table's rows their accounts. Headings name them if one is a retirement account."""
    table, texts, symbols = rows.tables[0], rows.texts, set(rows.symbol[rows.used])
    notes = marked(rows.skipped == NOTES)
    headings = {at: account_in_title(_heading(table.cells(at))) for at in notes}
    headings = {at: text for at, text in headings.items() if text and text not in symbols}
    rows.account[:], rows.account_type[:] = default, default_type
    if is_retirement_name(default) or any(map(is_retirement_name, headings.values())):
        for start, end in pairwise([*headings, len(table)]):
            rows.account[start:end], rows.account_type[start:end] = headings[start], ""
    label = partial(account_label, has_names="account_name" in table.meanings)
    own = each(label, texts["account_name"], texts["account"], texts["account_type"])
    rows.account = first_filled(own, rows.account)
    rows.account_type = first_filled(texts["account_type"], rows.account_type)


def rename_account(rows: Transactions, name: str, file: AccountFile) -> None:
    """Give the user's name to a file's one account."""
    if len(own := set(rows.account[rows.used])) > 1:
        raise SettingError(
            f"trades: {file.path} has {len(own)} accounts, so it cannot be named {name}. "
            "Drop the name, or rename the accounts in the file."
        )
    rows.account[:] = name


def note_doubtful_accounts(
    statuses: dict[str, TaxStatus], file: AccountFile, blocks: Sequence[Block]
) -> None:
    """Warn of a taxable account that the rest of the file calls a retirement account."""
    others = (row for b in file.blocks if b not in blocks for row in b.table.all_cells())
    rows = [*(row for _, row in file.rows_outside_tables()), *others]
    is_mentioned = may_be_retirement_name(stem(file.path)) or any(
        is_retirement_name(account_in_title(cell)) for row in rows[:_MAX_TITLES] for cell in row
    )
    for name, status in statuses.items():
        if status == "taxable" and (
            may_be_retirement_name(name) or (is_mentioned and len(statuses) == 1)
        ):
            text = (
                "may be a retirement account, but no column or title says so clearly, so it is "
                "taken as taxable. If it is one, name it or its file with --sheltered."
            )
            file.log.add("warning", "account-type", text, name or file.path.name)


def _heading(row: Row) -> str:
    """Return a row's text if it has only one cell, and so is a heading or a note."""
    filled = [cell for cell in row if cell]
    return filled[0] if len(filled) == 1 else ""
