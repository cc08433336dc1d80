"""Downloading a market folder, with what an account holds outside the index."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import Finding, FindingLog, abbreviate
from zipline_sparsetrack.broker.positions import export_date, read_positions
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackError, warn
from zipline_sparsetrack.market.download.other_stocks import Held
from zipline_sparsetrack.market.download.progress import SHOWN
from zipline_sparsetrack.market.download.record import FAILED_FILE, read_record
from zipline_sparsetrack.market.download.refresh import Download, download_market
from zipline_sparsetrack.tables.layout_files import layout_paths, read_layouts
from zipline_sparsetrack.tables.layouts import ACCOUNT_KINDS, MARKET_KINDS, of_kinds
from zipline_sparsetrack.tables.options import READING_OPTIONS
from zipline_sparsetrack.tables.unpacking import list_files


def download_with_positions(
    holdings: FilePath | None,
    index: str | None,
    out: Path,
    positions: Sequence[Path] = (),
    **options: Any,
) -> Download:
    """Call ``download_market`` with the tickers in these exports, or else in those last given."""
    if positions:
        reading = {name: options[name] for name in READING_OPTIONS if name in options}
        if layouts := _layouts(options.get("layout"), ACCOUNT_KINDS):
            reading["layout"] = layouts
            options["layout"] = _layouts(options["layout"], MARKET_KINDS) or None
        held = Held(_tickers(positions, reading), positions, reading)
    else:
        held = Held(_remembered_tickers(out))
    return download_market(holdings, index, out, progress=SHOWN, held=held, **options)


def refresh_market(folder: Path, calendar: str | None) -> Iterator[Finding]:
    """Refresh a download before today's orders, and yield what the user should know of it."""
    if read_record(folder) is None:
        raise SettingError(
            f"refresh: {folder} was not made by `sparsetrack download`, so it cannot be refreshed. "
            "Update its files yourself, and go without refresh."
        )
    options: dict[str, Any] = {"calendar": calendar} if calendar else {}
    try:
        done = download_with_positions(None, None, folder, **options)
    except DataError as error:
        raise DataError(
            f"{folder} could not be refreshed. {error}\nTo use it as it is, pass --no-refresh."
        ) from None
    yield from (finding for finding in done.findings if finding.level == "warning")
    if done.failed:
        yield failure_warning(done, folder)


def failure_warning(done: Download, folder: Path) -> Finding:
    """Return the warning about the tickers that a download could not bring up to date."""
    text = (
        f"no new prices for {abbreviate(list(done.failed))}, {done.failed_weight:.2%} of the fund. "
        f"The reasons are in {folder / FAILED_FILE}; run again to retry."
    )
    return Finding("warning", "download", text, tuple(done.failed))


def _layouts(layout: Any, kinds: Any) -> list[str]:
    paths = layout_paths(layout)
    return [str(path.absolute()) for path in paths if of_kinds(read_layouts(path), kinds)]


def _tickers(paths: Sequence[Path], reading: Mapping[str, Any]) -> dict[str, str]:
    """Return each ticker that the exports hold, with the date of its export or ""."""
    tickers: dict[str, str] = {}
    for file in (file for path in paths for file in list_files(path, FindingLog())):
        positions = read_positions(file, **reading)
        date = export_date(positions)
        held = positions.shares.index[positions.shares > 0]
        tickers |= dict.fromkeys(held, f"{date:%Y-%m-%d}" if date else "")
    return tickers


def _remembered_tickers(folder: Path) -> dict[str, str]:
    """Read the exports of an earlier run again. Their tickers are kept even if they are gone."""
    if (record := read_record(folder)) is None:
        return {}
    try:
        paths = [path for path in map(Path, record.positions) if path.exists()]
        return _tickers(paths, record.positions_options)
    except (SparseTrackError, OSError) as error:
        warn(f"The positions could not be read again, so no holding is added: {error}")
        return {}
