"""The readers that users call: for prices, for weights, and for a whole market folder."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack._base.keywords import MarketOptions, PriceOptions, WeightOptions
from zipline_sparsetrack._base.machine import paused_garbage_collection
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack._base.symbols import is_ticker
from zipline_sparsetrack.errors import DataError, warn
from zipline_sparsetrack.market.constituents.attributes import AttributesFile
from zipline_sparsetrack.market.constituents.identifiers import (
    NO_LISTINGS,
    align_identifiers,
    company_names,
    merge_listings,
)
from zipline_sparsetrack.market.constituents.membership import (
    align_members,
    is_membership,
    read_members,
    read_named_members,
)
from zipline_sparsetrack.market.constituents.sectors import align_sectors, read_sectors
from zipline_sparsetrack.market.constituents.weights import (
    RawWeights,
    align_weights,
    cap_weights,
    lists_holdings,
    normalise,
    read_raw_weights,
)
from zipline_sparsetrack.market.download.record import download_command, is_unfinished
from zipline_sparsetrack.market.model import Market, Prices
from zipline_sparsetrack.market.parts import (
    SIMULATED_MARK,
    Parts,
    find_parts,
    index_file,
    is_market_folder,
    named_parts,
)
from zipline_sparsetrack.market.prices.bars import History
from zipline_sparsetrack.market.prices.histories import (
    Histories,
    PriceSource,
    levels,
    on_sessions,
    read_histories,
    read_index,
    take_index,
    without_indexes,
)
from zipline_sparsetrack.market.securities import Securities, tickers_to_symbols
from zipline_sparsetrack.market.ticker_changes import (
    TickerChange,
    all_changes,
    apply_ticker_changes,
    read_ticker_changes,
    ticker_periods,
)
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.size_limits import within_memory
from zipline_sparsetrack.tables.table import read_each
from zipline_sparsetrack.tables.unpacking import list_files


@documents_options(PriceOptions)
def read_prices(path: FilePath, **options: Unpack[PriceOptions]) -> Prices:
    """Read daily prices from a file, a folder of files, or a market folder.

    Indexes among a folder's files, such as ``^GSPC``, are left out of the stocks. So is the series
    that ``index`` names.

    Args:
        path: The file or the folder.
        **options: Any of the reading options below.

    Returns:
        Each stock's daily bars, and findings on how the files were read.

    Raises:
        DataError: A file cannot be read. The message names the file, the row and the remedy.
        SettingError: An option is unknown or has a wrong value.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import read_prices
        >>> _ = Path("AAA.csv").write_text("date,close\\n2024-01-02,100\\n2024-01-03,102\\n")
        >>> read_prices("AAA.csv").returns()["AAA"].round(4).tolist()
        [0.02]
    """
    path, log = Path(path).expanduser(), FindingLog()
    reader = TableReader(ReadOptions.parse(options), log)
    if is_market_folder(path, reader):
        parts = find_parts(path, reader.options.index, log)
    else:
        parts = Parts(PriceSource(path, list_files(path, log)), {})
        if index_file(reader.options.index, path):
            warn(
                f"index names a file, but {path} is no market folder, so it is ignored. "
                "To leave the index out of the stocks, give its symbol."
            )
    with within_memory(path):
        if path.is_dir() or reader.options.index is not None:
            histories = _read_stocks(parts.prices, reader)[0]
        else:
            histories = read_histories(parts.prices, reader)
        listings = _listings(parts.others, reader)
        changes = all_changes(_listed_changes(parts.others, reader), listings)
        histories = apply_ticker_changes(histories, changes, log)
        reader.note_unused_layouts()
        return histories.prices(log)


@documents_options(WeightOptions)
def read_weights(path: FilePath, **options: Unpack[WeightOptions]) -> pd.DataFrame:
    """Read index weights from a file or a folder.

    Cash and futures are left out, and a company that changed its ticker has its latest one.

    Args:
        path: A file of weights, market caps or a fund's holdings, a folder of such files, or a
            market folder.
        **options: Any of the reading options below.

    Returns:
        Dates x symbols, each row summing to 1. A file with no date gives one row, dated NaT.

    Raises:
        DataError: A file cannot be read. The message names the file, the row and the remedy.
        SettingError: An option is unknown or has a wrong value.

    Warns:
        SparseTrackWarning: The file lists members without weights, which are then taken as equal.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import read_weights
        >>> rows = "date,symbol,weight\\n2024-01-31,AAA,30\\n2024-01-31,BBB,10\\n"
        >>> _ = Path("weights.csv").write_text(rows)
        >>> read_weights("weights.csv").iloc[-1].to_dict()
        {'AAA': 0.75, 'BBB': 0.25}
    """
    log = FindingLog()
    reader = TableReader(ReadOptions.parse(options, "read_weights", ("close", "index")), log)
    source, others = _weights_source(Path(path).expanduser(), reader)
    with within_memory(source):
        if is_membership(reader.read_table(list_files(source, log)[0], lists_holdings)):
            weights, listings = normalise(read_members(source, reader).astype(float)), NO_LISTINGS
            text = "members without weights, so each is given an equal weight."
            log.add("warning", "equal-weights", text, source.name)
        else:
            raw_weights = read_raw_weights(source, reader)
            weights, listings = raw_weights.weights(), raw_weights.listings
    if changes := all_changes(_listed_changes(others, reader), listings):
        dated = weights.set_axis(weights.index.fillna(changes[-1].date))
        securities = Securities({}, ticker_periods(changes))
        weights = tickers_to_symbols(dated, securities).set_axis(weights.index)
    for name in (name for name in weights.columns if not is_ticker(name)):
        log.add("warning", "names", "not like tickers, though given a weight. Correct them.", name)
    reader.note_unused_layouts()
    log.emit_warnings()
    return weights


@documents_options(MarketOptions)
def read_market(
    folder: FilePath, calendar: str = "XNYS", **options: Unpack[MarketOptions]
) -> Market:
    """Read a whole market folder.

    Args:
        folder: The folder. Its prices are in ``prices/``, or directly in it.
        calendar: The exchange's code. Rows on its closed days are left out.
        **options: Any of the reading options below.

    Returns:
        The prices, the index, and the index's weights, members and sectors.

    Raises:
        DataError: A file cannot be read. The message names the file, the row and the remedy.
        SettingError: An option is unknown or has a wrong value.

    Examples:
        >>> from zipline_sparsetrack.market import read_market
        >>> market = read_market("bundles/example")  # the repository's simulated folder
        >>> len(market.prices.bars), market.simulated
        (26, True)
    """
    reader = TableReader(ReadOptions.parse({"calendar": calendar, **options}), FindingLog())
    with within_memory(folder), paused_garbage_collection():
        return _read_market(Path(folder).expanduser(), reader)


def _read_market(folder: Path, reader: TableReader) -> Market:
    calendar, log = reader.options.calendar, reader.log
    found = find_parts(folder, reader.options.index, log)
    if is_unfinished(folder):
        text = f"its download stopped before the end. Run: {download_command(folder)}"
        log.add("warning", "unfinished-download", text, str(folder))
    sources = {"prices": found.prices, **found.others}
    read = read_each(sources, lambda name: _READERS[name](sources[name], reader))
    parts = dict(zip(sources, read, strict=True))
    reader.note_unused_layouts()
    stocks, by_symbol = parts["prices"]
    stocks, index = _apply_calendar(stocks, by_symbol or parts.get("index"), calendar, log)
    raw_weights: RawWeights | None = parts.get("weights")
    by_ticker, named = parts.get("sectors", ({}, NO_LISTINGS))
    listings = raw_weights.listings if raw_weights else NO_LISTINGS
    changes = all_changes(parts.get("ticker_changes", ()), listings)
    stocks = apply_ticker_changes(stocks, changes, log)
    prices = stocks.prices(log)
    securities = Securities.of(prices)
    listed, member_names = parts.get("members", (None, {}))
    members = None if listed is None else align_members(listed, securities)
    if raw_weights:
        weights = align_weights(raw_weights, securities, log)
    else:
        weights = cap_weights(stocks.by_symbol, members, log)
    sectors = align_sectors(by_ticker or (raw_weights.sectors if raw_weights else {}), securities)
    identifiers = align_identifiers(merge_listings([named, listings]), securities)
    simulated = (folder / SIMULATED_MARK).exists()
    attributes = AttributesFile(found.attributes, reader.options) if found.attributes else None
    return Market(
        prices,
        index,
        weights,
        members,
        sectors,
        simulated,
        log.findings(),
        identifiers,
        attributes,
        company_names(identifiers, member_names, securities),
    )


def _read_stocks(source: PriceSource, reader: TableReader) -> tuple[Histories, History | None]:
    """Return the stocks among the price files, and the index if it is named by a symbol."""
    stocks, index = read_histories(source, reader), None
    if isinstance(reader.options.index, str) and not index_file(reader.options.index, source.path):
        stocks, index = take_index(stocks, reader.options.index, reader.log)
    return without_indexes(stocks, reader.log), index


def _weights_source(path: Path, reader: TableReader) -> tuple[Path, dict[str, Path]]:
    """Return a market folder's weights or else its members, and all its parts but the prices.

    Any other path is returned as it is.
    """
    if not is_market_folder(path, reader):
        return path, {}
    parts = {name: part for name, part in named_parts(path).items() if name != "prices"}
    if not {"weights", "members"} & parts.keys():
        raise DataError(f"{path}: expected weights.csv or members.csv, got neither. Add one.")
    return parts.get("weights") or parts["members"], parts


def _listed_changes(parts: dict[str, Path], reader: TableReader) -> list[TickerChange]:
    path = parts.get("ticker_changes")
    return read_ticker_changes(path, reader) if path else []


def _listings(parts: dict[str, Path], reader: TableReader) -> pd.DataFrame:
    """Return the listings of a folder's weights, for a caller who has asked only for prices."""
    if "weights" not in parts:
        return NO_LISTINGS
    # What else there is to say of the weights, even that they cannot be read, is not about prices.
    quiet_reader = TableReader(reader.options, FindingLog())
    try:
        return read_raw_weights(parts["weights"], quiet_reader).listings
    except DataError:
        return NO_LISTINGS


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
    "members": read_named_members,
    "sectors": read_sectors,
    "ticker_changes": read_ticker_changes,
}
