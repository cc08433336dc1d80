"""Past sales over several accounts, against sums by hand and against the one-account ledger."""

import math
import random

import pandas as pd
import pytest

from zipline_sparsetrack import match_lots
from zipline_sparsetrack.tax.lots import TOP_RATES
from zipline_sparsetrack.tax.past_sales import PastTrade, realized_gains

START = pd.Timestamp("2023-01-02")


def trade(day, shares, price, account="own", **fields):
    return PastTrade(START + pd.Timedelta(days=day), account, shares, abs(shares) * price, **fields)


def gains(*trades, method="fifo"):
    return [each.gain for each in realized_gains(trades, {}, method, TOP_RATES).values()]


LOSS = trade(0, 100, 20), trade(100, -100, 10)


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([trade(130, 40, 9, "ira", taxable=False)], [-600]),
        ([trade(131, 40, 9, "ira", taxable=False)], [-1000]),
        ([trade(70, 500, 9, "spouse")], [0]),
        ([trade(110, 100, 9, "spouse"), trade(200, -100, 12, "spouse")], [0, -700]),
        ([trade(80, 100, 9, "spouse"), trade(90, -100, 12, "spouse")], [300, -1000]),
    ],
)
def test_a_purchase_in_another_account_washes_a_loss(others, expected):
    assert gains(*LOSS, *others) == pytest.approx(expected)


def test_a_brokers_loss_is_washed_only_by_other_accounts():
    sale = trade(100, -100, 10, gain=-1000)
    assert gains(sale, trade(110, 50, 9)) == [-1000]
    assert gains(sale, trade(110, 50, 9, "spouse")) == [-500]


def test_a_sale_takes_no_shares_that_are_still_open_or_in_another_account():
    cheap, sale = trade(0, 10, 5), trade(200, -10, 12)
    assert gains(cheap, trade(50, 10, 13, still_open=10), sale, method="least-tax") == [70]
    for purchase in (trade(0, 10, 5, still_open=10), trade(0, 10, 5, "spouse")):
        assert math.isnan(*gains(purchase, sale))


def test_a_cost_that_is_not_known_leaves_the_gain_unknown():
    trades = trade(0, 10, 5), trade(50, 10, math.nan), trade(200, -10, 12)
    assert gains(*trades) == [70]
    assert math.isnan(*gains(*trades, method="least-tax"))


@pytest.mark.parametrize("method", ["fifo", "least-tax"])
@pytest.mark.parametrize("seed", range(15))
def test_one_account_agrees_with_the_ledger(seed, method):
    rng, held, rows = random.Random(seed), 0, []
    for day in sorted(rng.sample(range(500), 30)):
        shares = -rng.randint(1, held) if held and rng.random() < 0.5 else rng.randint(1, 50)
        rows.append((day, shares, rng.uniform(80, 120)))
        held += shares
    table = pd.DataFrame(rows, columns=["date", "shares", "price"]).assign(symbol="A")
    table["date"] = START + pd.to_timedelta(table.date, "D")
    expected = match_lots(table, method).realized.groupby("sold").gain.sum()
    assert gains(*(trade(*row) for row in rows), method=method) == pytest.approx(expected.tolist())


def test_a_spin_off_takes_basis_only_from_the_lots_held_before_its_ex_date():
    trades = trade(0, 100, 100), trade(40, -10, 105), trade(50, 10, 60), trade(100, -100, 61)
    found = realized_gains(trades, {}, "fifo", TOP_RATES, {trades[2].day: 0.4})
    assert [each.gain for each in found.values()] == pytest.approx([50, 100])
