"""Simulated files of a large account: a broker's history, and a list of tax lots."""

from pathlib import Path
from string import ascii_uppercase

import numpy as np
import pandas as pd

SEED = 0
STOCKS = 300  # an account that holds an index directly has a few hundred
SESSIONS = 2520  # ten years
LAST_DAY = "2020-12-31"  # any day in the past would do, and a fixed one keeps the file the same
ACTIONS = {"Buy": 0.5, "Sell": 0.3, "Qualified Dividend": 0.15, "Reinvest Shares": 0.05}
LOT_COST = (200, 2000)  # the least and the most that one purchase costs
CASH = 20_000


def write_trades(path: Path, rows: int) -> None:
    """Write ten years of purchases, sales and dividends, in the layout of a Schwab history."""
    rng = np.random.default_rng(SEED)
    days = pd.bdate_range(end=LAST_DAY, periods=SESSIONS)
    letters = rng.choice(list(ascii_uppercase), (STOCKS, 3))
    tickers = np.array(["Q" + "".join(each) for each in letters])
    returns = rng.normal(0.0003, 0.015, (SESSIONS, STOCKS))
    closes = rng.uniform(20, 200, STOCKS) * np.exp(returns.cumsum(axis=0))
    held, records = dict.fromkeys(tickers, 0.0), []
    for day in np.sort(rng.integers(SESSIONS, size=rows)):
        stock, action = rng.integers(STOCKS), rng.choice(list(ACTIONS), p=list(ACTIONS.values()))
        ticker, price = tickers[stock], round(closes[day, stock] * rng.normal(1, 0.003), 4)
        shares, fee = np.ceil(rng.uniform(*LOT_COST) / price), 0.0
        if held[ticker] < 1:
            action = "Buy"
        elif action == "Sell":
            shares, fee = -min(shares, np.floor(held[ticker])), rng.integers(1, 20) / 100
        elif action != "Buy":
            shares = round(held[ticker] * 0.005, 4)
        amount = -shares * price - fee
        if action == "Qualified Dividend":
            figures = ["", "", "", _dollars(-amount)]
        else:
            held[ticker] += shares
            figures = [f"{abs(shares):g}", f"${price}", fee and _dollars(fee), _dollars(amount)]
        cells = [cell or "" for cell in figures]
        records.append([f"{days[day]:%m/%d/%Y}", action, ticker, f"{ticker} INC", *cells])
    header = [
        "Date",
        "Action",
        "Symbol",
        "Description",
        "Quantity",
        "Price",
        "Fees & Comm",
        "Amount",
    ]
    pd.DataFrame(records[::-1], columns=header).to_csv(path, index=False)


def write_lots(path: Path, market_folder: Path, lots: int, stocks: int) -> None:
    """Write cash, and lots in the index's largest members that were bought at past closes."""
    rng = np.random.default_rng(SEED)
    weights = pd.read_csv(market_folder / "weights.csv", keep_default_na=False)
    members = weights[weights.date == weights.date.max()].nlargest(stocks, "weight")
    counts = rng.multinomial(lots, members.weight / members.weight.sum())
    tables = []
    for symbol, count in zip(members.symbol, counts, strict=True):
        bars = pd.read_csv(market_folder / "prices" / f"{symbol}.csv").tail(SESSIONS)
        # A broker shows each lot in today's shares, so the later splits multiply those bought.
        bars["later_splits"] = bars.split[::-1].cumprod()[::-1] / bars.split
        bought = bars.iloc[np.sort(rng.integers(len(bars) - 1, size=count))]
        shares = np.ceil(rng.uniform(*LOT_COST, count) / bought.close)
        columns = {
            "symbol": symbol,
            "shares": (shares * bought.later_splits).round(4),
            "acquired": bought.date,
            "basis": (shares * bought.close).round(2),
        }
        tables.append(pd.DataFrame(columns))
    cash = pd.DataFrame({"symbol": ["CASH"], "shares": [CASH]})
    pd.concat([*tables, cash]).to_csv(path, index=False)


def _dollars(amount: float) -> str:
    return f"{'-' * bool(amount < 0)}${abs(amount):,.2f}"
