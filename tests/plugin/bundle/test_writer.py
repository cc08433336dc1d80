"""What goes into a bundle comes out of Zipline the same."""

import numpy as np
import pandas as pd
import pytest
from zipline.pipeline.domain import CH_EQUITIES

from tests.plugin.bundling import (
    DAYS,
    adjusted_returns,
    asset,
    bars,
    bundle_and_findings,
    bundle_of,
    buy_and_hold,
    ingest_market,
    pipeline_returns,
    stored,
)
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import Market, Prices
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.plugin.registry import open_bundle

pytestmark = pytest.mark.slow


def test_a_simulated_market_comes_back_through_pipeline():
    market = simulate_market(30, "2019-01-02", "2020-12-31", seed=3)
    ingest_market(market, "simulated")
    bundle = open_bundle("simulated")
    days = bundle.sessions

    found = pipeline_returns(bundle, days[2], days[-1]).set_axis(days[1:-1])

    expected = market.prices.returns().assign(**{"^INDEX": market.index.pct_change()})
    assert found.notna().sum().sum() > 0.99 * expected.notna().sum().sum()
    assert (found - expected).abs().max().max() < 1e-12
    assert bundle.side.simulated
    assert bundle.side.scales == {}


def test_a_holder_earns_the_total_return_through_splits_dividends_and_gaps():
    stock = bars(
        [100, 100, 98, 48, None, 47, 141, 141],
        dividend=[0, 0, 2, 2, 0, 1, 0, 0],
        split=[1, 1, 1, 2, 1, 1, 1 / 3, 1],
    )
    bundle = bundle_of({"AAA": stock})

    perf = buy_and_hold(bundle, "AAA", 300, 30_000)

    assert perf.portfolio_value.to_numpy() == pytest.approx(30_000)
    assert perf.ending_cash.iloc[-1] == pytest.approx(300 * 2 + 300 * 2 + 600 * 1)
    assert adjusted_returns(bundle).AAA.dropna().to_numpy() == pytest.approx(0, abs=1e-12)


def test_a_dividend_above_the_price_keeps_its_return():
    bundle = bundle_of({"AAA": bars([50, 20, 20], dividend=[0, 55, 0])})
    assert adjusted_returns(bundle).AAA.tolist() == pytest.approx([0.5, 0])


def test_events_on_a_closed_day_move_to_the_next_bar():
    days = pd.to_datetime(["2020-01-02", "2020-01-03", "2020-01-04", "2020-01-06"])  # a Saturday
    stock = bars([100, 100, 49, 48], days, dividend=[0, 0, 2, 1], split=[1, 1, 2, 1])

    perf = buy_and_hold(bundle_of({"AAA": stock}), "AAA", 10, 1000)

    assert perf.ending_cash.iloc[-1] == pytest.approx(10 * 2 + 20 * 1)
    assert perf.portfolio_value.iloc[-1] == pytest.approx(1000)


def test_a_delisted_stock_is_sold_and_a_late_one_is_not():
    bundle = bundle_of({"FULL": bars([9] * 20), "GONE": bars([9] * 8), "LATE": bars([9] * 18)})

    gone = buy_and_hold(bundle, "GONE", 10, 90).positions.map(len)
    late = buy_and_hold(bundle, "LATE", 10, 90)

    assert gone.tolist() == [0] + [1] * 7 + [0] * 12
    assert late.positions.map(len).iloc[-1] == 1
    assert late.portfolio_value.iloc[-1] == pytest.approx(90)


def test_ordinary_traded_prices_are_stored_as_they_are():
    closes = {"CENTS": [3, 0.37, 0.02], "SIXTEENTHS": [3.0625, 3.1875, 3], "DEAR": [7e5, 6e5, 7e5]}
    bundle = bundle_of({symbol: bars(close) for symbol, close in closes.items()})
    for symbol, close in closes.items():
        assert stored(bundle, symbol) == pytest.approx(close, abs=0.00051)
    assert bundle.side.warnings == []


def test_a_fall_to_pennies_keeps_its_returns_and_leaves_the_earlier_prices_real():
    close = np.array([50, 20, 0.7004, 0.0456, 0.0123, 0.0127, 0.0127])
    bundle = bundle_of({"AAA": bars(close)})
    assert stored(bundle, "AAA") == pytest.approx(close, abs=0.0005)
    found = pipeline_returns(bundle, DAYS[2], DAYS[6]).AAA
    assert found.to_numpy() == pytest.approx(close[1:-1] / close[:-2] - 1, abs=1e-12)


def test_older_data_can_follow_newer_in_one_process():
    for year in (2020, 1995):
        days = sessions_between("XSWX", f"{year}-03-01", f"{year}-03-31")
        ingest_market(Market(Prices({"AAA": bars([10, 11, 12], days)})), "swiss", "xswx")
        bundle = open_bundle("swiss")
        finder, reader = bundle.data.asset_finder, bundle.data.equity_daily_bar_reader
        assert finder.retrieve_asset(0).country_code == CH_EQUITIES.country_code
        assert reader.sessions.isin(CH_EQUITIES.sessions()).all()


@pytest.mark.parametrize(
    ("first", "last"), [(4e-4, 5e-4), (1e-7, 300), (20, 0.004), (9e6, 8e6), (5e9, 2), (3e6, 9e6)]
)
def test_tiny_and_huge_prices_keep_their_returns(first, last):
    close = np.geomspace(first, last, 60) * np.random.default_rng(0).lognormal(0, 0.02, 60)
    stock = bars(close, dividend=close * 0.01 * (np.arange(60) % 7 == 3))

    bundle, (finding,) = bundle_and_findings({"AAA": stock}, adjusted=["AAA"])

    expected = Prices({"AAA": stock}).returns().AAA
    assert (1 + adjusted_returns(bundle).AAA).to_numpy() == pytest.approx(1 + expected, rel=1e-4)
    scale = pd.Series(bundle.side.scales[0]).rename(pd.Timestamp).reindex(bundle.sessions)
    assert stored(bundle, "AAA") / scale.ffill().fillna(1).to_numpy() == pytest.approx(close, 1e-4)
    assert (finding.kind, finding.subjects) == ("rescaled", ("AAA",))
    assert bundle.side.warnings == [finding.message]
    assert "AAA" in finding.message


@pytest.mark.parametrize(("first", "last"), [(1e-4, 50), (6e6, 9e6)])
def test_a_rescaled_stock_can_be_bought_and_earns_its_return(first, last):
    close = np.geomspace(first, last, 40)
    bundle = bundle_of({"AAA": bars(close, volume=1e5)})
    cost = 1000 * stored(bundle, "AAA")[1]

    free = buy_and_hold(bundle, "AAA", 1000, cost)
    capped = buy_and_hold(bundle, "AAA", 1000, cost, free=False)

    assert cost < 150_000  # a share that a small account can afford
    assert free.portfolio_value.iloc[-1] / cost == pytest.approx(last / close[1], rel=1e-4)
    assert capped.transactions.iloc[1][0]["amount"] == 1000


def test_a_wipe_out_is_a_loss_and_does_not_reprice_the_past():
    bundle = bundle_of({"AAA": bars([20, 20, 20, 1e-9]), "BBB": bars([5] * 12)})
    assert stored(bundle, "AAA")[:3] == pytest.approx(20)
    assert buy_and_hold(bundle, "AAA", 50, 1000).portfolio_value.iloc[-1] < 0.1


@pytest.mark.parametrize("volume", [5e9, 0, np.nan])
def test_orders_fill_whatever_the_volume_column_holds(volume):
    bundle = bundle_of({"AAA": bars([10, 10, 11], volume=volume)})
    perf = buy_and_hold(bundle, "AAA", 100_000, 2e6, free=False)
    assert perf.transactions.iloc[1][0]["amount"] == 100_000


def test_a_halted_day_keeps_its_zero_volume():
    bundle = bundle_of({"AAA": bars([10, 10, 11], volume=[500, 0, 700])})
    assert stored(bundle, "AAA", "volume").tolist() == [500, 0, 700]


def test_the_index_fills_its_gaps_lives_to_the_end_and_avoids_a_stocks_symbol():
    levels = pd.Series([1.0000123, 1.0100456, 1.0200789], DAYS[[0, 1, 3]])

    bundle, (finding,) = bundle_and_findings({"^index": bars([5] * 12)}, index=levels)

    index = bundle.data.asset_finder.retrieve_asset(bundle.side.index_sid)
    assert (index.symbol, index.end_date) == ("^^INDEX", DAYS[11])
    expected = levels.reindex(DAYS[:12]).ffill().pct_change().iloc[1:]
    assert adjusted_returns(bundle)["^^INDEX"].to_numpy() == pytest.approx(expected, abs=1e-8)
    assert bundle.side.index_end == "2020-01-07"
    assert (finding.kind, bundle.side.warnings) == ("index-ends", [finding.message])
    assert "2020-01-07" in finding.message


def test_members_weights_and_sectors_are_keyed_by_sid():
    weights = pd.DataFrame({"ZZZ": [0.5, 0], "NA": [0.3, 1], "UNPRICED": [0.2, 0]}, DAYS[[0, 2]])
    stocks = {symbol: bars([5, 6, 7]) for symbol in ("ZZZ", "NA", "OTHER")}

    bundle = bundle_of(stocks, weights=weights, sectors=pd.Series({"ZZZ": "Énergie"}))

    zzz, na, other = (asset(bundle, symbol).sid for symbol in stocks)
    assert bundle.side.weights.loc[DAYS[0]].to_dict() == {zzz: 0.5, na: 0.3, other: 0}
    assert bundle.side.members.loc[DAYS[2]].to_dict() == {zzz: False, na: True, other: False}
    assert bundle.side.sectors == {zzz: "Énergie"}
    assert bundle.side.index_sid is None


@pytest.mark.parametrize(
    ("stocks", "tables", "message"),
    [
        ({"abc": bars([1]), "ABC": bars([1])}, {}, "one symbol to Zipline"),
        ({"A": bars([1], pd.to_datetime(["2020-01-04"]))}, {}, "No price falls on a session"),
        ({"A": bars([1], pd.to_datetime(["1969-06-03"]))}, {}, "before 1970"),
        ({"A": bars([1], pd.to_datetime(["2150-06-03"]))}, {}, "2150-06-03"),
        ({"A": bars([1, 2])}, {"index": pd.Series([1.0], DAYS[[9]])}, "index has no level"),
    ],
)
def test_what_zipline_cannot_store_is_refused(stocks, tables, message):
    with pytest.raises(DataError, match=message):
        bundle_of(stocks, **tables)


def test_the_fingerprint_follows_the_data():
    def fingerprint(close=6, dividend=0.0, weight=1.0):
        weights = pd.DataFrame({"A": [weight]}, DAYS[:1])
        return bundle_of({"A": bars([5, close], dividend=dividend)}, weights=weights).fingerprint

    assert fingerprint() == fingerprint()
    changed = [fingerprint(close=6.001), fingerprint(dividend=0.1), fingerprint(weight=0.9)]
    assert len({fingerprint(), *changed}) == 4


@pytest.mark.parametrize("first", [0.00123, 3.14159, 62.71828])
def test_a_later_fall_does_not_change_the_size_of_earlier_shares(first):
    def stored_before(fall):
        close = first * np.append(np.linspace(1, 1.1, 10), np.geomspace(1, fall, 10))
        return stored(bundle_of({"AAA": bars(close)}, adjusted=["AAA"]), "AAA")[:10]

    assert stored_before(0.02).tolist() == stored_before(1.5).tolist()
