"""A seeded, simulated stock market with everything that makes a real one awkward to track."""

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market.model import BAR_COLUMNS, Market, Prices
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

SECTORS = (
    "Technology",
    "Financials",
    "Health Care",
    "Industrials",
    "Consumer",
    "Energy",
    "Materials",
    "Utilities",
)

# Yearly figures, round numbers near those of large US stocks.
_MARKET_RETURN = 0.09
_MARKET_VOLATILITY = 0.15
_SECTOR_VOLATILITY = 0.10
_STYLE_VOLATILITY = 0.04
_SPECIFIC_VOLATILITY = 0.18
_REPLACED = 0.04  # share of the members that delist, each making room for a newcomer

_STYLES = 3  # factors that cut across sectors, as size and value do
_SPLIT_PRICE = 200.0  # above this, a stock splits 2-for-1 on its next dividend date
_QUARTER = SESSIONS_A_YEAR // 4


def simulate_market(
    stocks: int = 500,
    start: str = "2016-01-04",
    end: str = "2023-12-29",
    *,
    calendar: str = "XNYS",
    seed: int = 0,
) -> Market:
    """Simulate a market whose index has ``stocks`` members at each month's end.

    A stock's log return is ``beta * market + sector + styles + noise``, with fat tails and periods
    of high volatility. Prices are in cents and carry splits and quarterly dividends. A member that
    delists is replaced at the month's end by a stock that listed up to two years before. The index
    is the members' total return, weighted by the previous day's market caps.

    Args:
        stocks: The number of members.
        start: The first day.
        end: The last day.
        calendar: The exchange's code.
        seed: The seed of the random numbers.

    Returns:
        The simulated market, with its index, weights and sectors.

    Raises:
        SettingError: There are fewer than two stocks or two sessions, or the calendar is unknown.

    Examples:
        >>> from zipline_sparsetrack.market.simulate import simulate_market
        >>> market = simulate_market(20, "2023-01-03", "2023-12-29")
        >>> print(market.members.iloc[-1].sum(), len(market.index))
        20 250
    """
    sessions = sessions_between(calendar, pd.Timestamp(start), pd.Timestamp(end))
    if stocks < 2 or len(sessions) < 2:
        raise SettingError(
            f"Expected at least 2 stocks and 2 sessions, got {stocks} and {len(sessions)}."
        )
    rng = np.random.default_rng(seed)
    month_ends = np.flatnonzero(np.diff(sessions.month, append=0))
    listed, member = _listings_and_members(rng, stocks, len(sessions), month_ends)
    days, count = listed.shape
    sector = rng.permutation(count) % len(SECTORS)
    symbols = [f"{SECTORS[s][:3].upper()}{i:03d}" for i, s in enumerate(sector)]

    close, dividend, split = _prices(rng, _log_returns(rng, days, sector))
    shares = rng.lognormal(23.5, 1.1, count) / close[0] * split.cumprod(axis=0)
    volume = (shares * rng.lognormal(-5, 0.4, (days, count))).round()
    caps = close * shares * member
    weights = caps / caps.sum(axis=1, keepdims=True)
    growth = (close[1:] * split[1:] + dividend[1:]) / close[:-1]
    levels = 1000 * np.cumprod([1, *(weights[:-1] * growth).sum(axis=1)])

    before = np.vstack([close[:1], (close[:-1] - dividend[1:]) / split[1:]]).round(2).clip(0.01)
    high, low = np.maximum(before, close), np.minimum(before, close)
    table = np.stack([before, high, low, close, volume, dividend, split], axis=-1)
    bars = {}
    for i, symbol in enumerate(symbols):
        rows = table[listed[:, i], i]
        rows[0, -2:] = 0, 1  # nobody held the stock on the day before it listed
        bars[symbol] = pd.DataFrame(rows, sessions[listed[:, i]], list(BAR_COLUMNS))
    published = pd.DataFrame(weights, sessions, symbols).iloc[np.union1d(0, month_ends)]
    return Market(
        prices=Prices(dict(sorted(bars.items()))),
        index=pd.Series(levels.round(3), sessions),
        weights=published.sort_index(axis=1),
        members=published.sort_index(axis=1) > 0,
        sectors=pd.Series([SECTORS[s] for s in sector], symbols).sort_index(),
        simulated=True,
    )


def _listings_and_members(
    rng: np.random.Generator, stocks: int, days: int, month_ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return who has a price on each day, and who is in the index after its close."""
    leavers = min(round(stocks * _REPLACED * days / SESSIONS_A_YEAR), stocks // 2)
    last_day = np.sort(rng.integers(days // 10 + 1, days, leavers))
    joins = month_ends[np.searchsorted(month_ends, last_day)]
    lists = joins - rng.integers(_QUARTER, 2 * SESSIONS_A_YEAR, leavers)
    day = np.arange(days)[:, None]
    stayers = np.ones((days, stocks - leavers), bool)
    listed = np.hstack([stayers, day <= last_day, day >= lists])
    member = np.hstack([stayers, day < last_day, day >= joins])
    order = rng.permutation(stocks + leavers)  # so that a symbol says nothing of its future
    return listed[:, order], member[:, order]


def _log_returns(rng: np.random.Generator, days: int, sector: np.ndarray) -> np.ndarray:
    def shocks(columns: int, volatility: float | np.ndarray) -> np.ndarray:
        unit = rng.standard_t(6, (days, columns)) / np.sqrt(1.5)  # t(6) has variance 1.5
        return unit * volatility / np.sqrt(SESSIONS_A_YEAR)

    count = len(sector)
    log_stress = pd.Series(rng.normal(size=days + _QUARTER)).ewm(halflife=_QUARTER / 2).mean()
    stress = np.exp(2.5 * log_stress.to_numpy()[_QUARTER:, None])  # slow swings of about a quarter
    market = shocks(1, _MARKET_VOLATILITY) * stress
    market += _MARKET_RETURN / SESSIONS_A_YEAR - market.mean()
    rest = (
        shocks(len(SECTORS), _SECTOR_VOLATILITY)[:, sector]
        + shocks(_STYLES, _STYLE_VOLATILITY) @ rng.normal(size=(_STYLES, count))
        + shocks(count, _SPECIFIC_VOLATILITY * rng.lognormal(0, 0.25, count))
    )
    return market * rng.uniform(0.6, 1.4, count) + rest * stress


def _prices(
    rng: np.random.Generator, log_returns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the traded closes, dividends and splits that give these total returns."""
    days, count = log_returns.shape
    dividend_day = rng.integers(_QUARTER, size=count)
    payout = np.maximum(rng.uniform(-0.01, 0.04, count), 0) / 4  # one stock in five pays nothing
    close, dividend = np.zeros((2, days, count))
    split = np.ones((days, count))
    close[0] = np.round(rng.uniform(20, 180, count), 2)
    for day in range(1, days):
        due = day % _QUARTER == dividend_day
        dividend[day] = (due * payout * close[day - 1]).round(2)
        split[day] += due & (close[day - 1] > _SPLIT_PRICE)
        value = close[day - 1] * np.exp(log_returns[day]) - dividend[day]
        close[day] = (value / split[day]).round(2).clip(0.01)
    return close, dividend, split
