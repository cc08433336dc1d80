"""Interactive Brokers' activity statement, which is many tables in one file.

A row's first field names its section, and the second says whether it is a header or data.
"""

from collections import Counter
from pathlib import Path

import numpy as np

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.reading import Reading
from zipline_sparsetrack.market.tables.numbers import numbers
from zipline_sparsetrack.market.tables.sheets import Numbered, Row, Sheet
from zipline_sparsetrack.market.tables.table import Table, from_rows

_BASE = "Base Currency Summary"
_REMEDY = "Export the default activity statement, in English."


def read_statement(
    path: Path, reading: Reading, sheet: Sheet, rows: Numbered
) -> tuple[list[Table], float]:
    """Return the open positions in the account's commonest currency, and its cash in that one."""
    sections = _sections(rows)
    report = [from_rows(path, reading, sheet, *block) for block in sections.get("Cash Report", [])]
    if not report or not {"Currency Summary", "Currency", "Total"} <= set(report[0].header):
        raise DataError(f"{path}: expected a Cash Report section, got none. {_REMEDY}")
    tables = [
        from_rows(path, reading, sheet, header, [row for row in body if "Lot" not in row[1]])
        for header, body in sections.get("Open Positions", [])
    ]
    tables, currency = _in_one_currency(tables)
    return tables, _ending_cash(report[0], currency)


def _ending_cash(report: Table, currency: str) -> float:
    """An account in one currency has only the summary. Otherwise that is the sum of them all."""
    line, name, total = map(report.header.index, ("Currency Summary", "Currency", "Total"))
    ending = report.keep(np.array(report.texts(line).to_pylist()) == "Ending Cash")
    if not len(ending):
        raise DataError(f"{report.path}: expected Ending Cash, got none. {_REMEDY}")
    names = np.array(ending.texts(name).to_pylist())
    own = names == (currency if currency and (names != _BASE).any() else _BASE)
    if not own.any():
        ending.note("warning", "cash", f"no ending cash in {currency}, so the cash is taken as 0.")
    return float(np.nansum(numbers(ending, total, counts=True)[own]))


def _sections(rows: Numbered) -> dict[str, list[tuple[Row, Numbered]]]:
    sections: dict[str, list[tuple[Row, Numbered]]] = {}
    for number, (section, role, *cells) in (row for row in rows if len(row[1]) > 2):
        if role == "Header":
            sections.setdefault(section, []).append((cells, []))
        elif role == "Data" and section in sections:
            sections[section][-1][1].append((number, cells))
    return sections


def _in_one_currency(tables: list[Table]) -> tuple[list[Table], str]:
    """Keep the positions in the commonest currency, since a ticker abroad is another company."""
    for table in tables:
        if not {"symbol", "shares", "currency"} <= table.meanings.keys():
            raise table.lacks("Symbol, Quantity and Currency in Open Positions")
    columns = [table.texts(table.meanings["currency"][0]).to_pylist() for table in tables]
    counts = Counter(currency for column in columns for currency in column)
    main = max(counts, key=counts.__getitem__, default="")
    kept = []
    for table, column in zip(tables, columns, strict=True):
        symbols = table.texts(table.meanings["symbol"][0]).to_pylist()
        for symbol, currency in zip(symbols, column, strict=True):
            if currency != main:
                table.reading.note("warning", "not-stocks", f"not in {main}, so left out.", symbol)
        kept.append(table.keep(np.array([currency == main for currency in column], bool)))
    return kept, main
