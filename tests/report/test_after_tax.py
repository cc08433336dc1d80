"""Tax and wealth after tax of runs of three days, against answers worked out by hand."""

import pandas as pd
import pytest

from zipline_sparsetrack.report.after_tax import after_tax
from zipline_sparsetrack.report.result import Result

DAYS = ["2020-01-02", "2021-06-01", "2022-01-03"]
SETTINGS = {"lot_method": "fifo", "tax_short": 0.4, "tax_long": 0.2}


def taxes_of(trades, price, values=(1000, 1000, 1000), index=(0, 0, 0), dividends=(0, 0, 0)):
    """Return the taxes of a run with these trades: (date, shares, price) of one stock.

    It returns what the index does, so any other change in its value is a deposit or a withdrawal.
    """
    entries = [
        {"date": date, "kind": "trade", "symbol": "AAA", "shares": n, "price": paid, "fee": 0.0}
        for date, n, paid in trades
    ]
    records = [
        {"date": day, "entries": entries * (day == DAYS[0]), "dividends": paid}
        for day, paid in zip(DAYS, dividends, strict=True)
    ]
    records[-1]["prices"] = {"AAA": price}
    days = pd.to_datetime(DAYS)
    returns, value = pd.Series(index, days, float), pd.Series(values, days, float)
    nothing, run = pd.DataFrame(), {"settings": SETTINGS}
    return after_tax(
        Result(
            returns, returns, value, 0 * value, nothing, nothing, 0 * value, run, [], None, records
        )
    )


def test_a_tax_saving_grows_with_the_index_and_its_growth_is_taxed_on_selling():
    # A long-term loss of 500 saves 100 in 2021, and the index then doubles.
    trades = [(DAYS[0], 100, 10), (DAYS[1], -100, 5)]
    wealth = taxes_of(trades, 5, (1000, 500, 1000), (0, -0.5, 1)).wealth()
    assert wealth.tracker_held["with_gains"] == pytest.approx(1000 + 200)
    assert wealth.tracker_sold["with_gains"] == pytest.approx(1000 + 200 - 0.2 * 100)
    # With no other gains it is deducted from income, and saves tax at the short-term rate.
    assert wealth.tracker_held["alone"] == pytest.approx(1000 + 400)


def test_the_funds_reinvested_dividends_add_to_its_basis():
    taxes = taxes_of([], 0, (1000, 2000, 2000), (0, 1, 0), dividends=(0, 100, 0))
    assert taxes.wealth().fund_sold["with_gains"] == pytest.approx(2000 - 0.2 * (2000 - 1100))


def test_a_withdrawal_realises_its_part_of_the_funds_gain():
    # The fund doubles, and half of it is withdrawn: a gain of 500 is realised, and 500 stays open.
    wealth = taxes_of([], 0, index=(0, 1, 0)).wealth().loc["with_gains"]
    assert [wealth.fund_held, wealth.fund_sold] == pytest.approx([900, 800])


def test_a_wash_sale_shows_in_the_form_the_figures_and_the_open_gains_term():
    trades = [(DAYS[0], 100, 10), (DAYS[1], -100, 6), ("2021-06-10", 25, 6)]
    taxes = taxes_of(trades, 12)
    (row,) = taxes.form_8949().to_dict("records")
    assert (row["code"], row["adjustment"], row["gain"]) == ("W", 100, -300)
    assert taxes.figures()["washed"] == pytest.approx(0.25)
    # The replacement is seven months old, but it took over the holding period of the shares sold.
    assert taxes.open_gains.to_dict() == {"short": 0, "long": 25 * 12 - (150 + 100)}


def test_a_long_term_loss_is_carried_forward():
    years = taxes_of([(DAYS[0], 1000, 10), (DAYS[1], -1000, 2)], 2).by_year()
    assert years.carried.to_dict() == {2020: 0, 2021: 5000, 2022: 2000}
