"""The tracker on other writers' bundles, and with the index's composition given to it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from zipline import api, run_algorithm
from zipline.finance.cancel_policy import EODCancel
from zipline.pipeline import CustomClassifier, CustomFactor, CustomFilter
from zipline.pipeline.data import USEquityPricing

from tests.plugin.bundling import bars, write_folder
from tests.plugin.foreign import foreign_bundle, stocks_of
from tests.plugin.forks import Python
from tests.plugin.trackers import (
    deposit,
    held,
    orders,
    quick_run,
    rebalances,
    run,
    small_market,
    values,
)
from zipline_sparsetrack import IndexMembers, SparseTracker
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackWarning
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.records import INDEX_COLUMN, RUN_COLUMN

END = "2019-07-10"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:The index's members are not known"),
]


@cache
def foreign():
    return foreign_bundle(stocks_of(small_market(), SPY=1e7))


@cache
def full():
    return run(small_market(), end=END, sector_band=0.15)


def bare():
    return replace(small_market(), weights=None, members=None, sectors=None)


def term(kind, table, **attributes):
    """A Pipeline term that gives the latest row of a table dated before the day."""

    def compute(self, today, assets, out):
        symbols = [api.sid(sid).symbol for sid in assets]
        out[:] = table[table.index < today].iloc[-1].reindex(symbols, fill_value=0)

    return type(
        "Made", (kind,), {"inputs": (), "window_length": 1, "compute": compute, **attributes}
    )()


def assert_index_is(perf, levels):
    np.testing.assert_allclose(perf[INDEX_COLUMN], levels.pct_change()[perf.index], atol=2e-5)


def test_funds_of_the_index_and_series_that_never_trade_are_left_out():
    market = small_market()
    vix = bars(np.linspace(20, 12, len(market.index)).round(2), market.index.index, volume=0.0)
    name = foreign_bundle(stocks_of(market, SPX=0.0, SPY=1e7, IVV=1e7, OEX=0.0) | {"VIX": vix})
    with pytest.warns(SparseTrackWarning) as caught:
        perf = run(name, end=END, index="SPX")
    said = [str(each.message) for each in caught if each.category is SparseTrackWarning]
    assert [("members are not known" in text, "IVV, SPY" in text) for text in said] == [
        (True, False),
        (False, True),
    ]
    assert not orders(perf).symbol.isin(["SPY", "IVV", "OEX", "VIX"]).any()
    left_out = rebalances(perf)[pd.Timestamp("2019-06-28")]["left_out"]
    assert (left_out["IVV"], left_out["OEX"]) == ("a fund of the index", "it does not trade")

    with pytest.warns(SparseTrackWarning, match="as it does: SPY\\."):
        assert "IVV" in held(run(name, end="2019-04-05", index="SPX", include="IVV"), "2019-04-05")


@pytest.mark.parametrize("amount", [3e4, 3e5])
def test_a_stock_that_left_the_universe_gets_no_new_cash(amount):
    leavers = held(full(), "2019-04-05").index[:4]
    table = pd.DataFrame(
        True, pd.to_datetime(["2019-01-01", "2019-04-10"]), small_market().sectors.index
    )
    table.loc["2019-04-10", leavers] = False

    universe = term(CustomFilter, table) & IndexMembers()
    perf = run(small_market(), end="2019-04-30", universe=universe, before=deposit(amount))
    assert len(rebalances(perf)) == 1 + (amount > 1e5)  # two names must not take it all
    placed = orders(perf)
    bought = placed.symbol[(placed.day > "2019-04-10") & (placed.shares > 0)]
    assert len(bought)
    assert not bought.isin(leavers).any()


@pytest.mark.parametrize("ours", [True, False])
def test_a_reused_ticker_is_excluded_or_included_whoever_has_it(ours):
    market, large = bare(), values(full(), "2019-04-05").idxmax()
    stocks = stocks_of(market, SPY=1e7)
    table = stocks.pop(large)
    stocks |= {"GE.2019": table[:"2019-08-30"], "GE": table["2019-10-01":]}
    bundle = (
        replace(market, prices=Prices(stocks))
        if ours
        else foreign_bundle(stocks, renamed={"GE.2019": "GE"})
    )

    def weights(**options):
        return rebalances(run(bundle, end="2019-04-02", index="SPY", **options)).popitem()[1][
            "weights"
        ]

    assert "GE.2019" in weights()
    assert "GE.2019" not in weights(exclude=["GE"])
    assert weights(include=["GE"], min_weight=0.3, k=3)["GE.2019"] > 0.29


def test_a_dead_stock_that_zipline_never_closes_gives_up_its_place():
    dead = held(quick_run(small_market(), end="2019-04-05"), "2019-04-05").index[0]
    stocks = stocks_of(small_market(), SPY=1e7)
    name = foreign_bundle(stocks | {dead: stocks[dead][:"2019-05-01"]}, never_closed=[dead])
    with pytest.warns(
        SparseTrackWarning, match=f"{dead} ended on 2019-05-01 and has no auto_close"
    ):
        perf = quick_run(name, end=END, index="SPY", index_weights=small_market().weights)
    assert dead in held(perf, "2019-05-01")
    assert dead not in held(perf, "2019-05-02")
    assert abs(perf.returns["2019-05-02"]) < 0.03
    assert len(held(perf, END)) == 6


def test_dividends_with_no_pay_date_are_paid_on_its_own_shares():
    options = {"end": END, "index": "SPY", "index_weights": small_market().weights}
    name = foreign_bundle(stocks_of(small_market(), SPY=1e7), pay_dates=False)
    with pytest.warns(SparseTrackWarning, match="no pay date"):
        perf = quick_run(name, **options)
    paid = quick_run(foreign(), **options)
    assert (paid.ending_cash.diff()[paid.transactions.map(len) == 0] > 0).sum() > 3
    np.testing.assert_allclose(perf.returns, paid.returns, atol=1e-12)


def test_shares_paid_as_a_dividend_are_its_own_and_are_sold():
    options = {"end": "2019-05-20", "index": "SPY", "index_weights": small_market().weights}
    names = held(quick_run(foreign(), **options), "2019-05-01").index
    new = small_market().weights.loc["2019-04-30"].drop(names).idxmax()
    paid = [(names[0], new, 0.05, "2019-05-06", "2019-05-08")]
    perf = quick_run(
        foreign_bundle(stocks_of(small_market(), SPY=1e7), stock_dividends=paid), **options
    )
    assert new in held(perf, "2019-05-08")
    assert sorted(held(perf, "2019-05-09").index) == sorted(names)


@pytest.mark.parametrize("form", ["files", "tables", "long tables"])
def test_what_is_given_trades_as_a_bundle_that_holds_it(form, tmp_path):
    market = small_market()
    weights, sectors, members = market.weights * 100, market.sectors, None
    if form == "files":
        weights.to_csv(tmp_path / "w.csv", index_label="date")
        sectors.rename("sector").to_csv(tmp_path / "s.csv", index_label="symbol")
        weights, sectors = tmp_path / "w.csv", str(tmp_path / "s.csv")
    if form == "long tables":
        weights = weights.rename(columns=str.lower).tz_localize("UTC")[::-1].stack()
        members = (
            weights[weights > 0].rename_axis(["date", "symbol"]).reset_index()[["date", "symbol"]]
        )
        sectors = sectors.to_dict()
    given = {"index_weights": weights, "sectors": sectors, "members": members}
    perf = run(bare(), end=END, sector_band=0.15, **given)
    pd.testing.assert_frame_equal(orders(perf), orders(full()))
    assert perf[RUN_COLUMN].iloc[-1]["sectors"] == market.sectors.to_dict()


def test_pipeline_terms_give_members_weights_and_sectors():
    market = small_market()
    codes = pd.DataFrame(
        [pd.factorize(market.sectors)[0]], market.weights.index[:1], market.sectors.index
    )
    members = market.members.copy()
    members[outsider := values(full(), "2019-04-05").idxmax()] = False
    terms = {
        "members": term(CustomFilter, members),
        "index_weights": term(CustomFactor, market.weights),
        "sectors": term(CustomClassifier, codes, dtype=np.dtype("int64"), missing_value=-1),
    }
    perf = run(foreign(), "2019-04-01", "2019-04-05", sector_band=0.15, **terms)
    record = rebalances(perf)[pd.Timestamp("2019-04-01")]
    assert (record["target"], perf[RUN_COLUMN].iloc[-1]["index"]) == ("index weights", "weights")
    assert outsider not in record["weights"]
    growth = 1 + market.prices.returns().loc["2019-04-01"]
    today = (market.weights.loc["2019-03-29"] * growth).drop(outsider).dropna()
    by_sector = today.groupby(codes.iloc[0].astype(str)).sum() / today.sum()
    assert record["index_sectors"] == pytest.approx(by_sector.to_dict(), abs=1e-5)
    tomorrow = (
        today @ market.prices.returns().loc["2019-04-02", today.index].fillna(0) / today.sum()
    )
    assert perf[INDEX_COLUMN]["2019-04-02"] == pytest.approx(tomorrow, abs=1e-6)


def test_dated_sectors_are_used_only_as_known_on_the_day(tmp_path):
    rows = [
        f"{day},{symbol},{name}"
        for day, name in (("2019-01-02", "Old"), ("2019-05-01", "New"))
        for symbol in small_market().sectors.index
    ]
    (tmp_path / "s.csv").write_text("\n".join(["date,symbol,sector", *rows]))
    perf = quick_run(small_market(), end=END, sectors=tmp_path / "s.csv")
    assert [list(record["index_sectors"]) for record in rebalances(perf).values()] == [
        ["Old"],
        ["New"],
    ]


@pytest.mark.parametrize("way", ["series", "file", "returns", "benchmark after attach"])
def test_the_ways_to_name_an_index(way, tmp_path):
    levels = small_market().index
    levels.rename("close").to_csv(tmp_path / "spx.csv", index_label="date")
    options = {
        "series": {"index": levels.tz_localize("UTC")},
        "file": {"index": str(tmp_path / "spx.csv")},
        "returns": {"zipline": {"benchmark_returns": levels.pct_change()}},
        "benchmark after attach": {"after": lambda _: api.set_benchmark(api.symbol("SPY"))},
    }[way]
    perf = quick_run(foreign(), end="2019-04-30", members=small_market().members, **options)
    assert_index_is(perf, levels)
    assert perf.benchmark_period_return.iloc[-1] == pytest.approx(
        levels["2019-04-30"] / levels["2019-03-28"] - 1, abs=1e-4
    )
    expected = quick_run(replace(bare(), members=small_market().members), end="2019-04-30")
    assert sorted(held(perf, "2019-04-05").index) == sorted(held(expected, "2019-04-05").index)


def test_an_index_among_the_price_files_can_be_tracked_by_its_symbol(tmp_path):
    for symbol, table in stocks_of(small_market(), **{"^GSPC": 1e9}).items():
        table.to_csv(tmp_path / f"{symbol}.csv", index_label="date")
    assert main(["ingest", str(tmp_path), "-b", "loose", "--no-register"]) == 0
    assert_index_is(quick_run("loose", end="2019-04-05", index="^GSPC"), small_market().index)
    assert "^GSPC" not in held(
        quick_run("loose", end="2019-04-05", index=small_market().index), "2019-04-05"
    )


def test_weights_with_no_index_are_the_index():
    perf = run(replace(small_market(), index=None), end=END)
    assert perf[RUN_COLUMN].iloc[-1]["index"] == "weights"
    assert {record["target"] for record in rebalances(perf).values()} == {"index weights"}
    # The simulated index is those very weights, but for how it reinvests dividends.
    real = small_market().index.pct_change()[perf.index]
    np.testing.assert_allclose(perf[INDEX_COLUMN], real, atol=1e-4)
    np.testing.assert_allclose(perf.benchmark_period_return, (1 + perf[INDEX_COLUMN]).cumprod() - 1)


def test_given_weights_that_are_not_the_bundles_index_are_tracked_only_on_request():
    three = small_market().weights.iloc[:1].T.squeeze().nsmallest(8).index[-3:]
    weights = pd.DataFrame(1.0, [pd.Timestamp("2019-03-29")], three)
    with pytest.warns(SparseTrackWarning, match="pass index='weights'"):
        run(small_market(), end="2019-04-05", index_weights=weights)
    perf = run(small_market(), end="2019-04-05", index_weights=weights, index="weights")
    assert rebalances(perf).popitem()[1]["weights"] == pytest.approx(
        dict.fromkeys(three, 1 / 3), abs=1e-3
    )
    by_hand = small_market().prices.returns().loc["2019-04-01", three].mean()
    assert perf[INDEX_COLUMN]["2019-04-01"] == pytest.approx(by_hand, abs=1e-6)


@pytest.mark.parametrize("as_term", [False, True])
def test_later_weights_change_no_order_without_an_index(as_term):
    market, cut = replace(bare(), index=None), pd.Timestamp("2019-06-28")
    changed = small_market().weights.copy()
    later = changed.index > cut
    changed.loc[later] = np.random.default_rng(0).permuted(changed[later].to_numpy(), axis=1)
    first, second = (
        orders(
            quick_run(
                market,
                end="2019-10-10",
                index_weights=term(CustomFactor, each) if as_term else each,
            )
        )
        for each in (small_market().weights, changed)
    )
    assert not first.equals(second)
    pd.testing.assert_frame_equal(first[first.day <= cut], second[second.day <= cut])


def test_a_us_pricing_filter_works_on_a_bundle_with_no_country():
    cheap = USEquityPricing.close.latest < 90
    perf = run(foreign(), end="2019-04-05", index="SPY", universe=cheap)
    closes = small_market().prices.closes().loc["2019-03-28"]
    assert len(held(perf, "2019-04-05")) == 6
    assert closes[held(perf, "2019-04-05").index].max() < 90 < closes.max()


@pytest.mark.parametrize("bars_calendar", ["XLON", "XNYS"])
def test_a_bundle_of_another_exchange_warns(bars_calendar):
    market = simulate_market(12, "2019-01-02", "2019-07-31", calendar=bars_calendar)
    name = foreign_bundle(stocks_of(market, ISF=1e7), calendar=bars_calendar, exchange="LSE")
    with pytest.warns(SparseTrackWarning, match="XLON and this run follows the XNYS"):
        perf = quick_run(
            name, "2019-04-01", "2019-07-10", index="ISF", index_weights=market.weights
        )
    assert len(held(perf, "2019-07-10")) == 6


@pytest.mark.filterwarnings("ignore:index_weights. the bundle has no ENE017")
@pytest.mark.parametrize("policy", [None, EODCancel()])
def test_a_minute_run_decides_as_a_daily_one(policy):
    days = sessions_between("XNYS", "2019-06-25", "2019-07-02")
    stocks = {
        s: t[:"2019-07-02"]
        for s, t in stocks_of(small_market(), SPY=1e7).items()
        if t.index[0] < days[0]
    }
    name = foreign_bundle(stocks, minutes=days)
    options = {"start": days[1], "index": "SPY", "index_weights": small_market().weights}
    before = policy and (lambda _: api.set_cancel_policy(policy))
    minute = quick_run(name, zipline={"data_frequency": "minute"}, before=before, **options)
    daily = quick_run(name, **options)
    assert list(rebalances(minute)) == list(rebalances(daily)) == [days[1], days[3]]
    assert rebalances(minute)[days[1]] == rebalances(daily)[days[1]]
    assert held(minute, days[2]).to_dict() == rebalances(daily)[days[1]]["orders"]
    assert_index_is(minute, small_market().index)


def test_a_minute_run_needs_both_kinds_of_bars():
    days = sessions_between("XNYS", "2019-06-25", "2019-06-27")
    minute = {"zipline": {"data_frequency": "minute"}, "start": days[1], "end": days[2]}
    with pytest.raises(SettingError, match="only daily bars"):
        quick_run(small_market(), **minute)
    name = foreign_bundle(stocks_of(small_market(), SPY=1e7), minutes=days, daily=False)
    with pytest.raises(DataError, match="no daily bars"):
        run_algorithm(
            days[1],
            days[2],
            SparseTracker(index="SPY").attach,
            1e6,
            data_frequency="minute",
            bundle=name,
        )


def test_a_calendar_that_was_got_before_the_bundle_is_extended_in_place(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    days = sessions_between("XLON", "1997-04-01", "1997-06-30")
    folder = write_folder(tmp_path / "old", 10 + np.arange(len(days)) % 3, days)
    assert main(["ingest", str(folder), "-b", "old", "--calendar", "XLON"]) == 0
    script = """
import pandas as pd
from zipline import run_algorithm
from zipline.utils.calendar_utils import get_calendar
calendar = get_calendar("XLON")
from zipline_sparsetrack import SparseTracker
days = pd.Timestamp("1997-06-02"), pd.Timestamp("1997-06-30")
attach = SparseTracker(k=1, window=20).attach
perf = run_algorithm(*days, attach, 1e5, bundle="old", trading_calendar=calendar)
print(len(perf.positions.iloc[-1]))
"""
    status, output = Python("-c", script).finish()
    assert (status, output.splitlines()[-1]) == (0, "1"), output


WEIGHTS = pd.DataFrame({"AAA": [1.0]}, [pd.Timestamp("2019-01-02")])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"index": lambda m: m.index.pct_change()},
            DataError,
            "level above 0 on 2019-01-.*cumprod",
        ),
        ({"index": lambda m: m.index[::21]}, DataError, "a level for each session"),
        (
            {"index": lambda m: m.index["2019-03-01":]},
            DataError,
            "index, which starts on 2019-03-01",
        ),
        ({"index": lambda m: m.index.reset_index(drop=True)}, DataError, "rows labelled by date"),
        ({"index": lambda m: [1, 2]}, SettingError, "index: expected a symbol"),
        ({"index": lambda m: "weights"}, SettingError, "needs weights"),
        ({"index_weights": lambda m: WEIGHTS}, DataError, "bundle's symbols.*got AAA"),
        ({"index_weights": lambda m: -m.weights}, DataError, "0 or more for .* on 2019-01-02"),
        ({"index_weights": lambda m: m.weights.iloc[0]}, SettingError, "To date a Series"),
        ({"index_weights": lambda m: m.weights[-2:]}, DataError, "members are not known yet"),
        ({"index_weights": lambda m: "absent.csv"}, DataError, "absent.csv: no such file"),
        ({"index_weights": lambda m: term(CustomFactor, -m.weights)}, DataError, "on 2019-03-29"),
        ({"members": lambda m: term(CustomFactor, m.weights)}, SettingError, "a Pipeline filter"),
        ({"sectors": lambda m: {"AAA": "Energy"}}, DataError, "sectors: expected the bundle's"),
        ({"reading": lambda m: {"day": 1}}, SettingError, "reading: expected .*dayfirst"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(options, error, message):
    given = {"index": "SPY"} | {name: make(small_market()) for name, make in options.items()}
    with pytest.raises(error, match=message):
        quick_run(foreign(), end="2019-04-05", **given)
