"""Random lives of two accounts in one folder, checked against an independent broker.

Set SPARSETRACK_LIVES to play more of them than the usual few.
"""

import os
import random

import pandas as pd
import pytest

from tests.account.history.household_broker import HouseholdBroker, books_of
from tests.account.history.investor import CONFIG, RATES, Investor, simulated
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.errors import MandateError, UnsafeOrdersError

START, END, CAP = pd.Timestamp("2019-10-01"), pd.Timestamp("2020-03-01"), 500


class Life:
    """A household whose habits are drawn from a seed."""

    def __init__(self, folder, seed):
        self.rng = rng = random.Random(seed)
        self.folder, self.investor = folder, Investor(folder, simulated(10, seed % 5), START)
        self.investor.config.unlink()
        self.has_own_history, self.sheltered = seed % 3 != 2, ["second"] * (seed % 2)
        self.is_named, self.is_newest_first = rng.random() < 0.5, rng.random() < 0.5
        bars = self.investor.broker.bars
        self.symbols = [
            s for s in sorted(bars) if bars[s].index[0] < START < END < bars[s].index[-1]
        ]
        days = bars[self.symbols[0]][START:END].index[1:]
        for symbol in self.symbols:
            self.investor.move(symbol, rng.choice(days), rng.uniform(0.8, 1.15))
        spin_offs = set()
        for symbol, ratio in zip(rng.sample(self.symbols, 4), (2, 1.5, 1.253, 1.196), strict=True):
            self.investor.split(
                symbol, day := rng.choice(days[bars[symbol].dividend[days] == 0]), ratio
            )
            spin_offs |= {(symbol, day)} if ratio < 1.5 else set()
        cash = {"first": 100_000.0, "second": 60_000.0}
        reinvesting = rng.choice([[], ["first"], ["second"]])  # Two on one day would have no order.
        self.broker = HouseholdBroker(bars, START, cash, reinvesting, spin_offs)
        self.exported = {account: {} for account in cash}  # the shares in the last whole export

    def books(self):
        return books_of(self.broker.rows, self.sheltered)

    def meddle(self, account):
        """Trade by hand, perhaps twice on one day, or give shares away."""
        rng, broker = self.rng, self.broker
        held = {s: int(n) for s, n in broker.shares(account).items() if s in self.symbols and n > 3}
        if not self.has_own_history:
            # Nothing could show the sale of shares that no export has had.
            held = {s: min(n, int(self.exported[account].get(s, 0))) for s, n in held.items()}
            held = {symbol: shares for symbol, shares in held.items() if shares > 3}
        if not held:
            return
        symbol = rng.choice(sorted(held))
        shares, price = rng.randint(1, held[symbol] // 2), broker.close(symbol)
        habit = rng.choice(["sell", "buy", "sell and buy", "buy and sell", "give", "sell all"])
        self.exported[account].pop(symbol, None)
        if habit == "give":
            broker.give_away(account, symbol, shares)
        elif habit == "sell all":
            broker.trade(
                account, symbol, -(broker.shares(account) if self.has_own_history else held)[symbol]
            )
        else:
            for side in habit.split(" and "):
                broker.cash[account] += shares * price * (side == "buy")
                broker.trade(account, symbol, shares if side == "buy" else -shares)

    def write_files(self, account, is_cut_off):
        self.investor.broker.day = self.broker.day
        self.investor.download()
        export, files = self.broker.export(account), []
        export = export.iloc[: self.rng.randint(1, len(export) - 1)] if is_cut_off else export
        tables = {f"{account}.csv": (account, export)}
        for each in self.broker.cash:
            if each != account or self.has_own_history:
                history = self.broker.history(each)
                files.append(f"{each}-trades.csv")
                tables[files[-1]] = each, history[::-1] if self.is_newest_first else history
        for name, (each, table) in tables.items():
            table = table.assign(account=f"My {each}") if self.is_named else table
            table.to_csv(self.folder / name, index=False)
        keys = CONFIG | SHORT_SEARCH | {"method": '"hybrid"', "positions": f'"{account}.csv"'}
        keys["out"] = f'"{account}-orders.csv"'
        keys |= {"trades": files, "schedule": '"monthly"'}
        if account not in self.sheltered:
            keys |= RATES | {"lot_method": '"fifo"', "max_gains": CAP}
        if self.sheltered:
            keys["sheltered"] = [name for name in tables if name.startswith("second")]
        config = self.folder / f"{account}.toml"
        config.write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
        return config

    def rebalance(self, account):
        """Run, check the year's gains, and place the orders at their prices on the next day."""
        broker = self.broker
        is_cut_off = bool(broker.lots(account)) and self.rng.random() < 0.15
        try:
            result = rebalance(config=self.write_files(account, is_cut_off))
        except (UnsafeOrdersError, MandateError):  # An export may be cut off to nearly nothing.
            return
        self.exported[account] = {} if is_cut_off else broker.shares(account)
        warnings = tuple(f for f in result.alerts if f.level == "warning")
        broker.wait(1)
        if is_cut_off and not self.has_own_history:
            return  # No file can show a new lot that it hides. The run stays in the history.
        year, taxes = broker.day.year, result.taxes
        if taxes is not None:
            known = books_of([r for r in broker.rows if r.day <= result.day], self.sheltered)
            shown = taxes.gains_this_year - taxes.short - taxes.long
            if self.has_own_history:
                assert shown == pytest.approx(known.gains(year), abs=0.05)
                assert not [f for f in warnings if f.kind in ("trades", "old-trades")]
            else:
                assert shown >= known.gains(year) - 0.05
        if any(row.ratio != 1 and row.day > result.day for row in broker.rows):
            return  # The orders are in shares from before that split.
        before, held = self.books().gains(year), broker.shares(account)
        for order in result.orders.itertuples():
            shares = order.shares if order.side == "buy" else -min(order.shares, held[order.symbol])
            if self.rng.random() < 0.95 or shares < 0:
                self.exported[account].pop(order.symbol, None)
                broker.trade(account, order.symbol, shares, order.price, warnings)
        if taxes is not None and self.books().gains(year) > max(CAP, before) + 0.05:
            assert [f for f in warnings if f.kind in ("decision", "reinvestment")]


def is_warned_of(row):
    return any(
        row.symbol in finding.subjects and "wash" in finding.message for finding in row.warnings
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*from an earlier run")
@pytest.mark.parametrize("seed", range(int(os.environ.get("SPARSETRACK_LIVES", "4"))))
def test_no_listed_order_washes_a_loss_or_passes_the_cap_without_a_warning(tmp_path, seed):
    life = Life(tmp_path, seed)
    broker, rng = life.broker, life.rng
    while broker.day < END:
        for account in broker.cash:
            if rng.random() < 0.8:  # Otherwise this export is missing from the history.
                life.rebalance(account)
        for account in rng.choices(list(broker.cash), k=2):
            broker.wait(rng.randint(1, 12))
            life.meddle(account)

    assert sum(row.warnings is not None for row in broker.rows) > 8
    for sale, purchase in life.books().washes:
        first, last = sorted((sale, purchase), key=broker.rows.index)
        if last.warnings is not None:
            assert is_warned_of(last), (first, last)
        elif last.action == "Reinvest Shares" and first.warnings is not None:
            # Nothing shows that another account reinvests until it has done so once.
            shown = (
                row.account
                for row in broker.rows[: broker.rows.index(first)]
                if row.action == last.action and row.day < first.day
            )
            assert is_warned_of(first) or last.account not in (first.account, *shown), (first, last)
