"""Tax in the rebalance decision: the cost of each sale, and any unavoidable wash sales."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.optimize.selection.costs import variance_per_cost
from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import other_classes
from zipline_sparsetrack.pickles import renamed_fields
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.lots import Lot, take
from zipline_sparsetrack.tax.state import TaxState
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.snapshot import Exclusion, Snapshot
from zipline_sparsetrack.trading.wash_guard import Classes, WashGuard

# Gains are counted towards max_gains as if prices rose this much before the orders fill.
_PRICE_RISE = 0.02


@dataclass(frozen=True)
class TaxPlan:
    """An account's tax state, and the restrictions that it puts on one decision."""

    state: TaxState
    settings: Settings
    classes: Classes
    guard: WashGuard
    surcharge: float = 0.0  # a further rate on all gains, raised until max_gains is met
    rate_share: float = 1.0  # of the rates; losses that are carried forward lower it
    may_wait: bool = True  # whether a gain that will soon be long-term costs more to take now

    __setstate__ = renamed_fields(standing="state")

    def on_a_later_day(self, account: Account) -> "TaxPlan":
        """Return the plan for the lots and prices of a day between rebalances."""
        assert account.tax is not None
        guard = WashGuard.of(account.tax, account.prices, self.classes)
        return replace(self, state=account.tax, guard=guard, surcharge=0.0)

    def costly_to_sell(self, account: Account) -> list[str]:
        """Return the holdings whose sale would realise a gain or wash a loss."""
        return [
            symbol
            for symbol, value in account.tradable.values.items()
            if symbol in self.guard.no_sale or value > self.state.basis(symbol)
        ]

    def sale_costs(
        self, model: Model, held: pd.Series, prices: pd.Series, value: float
    ) -> SaleCosts:
        """Return the tax on selling the ``held`` shares, in an account of ``value``."""
        tax, lots = self.state, []
        variance_per_tax = variance_per_cost(model.typical_variance) * model.traded_share**2
        for symbol in model.symbols:
            own = []
            if symbol in tax.lots and symbol in prices.index:
                price = prices[symbol]
                for lot in take(tax.in_sale_order(symbol, price), held.get(symbol, 0.0))[0]:
                    rate = self.settings.tax_aversion * self.rate_share * self._rate(lot, price)
                    cost = variance_per_tax * (rate + self.surcharge) * (1 - lot.cost / price)
                    own.append((lot.shares * price / value, cost))
            lots.append(own)
        return SaleCosts.from_lots(lots)

    def waits_for(self, lot: Lot, price: float) -> bool:
        """Tell whether a lot is so nearly long-term that selling it today is made to cost more."""
        return self._rate(lot, price) > lot.rate(self.state.day, self.state.ledger.rates)

    def _rate(self, lot: Lot, price: float) -> float:
        """Return a lot's rate. Selling it today must be better than keeping it and than waiting."""
        rate = lot.rate(self.state.day, self.state.ledger.rates)
        return max(rate, self.state.rate_of_not_waiting(lot, price)) if self.may_wait else rate

    def rate_share_after(self, orders: pd.Series, prices: pd.Series) -> float:
        """Return the share of the rates that is marginal once these orders have filled."""
        sales = self.state.sales_of(orders, prices, self.settings.fee)
        return self.state.marginal_share(sum(sale.gain for sale in sales))

    def excess_gains(self, orders: pd.Series, prices: pd.Series) -> float:
        """Return by how much these orders might take the year's gains past ``max_gains``."""
        if self.settings.max_gains is None:
            return 0.0
        sales = self.state.sales_of(orders, prices, self.settings.fee)
        gains = sum(sale.gain + _PRICE_RISE * sale.proceeds for sale in sales)
        return gains - max(self.settings.max_gains - self.state.gains_this_year, 0.0)

    def breaches(self, orders: pd.Series, prices: pd.Series) -> Iterator[Finding]:
        """Name the wash sales, and any gains past the cap, that these orders would cause."""
        tax, cap = self.state, self.settings.max_gains
        sales = tax.sales_of(orders, prices, self.settings.fee)
        washed = {sale.symbol for sale in sales if sale.disallowed}
        washed |= {sale.symbol for sale in sales if sale.loss and sale.symbol in self.guard.no_sale}
        washed |= set(orders.index[orders > 0]) & tax.not_before.keys()
        if washed:
            text = (
                f"A wash sale cannot be avoided in {', '.join(sorted(washed))}: the limits, or the "
                "cash to be raised, force the trade. To keep the loss, wait out the 30 days."
            )
            yield Finding("warning", "decision", text, tuple(sorted(washed)))
        gains = sum(sale.gain for sale in sales)
        if cap is not None and gains > 0 and tax.gains_this_year + gains > cap:
            by_stock = pd.Series([s.gain for s in sales]).groupby([s.symbol for s in sales]).sum()
            by_stock = by_stock[by_stock > 0]
            largest = ", ".join(by_stock.nlargest(3).index)
            text = (
                f"max_gains={cap:,.0f} cannot be met: k, the limits or the cash to be raised "
                f"force sales, chiefly of {largest}, that bring the year's net gains to "
                f"{tax.gains_this_year + gains:,.0f}. Raise k, loosen a limit, or keep those."
            )
            yield Finding("warning", "decision", text, tuple(by_stock.index))


def plan_for_tax(
    snapshot: Snapshot, account: Account, settings: Settings
) -> tuple[Snapshot, TaxPlan | None]:
    """Return the tax plan, if any, and the snapshot with the candidates that tax allows."""
    tax, universe = account.tax, snapshot.universe
    if tax is None or not settings.plans_for_tax:
        return snapshot, None
    classes = other_classes(universe.companies)
    guard = WashGuard.of(tax, account.prices, classes)
    waiting = guard.no_buy.intersection(universe.returns.columns).difference(
        account.shares.index, settings.include
    )
    left_out = dict.fromkeys(sorted(waiting), Exclusion.COULD_WASH) | snapshot.left_out
    plan = TaxPlan(tax, settings, classes, guard, rate_share=tax.marginal_share())
    return replace(snapshot, left_out=left_out), plan
