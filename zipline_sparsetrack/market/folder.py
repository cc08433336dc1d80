"""The readers that users call: for prices, for weights, and for a whole market folder."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.errors import DataError, warn
from zipline_sparsetrack.market.constituents.caps import cap_weights
from zipline_sparsetrack.market.constituents.membership import (
    align_members,
    is_membership,
    read_members,
)
from zipline_sparsetrack.market.constituents.sectors import align_sectors, read_sectors
from zipline_sparsetrack.market.constituents.weights import (
    RawWeights,
    align_weights,
    normalise,
    read_raw_weights,
)
from zipline_sparsetrack.market.model import Market, Prices
from zipline_sparsetrack.market.parts import (
    SIMULATED_MARK,
    find_parts,
    index_file,
    is_market_folder,
)
from zipline_sparsetrack.market.prices.bars import History
from zipline_sparsetrack.market.prices.histories import (
    Histories,
    PriceSource,
    on_sessions,
    read_histories,
)
from zipline_sparsetrack.market.prices.index import levels, read_index, take_index, without_indexes
from zipline_sparsetrack.market.securities import Securities
from zipline_sparsetrack.sessions import sessions_between
from zipline_sparsetrack.symbols import is_ticker
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.size_limits import within_memory
from zipline_sparsetrack.tables.table import read_each
from zipline_sparsetrack.tables.unpacking import list_files


def read_prices(path: str | os.PathLike[str], **options: Any) -> Prices:
    """Read daily prices from a file, a folder of files, or a market folder.

    The options decide what a file leaves open: ``dayfirst`` (True or False), ``decimal`` ("." or
    ","), ``encoding``, ``close`` ("traded", "split-adjusted" or "adjusted") and ``calendar``.
    ``columns`` names columns that are not recognised, as in ``{"date": "Dag", "close": "Slot"}``,
    and ``layout`` is a layout file that describes them.
    The indexes among a folder's files are not stocks, and their levels are in ``indexes``.
    ``index`` names one more series to leave out, by its symbol or by its file in a market folder.
    """
    path, log = Path(path).expanduser(), FindingLog()
    reader = TableReader(ReadOptions.parse(options), log)
    if is_market_folder(path, reader):
        source = find_parts(path, reader.options.index, log).prices
    else:
        source = PriceSource(path, list_files(path, log))
        if index_file(reader.options.index, path):
            warn(
                f"index names a file, but {path} is no market folder, so it is ignored. "
                "To leave the index out of the stocks, give its symbol."
            )
    with within_memory(path):
        if path.is_dir() or reader.options.index is not None:
            histories = _read_stocks(source, reader)[0]
        else:
            histories = read_histories(source, reader)
        reader.note_unused_layouts()
        return histories.prices(log)


def read_weights(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read index weights from a file or a folder: dates x symbols, each row summing to 1.

    Cash and futures are left out. A file of members alone gives them equal weights, with a
    warning, and a file with no date gives one row at NaT. The options are those of ``read_prices``,
    of which ``close`` and ``index`` have no effect here.
    """
    log = FindingLog()
    reader = TableReader(ReadOptions.parse(options, "read_weights", ("close", "index")), log)
    source = _weights_source(Path(path).expanduser(), reader)
    with within_memory(source):
        if is_membership(reader.read_table(list_files(source, log)[0])):
            weights = normalise(read_members(source, reader).astype(float))
            text = "members without weights, so each is given an equal weight."
            log.add("warning", "equal-weights", text, source.name)
        else:
            weights = read_raw_weights(source, reader).weights()
    for name in (name for name in weights.columns if not is_ticker(name)):
        log.add("warning", "names", "not like tickers, though given a weight. Correct them.", name)
    reader.note_unused_layouts()
    log.emit_warnings()
    return weights


def read_market(folder: str | os.PathLike[str], calendar: str = "XNYS", **options: Any) -> Market:
    """Read a market folder, keeping the calendar's sessions only.

    The prices are in ``prices/``, or directly in the folder. ``index`` is a file of the index's
    levels, or its symbol among the prices. The other options are those of ``read_prices``.
    """
    reader = TableReader(ReadOptions.parse({"calendar": calendar, **options}), FindingLog())
    with within_memory(folder):
        return _read_market(Path(folder).expanduser(), reader)


def _read_market(folder: Path, reader: TableReader) -> Market:
    calendar, log = reader.options.calendar, reader.log
    found = find_parts(folder, reader.options.index, log)
    sources = {"prices": found.prices, **found.others}
    read = read_each(sources, lambda name: _READERS[name](sources[name], reader))
    parts = dict(zip(sources, read, strict=True))
    reader.note_unused_layouts()
    stocks, by_symbol = parts["prices"]
    stocks, index = _apply_calendar(stocks, by_symbol or parts.get("index"), calendar, log)
    prices = stocks.prices(log)
    securities = Securities.of(prices)
    members = align_members(parts["members"], securities) if "members" in parts else None
    raw_weights: RawWeights | None = parts.get("weights")
    if raw_weights:
        weights = align_weights(raw_weights, securities, log)
    else:
        weights = cap_weights(stocks.by_symbol, members, log)
    by_ticker = parts.get("sectors") or (raw_weights.sectors if raw_weights else {})
    sectors = align_sectors(by_ticker, securities)
    simulated = (folder / SIMULATED_MARK).exists()
    return Market(prices, index, weights, members, sectors, simulated, log.findings())


def _read_stocks(source: PriceSource, reader: TableReader) -> tuple[Histories, History | None]:
    """Return the stocks among the price files, and the index if it is named by a symbol."""
    stocks, index = read_histories(source, reader), None
    if isinstance(reader.options.index, str) and not index_file(reader.options.index, source.path):
        stocks, index = take_index(stocks, reader.options.index, reader.log)
    return without_indexes(stocks, reader.log), index


def _weights_source(path: Path, reader: TableReader) -> Path:
    """Return the weights or else the members of a market folder, and any other path as it is."""
    if not is_market_folder(path, reader):
        return path
    parts = find_parts(path, reader.options.index, reader.log).others
    if not {"weights", "members"} & parts.keys():
        raise DataError(f"{path}: expected weights.csv or members.csv, got neither. Add one.")
    return parts.get("weights") or parts["members"]


def _apply_calendar(
    stocks: Histories, index: History | None, calendar: str, log: FindingLog
) -> tuple[Histories, pd.Series | None]:
    index_only = Histories({"the index": index}) if index else None
    days = [*stocks.span(), *(index_only.span() if index_only else ())]
    sessions = sessions_between(calendar, min(days), max(days))
    stocks = on_sessions(stocks, sessions, calendar, log)
    if index_only is None:
        return stocks, None
    return stocks, levels(on_sessions(index_only, sessions, calendar, log).by_symbol["the index"])


_READERS: dict[str, Callable[[Any, TableReader], Any]] = {
    "prices": _read_stocks,
    "index": read_index,
    "weights": read_raw_weights,
    "members": read_members,
    "sectors": read_sectors,
}
