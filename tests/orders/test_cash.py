"""The cash buffer, the sum that leads to the cash left, and the warnings about cash and fees."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.orders.accounts import (
    NOTHING,
    cash_left,
    closes,
    export,
    invested,
    kinds,
    market_today,
    orders_for,
    signed,
)
from zipline_sparsetrack.broker.model import BALANCE_COLUMNS, account_table
from zipline_sparsetrack.cli.order_screen import print_orders
from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.orders.cash_flow import CashFlow
from zipline_sparsetrack.orders.pretrade.checks import check_deposit, check_fees

QUICK = {"method": "largest"}


def flow(**amounts):
    return replace(CashFlow(*[0.0] * 8), **amounts)


@pytest.mark.slow
@pytest.mark.parametrize(("cash_buffer", "amount"), [(0.02, 2000), (3500, 3500)])
def test_the_buffer_stays_in_cash_and_a_second_run_trades_nothing(cash_buffer, amount):
    first = orders_for(export(NOTHING, 1e5), cash_buffer=cash_buffer)
    left = cash_left(first, 1e5, closes(market_today()))
    assert amount <= left < amount + 1000
    assert first.account.cash == 1e5
    assert [first.cash_left, first.decision.account.cash] == pytest.approx([left, left])
    # The fills may have used a part of the buffer, or all of it.
    for cash in (left, amount / 2, 0):
        assert orders_for(export(signed(first), cash), cash_buffer=cash_buffer).orders.empty


@pytest.mark.slow
def test_a_short_buffer_is_refilled_only_from_a_day_with_sales(account):
    smallest = account.values.idxmin()
    positions, options = export(account.shares, 100), {"exclude": [smallest]}
    assert 500 <= orders_for(positions, cash_buffer=500, **options).cash_left < 1500
    sales = orders_for(export(account.shares), **options).cash_flow.sales
    assert orders_for(positions, cash_buffer=90_000, **options).cash_left < sales + 1100


@pytest.mark.slow
def test_a_withdrawal_uses_the_buffer_before_it_sells(account):
    positions = export(account.shares, 3000)
    assert orders_for(positions, deposit=-2000, cash_buffer=3000).orders.empty
    assert orders_for(positions, deposit=-20_000, cash_buffer=3000).cash_left >= 3000


@pytest.mark.slow
@pytest.mark.parametrize("cash_buffer", [0.005, 5000])
@pytest.mark.parametrize("stays", [0, 3000])
def test_everything_or_nearly_can_be_withdrawn(account, cash_buffer, stays):
    most = account.values.sum() - 5 * len(account.shares)
    result = orders_for(export(account.shares), deposit=stays - most, cash_buffer=cash_buffer)
    assert result.cash_left > -0.005
    if not stays:
        assert signed(result).to_dict() == (-account.shares).to_dict()
        assert kinds(result)[0] == "overdraft"


def test_a_buffer_that_takes_all_the_money_is_named():
    with pytest.raises(MandateError, match=r"cash_buffer sets aside 4,000\.00 of the 4,000\.00"):
        orders_for(export(NOTHING, 4000), cash_buffer=5000)


@pytest.mark.slow
def test_the_overdraft_is_two_deviations_of_the_net_cost_and_its_remedies_work():
    result = orders_for(export(NOTHING, 1e5), **QUICK)
    (warning,) = result.warnings
    about, advised = re.search(r"about ([\d,]+)\..*--cash-buffer (\d+)", warning).groups()
    values = result.orders.set_index("symbol").value
    changes = market_today().prices.returns().tail(60)[values.index] @ values
    expected = 2 * np.sqrt((changes**2).mean()) - result.cash_left
    assert float(about.replace(",", "")) == pytest.approx(expected, abs=1)
    for remedy in ({"cash_buffer": int(advised)}, {"limit": 0.005}):
        assert orders_for(export(NOTHING, 1e5), **QUICK, **remedy).warnings == ()


@pytest.mark.slow
def test_an_overdraft_of_a_few_dollars_is_not_warned_of():
    free = QUICK | {"fee": 0, "slippage": 0, "fractional": True}
    held = signed(orders_for(export(NOTHING, 1e4), **free))
    prices = closes(market_today())
    for rise, expected in ((1.01, []), (1.1, ["stale"])):
        result = orders_for(export(held, 500, prices * rise), **free)
        assert cash_left(result, 500, prices * rise, fee=0) < 0
        assert kinds(result) == expected


@pytest.mark.parametrize(
    ("exported", "deposit", "buffer", "asks"),
    [
        (5000, 5000, 0, True),
        (6400, 5000, 500, True),  # with the buffer and a quarter's dividends
        (4800, 5000, 0, True),  # after an overdraft
        (401, 400, 500, True),
        (-5000, -5000, 0, True),
        (900, 5000, 500, False),
        (30_000, 2000, 0, False),
        (650, 500, 500, False),  # the buffer itself
        (50, 50, 0, False),
        (5000, -5000, 0, False),
        (0, 80_000, 0, False),
    ],
)
def test_a_deposit_like_the_exports_cash_is_questioned(exported, deposit, buffer, asks):
    found = check_deposit(flow(exported=exported, deposit=deposit, buffer=buffer), 100_000)
    assert [finding.kind for finding in found] == ["deposit"] * asks


@pytest.mark.slow
def test_the_question_comes_first_and_changes_no_order(capsys):
    late = {"now": pd.Timestamp("2020-02-07"), **QUICK}
    result = orders_for(export(NOTHING, 5000), deposit=5000, **late)
    question = result.warnings[0]
    assert kinds(result)[0] == "deposit"
    assert "deposit of 5,000.00" in question
    assert result.orders.equals(orders_for(export(NOTHING, 10_000), **late).orders)
    print_orders(result, "orders.csv", None, limited=False)
    output = " ".join(capsys.readouterr().out.split())
    assert output.startswith(f"warning: {question}")
    assert output.count(question) == 1


@pytest.mark.parametrize(
    ("sales", "purchases", "fees", "stocks", "share"),
    [
        (0, 10_000, 200, 0, "2.00%"),  # a first purchase
        (0, 20_000, 200, 0, None),
        (0, 500, 15, 100_000, "3.00%"),  # a deposit
        (2000, 2100, 50, 100_000, None),  # a rebalance
        (2000, 1950, 50, 4000, "1.25%"),
        (400, 0, 5, 100_000, None),  # a withdrawal
    ],
)
def test_fees_are_set_against_the_money_invested(sales, purchases, fees, stocks, share):
    found = check_fees(flow(sales=sales, purchases=purchases, fees=fees), stocks)
    assert [re.search(r"[\d.]+%", f.message)[0] for f in found] == [share] * bool(share)


def printed_sum(result, capsys):
    """Return the signed cents of the screen's line, having checked that they add up."""
    print_orders(result, "orders.csv", None, limited=False)
    (line,) = (line for line in capsys.readouterr().out.splitlines() if " = " in line)
    amounts = re.findall(r"(?:- ?)?[\d,]+\.\d\d", line)
    *terms, left = (int(re.sub("[ ,.]", "", amount)) for amount in amounts)
    assert sum(terms) == left == round(100 * result.cash_left)
    return terms


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_printed_cash_adds_up_to_the_cent(seed, capsys):
    random = np.random.default_rng(seed)
    cash, deposit = random.uniform(-500, 3000), random.uniform(-9000, 9000)
    options = {"fractional": seed % 2 == 0, "fee": 0.333, "limit": [None, 0.005][seed % 3 == 0]}
    result = orders_for(export(invested().shares, cash), deposit=deposit, **QUICK, **options)
    sides = result.orders.groupby("side").value.sum()
    expected = [cash, deposit, sides["sell"], -sides["buy"], -0.333 * len(result.orders)]
    assert printed_sum(result, capsys)[:5] == [round(100 * amount) for amount in expected]


@pytest.mark.slow
def test_cash_in_another_currency_shows_as_a_correction(capsys):
    balances = account_table(BALANCE_COLUMNS, [("", "EUR", 700.0)])
    positions = replace(export(NOTHING, 700.0), currency="EUR", balances=balances)
    result = orders_for(positions, deposit=9000, force=True, **QUICK)
    assert printed_sum(result, capsys)[:3] == [70_000, -70_000, 900_000]
