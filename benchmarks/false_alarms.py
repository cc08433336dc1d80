"""How often `check` warns of a clean simulated market, and how often it finds a planted fault.

    python -m benchmarks.false_alarms [MARKETS]

With the real data, it also makes each real dividend a hundred times too large, one at a time.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import sp500_folder
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.market import Market, Prices, check_market, read_market
from zipline_sparsetrack.market.checks.jumps import check_jumps

WEIGHTINGS = ("cap", "price", "equal")
SIZES = ((10, 250), (30, 750), (30, 1500), (100, 1500))  # stocks and sessions
_QUARTER = 63
_SPLIT_PRICE = 200
_AROUND = 25  # sessions on each side of a dividend, which is more than the check looks at


def clean_market(weighting: str, stocks: int, days: int, seed: int) -> Market:
    """Return stocks with fat tails, crises, dividends and splits, their index and its weights.

    Each quarter, companies issue or buy back shares, and equal weights are made equal again.
    """
    rng = np.random.default_rng(seed)
    dates = sessions_between("XNYS", "2010-01-04", "2019-12-31")[:days].rename("date")
    turmoil = np.exp(np.convolve(rng.normal(0, 0.06, days + 39), np.ones(40), "valid"))[:, None]
    common = rng.standard_t(4, (days, 1)) * 0.006 * rng.uniform(0.6, 1.4, stocks)
    sector = rng.standard_t(4, (days, 5))[:, rng.integers(5, size=stocks)] * 0.004
    own = rng.standard_t(4, (days, stocks)) * rng.uniform(0.005, 0.015, stocks)
    gross = np.exp(0.0002 + turmoil * (common + sector + own))
    close, dividend, split = np.ones_like(gross), np.zeros_like(gross), np.ones_like(gross)
    close[0] = rng.uniform(20, 150, stocks)
    shares = rng.lognormal(0, 1, stocks) if weighting == "cap" else 1 / close[0]
    payday, weights = rng.integers(_QUARTER, size=stocks), np.empty_like(gross)
    for day in range(days):
        if day:
            due = payday == day % _QUARTER
            dividend[day] = due * 0.005 * close[day - 1]
            split[day] = np.where(due & (close[day - 1] > _SPLIT_PRICE), 2, 1)
            close[day] = (close[day - 1] * gross[day] - dividend[day]) / split[day]
            shares = shares * split[day]
        if day % _QUARTER == _QUARTER // 2:
            issued = shares * rng.lognormal(0, 0.01, stocks)
            shares = issued if weighting == "cap" else 1 / close[day]
        sizes = close[day] if weighting == "price" else close[day] * shares
        weights[day] = sizes / sizes.sum()
    index = pd.Series(np.cumprod(np.r_[100, (weights[:-1] * gross[1:]).sum(axis=1)]), dates)
    columns = {"close": close, "dividend": dividend, "split": split}
    bars = {
        f"S{n}": pd.DataFrame({"volume": 1e6} | {k: v[:, n] for k, v in columns.items()}, dates)
        for n in range(stocks)
    }
    return Market(Prices(bars), index, pd.DataFrame(weights, dates, list(bars)).iloc[::21])


def without_weights(market: Market) -> Market:
    """Return the market as a folder with only prices and an index gives it."""
    return Market(market.prices, market.index)


def without_dividends(market: Market) -> Market:
    """Return the market with an index that leaves out a yield of 2%."""
    assert market.index is not None
    return replace(market, index=market.index * np.exp(-0.02 / 252 * np.arange(len(market.index))))


def with_wrong_day(market: Market, day: int, share: float = 0.5) -> Market:
    """Return the market with a share of its stocks 10% too high for one day."""
    bars = {symbol: table.copy() for symbol, table in market.prices.bars.items()}
    for table in list(bars.values())[: int(share * len(bars))]:
        table.loc[table.index[day], "close"] *= 1.1
    return replace(market, prices=Prices(bars))


def warnings_of(market: Market) -> set[str]:
    """Return the kinds of warning that ``check`` gives."""
    return {finding.kind for finding in check_market(market) if finding.level == "warning"}


def is_dividend_doubted(bars: pd.DataFrame, row: int, factor: float) -> bool:
    """Tell whether a dividend gets a warning once it is multiplied by ``factor``."""
    day, near = bars.index[row], bars.iloc[max(row - _AROUND, 0) : row + _AROUND].copy()
    near.loc[day, "dividend"] *= factor
    warnings = (f.message for f in check_jumps({"": near}) if f.level == "warning")
    return any(f"{day:%Y-%m-%d}" in text and "dividend" in text for text in warnings)


def print_dividends(market: Market) -> None:
    """Print the real dividends that get a warning, and how many do at a hundred times the size."""
    rows = [
        {
            "dividend": f"{symbol} {bars.index[row]:%Y-%m-%d}",
            "yield": 100 * bars.dividend.iloc[row] / bars.close.iloc[row - 1],
            "doubted": is_dividend_doubted(bars, row, 1),
            "found": is_dividend_doubted(bars, row, 100),
        }
        for symbol, bars in market.prices.bars.items()
        for row in np.flatnonzero(bars.dividend > 0)
    ]
    table = pd.DataFrame(rows)
    print(f"Doubted, of {len(table):,} real dividends:", *table.dividend[table.doubted], sep="\n  ")
    # The reader refuses a dividend of the whole price or more, so those never reach this check.
    sizes = pd.cut(table["yield"], [0, 0.05, 0.1, 0.2, 0.4, 1], right=False)
    print(table.groupby(sizes, observed=True).found.agg(planted="size", found="sum").to_string())


def main(markets: int) -> None:
    """Print the share of markets with each warning, in percent."""
    rows = []
    for weighting in WEIGHTINGS:
        for seed in range(markets):
            stocks, days = SIZES[seed % len(SIZES)]
            full = clean_market(weighting, stocks, days, seed)
            for given, market in (("yes", full), ("no", without_weights(full))):
                clean = warnings_of(market)
                rows.append(
                    {
                        "index": weighting,
                        "weights": given,
                        "false drift": "price-index" in clean,
                        "false days": "wrong-days" in clean,
                        "drift found": "price-index" in warnings_of(without_dividends(market)),
                        "day found": "wrong-days" in warnings_of(with_wrong_day(market, days // 2)),
                    }
                )
    print((100 * pd.DataFrame(rows).groupby(["index", "weights"]).mean()).round(1).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    print_dividends(read_market(sp500_folder()))
