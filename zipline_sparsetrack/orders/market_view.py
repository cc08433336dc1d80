"""A market folder seen from its last day, as a backtest on that day would see its bundle."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack._base.sessions import last_closed_session, sessions_between
from zipline_sparsetrack._base.symbols import (
    former_ticker,
    match_symbols,
    split_suffix,
    suffix_currency,
)
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.checks.coverage import MAX_WEIGHTS_AGE
from zipline_sparsetrack.market.checks.market import check_market
from zipline_sparsetrack.market.download.record import FileEntry, read_record
from zipline_sparsetrack.market.folder import read_market
from zipline_sparsetrack.market.model import (
    AVERAGED_SESSIONS,
    Market,
    Prices,
    bar_arrays,
    recorded_volumes,
    volumes_in_last_shares,
)
from zipline_sparsetrack.market.securities import Securities, symbols_on
from zipline_sparsetrack.optimize.constraints.mandate import check_inputs
from zipline_sparsetrack.orders.currency import PriceCurrency, resolve_currency
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.trading.constraint_inputs import (
    ConstraintInputs,
    load_constraint_inputs,
    numbers_by_stock,
    warn_if_alpha_is_missing,
)
from zipline_sparsetrack.trading.snapshot import Composition, Snapshot, needs_volumes, take_snapshot
from zipline_sparsetrack.trading.stock_values import Stocks
from zipline_sparsetrack.trading.ticker_lists import (
    ended_exclusions,
    renaming_notes,
    resolve_tickers,
)

_MAX_END_GAP = 10  # sessions between the ends of files that were downloaded on different days
_STALE_SESSIONS = 2  # one missing close is usual until the vendor's evening update


@dataclass(frozen=True)
class FolderSymbols:
    """The stocks that a market folder knows on its last day, and the tickers that they have had."""

    prices: Prices
    day: pd.Timestamp
    priced: pd.Index  # the stocks that have prices, even if those have ended
    last_closes: pd.Series  # of the stocks whose prices have not ended
    members: pd.Index
    currency: str

    @cached_property
    def changed_tickers(self) -> frozenset[str]:
        """The former tickers: those that once named a stock whose symbol is now another."""
        return frozenset(p.ticker for p in self.prices.spells if p.ticker != p.symbol)

    def on(self, tickers: Sequence[str], dates: Iterable[pd.Timestamp] | None = None) -> list[str]:
        """Return the stock that each ticker meant on its date, by default after every change."""
        if self.changed_tickers.isdisjoint(tickers):
            return list(tickers)
        securities = Securities.of(self.prices)
        if dates is None:
            dates = [max(self.day, *(period.first for period in securities.periods))] * len(tickers)
        meant = zip(tickers, symbols_on(tickers, dates, securities), strict=True)
        return [symbol if ticker in self.changed_tickers else ticker for ticker, symbol in meant]

    def spellings(self, tickers: Iterable[str]) -> dict[str, str]:
        """Map each ticker to the folder's spelling, or to itself if the folder has none for it."""
        tickers, former, currency = list(tickers), list(self.changed_tickers), self.currency
        # A folder may add an exchange's suffix, or a year to a ticker that was later used again.
        by_root: dict[str, list[str]] = {}
        for symbol in self.last_closes.index.union(self.members).union(former):
            root = split_suffix(former_ticker(symbol) or symbol, currency)[0]
            by_root.setdefault(root, []).append(symbol)
        unique = {root: same[0] for root, same in by_root.items() if len(same) == 1}
        roots = {t: split_suffix(t)[0] if suffix_currency(t) == currency else t for t in tickers}
        matches = match_symbols(roots.values(), unique)
        found = {ticker: unique[matches[root]] for ticker, root in roots.items() if root in matches}
        known = self.priced.union(self.members).union(former)
        return dict(zip(tickers, tickers, strict=True)) | found | match_symbols(tickers, known)


@dataclass(frozen=True)
class MarketView:
    """Log returns and closes by session, up to the last day with prices for stocks and index."""

    returns: pd.DataFrame
    index_returns: pd.Series | None  # None where the weights are the index
    closes: pd.DataFrame
    composition: Composition
    market: Market  # all of it, with any bars after the last day
    calendar: str
    currency: PriceCurrency
    downloaded: Mapping[str, FileEntry]  # the download record of each stock that has one
    findings: tuple[Finding, ...]  # about the prices' age and currency, and what was given
    constraint_inputs: ConstraintInputs
    today: pd.Timestamp  # the day that the orders are for, which is not before the last close
    weights_date: pd.Timestamp | None = None  # of the index weights that are in force

    @property
    def day(self) -> pd.Timestamp:
        return self.returns.index[-1]

    @cached_property
    def members(self) -> pd.Index:
        """Today's members, which without a list are the stocks whose prices have not ended."""
        members = self.composition_on(self.day).members_on(self.day)
        return self.last_closes.index if members is None else members

    @property
    def ever_members(self) -> pd.Index:
        """The stocks that the folder lists as members on any day up to the last."""
        members = self.market.members
        return pd.Index([]) if members is None else members.columns[members[: self.day].any()]

    @cached_property
    def weights(self) -> pd.Series:
        """Each member's weight today, or an equal one where the folder has no weights."""
        weights = self.composition_on(self.day).weights_on(self.day, self.returns)
        if weights is None:
            return pd.Series(1 / len(self.members), self.members)
        return weights.reindex(self.members, fill_value=0.0)

    @cached_property
    def last_closes(self) -> pd.Series:
        """The latest close of every stock whose prices have not ended."""
        return self.closes.tail(_MAX_END_GAP).ffill().iloc[-1].dropna()

    @cached_property
    def symbols(self) -> FolderSymbols:
        """What is needed to tell which stock a ticker means."""
        prices, priced = self.market.prices, self.closes.columns
        return FolderSymbols(
            prices, self.day, priced, self.last_closes, self.members, self.currency.code
        )

    def composition_on(self, day: pd.Timestamp) -> Composition:
        return replace(
            self.composition,
            weights=_known_by(self.composition.weights, day),
            members=_known_by(self.composition.members, day),
        )

    def snapshot(
        self,
        day: pd.Timestamp,
        settings: Settings,
        held: Collection[str] = (),
        recently_traded: Collection[str] = (),
    ) -> Snapshot:
        """Return the snapshot after the close of ``day``.

        ``held`` are further stocks whose risk must be known, even if they lack that day's close.
        """
        returns = self.returns.loc[:day].iloc[-settings.window :]
        # A return needs an earlier close inside the window, as it does in a backtest's Pipeline.
        before = self.closes.loc[:day].iloc[-len(returns) - 1 :].notna().cummax().iloc[:-1]
        closes = self.closes.loc[day].dropna()
        if held := sorted(self.closes.columns.intersection(list(held))):
            closes = closes.combine_first(self.closes.loc[:day, held].ffill().iloc[-1].dropna())
        # As with the weights, the newest values count today, and the first serve for earlier days.
        inputs, composition = self.constraint_inputs, self.composition_on(day)
        known_on = self.today if day == self.day else min(max(day, inputs.first_day), self.today)
        values = inputs.on(known_on, composition.sectors)
        volumes = self._recent_volumes(day) if needs_volumes(settings) else None
        return take_snapshot(
            returns.where(before.to_numpy()),
            None if self.index_returns is None else self.index_returns[returns.index],
            closes,
            replace(composition, values=values, volumes=volumes),
            settings,
            held=held,
            recently_traded=recently_traded,
        )

    def _recent_volumes(self, day: pd.Timestamp) -> pd.DataFrame:
        days, volumes, splits = self.closes.loc[:day].index[-AVERAGED_SESSIONS:], {}, {}
        sessions = days.to_numpy()
        for symbol, bars in self.market.prices.bars.items():
            if bars.index[0] <= day and bars.index[-1] >= days[0]:
                rows, dates = bar_arrays(bars), bars.index.to_numpy()
                at = dates.searchsorted(sessions).clip(max=len(dates) - 1)
                has_bar = dates[at] == sessions
                recorded = recorded_volumes(rows["volume"], rows["close"])
                no_bar = np.where(sessions < dates[0], np.nan, 0.0)
                volumes[symbol] = np.where(has_bar, recorded[at], no_bar)
                splits[symbol] = np.where(has_bar, rows["split"][at], 1.0)
        return volumes_in_last_shares(pd.DataFrame(volumes), pd.DataFrame(splits))


def read_folder(
    folder: Path, read_options: Mapping[str, Any]
) -> Callable[..., tuple[MarketView, Settings]]:
    """Read a market folder and its download record, and return ``view_market`` of them."""
    record = read_record(folder)
    if record and record.calendar:
        read_options = {"calendar": record.calendar, **read_options}
    return partial(
        view_market,
        read_market(folder, **read_options),
        calendar=read_options.get("calendar", "XNYS"),
        now=pd.Timestamp.now("UTC"),
        downloaded=record.stocks() if record else None,
        options=ReadOptions(**read_options),
    )


def view_market(
    market: Market,
    settings: Settings,
    calendar: str,
    now: pd.Timestamp,
    currency: str | None = None,
    downloaded: Mapping[str, FileEntry] | None = None,
    *,
    constraints: Any = None,
    alpha: Any = None,
    expected_returns: Any = None,
    attributes: Any = None,
    options: ReadOptions | None = None,
) -> tuple[MarketView, Settings]:
    """Return the market as it is ``now``, and the settings with their tickers in its symbols.

    A market that lacks what the settings need is refused. ``options`` say how to read a file of
    ``attributes``.
    """
    downloaded = downloaded or {}
    market, price_currency = resolve_currency(market, calendar, downloaded, currency)
    if market.index is None and market.weights is None:
        raise DataError(
            "The folder has no index. Add index.csv, with a date and a level, or weights.csv."
        )
    inputs = load_constraint_inputs(
        constraints,
        numbers_by_stock(alpha, expected_returns, settings),
        attributes,
        Stocks(Securities.of(market.prices)),
        options or ReadOptions(calendar),
        has_sectors=market.sectors is not None,
        default_attributes=market.attributes.read if market.attributes else None,
    )
    warn_if_alpha_is_missing(settings, alpha, expected_returns)
    check_inputs(
        settings,
        has_weights=market.weights is not None,
        has_sectors=market.sectors is not None,
        has_constraints=bool(inputs.constraints),
        alpha_name=inputs.alpha_name,
    )
    former = (
        period.ticker for period in market.prices.spells if period.symbol in market.prices.bars
    )
    settings = resolve_tickers(settings, {*market.prices.bars, *former})
    closes = market.prices.closes()
    levels = None if market.index is None else market.index.dropna()
    dated = [closes.index] if levels is None else [closes.index, levels.index]
    first, last = max(days[0] for days in dated), min(days[-1] for days in dated)
    priced = closes.loc[first:last].count(axis=1).tail(_MAX_END_GAP)
    sessions = priced.index
    if len(priced):
        sessions = sessions_between(calendar, first, priced.index[2 * priced >= priced.max()][-1])
    if len(sessions) <= settings.window:
        raise DataError(
            f"Too little history: the stocks and the index share {len(sessions)} sessions, and "
            f"window={settings.window} needs {settings.window + 1}. Lower --window, or add "
            "earlier prices."
        )
    weights, members = (_latest_on(t, sessions[-1], now) for t in (market.weights, market.members))
    today = max(sessions[-1], now.tz_localize(None).normalize())
    weights_date = date_in_force(market.weights, today)
    findings = (
        *check_price_age(sessions[-1], closes.index[-1], calendar, now),
        *check_weights_age(weights_date, sessions[-1]),
        *price_currency.findings,
        *inputs.findings,
        *_newer_values(inputs, sessions[-1], today),
    )
    view = MarketView(
        np.log1p(market.prices.returns().reindex(sessions[1:])),
        None
        if levels is None
        else np.log(levels.reindex(sessions, method="ffill")).diff().iloc[1:],
        closes.reindex(sessions),
        Composition(weights, members, market.sectors, market.identifiers),
        market,
        calendar,
        price_currency,
        downloaded,
        findings,
        inputs,
        today,
        weights_date,
    )
    settings, about_tickers = _in_todays_symbols(settings, view.symbols)
    return replace(view, findings=(*findings, *about_tickers)), settings


def _in_todays_symbols(
    settings: Settings, symbols: FolderSymbols
) -> tuple[Settings, list[Finding]]:
    """Return the settings with ``include`` and ``exclude`` taken through the ticker changes."""
    lists, findings = {}, list[Finding]()
    for name in ("include", "exclude"):
        tickers = getattr(settings, name)
        lists[name] = symbols.on(tickers)
        findings += renaming_notes(name, dict(zip(tickers, lists[name], strict=True)))
    settings = replace(settings, include=tuple(lists["include"]), exclude=tuple(lists["exclude"]))
    settings = resolve_tickers(settings, symbols.prices.bars)
    findings += ended_exclusions(settings, symbols.priced.difference(symbols.last_closes.index))
    return settings, findings


def recent_findings(view: MarketView, window: int) -> list[Finding]:
    """Run the data checks on the days that today's decision uses. Older faults cannot affect it."""
    market, calendar = view.market, view.calendar
    first = view.closes.index[-window - 1]
    start = first.to_numpy()  # NumPy finds a date far quicker than pandas, for hundreds of tables.
    bars = {
        symbol: table.iloc[dates.searchsorted(start) :]
        for symbol, table in market.prices.bars.items()
        if (dates := table.index.to_numpy())[-1] > start
    }
    latest = {
        name: table.iloc[-1:]
        for name in ("weights", "members")
        if (table := getattr(market, name)) is not None
    }
    recent = replace(market, prices=replace(market.prices, bars=bars), **latest)
    # Having only today's members gives a backtest survivorship bias, but does no harm today.
    # The pre-trade check names the members that have no price.
    left_out = ("survivors", "late-members", "price-coverage", "unpriced-members")
    return [f for f in check_market(recent, calendar) if f.kind not in left_out]


def downgrade_unheld(
    findings: Iterable[Finding], symbols: Collection[str], stocks: Collection[str]
) -> Iterator[Finding]:
    """Turn a warning into a note if it is only about ``stocks`` that are not in ``symbols``."""
    for finding in findings:
        of_others = [name in stocks and name not in symbols for name in finding.subjects]
        is_note = finding.level == "warning" and of_others and all(of_others)
        yield replace(finding, level="note") if is_note else finding


def _latest_on(
    table: pd.DataFrame | None, day: pd.Timestamp, now: pd.Timestamp
) -> pd.DataFrame | None:
    """Move the newest row that is in force to ``day``. The orders are for now, not for that day."""
    if table is None:
        return None
    newer = table[(table.index > day) & (table.index <= now.tz_localize(None))]
    if newer.empty:
        return table
    return pd.concat([table[table.index < day], newer.iloc[-1:].set_axis([day])])


def _newer_values(
    inputs: ConstraintInputs, day: pd.Timestamp, today: pd.Timestamp
) -> Iterator[Finding]:
    """Note the values that are known today, but were not at the last close."""
    for table in inputs.tables:
        if len(newer := table.dates[(table.dates > day) & (table.dates <= today)]):
            text = (
                f"{table.name}: the values of {newer[-1]:%Y-%m-%d} are used, which are newer than "
                f"the prices of {day:%Y-%m-%d}."
            )
            yield Finding("note", "attributes", text, (table.name,))


def _known_by(table: pd.DataFrame | None, day: pd.Timestamp) -> pd.DataFrame | None:
    """Use the first row for the days before it, as a fund's file is often newer than prices."""
    if table is None or table.index[0] <= day:
        return table
    return table.iloc[:1].set_axis([day])


def check_price_age(
    day: pd.Timestamp, newest: pd.Timestamp, calendar: str, now: pd.Timestamp
) -> Iterator[Finding]:
    """Warn if the closes of ``day`` are not the newest in the folder, or are stale."""
    if newest > day:
        text = (
            f"Some prices run to {newest:%Y-%m-%d}, but the index or most stocks end on "
            f"{day:%Y-%m-%d}, so that day's prices are used."
        )
        yield Finding("warning", "stale", text)
    latest = last_closed_session(calendar, now)
    missed = len(sessions_between(calendar, day, latest)) - 1 if latest > day else 0
    if missed >= _STALE_SESSIONS:
        text = (
            f"The prices are stale: {missed} sessions have closed since {day:%Y-%m-%d}. "
            "Update the folder before you trade."
        )
        yield Finding("warning", "stale", text)


def date_in_force(weights: pd.DataFrame | None, today: pd.Timestamp) -> pd.Timestamp | None:
    """Return the date of the weights that count today. If all are later, the first do."""
    if weights is None:
        return None
    return weights.index[max(0, weights.index.searchsorted(today, side="right") - 1)]


def check_weights_age(date: pd.Timestamp | None, day: pd.Timestamp) -> Iterator[Finding]:
    """Warn of weights that are over a quarter older than the closes of ``day``.

    If the closes are old themselves, their own warning asks for the same update.
    """
    if date is not None and day - date > MAX_WEIGHTS_AGE:
        text = (
            f"The index weights are of {date:%Y-%m-%d}, {(day - date).days} days older than the "
            "prices. That is over a quarter, so stocks may have joined or left the index since. "
            "Add the fund's latest holdings to the folder, as `sparsetrack download` does."
        )
        yield Finding("warning", "old-weights", text)
