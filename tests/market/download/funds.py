"""A simulated fund whose companies' true histories are known, and the two services' views of it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tests.market.download.services import Yahoo, ishares_answer
from tests.samples import random_bars
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market import read_market

FIRST, NEVER = pd.Timestamp("2020-01-02"), pd.Timestamp("2100-01-01")


def on(periods, day):
    """Return the value of the last period that has begun by a day."""
    begun = [value for start, value in periods.items() if pd.Timestamp(start) <= day]
    return begun[-1] if begun else None


@dataclass
class Company:
    """Each of its facts is given by the day from which it holds."""

    seed: int
    tickers: dict
    member: dict = field(default_factory=lambda: {FIRST: True})
    isins: dict = None
    names: dict = None
    listed: str = FIRST
    delisted: str = NEVER
    size: float = 1.0

    def __post_init__(self):
        bars = random_bars(self.seed, 420)[0]
        scale = np.random.default_rng(self.seed).uniform(0.3, 3)
        self.bars = bars.assign(close=bars.close * scale, dividend=bars.dividend * scale)
        self.bars = self.bars[self.listed : pd.Timestamp(self.delisted) - pd.Timedelta(days=1)]
        self.isins = self.isins or {FIRST: f"US{self.seed + 100:06}1015"}
        self.names = self.names or {FIRST: f"N{self.seed:03} INC"}

    def row(self, day):
        price = self.bars.close[day]
        return {
            "ticker": on(self.tickers, day),
            "issueName": on(self.names, day),
            "sectorName": ("Energy", "Financials")[self.seed % 2],
            "marketValue": self.size * price * self.bars.split[:day].prod() * 1e6,
            "unitPrice": round(price, 2),
            "isin": on(self.isins, day),
            "cusip": on(self.isins, day)[2:-1],
        }


class Fund:
    """Yahoo has each listed company's whole history under its present ticker, and no other."""

    def __init__(self, out):
        self.out, self.start = out, f"{FIRST:%F}"
        tickers = ("AAA", "BBB", "CCC", "DDD", "EEE", "BRKB")
        self.companies = [Company(seed, {FIRST: ticker}) for seed, ticker in enumerate(tickers)]
        self.others = {"^SP500TR": random_bars(90, 420), "IVV": random_bars(91, 420)}
        self.yahoo = Yahoo({}, pd.Timestamp("2021-03-03"))
        self.provider = None
        self.edit = lambda day, rows: rows

    def add(self, *arguments, **facts):
        self.companies.append(Company(len(self.companies), *arguments, **facts))
        return self.companies[-1]

    def shrink(self, start="2020-07-01", members=2):
        """Keep only the first few of the six usual members, and download from a later day.

        A download's time grows with its stocks and its months. From July, three month ends precede
        the tests' events in October, and it takes three prices to recognise a company.
        """
        self.start = start
        for company in self.companies[members:6]:
            company.member = {}

    def members(self, day):
        return [c for c in self.companies if on(c.member, day) and day in c.bars.index]

    def holdings(self, day, form=ishares_answer):
        day = self.yahoo.today if day is None else day
        rows = sorted((c.row(day) for c in self.members(day)), key=lambda row: -row["marketValue"])
        return form(day, self.edit(day, rows))

    def prepare(self, today=None):
        self.yahoo.today = pd.Timestamp(str(today or self.yahoo.today))
        listed = [c for c in self.companies if self.yahoo.today in c.bars.index]
        made = {on(c.tickers, self.yahoo.today).replace("BRKB", "BRK-B"): (c.bars,) for c in listed}
        self.yahoo.made = self.others | made
        for log in (self.yahoo.asked, self.yahoo.tried, self.provider.requests):
            log.clear()

    def download(self, *words, today=None):
        """Run the command on a day, and return its exit status."""
        self.prepare(today)
        start = [] if self.out.exists() or "--start" in words else ["--start", self.start]
        return main(["download", *map(str, words), "--out", str(self.out), *start])

    def text(self, name):
        return (self.out / name).read_text() if (self.out / name).exists() else ""

    def symbols(self):
        """Check that no weight has another company's prices, and return each company's symbols.

        A company is told by its weight, which no other has on the same date.
        """
        market, symbols = read_market(self.out), {}
        for day, weights in market.weights.iterrows():
            values = {c.seed: c.row(day)["marketValue"] for c in self.members(day)}
            assert (weights > 0).sum() == len(values), day
            for seed, value in values.items():
                (symbol,) = weights.index[np.isclose(weights, value / sum(values.values()), 1e-7)]
                symbols.setdefault(seed, set()).add(symbol)
                if symbol in market.prices.bars and day in market.prices.bars[symbol].index:
                    close, true = market.prices.bars[symbol].close, self.companies[seed].bars.close
                    np.testing.assert_allclose(close[day], true[day], 1e-5, err_msg=symbol)
        return symbols
