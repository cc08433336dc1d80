"""The data quality checks on a market. A check is a function that yields findings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, Level, abbreviate
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.checks.coverage import (
    MAX_UNPRICED,
    YEAR,
    backdated_until,
    check_coverage,
    coverage_by_year,
)
from zipline_sparsetrack.market.checks.index import check_days, check_drift, returns_at_weights
from zipline_sparsetrack.market.checks.jumps import check_jumps
from zipline_sparsetrack.market.model import Market, reinvested
from zipline_sparsetrack.market.securities import Securities, symbols_on
from zipline_sparsetrack.tables.dates import ALWAYS

# What spoils every result comes first, then wrong returns, and then all the rest.
_PRIORITY = (
    "index",
    "wrong-days",
    "price-index",
    "no-dividends",
    "unfinished-download",
    "survivors",
    "price-coverage",
    "impossible-dividend",
    "jump",
)
_STALE = 10  # sessions at one close; two weeks without a cent's change is not trading
_MAX_MISSING = 0.05  # of a stock's sessions missing, beyond which it is more than the odd halt
_MAX_PRICE_AGE = 5  # sessions that a member may go without a price


def check_market(market: Market, calendar: str = "XNYS") -> list[Finding]:
    """Check a market's data, as ``sparsetrack check`` does.

    Args:
        market: What ``read_market`` returned.
        calendar: The exchange's code.

    Returns:
        The findings from reading the market and from checking it, the most important first.

    Raises:
        SettingError: The calendar is unknown.

    Examples:
        A close that halves with no split beside it is found.

        >>> from zipline_sparsetrack.market import check_market, read_market
        >>> market = read_market("bundles/example")  # the repository's simulated folder
        >>> market.prices.bars["FIN003"].loc["2023-06-01":, "close"] /= 2
        >>> [finding.subjects for finding in check_market(market) if finding.kind == "jump"]
        [('FIN003',)]
    """
    levels = _levels(market, calendar)
    weighted = _weighted_returns(market, levels)
    findings = [
        *_extent(market, levels),
        *dict.fromkeys((*market.findings, *market.prices.findings)),
        *check_jumps(market.prices.bars),
        *_missing_sessions(levels),
        *_stale_prices(market),
        *_never_traded(market),
        *_unpriced_members(market, levels),
        *_coverage(market, levels, weighted),
        *_survivors(market, levels),
        *_index(market, levels, weighted),
    ]
    rank = {kind: at for at, kind in enumerate(_PRIORITY)}
    warnings = [finding for finding in findings if finding.level == "warning"]
    warnings.sort(key=lambda finding: rank.get(finding.kind, len(rank)))
    return warnings + [finding for finding in findings if finding.level != "warning"]


def _levels(market: Market, calendar: str) -> pd.DataFrame:
    """Return each stock's total-return level on every session, NaN where it has no bar."""
    stocks = market.prices.bars
    first = min(bars.index[0] for bars in stocks.values())
    sessions = sessions_between(calendar, first, max(bars.index[-1] for bars in stocks.values()))
    levels = np.full((len(stocks), len(sessions)), np.nan)
    for level, bars in zip(levels, stocks.values(), strict=True):
        rows = sessions.get_indexer(bars.index)
        level[rows[rows >= 0]] = reinvested(bars)[rows >= 0]
    return pd.DataFrame(levels.T, sessions, list(stocks))


def _weighted_returns(market: Market, levels: pd.DataFrame) -> pd.Series | None:
    """Return the daily returns of the members at their weights, on the days that the index has.

    It is None if there is no index, or if it shares fewer than two days with the stocks.
    """
    if market.index is None or len(days := levels.index.intersection(market.index.index)) < 2:
        return None
    return pd.Series(returns_at_weights(levels.loc[days], market.weights), days)


def _days(dates: pd.Index) -> tuple[str, ...]:
    return tuple(dates.strftime("%Y-%m-%d"))


def _span(dates: pd.Index) -> str:
    return f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"


def _extent(market: Market, levels: pd.DataFrame) -> Iterator[Finding]:
    parts = [f"{levels.shape[1]:,} stocks over {len(levels):,} sessions, {_span(levels.index)}"]
    for name, table in (("weights", market.weights), ("members", market.members)):
        if table is not None:
            parts.append(f"{name} on {len(table):,} dates, {_span(table.index)}")
    if market.members is None:
        parts.append("every priced stock is a candidate")
    yield Finding("info", "extent", "; ".join(parts) + ".")


def _missing_sessions(levels: pd.DataFrame) -> Iterator[Finding]:
    priced = levels.notna()
    empty = ~priced.any(axis=1)
    if days := _days(levels.index[empty]):
        yield Finding(
            "warning",
            "missing-sessions",
            f"No stock has a price on {len(days):,} sessions ({abbreviate(days)}). "
            "Use daily prices, and --calendar if they are from another exchange.",
            days,
        )
    priced = priced[~empty]
    alive = priced.cummax() & priced[::-1].cummax()[::-1]
    gaps = (alive & ~priced).sum().sort_values(ascending=False, kind="stable")
    many_gaps = gaps > _MAX_MISSING * alive.sum()[gaps.index]
    text = "sessions without a price between the first and the last. The next return spans the gap."
    groups: dict[Level, pd.Series] = {
        "warning": gaps[many_gaps],
        "info": gaps[~many_gaps & (gaps > 0)],
    }
    for level, counts in groups.items():
        if len(counts):
            names = abbreviate([f"{symbol} ({count:,})" for symbol, count in counts.items()])
            yield Finding(level, "missing-sessions", f"{names}: {text}", tuple(counts.index))


def _stale_prices(market: Market) -> Iterator[Finding]:
    closes = {symbol: bars["close"] for symbol, bars in market.prices.bars.items()}
    if market.index is not None:
        closes["the index"] = market.index
    runs = []
    for symbol, close in closes.items():
        starts = np.r_[0, np.flatnonzero(np.diff(close.to_numpy())) + 1]
        lengths = np.diff(np.r_[starts, len(close)])
        if (longest := lengths.max()) >= _STALE:
            day = close.index[starts[lengths.argmax()]]
            runs.append((-longest, f"{symbol} ({longest:,} sessions from {day:%Y-%m-%d})", symbol))
    if runs:
        text = "stale closes, which make a stock look riskless. Remove filled-in rows."
        _, shown, symbols = zip(*sorted(runs), strict=True)
        yield Finding("warning", "stale", f"{abbreviate(shown)}: {text}", symbols)


def _never_traded(market: Market) -> Iterator[Finding]:
    """Find likely indexes among the stocks. With a list of members, they are no candidates."""
    if market.members is not None:
        return
    traded = {symbol: (bars["volume"] > 0).any() for symbol, bars in market.prices.bars.items()}
    never = [symbol for symbol, has_volume in traded.items() if not has_volume]
    if 0 < len(never) <= len(traded) / 2:
        text = (
            "no volume on any day, unlike the others, so perhaps indexes. They are candidates "
            "until you remove them, name one with --index, or add a members file."
        )
        yield Finding("warning", "indexes", f"{abbreviate(never)}: {text}", tuple(never))


def _unpriced_members(market: Market, levels: pd.DataFrame) -> Iterator[Finding]:
    """Report the weight of the members without a recent price, on each date that lists them."""
    table = market.weights if market.weights is not None else market.members
    if table is None:
        return
    first, last = levels.index[[0, -1]]
    # A holdings file may be newer than the last price, and is then judged by that day.
    dates = table.index[table.index > first].union([first])
    if market.weights is None:
        dates = dates.union([last])
    held = table.astype(float).reindex(dates, method="ffill")
    held = held.div(held.sum(axis=1), axis=0).dropna()
    recent = (
        levels.ffill(limit=_MAX_PRICE_AGE)
        .bfill(limit=_MAX_PRICE_AGE)
        .reindex(held.index, method="ffill")
    )
    missing = held.where(recent.reindex(columns=held.columns).isna(), 0.0)
    if not missing.any(axis=None):
        return
    total, worst = missing.sum(axis=1), missing.max().sort_values(ascending=False, kind="stable")
    names = abbreviate([f"{symbol} ({share:.2%})" for symbol, share in worst[worst > 0].items()])
    whole = "the index's weight" if market.weights is not None else "the members"
    yield Finding(
        "warning" if total.max() >= MAX_UNPRICED or not set(held) <= set(levels) else "info",
        "unpriced-members",
        f"{names}: members without prices, who cannot be held. Together they are at most "
        f"{total.max():.2%} of {whole} ({total.idxmax():%Y-%m-%d}), and {total.iloc[-1]:.2%} "
        "at the end.",
        tuple(worst.index[worst > 0]),
    )


def _coverage(
    market: Market, levels: pd.DataFrame, weighted: pd.Series | None
) -> Iterator[Finding]:
    if market.weights is None:
        return
    lifetimes = Securities.of(market.prices).lifetimes
    coverage = coverage_by_year(market.weights, lifetimes, levels.index[0], levels.index[-1])
    active_returns = pd.Series(dtype=float)
    if market.index is not None and weighted is not None:
        active_returns = (weighted - market.index[weighted.index].pct_change()).dropna()
    yield from check_coverage(coverage, active_returns)


def _survivors(market: Market, levels: pd.DataFrame) -> Iterator[Finding]:
    first, last = levels.index[[0, -1]]
    if last - first < YEAR:
        return
    members = market.members
    ended = levels.tail(_MAX_PRICE_AGE).isna().all().any()
    gone = [] if members is None else members.columns[members.any() & ~members.iloc[-1]]
    if not ended and not levels.columns.isin(gone).any():
        yield Finding(
            "warning",
            "survivors",
            f"No stock ends or leaves the index from {_span(levels.index)}, so these look like "
            "survivors only, and a backtest on them has survivorship bias. Add past members and "
            "prices.",
        )
    elif (known := backdated_until(market.weights, members)) and known - first > YEAR:
        yield Finding(
            "warning",
            "survivors",
            f"The members are the same on every day until {known:%Y-%m-%d}, so they look like that "
            "day's, and a backtest before it has survivorship bias. Add past members and prices.",
        )
    if members is not None and members.index[0] > last - YEAR:
        yield Finding(
            "warning",
            "late-members",
            f"The members are known only from {members.index[0]:%Y-%m-%d}. That serves for today's "
            "orders, but a backtest cannot start earlier. Add older weights or a members file.",
        )


def _index(market: Market, levels: pd.DataFrame, weighted: pd.Series | None) -> Iterator[Finding]:
    index = market.index
    if index is None and market.weights is not None:
        yield Finding("info", "index", "There is no index file, so the weights are the index.")
        return
    if index is None:
        text = "There is no index file. Put its levels in index.csv, or its weights in weights.csv."
        text += " If it is among the prices, or elsewhere, name its symbol or file with --index."
        yield Finding("warning", "index", text)
        return
    missing = levels.index.difference(index.index)
    inside = _days(missing[(missing > index.index[0]) & (missing < index.index[-1])])
    if inside:
        text = f"The index has no level on {len(inside):,} sessions ({abbreviate(inside)})."
        yield Finding("warning", "missing-sessions", text, inside)
    if len(missing) - len(inside) > _MAX_PRICE_AGE or len(missing) == len(levels):
        text = f"The index covers {_span(index.index)}, but the stocks {_span(levels.index)}."
        yield Finding("warning", "index", f"{text} Only the days in common can be tracked.")
    bars = pd.DataFrame({"close": index, "volume": np.nan, "dividend": 0.0, "split": 1.0})
    yield from check_jumps({"the index": bars})
    if weighted is not None:
        levels, index, held = levels.loc[weighted.index], index[weighted.index], weighted.to_numpy()
        yield from check_days(levels, index, held, market.members)
        yield from check_drift(levels, index, held, market.prices)


def check_attributes(market: Market) -> Iterator[Finding]:
    """Describe each column. Nothing here is a warning, since most runs use no attributes."""
    if market.attributes is None:
        return
    name = market.attributes.paths[0].name
    try:
        attributes = market.attributes.read()
    except (DataError, OSError) as error:
        text = f"No constraint or alpha can use the attributes. {error}"
        yield Finding("note", "attributes", text, (name,))
        return
    labels = attributes.labels.sort_index()
    dates, tickers = (labels.index.get_level_values(level) for level in (0, 1))
    span = "no dates" if dates[0] == ALWAYS else f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
    text = f"{name}: attributes of {tickers.nunique():,} stocks, with {span}."
    yield Finding("info", "attributes", text, (name,))
    yield from attributes.findings

    securities = Securities.of(market.prices)
    last_day = securities.span()[1]
    if market.members is None:
        members = pd.Index([s for s, (_, end) in securities.lifetimes.items() if end == last_day])
    else:
        members = market.members.columns[market.members.iloc[-1].to_numpy(bool)]
    symbols = pd.Index(symbols_on(tickers, dates.where(dates != ALWAYS, last_day), securities))
    is_latest = ~symbols.duplicated(keep="last")
    for column in labels:
        is_text = column in attributes.faults
        cells = (labels if is_text else attributes.numbers.sort_index())[column]
        if cells.isna().all():
            text = "empty"
        elif is_text:
            distinct = cells.dropna().unique()
            text = f"{len(distinct):,} label{'s' * (len(distinct) > 1)}, such as "
            text += ", ".join(distinct[:3])
        else:
            text = f"numbers from {cells.min():g} to {cells.max():g}"
        lacking = tuple(members.difference(symbols[is_latest & cells.notna().to_numpy()]))
        if lacking:
            text += f". No latest value for {abbreviate(lacking)}"
        yield Finding("info", "attributes", f'{name}, "{column}": {text}.', lacking)
