"""An investor with a saved account, and a small broker that shares no code with the product."""

from dataclasses import dataclass, field
from functools import cache

import pandas as pd

from zipline_sparsetrack import account_status, rebalance
from zipline_sparsetrack.account.config.household import resolve_scope
from zipline_sparsetrack.account.opening import open_accounts
from zipline_sparsetrack.account.preparing import with_records
from zipline_sparsetrack.market.simulate import simulate_market

FEE = 5.0
NUMBER = "Z12345678"
CONFIG = {
    "market": '"market"',
    "positions": '"export.csv"',
    "out": '"orders.csv"',
    "k": 4,
    "window": 60,
    "method": '"largest"',
}
_COLUMNS = ["close", "dividend", "split"]
RATES = {"tax_short": 0.4, "tax_long": 0.2}


@cache
def simulated(stocks=8, seed=2):
    return simulate_market(stocks, "2019-06-03", "2021-03-31", seed=seed)


@dataclass
class Broker:
    """Fills orders at the close, sells the oldest lots, and applies splits and dividends."""

    bars: dict
    day: pd.Timestamp
    cash: float = 0.0
    lots: list = field(default_factory=list)  # [symbol, shares, acquired, basis]
    trades: list = field(default_factory=list)  # (day, symbol, shares, price, the lots' gains)
    growth: float = 1.0  # of the stocks held, day by day
    tickers: dict = field(default_factory=dict)  # what the broker now calls a stock

    def shares(self, symbol):
        return sum(lot[1] for lot in self.lots if lot[0] == symbol)

    def close(self, symbol):
        return self.bars[symbol].close.asof(self.day)

    def value(self):
        return sum(lot[1] * self.close(lot[0]) for lot in self.lots)

    def wait_until(self, last):
        days = max((bars.index for bars in self.bars.values()), key=len)
        for day in days[(days > self.day) & (days <= last)]:
            for symbol in {lot[0] for lot in self.lots if self.bars[lot[0]].index[-1] < day}:
                self.trade(symbol, -self.shares(symbol), fee=0.0)
            before, paid, self.day = self.value(), 0.0, day
            for lot in (lot for lot in self.lots if day in self.bars[lot[0]].index):
                paid += lot[1] * self.bars[lot[0]].dividend[day]
                lot[1] *= self.bars[lot[0]].split[day]
            self.cash += paid
            self.growth *= (self.value() + paid) / before if before else 1.0

    def trade(self, symbol, shares, fee=FEE):
        price, gains, left = self.close(symbol), [], -shares
        self.cash -= shares * price + fee
        if shares > 0:
            self.lots.append([symbol, shares, self.day, shares * price + fee])
        for lot in (lot for lot in self.lots if lot[0] == symbol):
            if (sold := min(left, lot[1])) > 0:
                basis = lot[3] * sold / lot[1]
                gains.append(sold * (price + fee / shares) - basis)
                lot[1], lot[3], left = lot[1] - sold, lot[3] - basis, left - sold
        assert left < 1e-6
        self.lots = [lot for lot in self.lots if lot[1] > 1e-6]
        self.trades.append((self.day, symbol, shares, price, gains))

    def export(self, dated=True, lots=True, account=""):
        rows = [
            (
                self.tickers.get(symbol, symbol),
                shares,
                acquired,
                round(basis, 2),
                self.close(symbol),
            )
            for symbol, shares, acquired, basis in self.lots
        ]
        table = pd.DataFrame(rows, columns=["symbol", "shares", "acquired", "basis", "price"])
        if not lots:
            table = table.groupby("symbol", as_index=False).agg({"shares": "sum", "price": "last"})
        cash = {"symbol": "CASH", "shares": round(self.cash, 2), "price": 1.0}
        table = pd.DataFrame([*table.to_dict("records"), cash], columns=table.columns)
        table = table.assign(date=self.day) if dated else table
        return (table.assign(account=account) if account else table).to_csv(index=False)


class Investor:
    """A folder with an account's TOML file, its market and its export, which time passes for."""

    def __init__(self, folder, market=None, day="2019-12-02", cash=100_000.0, **config):
        self.folder, self.market = folder, market or simulated()
        self.config, self.changes = folder / "account.toml", []
        bars = {symbol: table.copy() for symbol, table in self.market.prices.bars.items()}
        self.broker = Broker(bars, pd.Timestamp(day), cash)
        self.configure(**config)
        self.export_options = {}

    def configure(self, **config):
        lines = (f"{key} = {value}\n" for key, value in (CONFIG | config).items())
        self.config.write_text("".join(lines))

    def split(self, symbol, day, ratio):
        bars = self.broker.bars[symbol]
        bars.loc[day:, ["close", "dividend"]] /= ratio
        bars.loc[day, "split"] *= ratio

    def move(self, symbol, day, factor):
        self.broker.bars[symbol].loc[day:, ["close", "dividend"]] *= factor

    def rename(self, old, new):
        self.broker.tickers[old] = new
        self.changes.append(f"{self.broker.day:%Y-%m-%d},{old},{new}\n")

    def download(self):
        """Write the market folder as it is after the broker's day, under the latest tickers."""
        day, names, folder = self.broker.day, self.broker.tickers, self.folder / "market"
        folder.mkdir(exist_ok=True)
        tables = {names.get(s, s): bars.loc[:day, _COLUMNS] for s, bars in self.broker.bars.items()}
        pd.concat(tables, names=["symbol", "date"]).to_csv(folder / "prices.csv")
        self.market.index[:day].rename("close").rename_axis("date").to_csv(folder / "index.csv")
        weights = self.market.weights[:day].rename(columns=names).stack().rename("weight")
        weights[weights > 0].rename_axis(["date", "symbol"]).to_csv(folder / "weights.csv")
        (folder / "SIMULATED").touch()
        if self.changes:
            (folder / "ticker_changes.csv").write_text("".join(["date,old,new\n", *self.changes]))

    def go_to(self, day=None, export=True):
        """Let time pass, and bring the market folder and perhaps the export up to date."""
        self.broker.wait_until(pd.Timestamp(day or self.broker.day))
        self.download()
        if export:
            (self.folder / "export.csv").write_text(self.broker.export(**self.export_options))
        return self

    def rebalance(self, **options):
        return rebalance(config=self.config, **options)

    def prepared(self, **options):
        """Return the account as a run would see it, which takes no decision and saves nothing."""
        return self._prepare(options)[0]

    def history(self):
        return self._prepare({})[1]

    def _prepare(self, options):
        account = with_records(open_accounts(resolve_scope(self.config, options)))[0]
        return account.with_taxes(), account.record

    def status(self, **options):
        return account_status(self.config, **options)

    def listed(self):
        """Return the shares in the order file, a sale's negative, by the broker's own symbols."""
        own = {new: old for old, new in self.broker.tickers.items()}
        return {
            own.get(order.symbol, order.symbol): order.shares * (1 if order.side == "buy" else -1)
            for order in pd.read_csv(self.folder / "orders.csv").itertuples()
        }

    def place(self, orders=None, sessions=1):
        """Fill orders, by default those in the order file, at the close of a later session."""
        days = self.market.index.index
        self.broker.wait_until(days[days.get_loc(self.broker.day) + sessions])
        for symbol, shares in (self.listed() if orders is None else orders).items():
            self.broker.trade(symbol, shares)

    def write_trades(self, *further, trades=None):
        """Write the broker's history, or some of its trades, and any further rows."""
        rows = [
            f"{day:%Y-%m-%d},{'Buy' if shares > 0 else 'Sell'},{symbol},{shares},{price},{FEE}"
            for day, symbol, shares, price, _ in trades or self.broker.trades
        ]
        path = self.folder / "trades.csv"
        path.write_text("\n".join(["date,action,symbol,shares,price,fee", *rows, *further]))
        return path

    def runs(self):
        return sorted(path.name for path in (self.folder / "history").iterdir())


def _of_kind(result, kind):
    return [f for f in getattr(result, "alerts", result.findings) if f.kind == kind]


def said(result, kind, level=None):
    """Return the messages of one kind, from an order list or a status."""
    return [f.message for f in _of_kind(result, kind) if level in (None, f.level)]


def found(result, kind):
    """Return the level and the set of subjects of each finding of one kind."""
    return [(f.level, set(f.subjects)) for f in _of_kind(result, kind)]
