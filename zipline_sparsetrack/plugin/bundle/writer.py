"""Writing a market into one folder, in the format of a Zipline bundle."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from zipline.assets import ASSET_DB_VERSION, AssetDBWriter
from zipline.data.bcolz_daily_bars import BcolzDailyBarWriter, ctable
from zipline.data.bcolz_minute_bars import US_EQUITIES_MINUTES_PER_DAY, BcolzMinuteBarWriter
from zipline.pipeline.domain import BUILT_IN_DOMAINS
from zipline.utils.calendar_utils import get_calendar

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import Market
from zipline_sparsetrack.plugin._compat.bundles import extend_calendar, write_adjustments
from zipline_sparsetrack.plugin.bundle.metadata import (
    BundleMetadata,
    write_attributes,
    write_metadata,
)
from zipline_sparsetrack.plugin.bundle.stored_bars import (
    GRACE_SESSIONS,
    StoredBars,
    index_bars,
    stock_bars,
)

INDEX_SYMBOL = "^INDEX"

_EPOCH = pd.Timestamp("1970-01-01")  # Zipline stores a day as unsigned seconds since this one


@dataclass(frozen=True)
class IngestSummary:
    """What went into a bundle."""

    calendar: str
    stocks: int
    first: pd.Timestamp
    last: pd.Timestamp
    index_symbol: str | None
    findings: tuple[Finding, ...]


def write_bundle(market: Market, calendar_name: str, directory: Path) -> IngestSummary:
    """Write the market's bars, assets, splits, dividends and metadata into ``directory``."""
    sessions = _sessions(market, calendar_name)
    calendar = _calendar(calendar_name, sessions[0], sessions[-1])
    stocks = {
        symbol: stored
        for symbol, bars in sorted(market.prices.bars.items())
        if (stored := stock_bars(bars, sessions, symbol in market.prices.adjusted))
    }
    _check_symbols(stocks)
    assets, index_symbol = dict(stocks), None
    if market.index is not None:
        index_symbol = INDEX_SYMBOL
        while index_symbol in map(str.upper, stocks):
            index_symbol = f"^{index_symbol}"
        assets[index_symbol] = _index(market.index, sessions)
    # Other indexes are stored without volume too, so that one can be a benchmark or be tracked.
    for symbol, levels in market.prices.indexes.items():
        days = sessions[sessions <= levels.index[-1]]
        if symbol not in assets and len(days) and (stored := index_bars(levels, days)):
            assets[symbol] = stored

    _write_bars(list(assets.values()), calendar, sessions, directory)
    _write_assets(assets, calendar, sessions, directory)
    _write_adjustments(list(assets.values()), sessions, directory)
    market = replace(
        market, findings=(*market.findings, *_storage_findings(market, stocks, sessions))
    )
    write_metadata(_metadata(market, list(stocks), assets, calendar_name, sessions), directory)
    if market.attributes is not None:
        write_attributes(market.attributes, directory)
    first, last = sessions[0], sessions[-1]
    return IngestSummary(calendar_name, len(stocks), first, last, index_symbol, market.findings)


def _sessions(market: Market, calendar_name: str) -> pd.DatetimeIndex:
    """Return the sessions from the first on which a stock has a bar to the last."""
    dated = [bars.index for bars in market.prices.bars.values() if len(bars)]
    if dated:
        first, last = min(days[0] for days in dated), max(days[-1] for days in dated)
        sessions = sessions_between(calendar_name, first, last)
        priced = sessions[sessions.isin(np.concatenate(dated))]
        if len(priced):
            return sessions[(sessions >= priced[0]) & (sessions <= priced[-1])]
    raise DataError(f"No price falls on a session of {calendar_name}. Check dates and --calendar.")


def _calendar(name: str, first: pd.Timestamp, last: pd.Timestamp) -> Any:
    """Return Zipline's calendar, covering the days from ``first`` to ``last``."""
    if first < _EPOCH:
        raise DataError(
            f"The prices start on {first:%Y-%m-%d}, and Zipline stores no day before 1970. "
            "Remove the earlier rows."
        )
    extend_calendar(name, first)
    calendar = get_calendar(name)
    if last >= calendar.last_session:
        raise DataError(
            f"The prices run to {last:%Y-%m-%d}, and the {name} calendar ends on "
            f"{calendar.last_session:%Y-%m-%d}. Fix the dates, or upgrade exchange-calendars."
        )
    return calendar


def country_code(calendar_name: str) -> str:
    """Return the country under which Pipeline looks for this calendar's stocks."""
    codes = (d.country_code for d in BUILT_IN_DOMAINS if d.calendar_name == calendar_name)
    return next(codes, "??")


def _check_symbols(symbols: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for symbol in symbols:
        if (other := seen.setdefault(symbol.upper(), symbol)) != symbol:
            raise DataError(f"{other} and {symbol} are one symbol to Zipline. Rename one of them.")


def _index(levels: pd.Series, sessions: pd.DatetimeIndex) -> StoredBars:
    stored = index_bars(levels, sessions)
    if stored is None:
        raise DataError(
            f"The index has no level from {sessions[0]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}, "
            "where the prices lie. Give an index file for those days."
        )
    return stored


def _write_bars(
    assets: Sequence[StoredBars], calendar: Any, sessions: pd.DatetimeIndex, directory: Path
) -> None:
    span = calendar, sessions[0], sessions[-1]
    daily, minute = directory / "daily_equities.bcolz", directory / "minute_equities.bcolz"
    # Given a ctable, Zipline skips its own conversion, which is slow and zeroes what does not fit.
    BcolzDailyBarWriter(str(daily), *span).write(enumerate(ctable(a.rows) for a in assets))
    minute.mkdir()  # Zipline opens the minute table even for a daily run
    BcolzMinuteBarWriter(str(minute), *span, minutes_per_day=US_EQUITIES_MINUTES_PER_DAY)


def _write_assets(
    assets: dict[str, StoredBars], calendar: Any, sessions: pd.DatetimeIndex, directory: Path
) -> None:
    last = np.array([asset.last for asset in assets.values()])
    following = sessions[1:].append(pd.DatetimeIndex([calendar.next_session(sessions[-1])]))
    equities = {
        "symbol": list(assets),
        "start_date": sessions[[asset.first for asset in assets.values()]],
        "end_date": sessions[last],
        "auto_close_date": following[last],  # without it a delisted stock is held for ever
        "exchange": calendar.name,
    }
    exchange = {  # without it Pipeline finds no stocks
        "exchange": calendar.name,
        "canonical_name": calendar.name,
        "country_code": country_code(calendar.name),
    }
    writer = AssetDBWriter(str(directory / f"assets-{ASSET_DB_VERSION}.sqlite"))
    # Zipline calls pandas in a deprecated way, and the warning's class depends on the version.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        warnings.simplefilter("ignore", DeprecationWarning)
        writer.write(equities=pd.DataFrame(equities), exchanges=pd.DataFrame([exchange]))
    writer.engine.dispose()


def _write_adjustments(
    assets: Sequence[StoredBars], sessions: pd.DatetimeIndex, directory: Path
) -> None:
    def table(events: Iterable[dict[int, Any]], *columns: str) -> pd.DataFrame:
        by_sid = list(events)
        values = [value for each in by_sid for value in each.values()]
        return pd.DataFrame(values, columns=columns).assign(
            sid=np.repeat(range(len(by_sid)), [len(each) for each in by_sid]),
            effective_date=sessions[[at for each in by_sid for at in each]],
        )

    splits = table((asset.splits for asset in assets), "ratio")
    # What Zipline calls a merger adjusts earlier prices and touches no account.
    mergers = table((asset.roundings for asset in assets), "ratio")
    dividends = table((asset.dividends for asset in assets), "amount", "ratio")
    # Zipline pays only on a pay date that is a session, and counts nothing as owed before it.
    dates = ("ex_date", "pay_date", "record_date", "declared_date")
    payouts = dividends[["sid", "amount"]].assign(**dict.fromkeys(dates, dividends.effective_date))
    ratios = dividends.drop(columns="amount")
    write_adjustments(directory / "adjustments.sqlite", splits, mergers, payouts, ratios)


def _storage_findings(
    market: Market, stocks: dict[str, StoredBars], sessions: pd.DatetimeIndex
) -> Iterator[Finding]:
    """Report where the bundle differs from the files."""
    if dropped := [symbol for symbol in market.prices.bars if symbol not in stocks]:
        message = f"No bar on any session, left out: {abbreviate(dropped)}."
        yield Finding("warning", "no-sessions", message, tuple(dropped))
    if scaled := [symbol for symbol, stored in stocks.items() if stored.scales]:
        yield Finding(
            "warning",
            "rescaled",
            f"Prices too small or large for Zipline are stored rescaled: {abbreviate(scaled)}. "
            "Their returns are right, but their share counts are not real.",
            tuple(scaled),
        )
    if market.index is not None:
        end = market.index.last_valid_index()
        if (sessions > end).sum() > GRACE_SESSIONS:
            yield Finding(
                "warning",
                "index-ends",
                f"The index ends on {end:%Y-%m-%d}, before the prices do, and is stored flat from "
                "there. End backtests by that day.",
            )


def _metadata(
    market: Market,
    symbols: list[str],
    assets: dict[str, StoredBars],
    calendar_name: str,
    sessions: pd.DatetimeIndex,
) -> BundleMetadata:
    def by_sid(table: pd.DataFrame, blank: float) -> pd.DataFrame:
        return table.reindex(columns=symbols, fill_value=blank).set_axis(
            range(len(symbols)), axis=1
        )

    weights, members, index = market.weights, market.members, market.index
    sectors = {} if market.sectors is None else market.sectors.to_dict()
    identifiers = {} if market.identifiers is None else market.identifiers.T.to_dict("list")
    sids, tickers = {name: sid for sid, name in enumerate(symbols)}, dict[int, list[list[str]]]()
    for ticker, symbol, *days in market.prices.spells:
        if symbol in sids:
            tickers.setdefault(sids[symbol], []).append([ticker, *(f"{d:%Y-%m-%d}" for d in days)])
    return BundleMetadata(
        calendar=calendar_name,
        index_sid=None if index is None else len(symbols),
        index_end=None if index is None else f"{index.last_valid_index():%Y-%m-%d}",
        weights=None if weights is None else by_sid(weights, 0.0).astype(float),
        members=None if members is None else by_sid(members, False).astype(bool),
        sectors={sid: str(sectors[name]) for sid, name in enumerate(symbols) if name in sectors},
        scales={
            sid: {f"{sessions[at]:%Y-%m-%d}": scale for at, scale in asset.scales.items()}
            for sid, asset in enumerate(assets.values())
            if asset.scales
        },
        simulated=market.simulated,
        warnings=[finding.message for finding in market.findings if finding.level == "warning"],
        identifiers={sid: identifiers[name] for name, sid in sids.items() if name in identifiers},
        tickers=tickers,
    )
