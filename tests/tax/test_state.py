"""An account's tax state on one day, against answers worked out by hand."""

import pandas as pd
import pytest

from zipline_sparsetrack import TradingCosts
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.state import TaxState

TODAY = pd.Timestamp("2024-01-22")


def ago(days):
    return TODAY - pd.Timedelta(days=days)


@pytest.fixture
def ledger():
    """Thirty shares of AAA, bought long ago at 10."""
    ledger = Ledger()
    ledger.buy(ago(500), "AAA", 30, 300)
    return ledger


def test_this_years_gains_count_other_accounts_and_not_last_year(ledger):
    ledger.sell(ago(40), "AAA", 10, 170)
    ledger.sell(ago(5), "AAA", 10, 120)
    assert TaxState(ledger, TODAY, other_gains=500).gains_this_year == 520


def test_a_repurchase_waits_31_days_from_the_latest_loss_in_any_account(ledger):
    ledger.sell(ago(20), "AAA", 10, 80)
    assert TaxState(ledger, TODAY).not_before == {"AAA": ago(-11)}
    elsewhere = {"AAA": ago(5), "BBB": ago(30), "CCC": ago(31)}
    state = TaxState(ledger, TODAY, sold_at_a_loss=elsewhere)
    assert state.not_before == {"AAA": ago(-26), "BBB": ago(-1)}


def test_a_loss_that_is_already_disallowed_bars_no_purchase(ledger):
    ledger.sell(ago(20), "AAA", 10, 80)
    ledger.buy(ago(15), "AAA", 10, 80)
    assert TaxState(ledger, TODAY).not_before == {}


@pytest.mark.parametrize(("days", "would_wash"), [(30, True), (31, False)])
def test_a_purchase_would_wash_a_loss_for_30_days(ledger, days, would_wash):
    ledger.buy(ago(days), "AAA", 1, 10)
    state = TaxState(ledger, TODAY, bought_elsewhere={"AAA": ago(days)})
    assert bool(state.recent_lots("AAA")) == would_wash
    assert state.was_bought_elsewhere("AAA") == would_wash


def test_planned_sales_are_net_of_the_fee_and_leave_the_ledger_alone(ledger):
    (sale,) = TaxState(ledger, TODAY).sales_of(
        pd.Series({"AAA": -10}), pd.Series({"AAA": 12}), TradingCosts(5)
    )
    assert sale.gain == 120 - 5 - 100
    assert ledger.shares("AAA") == 30
    assert ledger.sales() == []
