"""The readers that users call: for prices, for weights, and for a whole market folder."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.caps import cap_weights
from zipline_sparsetrack.market.constituents.membership import is_membership, read_members
from zipline_sparsetrack.market.constituents.placing import (
    place_members,
    place_sectors,
    place_weights,
)
from zipline_sparsetrack.market.constituents.sectors import read_sectors
from zipline_sparsetrack.market.constituents.weights import (
    Amounts,
    normalise,
    read_amounts,
)
from zipline_sparsetrack.market.model import Market, Prices
from zipline_sparsetrack.market.prices.bars import History
from zipline_sparsetrack.market.prices.histories import Histories, on_sessions, read_histories
from zipline_sparsetrack.market.prices.index import levels, read_index
from zipline_sparsetrack.market.reading import Reading, read_each, some
from zipline_sparsetrack.market.securities import Securities
from zipline_sparsetrack.market.sessions import sessions_between
from zipline_sparsetrack.market.tables.table import read_table
from zipline_sparsetrack.market.tables.unpacking import is_table, list_files, stem

SIMULATED_MARK = "SIMULATED"  # a file of this name says that a market folder is made up

_READERS: dict[str, Callable[[Path, Reading], Any]] = {
    "prices": read_histories,
    "index": read_index,
    "weights": read_amounts,
    "members": read_members,
    "sectors": read_sectors,
}


def read_prices(path: str | os.PathLike[str], **options: Any) -> Prices:
    """Read daily prices from a file, a folder of files, or a market folder.

    The options settle what a file leaves open: ``dayfirst`` (True or False), ``decimal`` ("." or
    ","), ``encoding``, ``close`` ("traded", "split-adjusted" or "adjusted") and ``calendar``.
    """
    reading = Reading(**options)
    return read_histories(_part_or_self(path, "prices", reading), reading).prices(reading)


def read_weights(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read index weights from a file or a folder: dates x symbols, each row summing to 1.

    Cash and futures are left out. A file of members alone gives them equal weights, and a file
    with no date gives one row at NaT. The options are those of ``read_prices``.
    """
    reading = Reading(**options)
    source = _part_or_self(path, "weights", reading)
    if is_membership(read_table(list_files(source, reading)[0], reading)):
        weights = normalise(read_members(source, reading).astype(float))
    else:
        weights = read_amounts(source, reading).weights()
    reading.warn()
    return weights


def read_market(folder: str | os.PathLike[str], calendar: str = "XNYS", **options: Any) -> Market:
    """Read a market folder, keeping the calendar's sessions only.

    The options are those of ``read_prices``.
    """
    reading, folder = Reading(calendar, **options), Path(folder).expanduser()
    paths = _find_parts(folder, reading)
    read = read_each(paths, lambda name: _READERS[name](paths[name], reading))
    parts = dict(zip(paths, read, strict=True))
    stocks, index = _fit_calendar(parts["prices"], parts.get("index"), reading)
    prices = stocks.prices(reading)
    securities = Securities.of(prices)
    members = place_members(parts["members"], securities) if "members" in parts else None
    amounts: Amounts | None = parts.get("weights")
    if amounts:
        weights = place_weights(amounts, securities, reading)
    else:
        weights = cap_weights(stocks.by_symbol, members, reading)
    by_ticker = parts.get("sectors") or (amounts.sectors if amounts else {})
    sectors = place_sectors(by_ticker, securities)
    simulated = (folder / SIMULATED_MARK).exists()
    return Market(prices, index, weights, members, sectors, simulated, reading.findings())


def _part_or_self(path: str | os.PathLike[str], name: str, reading: Reading) -> Path:
    """Return the named part if the path is a market folder, and otherwise the path."""
    path = Path(path).expanduser()
    if path.is_dir() and _named(path, "prices"):
        parts = _find_parts(path, reading)
        if not {name, "members"} & parts.keys():
            raise DataError(f"{path}: expected {name}.csv or members.csv, got neither. Add one.")
        return parts.get(name) or parts["members"]
    return path


def _named(folder: Path, name: str) -> list[Path]:
    return [
        entry
        for entry in sorted(folder.iterdir())
        if stem(entry).lower() == name and (entry.is_dir() or is_table(entry))
    ]


def _find_parts(folder: Path, reading: Reading) -> dict[str, Path]:
    if not folder.is_dir():
        got = "a file" if folder.exists() else "nothing of that name"
        raise DataError(f"{folder}: expected a market folder, got {got}. Check the path.")
    parts = {}
    for name in _READERS:
        found = _named(folder, name) or (_named(folder, "daily") if name == "prices" else [])
        if len(found) > 1:
            names = some([entry.name for entry in found])
            raise DataError(f"{folder}: expected one source of {name}, got {names}. Keep one.")
        if found:
            parts[name] = found[0]
    if "prices" not in parts:
        raise DataError(
            f"{folder}: expected a folder prices/ or a table such as prices.csv, got neither. "
            "Move the price files into prices/, and put the index's levels in index.csv."
        )
    for entry in sorted(folder.iterdir()):
        if is_table(entry) and entry not in parts.values() and entry.name[0] not in ".~":
            text = f"not read, since a market folder's parts are named {', '.join(_READERS)}."
            reading.note("info", "skipped", text, entry.name)
    return parts


def _fit_calendar(
    stocks: Histories, index: History | None, reading: Reading
) -> tuple[Histories, pd.Series | None]:
    alone = Histories({"the index": index}) if index else None
    days = [*stocks.span(), *(alone.span() if alone else ())]
    sessions = sessions_between(reading.calendar, min(days), max(days))
    stocks = on_sessions(stocks, sessions, reading)
    if alone is None:
        return stocks, None
    return stocks, levels(on_sessions(alone, sessions, reading).by_symbol["the index"])
