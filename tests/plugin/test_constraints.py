"""Constraints, alpha and volumes in whole Zipline runs, checked by plain sums."""

import json

import numpy as np
import pandas as pd
import pytest
from zipline import api
from zipline.pipeline import CustomClassifier, CustomFactor
from zipline.pipeline.data import EquityPricing

from tests.plugin.bundling import DAYS, bars
from tests.plugin.trackers import (
    DAY,
    held,
    on,
    orders,
    rebalances,
    run,
    small_market,
    steady_market,
    steady_run,
)
from zipline_sparsetrack import ExposureLimit, GroupLimit, PositionLimit, SparseTrackWarning
from zipline_sparsetrack.errors import DataError, SettingError, TrackingErrorCapError
from zipline_sparsetrack.plugin import trader
from zipline_sparsetrack.records import RUN_COLUMN

pytestmark = pytest.mark.slow

FIRST, SECOND, END = map(pd.Timestamp, ("2019-06-24", "2019-06-28", "2019-07-02"))


def scores(*days):
    """A table of days x symbols, whose rows are unrelated."""
    symbols = list(small_market().prices.bars)
    values = np.random.default_rng(1).uniform(1, 9, (len(days), len(symbols)))
    return pd.DataFrame(values, pd.DatetimeIndex(days), symbols)


def short_run(**options):
    return run(small_market(), FIRST, END, **options)


def row(record, name, key="constraints"):
    (found,) = (each for each in record[key] if each["constraint"] == name)
    return found


def average(weights, values):
    weights = pd.Series(weights)
    return weights @ values[weights.index] / weights.sum()


def test_each_decision_has_the_values_of_its_day_and_records_the_drift():
    table = scores("2019-05-31", SECOND, SECOND + pd.Timedelta(days=1))
    attributes = table.stack().rename_axis(["date", "symbol"]).rename("carbon").reset_index()
    limit = ExposureLimit("carbon", max=0.7, relative="ratio")
    perf = short_run(constraints=limit, attributes=attributes)
    first, second = rebalances(perf).values()
    for record, known in ((first, table.iloc[0]), (second, table.iloc[1])):
        carbon = row(record, "carbon")
        assert carbon["portfolio"] == pytest.approx(average(record["weights"], known), rel=2e-3)
        assert carbon["max"] == pytest.approx(0.7 * carbon["index"])
        assert carbon["portfolio"] < carbon["max"] * 1.002
        assert (carbon["min"], carbon["is_weight"]) == (None, False)
    before = held(perf, SECOND) * small_market().prices.closes().loc[SECOND]
    drifted = row(second, "carbon", "constraints_before")["portfolio"]
    assert drifted == pytest.approx(average(before.dropna(), table.iloc[1]), rel=2e-3)
    assert "constraints_before" not in first
    assert json.loads(json.dumps(second["constraints"], allow_nan=False)) == second["constraints"]


class Parity(CustomClassifier):
    """Odd and even sids. A third group appears only after the first decision."""

    inputs, window_length, dtype, missing_value = (), 1, np.dtype("int64"), -1

    def compute(self, today, assets, out):
        out[:] = np.where((assets == 0) & (today > FIRST), 7, assets % 2)


class Sid(CustomFactor):
    inputs, window_length = (), 1

    def compute(self, today, assets, out):
        out[:] = assets


def test_pipeline_terms_give_values_labels_and_alpha():
    price = EquityPricing.close.latest
    limits = [GroupLimit(Parity(), max=0.55), ExposureLimit(price, min=0, name="price")]
    perf = short_run(constraints=limits, alpha=Sid(), max_tracking_error=0.12)
    first, second = rebalances(perf).values()
    sids = pd.Series(range(len(small_market().prices.bars)), sorted(small_market().prices.bars))
    groups = [
        {each["subject"]: each["portfolio"] for each in record["constraints"] if each["subject"]}
        for record in (first, second)
    ]
    assert [set(each) for each in groups] == [{"0", "1"}, {"0", "1", "7"}]
    assert groups[0]["1"] == pytest.approx(average(first["weights"], sids % 2), abs=2e-3)
    assert max(groups[0].values()) < 0.552
    yesterday = small_market().prices.closes().shift().loc[FIRST]
    expected = average(first["weights"], yesterday)
    assert row(first, "price")["portfolio"] == pytest.approx(expected, rel=2e-3)
    assert average(first["weights"], sids) > row(first, "alpha")["index"] + 1
    assert first["predicted_tracking_error"] == pytest.approx(0.12, rel=0.02)


def test_a_cap_out_of_reach_later_gives_the_lowest_error_and_not_the_old_holdings():
    # From the second decision on, the constraint allows only two small stocks.
    wanted = scores("2019-05-31", SECOND) * 0 + 1
    two = small_market().weights.loc[:SECOND].iloc[-1].loc[lambda w: w > 0].nsmallest(2).index
    wanted.loc[SECOND] = wanted.columns.isin(two).astype(float)
    options = {"alpha": scores("2019-05-31"), "max_tracking_error": 0.09}
    with pytest.warns(SparseTrackWarning, match="2019-06-28: No portfolio was predicted to meet"):
        perf = short_run(constraints=ExposureLimit(wanted, min=1), **options)
    second = rebalances(perf)[SECOND]
    assert (second["status"], set(held(perf, END).index)) == ("rebalanced", set(two))
    assert second["predicted_tracking_error"] > 0.09
    assert any("max_tracking_error" in note for note in second["notes"])


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"max_tracking_error": 1e-4}, TrackingErrorCapError, "2019-06-24: "),
        ({"alpha": scores(FIRST)}, SettingError, "max_tracking_error"),
        ({"constraints": PositionLimit(max=0.5), "method": "forward"}, SettingError, "forward"),
        ({"constraints": ExposureLimit(Parity(), max=1)}, SettingError, "factor of numbers"),
        ({"constraints": ExposureLimit(EquityPricing.close, max=1)}, SettingError, "its .latest"),
        ({"constraints": GroupLimit(Sid(), max=1)}, SettingError, "Pipeline classifier, got Sid"),
        (
            {"constraints": ExposureLimit(scores(FIRST).iloc[:, :5], max=9, name="esg")},
            DataError,
            "2019-06-24: .*esg",
        ),
        (
            {"constraints": ExposureLimit(scores(SECOND), max=9, name="esg")},
            DataError,
            "esg has no values yet. Start on 2019-06-28",
        ),
    ],
)
def test_what_cannot_be_done_on_the_first_day_is_refused(options, error, text):
    with pytest.raises(error, match=text):
        short_run(**options)


def test_inputs_with_no_effect_and_scores_with_no_date_are_warned_of():
    unused, undated = pd.DataFrame({"x": {"A": 1}}), pd.Series({"A": 1, "B": 2, "C": 3}, name="esg")
    options = {"attributes": unused, "constraints": ExposureLimit(undated, max=3)}
    with pytest.warns(SparseTrackWarning) as caught:
        perf = steady_run(days=2, method="hybrid", missing_alpha=0, **options)
    said = [str(warning.message) for warning in caught]
    starts = ["missing_alpha is ignored", "attributes is ignored", "esg: the values have no dates"]
    assert all(text.startswith(start) for text, start in zip(said, starts, strict=True))
    assert perf[RUN_COLUMN].iloc[-1]["data_warnings"] == said[1:]


def test_volumes_are_split_adjusted_averages_without_the_made_up_ones(monkeypatch):
    prices = steady_market().prices.bars
    after_split = np.arange(40) >= 11
    changed = {
        "A": bars(
            prices["A"].close / np.where(after_split, 2, 1),
            volume=np.where(after_split, 30_000, 10_000),
            split=np.where(np.arange(40) == 11, 2, 1),
        ),
        "B": bars(prices["B"].close, volume=np.where(np.arange(40) % 2, 8000, np.nan)),
        "C": bars(prices["C"].close, volume=np.where(np.arange(40) > 20, 9e6, 5000)).drop(DAYS[5]),
    }
    seen, decide = [], trader.decide
    monkeypatch.setattr(trader, "decide", lambda s, *a: seen.append(s.universe) or decide(s, *a))
    perf = steady_run(steady_market(**changed), 2, method="hybrid", max_participation=0.2, fee=0)
    assert seen[0].volumes[["A", "B", "C"]].tolist() == [25_000, 8000, 4750]
    assert 940 < orders(perf).query("symbol == 'C'").shares.iloc[0] <= 950


def test_max_participation_is_refused_where_ingest_made_up_the_volumes():
    prices = steady_market().prices.bars
    market = steady_market(**{name: prices[name].assign(volume=np.nan) for name in prices})
    with pytest.raises(DataError, match="max_participation needs real volumes"):
        steady_run(market, 2, method="hybrid", max_participation=0.1)


def cancel_everything(context):
    for open_orders in api.get_open_orders().values():
        for order in list(open_orders):
            api.cancel_order(order)


@pytest.mark.filterwarnings("ignore::zipline_sparsetrack.errors.SparseTrackWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"before": lambda context: api.set_max_leverage(1.0)},
        {"before": lambda context: api.set_max_order_size(max_shares=350)},
        {"before": lambda context: api.set_max_position_size(max_shares=850)},
        {"daily": lambda context, day: cancel_everything(context), "volume": 2370},
    ],
    ids=["leverage", "order size", "position size", "cancelled after a partial fill"],
)
def test_orders_stay_in_lots_under_ziplines_controls(options):
    options, prices = dict(options), steady_market().prices.bars
    volume = options.pop("volume", 1e7)
    market = steady_market(**{name: prices[name].assign(volume=volume) for name in "ABC"})
    placed = orders(steady_run(market, lot_size=100, **options))
    assert len(placed) >= 3
    assert (placed.shares % 100 == 0).all(), placed


def test_only_the_last_order_of_a_full_exit_is_an_odd_lot():
    close = steady_market().prices.bars["A"].close
    split = np.where(close.index == DAY[3], 1.25, 1)
    market = steady_market(A=bars(close / split.cumprod(), split=split))
    perf = steady_run(
        market,
        lot_size=100,
        before=lambda context: api.set_max_order_size(max_shares=450),
        daily=on({DAY[5]: lambda context: setattr(context.tracker, "allocation", 0)}),
    )
    before = held(perf, DAY[4])["A"]
    *whole, last = -orders(perf).query("symbol == 'A' and shares < 0").shares
    assert last % 100 == before % 100 > 0
    assert sum(whole) + last == before
    assert all(shares % 100 == 0 and shares <= 400 for shares in whole)


def test_no_order_of_a_backtest_is_under_min_order():
    def deposit(context):
        context.tracker.allocation = 0.53

    def smallest(**options):
        perf = steady_run(steady_market(), allocation=0.5, daily=on({DAY[5]: deposit}), **options)
        placed, bars = orders(perf), steady_market().prices.bars
        assert len(placed) > 3
        return (placed.shares.abs() * placed.symbol.map(lambda s: bars[s].close.iloc[0])).min()

    assert smallest() < 4000 <= smallest(min_order=4000)
