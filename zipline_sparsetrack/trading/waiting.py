"""The sales that a decision defers until their lots are long-term, and those that it does not."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision
from zipline_sparsetrack.trading.order_search import plan_and_orders
from zipline_sparsetrack.trading.taxes import TaxPlan

_MIN_SAVING = 50.0  # less tax than this is not worth another run, or a warning
_SOON = pd.Timedelta(days=30)  # a sale this shortly before the long-term rate is warned of


@dataclass(frozen=True)
class Wait:
    """Shares of one stock that will be long-term by ``day``, and the tax that waiting saves."""

    symbol: str
    shares: float
    day: pd.Timestamp
    saving: float


def deferred_sales(decision: Decision, account: Account) -> list[Wait]:
    """Return what would be sold today but for the long-term rate. It takes a second decision."""
    tax = decision.tax
    held = account.tradable.values.index
    if tax is None or not _waits(tax, _lots_sold(tax, -account.shares[held], account)):
        return []
    with isolated():
        _, orders = plan_and_orders(decision.model, account, replace(tax, may_wait=False))
    sold, otherwise = (_lots_sold(tax, each, account) for each in (decision.orders, orders))
    more = otherwise.sub(sold, fill_value=0.0)
    return _waits(tax, more[more.shares > 0])


def waiting_findings(
    decision: Decision, account: Account, deferred: Iterable[Wait]
) -> Iterator[Finding]:
    """Say when to come back for each deferred sale, and what an early sale costs."""
    for wait in deferred:
        text = (
            f"Come back on {wait.day:%Y-%m-%d}, when {wait.symbol} turns long-term. The sale of "
            f"{wait.shares:,.10g} shares is deferred until then, which saves about "
            f"{wait.saving:,.0f} of tax. Until then the account tracks less closely."
        )
        yield Finding("warning", "long-term", text, (wait.symbol,))
    if (tax := decision.tax) is None:
        return
    sold = _lots_sold(tax, decision.orders, account)
    for wait in _waits(tax, sold[sold.index.get_level_values("day") <= tax.state.day + _SOON]):
        text = (
            f"{wait.shares:,.10g} shares of {wait.symbol} are sold before they turn long-term on "
            f"{wait.day:%Y-%m-%d}, for about {wait.saving:,.0f} more tax. The risk of waiting, a "
            f"limit or the cash needed outweighs that. To wait, add --keep {wait.symbol}."
        )
        yield Finding("warning", "early-sale", text, (wait.symbol,))


def _lots_sold(tax: TaxPlan, orders: pd.Series, account: Account) -> pd.DataFrame:
    """Return the nearly long-term ``shares`` that orders sell, and their ``gain``.

    The rows are by ``symbol`` and by the ``day`` on which they turn long-term.
    """
    rows = [
        (sale.symbol, sale.lot.long_term_from, sale.lot.shares, sale.gain)
        for sale in tax.state.sales_of(orders, account.prices, tax.settings.fee)
        if tax.waits_for(sale.lot, account.prices[sale.symbol])
    ]
    table = pd.DataFrame(rows, columns=["symbol", "day", "shares", "gain"])
    table = table.astype({"day": "datetime64[ns]", "shares": float, "gain": float})
    return table.groupby(["symbol", "day"]).sum()


def _waits(tax: TaxPlan, lots: pd.DataFrame) -> list[Wait]:
    """Return a wait for each row of ``_lots_sold`` whose saving matters, the earliest first."""
    rates = tax.state.ledger.rates
    savings = tax.rate_share * (rates.short - rates.long) * lots.gain
    waits = [
        Wait(symbol, round(lots.shares[symbol, day], 4), day, saving)
        for (symbol, day), saving in savings[savings >= _MIN_SAVING].items()
    ]
    return sorted(waits, key=lambda wait: wait.day)
