"""Whole Zipline runs with tax rates, against the ledger kept from Zipline's own fills."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from zipline import api
from zipline.finance.slippage import NoSlippage

from tests.plugin.bundling import DAYS, bars
from tests.plugin.foreign import foreign_bundle, stocks_of
from tests.plugin.trackers import (
    held,
    orders,
    quick_run,
    rebalances,
    run,
    small_market,
    values,
)
from tests.report.browser import LAPTOP, PHONE, opened
from zipline_sparsetrack import match_lots
from zipline_sparsetrack.errors import SettingError, SparseTrackWarning
from zipline_sparsetrack.market.model import Market, Prices
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.plugin.market_data import MarketData
from zipline_sparsetrack.records import TAX_COLUMN
from zipline_sparsetrack.report.after_tax import after_tax
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.report.outputs import write_outputs
from zipline_sparsetrack.report.result import read_result
from zipline_sparsetrack.report.tables import by_rebalance
from zipline_sparsetrack.settings import Settings

pytestmark = pytest.mark.slow

RATES = {"tax_short": 0.408, "tax_long": 0.238}


@pytest.fixture(scope="module")
def perf():
    return run(small_market(), k=8, schedule="monthly", **RATES)


def test_it_harvests_with_no_wash_sale_and_its_ledger_is_that_of_the_fills(perf):
    result, market = read_result(perf), small_market()
    fills = result.fills.rename(columns={"amount": "shares", "commission": "fee"})
    splits = pd.concat(
        {s: table.split for s, table in market.prices.bars.items()}, names=["symbol", "date"]
    )
    ledger = match_lots(fills, "least-tax", splits=splits[splits != 1].reset_index())
    ours = after_tax(result).realized
    for column in ("gain", "proceeds"):
        assert ours[column].sum() == pytest.approx(ledger.realized[column].sum())
    assert (ours.gain < 0).sum() > 3
    assert not ours.disallowed.any()

    blind = run(small_market(), k=8, schedule="monthly", method="backward", **RATES)
    assert evaluate(perf).metrics["tax_saved"] > evaluate(blind).metrics["tax_saved"] + 0.005


def test_the_papers_methods_are_measured_but_trade_as_without_rates():
    plain, taxed = (
        run(small_market(), end="2019-07-10", method="backward", **o) for o in ({}, RATES)
    )
    pd.testing.assert_frame_equal(orders(plain), orders(taxed))
    assert TAX_COLUMN not in plain
    assert "tax_saved" not in evaluate(plain).metrics
    assert evaluate(taxed).metrics["tax_saved"] != 0


def test_gains_and_dividends_are_all_of_the_profit_through_any_event():
    market = small_market()
    names = held(quick_run(market, end="2019-04-05"), "2019-04-05").index
    stocks = stocks_of(market, SPY=1e7)
    table = stocks[names[0]] = stocks[names[0]].copy()
    table.loc["2019-05-15":, ["open", "high", "low", "close"]] /= 1.5
    table.loc["2019-05-15", "split"] = 1.5
    stocks[names[1]] = stocks[names[1]][:"2019-06-05"]
    paid = [
        (names[2], names[2], 0.1, "2019-05-06", "2019-05-08"),
        (names[3], "SPY", 0.01, "2019-05-06", "2019-05-08"),
    ]
    name = foreign_bundle(stocks, stock_dividends=paid)
    perf = quick_run(name, end="2019-08-30", index="SPY", index_weights=market.weights, **RATES)
    taxes = after_tax(read_result(perf))
    dividends = sum(record["dividends"] for record in taxes.result.tax_records)
    profit = taxes.realized.gain.sum() + taxes.open_gains.sum() + dividends
    assert profit == pytest.approx(perf.portfolio_value.iloc[-1] - 1e6, abs=0.05)
    assert {names[1], "SPY"} <= set(taxes.realized.symbol)


def test_a_former_member_with_a_large_gain_is_held_on_but_not_bought():
    market, start = small_market(), run(small_market(), end="2019-06-28")
    growth = values(start, "2019-06-28") / values(start, "2019-04-01")
    winner, weights = growth.idxmax(), market.weights.copy()
    weights.loc["2019-06-28":, winner] = 0
    market = replace(market, weights=weights, members=None)
    perf = run(market, end="2019-08-30", tax_aversion=10, **RATES)
    assert winner not in held(run(market, end="2019-07-05"), "2019-07-05")
    assert 0 < held(perf, "2019-08-30")[winner] <= held(perf, "2019-06-28")[winner]


def test_the_algorithms_own_purchase_holds_back_a_harvest(perf):
    sale = after_tax(read_result(perf)).realized.nsmallest(1, "gain").iloc[0]
    decided = max(day for day in rebalances(perf) if day < sale.sold)
    bought = f"{perf.index[perf.index.get_loc(decided) - 3]:%F}"

    def daily(context, day):
        if day == bought:
            api.order(api.symbol(sale.symbol), 1)

    shared = run(small_market(), end=sale.sold, k=8, schedule="monthly", daily=daily, **RATES)
    assert rebalances(perf)[decided]["orders"][sale.symbol] < 0
    assert rebalances(shared)[decided]["orders"].get(sale.symbol, 0) >= 0


def test_a_years_gains_stay_under_the_cap():
    def gains(**options):
        options |= {"k": 8, "schedule": "monthly", "tax_aversion": 0, **RATES}
        perf = run(small_market(), end="2019-05-10", **options)
        return after_tax(read_result(perf)).realized.gain.sum()

    assert gains(max_gains=500) <= 500 < gains()


def test_a_loss_carried_forward_ends_the_harvest_and_is_in_the_report(perf):
    covered = run(small_market(), k=8, schedule="monthly", loss_carryforward=500_000, **RATES)
    usual, covered = (after_tax(read_result(each)).by_year() for each in (perf, covered))
    assert covered.gains.sum() - covered.losses.sum() > usual.gains.sum() - usual.losses.sum()
    assert (covered.tax_alone == 0).all()
    net = covered.gains.sum() - covered.losses.sum()
    assert covered.carried.iloc[-1] == pytest.approx(500_000 - net - 3000 * len(covered))


def test_a_weekly_run_has_each_week_on_record_and_estimates_few_models(monkeypatch):
    days, snapshot = [], MarketData.snapshot
    monkeypatch.setattr(
        MarketData, "snapshot", lambda self, day, *a: days.append(day) or snapshot(self, day, *a)
    )
    weekly = run(small_market(), end="2019-09-30", k=8, schedule="weekly", **RATES)
    records = rebalances(weekly)
    assert set(pd.date_range("2019-04-26", "2019-09-27", freq="W-FRI")) <= set(records)
    assert {day for day, record in records.items() if record["orders"]} <= set(days)
    assert len(days) < 0.7 * len(records)
    assert pd.Series(days).diff().max() <= pd.Timedelta(days=31)
    assert after_tax(read_result(weekly)).figures()["washed"] == 0
    assert by_rebalance(read_result(weekly))[0]["realised"] > 0


def test_wealth_after_tax_by_hand():
    close = np.array([100.0] * 23 + [120.0] * 5)
    market = Market(
        Prices({"AAA": bars(close)}),
        index=pd.Series(close, DAYS[:28]),
        members=pd.DataFrame({"AAA": True}, DAYS[:1]),
    )
    free = {"fee": 0, "slippage": 0, "before": lambda _: api.set_slippage(NoSlippage())}
    perf = quick_run(market, k=1, window=20, capital=10_000, tax_short=0.4, tax_long=0.2, **free)
    taxes = after_tax(read_result(perf))
    np.testing.assert_allclose(taxes.wealth(), [[12_000, 11_200, 12_000, 11_200]] * 2)
    assert taxes.figures() == pytest.approx(
        {"tax_saved": 0, "tax_if_sold": 800 / 12_000, "washed": 0}
    )


def test_a_loss_is_worth_little_to_an_investor_with_no_gains(perf):
    taxes = after_tax(read_result(perf))
    years, wealth = taxes.by_year(), taxes.wealth()
    assert years.short[2019] < -3000
    assert years.tax_alone[2019] == pytest.approx(-3000 * 0.408)
    assert years.tax_with_gains[2019] == pytest.approx(0.408 * years.short[2019])
    assert wealth.tracker_held["with_gains"] > wealth.tracker_held["alone"]
    assert (wealth.tracker_sold < wealth.tracker_held).all()


def test_the_report_and_form_8949(perf, tmp_path):
    write_outputs(perf, tmp_path)
    form = pd.read_csv(tmp_path / "realized.csv")
    assert list(form)[:8] == [
        "description",
        "acquired",
        "sold",
        "proceeds",
        "basis",
        "code",
        "adjustment",
        "gain",
    ]
    assert form.gain.sum() == pytest.approx(after_tax(read_result(perf)).realized.gain.sum(), abs=1)
    for width in (LAPTOP, PHONE):
        with opened(tmp_path / "report.html", width) as (page, _):
            text = page.inner_text("#taxes")
        for words in ("deferral", "luck", "Dividends", "not tax advice", "With no other gains"):
            assert words in text


def test_another_country_gets_a_warning():
    market = simulate_market(12, "2019-01-02", "2019-04-30", calendar="XLON")
    name = foreign_bundle(stocks_of(market), calendar="XLON")
    with (
        pytest.warns(SparseTrackWarning, match="The bundle's exchange is XLON"),
        pytest.warns(SparseTrackWarning, match="US federal rules only"),
    ):
        quick_run(name, index_weights=market.weights, **RATES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tax_short": 0.4}, "both tax_short and tax_long"),
        ({"tax_short": 40, "tax_long": 20}, "a fraction from 0 to 1"),
        ({"max_gains": 1000}, "max_gains does nothing while taxes are off"),
        ({"method": "forward", "max_gains": 1000, **RATES}, "forward cannot honour max_gains"),
    ],
)
def test_tax_settings_that_cannot_work_are_refused(options, message):
    with pytest.raises(SettingError, match=message):
        Settings(**options)
