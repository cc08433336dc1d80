"""A household's folder, with an independent broker and a simulated market that time passes for."""

from functools import cache, partial

import pandas as pd

from tests.account.history.household_broker import HouseholdBroker, books_of
from tests.orders.accounts import until
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack import account_status, account_taxes, rebalance, rebalance_household
from zipline_sparsetrack.account import opening
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.orders.market_view import view_market

START = pd.Timestamp("2019-10-01")
SHARED = {
    "market": '"market"',
    "k": 4,
    "window": 60,
    "cash_buffer": 0.04,
    "tax_short": 0.4,
    "tax_long": 0.2,
    "lot_method": '"fifo"',
    **SHORT_SEARCH,
}


@cache
def _market(seed):
    # More than 40 stocks get the quick search.
    return simulate_market(42, "2019-06-03", "2020-06-30", seed=seed)


def _toml(path, keys):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{k} = {v}\n" for k, v in keys.items() if v is not None))


class Family:
    """``joint`` is taxable, and so is any further account whose name does not begin with roth."""

    def __init__(self, folder, monkeypatch, cash=None, seed=3):
        self.folder, self.config, self.market = folder, folder / "household.toml", _market(seed)
        bars = {symbol: own.copy() for symbol, own in self.market.prices.bars.items()}
        self.broker = HouseholdBroker(bars, START, cash or {"joint": 9e4, "roth": 6e4}, (), set())
        self.sheltered = [name for name in self.broker.cash if name.startswith("roth")]
        self.has_history, self.has_lots = dict.fromkeys(self.broker.cash, True), {}
        self.stocks = [s for s, own in sorted(bars.items()) if len(own) == len(self.market.index)]
        self.reads = 0
        monkeypatch.setattr(opening, "read_folder", self._read)
        self.configure()
        for name in self.broker.cash:
            self.configure_account(name)
        self.export()

    def _read(self, *_):
        self.reads += 1
        market, day = until(self.market, self.broker.day), self.broker.day
        market.prices.bars.update({s: self.broker.bars[s][:day] for s in market.prices.bars})
        now = (day + pd.Timedelta(hours=23)).tz_localize("UTC")
        return partial(view_market, market, calendar="XNYS", now=now)

    def configure(self, **keys):
        _toml(self.config, {"accounts": list(self.broker.cash)} | SHARED | keys)

    def configure_account(self, name, **keys):
        own = {"positions": '"export.csv"', "taxable": "false" if name in self.sheltered else None}
        own["trades"] = '"trades.csv"' if self.has_history[name] else None
        _toml(self.file(name), own | keys)

    def file(self, name):
        return self.folder / name / "account.toml"

    def export(self, *names):
        for name in names or self.broker.cash:
            table = self.broker.export(name)
            if not self.has_lots.get(name, True):
                last = {"shares": "sum", "price": "last", "date": "last"}
                table = table.groupby("symbol", as_index=False).agg(last)
            table.to_csv(self.folder / name / "export.csv", index=False)
            self.broker.history(name).to_csv(self.folder / name / "trades.csv", index=False)

    def buy(self, name, symbols, value):
        for symbol in symbols:
            self.broker.trade(name, symbol, round(value / self.broker.close(symbol)))

    def move(self, symbol, factor):
        """Change a price from the next session on."""
        after = self.broker.day + pd.Timedelta(days=1)
        self.broker.bars[symbol].loc[after:, ["close", "dividend"]] *= factor

    def wait(self, sessions):
        self.broker.wait(sessions)
        self.export()

    def place(self, lists):
        """Fill some accounts' orders on the next session, at their prices."""
        self.broker.wait(1)
        for name, result in lists.items():
            held = self.broker.shares(name)
            for order in result.orders.itertuples():
                sold = min(order.shares, held.get(order.symbol, 0))
                shares = order.shares if order.side == "buy" else -sold
                self.broker.trade(name, order.symbol, shares, order.price, result.warnings)

    def rebalance(self, name=None, **options):
        if name is None:
            return rebalance_household(self.config, **options)
        return rebalance(config=self.file(name), **options)

    def status(self, name=None, **options):
        return account_status(self.file(name) if name else self.config, **options)

    def taxes(self, year=None, **options):
        return account_taxes(self.config, year, **options)

    def books(self):
        return books_of(self.broker.rows, self.sheltered)

    def files(self):
        found = (path for path in sorted(self.folder.rglob("*")) if path.is_file())
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in found}


def bought(result):
    return set(result.orders.symbol[result.orders.side == "buy"])


def sold(result):
    return set(result.orders.symbol[result.orders.side == "sell"])
