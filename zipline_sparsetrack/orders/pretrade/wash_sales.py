"""Warning of the wash sales that the decision could not weigh."""

from collections.abc import Collection, Iterator

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.orders.pretrade.checks import signed_shares
from zipline_sparsetrack.orders.tax_outcome import TaxOutcome
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision
from zipline_sparsetrack.trading.taxes import TaxPlan
from zipline_sparsetrack.trading.wash_guard import NEAR_LOSS, WashGuard


def check_wash_sales(
    orders: pd.DataFrame, decision: Decision | None, account: Account, settings: Settings
) -> Iterator[Finding]:
    """Name the wash sales, and any gains past their cap, in orders made with no plan for tax."""
    signed = signed_shares(orders)
    if account.tax is not None and not (decision and decision.tax):
        plan = TaxPlan(account.tax, settings, {}, WashGuard.of(account.tax, account.prices, {}))
        yield from plan.breaches(signed, account.prices)
    elif barred := tuple(sorted(account.no_buy.intersection(signed.index[signed > 0]))):
        text = (
            f"Buying {abbreviate(barred)}, as the limits demand, would wash a loss of the "
            "household's. In an IRA that loss is gone for good, so wait out the 30 days."
        )
        yield Finding("warning", "wash-sales", text, barred)


def check_reinvestment(
    taxes: TaxOutcome | None, account: Account, here: Collection[str], elsewhere: Collection[str]
) -> Iterator[Finding]:
    """Warn where a dividend that is reinvested, ``here`` or ``elsewhere``, would wash a loss.

    A holding that is sold in full is warned of too, since a dividend may still be due on it.
    """
    at_risk = set(here).intersection(account.tax.not_before if account.tax else account.no_buy)
    if taxes is not None:
        losing = taxes.lots.symbol[taxes.lots.basis * (1 + NEAR_LOSS) > taxes.lots.proceeds]
        at_risk |= {*here, *elsewhere}.intersection(losing)
    if symbols := tuple(sorted(at_risk)):
        text = (
            f"A reinvested dividend would wash a loss on {abbreviate(symbols)}. Turn off their "
            "reinvestment, in every account, until 30 days after the sale."
        )
        yield Finding("warning", "reinvestment", text, symbols)
