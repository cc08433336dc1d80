"""Tax in the rebalance decision: the cost of each sale, and any unavoidable wash sales."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.optimize.selection.costs import variance_per_cost
from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import other_classes
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.lots import Lot, take
from zipline_sparsetrack.tax.state import DAYS_A_YEAR, TaxState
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
    marginal_share: float = 1.0  # of the tax rates; a loss carried forward lowers it
    waiting_variance: float = 0.0  # the account's tracking variance while lots turn long-term
    as_if_long_term: bool = False  # plan for the day on which the wait for those lots is over
    long_term_orders: pd.Series | None = None  # that plan's orders, which today's stay within

    def on_a_later_day(self, account: Account) -> "TaxPlan":
        """Return the plan for the lots and prices of a day between rebalances."""
        assert account.tax is not None
        guard = WashGuard.of(account.tax, account.prices, self.classes)
        share = account.tax.marginal_share()
        return TaxPlan(account.tax, self.settings, self.classes, guard, marginal_share=share)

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
        tax, lots, typical = self.state, [], model.typical_variance
        per_tax, per_early_tax = (
            variance_per_cost(variance) * model.cost_scale
            for variance in (typical, max(typical, self.waiting_variance))
        )
        if model.universe.alpha_is_return:  # The objective is then a return, as tax is.
            per_tax = per_early_tax = 1.0
        scale = self.settings.tax_aversion * self.marginal_share
        for symbol in model.symbols:
            own = []
            if symbol in tax.lots and symbol in prices.index:
                price = prices[symbol]
                for lot in take(tax.in_sale_order(symbol, price), held.get(symbol, 0.0))[0]:
                    rate = self._weighed_rate(lot, price, per_tax, per_early_tax)
                    cost = (scale * rate + per_tax * self.surcharge) * (1 - lot.cost / price)
                    own.append((lot.shares * price / value, cost))
            lots.append(own)
        return SaleCosts.from_lots(lots)

    def _weighed_rate(self, lot: Lot, price: float, per_tax: float, per_early_tax: float) -> float:
        """Return the variance that realising a unit of a lot's gain must remove to be worth it.

        Selling today must be better than keeping the lot, and also than waiting until it is
        long-term. An early sale costs the difference of the two rates, and improves the tracking
        only for the days of the wait. For a whole year that is ``(short - long) * 365 / days``.
        """
        rates, days = self.state.ledger.rates, self.state.days_to_wait(lot, price)
        if days is None:
            return per_tax * lot.rate(self.state.day, rates)
        if self.as_if_long_term:
            return per_tax * rates.long
        early = (rates.short - rates.long) * DAYS_A_YEAR / days
        return max(per_tax * rates.short, per_early_tax * early)

    def early_sales(self, orders: pd.Series, prices: pd.Series) -> pd.DataFrame:
        """Return the nearly long-term ``shares`` that these orders sell, and their ``gain``.

        The rows are by ``symbol``, and by the ``day`` on which the shares turn long-term.
        """
        rows = [
            (sale.symbol, sale.lot.long_term_from, sale.lot.shares, sale.gain)
            for sale in self.state.sales_of(orders, prices, self.settings.trading_costs)
            if self.state.days_to_wait(sale.lot, prices[sale.symbol])
        ]
        table = pd.DataFrame(rows, columns=["symbol", "day", "shares", "gain"])
        table = table.astype({"day": "datetime64[ns]", "shares": float, "gain": float})
        return table.groupby(["symbol", "day"]).sum()

    def marginal_share_after(self, orders: pd.Series, prices: pd.Series) -> float:
        """Return the share of the rates that is marginal once these orders have filled."""
        if self.state.position is None:
            return 1.0
        sales = self.state.sales_of(orders, prices, self.settings.trading_costs)
        return self.state.marginal_share(sum(sale.gain for sale in sales))

    def excess_gains(self, orders: pd.Series, prices: pd.Series) -> float:
        """Return by how much these orders might take the year's gains past ``max_gains``."""
        if self.settings.max_gains is None:
            return 0.0
        sales = self.state.sales_of(orders, prices, self.settings.trading_costs)
        gains = sum(sale.gain + _PRICE_RISE * sale.proceeds for sale in sales)
        used = self.state.gains_this_year + self.state.possible_gains
        return gains - max(self.settings.max_gains - used, 0.0)

    def breaches(self, orders: pd.Series, prices: pd.Series) -> Iterator[Finding]:
        """Name the wash sales, and any gains past the cap, that these orders would cause."""
        tax, cap = self.state, self.settings.max_gains
        sales = tax.sales_of(orders, prices, self.settings.trading_costs)
        washed = {sale.symbol for sale in sales if sale.disallowed}
        washed |= {sale.symbol for sale in sales if sale.loss and sale.symbol in self.guard.no_sale}
        washed |= set(orders.index[orders > 0]) & tax.not_before.keys()
        other_cause = "" if self.settings.plans_for_tax else "this method ignores tax, or "
        if washed:
            text = (
                f"A wash sale cannot be avoided in {', '.join(sorted(washed))}: {other_cause}the "
                "limits, or the cash to be raised, force the trade. To keep the loss, wait out the "
                "30 days."
            )
            yield Finding("warning", "decision", text, tuple(sorted(washed)))
        gains = sum(sale.gain for sale in sales)
        if cap is not None and gains > 0 and tax.gains_this_year + gains > cap:
            by_stock = pd.Series([s.gain for s in sales]).groupby([s.symbol for s in sales]).sum()
            by_stock = by_stock[by_stock > 0]
            largest = ", ".join(by_stock.nlargest(3).index)
            text = (
                f"max_gains={cap:,.0f} cannot be met: {other_cause}k, the limits or the cash to be "
                f"raised force sales, chiefly of {largest}, that bring the year's net gains to "
                f"{tax.gains_this_year + gains:,.0f}. Raise k, loosen a limit, or keep those."
            )
            yield Finding("warning", "decision", text, tuple(by_stock.index))


def plan_for_tax(
    snapshot: Snapshot, account: Account, settings: Settings
) -> tuple[Snapshot, TaxPlan | None]:
    """Return the tax plan, if any, and the snapshot with the candidates that tax allows."""
    tax, universe, plan = account.tax, snapshot.universe, None
    if tax is not None and settings.plans_for_tax:
        classes = other_classes(universe.companies)
        guard = WashGuard.of(tax, account.prices, classes)
        plan = TaxPlan(tax, settings, classes, guard, marginal_share=tax.marginal_share())
    no_buy = plan.guard.no_buy if plan else account.no_buy
    waiting = no_buy.intersection(universe.returns.columns).difference(
        account.shares.index, settings.include
    )
    left_out = dict.fromkeys(sorted(waiting), Exclusion.COULD_WASH) | snapshot.left_out
    return replace(snapshot, left_out=left_out), plan
