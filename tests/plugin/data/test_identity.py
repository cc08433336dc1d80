"""Funds, share classes, changed tickers and spin-offs in whole Zipline runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from zipline.pipeline.factors import AverageDollarVolume

from tests.plugin.bundling import bars
from tests.plugin.trackers import (
    DAY,
    orders,
    quick_run,
    rebalances,
    run,
    small_market,
    steady_market,
    steady_run,
    with_bars,
)
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.market.model import TickerPeriod
from zipline_sparsetrack.report.after_tax import after_tax
from zipline_sparsetrack.report.result import read_result

pytestmark = pytest.mark.slow

END = "2019-04-03"
BIG, SECOND = small_market().weights.iloc[0].nlargest(2).index


def first_record(perf):
    return next(iter(rebalances(perf).values()))


def test_a_fund_in_the_universe_is_bought_only_if_included():
    market = small_market()
    market = with_bars(market, FUND=bars((market.index / 10).round(3), market.index.index))
    everything = AverageDollarVolume(window_length=5) > 0
    with pytest.warns(SparseTrackWarning, match="Left out as funds.*: FUND"):
        assert "FUND" not in first_record(run(market, end=END, universe=everything))["weights"]
    record = first_record(run(market, end=END, include="FUND"))
    assert record["weights"]["FUND"] > 0.9
    assert record["predicted_tracking_error"] < 0.005


def test_a_bundle_keeps_the_cusips_that_make_two_stocks_one_company():
    market = small_market()
    table = market.prices.bars[BIG]
    gaps = np.exp(np.random.default_rng(0).normal(0, 0.003, len(table)))
    weights = market.weights.assign(TWIN=market.weights[BIG] / 3)
    weights[BIG] -= weights.TWIN
    market = with_bars(market, TWIN=table.assign(close=(table.close * gaps).round(2)))
    market = replace(market, weights=weights, members=None)
    assert "TWIN" not in first_record(run(market, end=END))["left_out"]
    cusips = pd.DataFrame({"name": "", "cusip": ["123456108", "123456207"]}, [BIG, "TWIN"])
    record = first_record(run(replace(market, identifiers=cusips), end=END))
    assert "another share class" in record["left_out"]["TWIN"]
    assert record["weights"].keys() & {BIG, "TWIN"} == {BIG}


def test_exclude_follows_a_ticker_to_its_owner_on_the_day():
    """OLD names the largest stock until the end of May, and the second largest from then on."""
    days = pd.to_datetime(["2000-01-01", "2019-05-31", "2019-06-01", "2100-01-01"])
    periods = (TickerPeriod("OLD", BIG, *days[:2]), TickerPeriod("OLD", SECOND, *days[2:]))
    market = replace(small_market(), prices=replace(small_market().prices, spells=periods))
    first, second = rebalances(quick_run(market, end="2019-07-02", exclude="old")).values()
    for record, excluded, allowed in ((first, BIG, SECOND), (second, SECOND, BIG)):
        assert record["left_out"][excluded] == "excluded"
        assert allowed not in record["left_out"]
        assert f"Changed tickers in exclude: OLD is taken as {excluded}." in record["notes"]


def test_a_funds_file_given_to_the_tracker_implies_changes(tmp_path):
    rows = small_market().weights.stack().rename_axis(["date", "symbol"]).reset_index(name="weight")
    rows = rows[rows.weight > 0].assign(cusip=lambda rows: "000" + rows.symbol.str[-3:] + "108")
    rows.loc[(rows.symbol == BIG) & (rows.date < "2019-06-01"), "symbol"] = "OLD"
    rows.to_csv(tmp_path / "weights.csv", index=False)
    options = {"index_weights": tmp_path / "weights.csv", "method": "largest", "k": 1}
    assert set(orders(run(small_market(), end=END, **options)).symbol) == {BIG}
    assert BIG not in set(orders(run(small_market(), end=END, exclude="OLD", **options)).symbol)


def test_excluding_a_stock_whose_prices_have_ended_warns():
    market = with_bars(small_market(), OLD=small_market().prices.bars[BIG][:20])
    with pytest.warns(SparseTrackWarning, match="exclude names OLD, whose prices have ended"):
        quick_run(market, end=END, exclude="OLD")


@pytest.mark.parametrize(("payout", "split", "kept"), [(40, 1, 0.6), (40, 2, 0.6), (5, 1, 1)])
def test_a_large_payout_takes_its_part_of_the_basis(payout, split, kept):
    table = steady_market().prices.bars["A"].copy()
    table.loc[DAY[4] :, ["open", "high", "low", "close"]] = (100 - payout) / split
    table.loc[DAY[4], ["dividend", "split"]] = payout, split
    perf = steady_run(steady_market(A=table), tax_short=0.4, tax_long=0.2)
    taxes = after_tax(read_result(perf))
    fill = taxes.result.fills.query("symbol == 'A'").iloc[0]
    cost = fill.amount * fill.price + fill.commission
    lot = taxes.ledger.lots.query("symbol == 'A'").iloc[0]
    assert lot.basis / lot.shares == pytest.approx(kept * cost / fill.amount / split)
    assert taxes.basis_paid_out.sum() == pytest.approx((1 - kept) * cost)
