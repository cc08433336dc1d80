"""The tracker beside an algorithm's own positions and orders, in whole Zipline runs."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from zipline import api
from zipline.finance.cancel_policy import EODCancel
from zipline.finance.slippage import FixedBasisPointsSlippage

from tests.plugin.bundling import bars, ingest_market
from tests.plugin.foreign import foreign_bundle, stocks_of
from tests.plugin.trackers import (
    DAY,
    deposit,
    held,
    on,
    orders,
    quick_run,
    rebalances,
    run,
    small_market,
    steady_market,
    steady_run,
    values,
    with_bars,
)
from zipline_sparsetrack import to_pyfolio
from zipline_sparsetrack.errors import SettingError, SparseTrackWarning
from zipline_sparsetrack.records import PART_COLUMN, RUN_COLUMN
from zipline_sparsetrack.report.metrics import evaluate, summary_table
from zipline_sparsetrack.report.outputs import write_outputs
from zipline_sparsetrack.report.result import read_result

pytestmark = pytest.mark.slow

FIRST, END = "2019-03-29", "2019-07-10"


@cache
def bundle():
    """The small market, with a bond fund and a fund of the index that are not members."""
    market = small_market()
    days = market.index.index
    bond = bars(np.linspace(100, 103, len(days)).round(2), days)
    ingest_market(
        with_bars(market, BOND=bond, FUND=bars((market.index / 10).round(2), days)), "sharing"
    )
    return "sharing"


@cache
def alone():
    return quick_run(bundle(), end=END)


def target(symbol, share):
    return lambda context: api.order_target_percent(api.symbol(symbol), share)


def sell_everything(context):
    for asset in list(context.portfolio.positions):
        api.order_target(asset, 0)


def shares_of_account(perf, day):
    return values(perf, day) / perf.portfolio_value[day]


def assert_same_shape(perf, day, other):
    ours, theirs = values(perf, day).drop(["BOND", "FUND"], errors="ignore"), values(other, day)
    pd.testing.assert_series_equal(
        ours.sort_index() / ours.sum(), theirs.sort_index() / theirs.sum(), atol=0.01
    )


@pytest.mark.parametrize("day", [FIRST, "2019-04-15"])
def test_the_users_bonds_are_paid_for_by_the_whole_portfolio(day):
    perf = quick_run(bundle(), end="2019-05-01", daily=on({day: target("BOND", 0.3)}))
    assert perf.gross_leverage.max() < 1.02
    assert shares_of_account(perf, "2019-05-01")["BOND"] == pytest.approx(0.3, abs=0.02)
    assert_same_shape(perf, "2019-05-01", alone())


def test_the_proceeds_of_a_short_are_never_invested():
    actions = {FIRST: target("FUND", -0.5), "2019-07-02": target("FUND", 0)}
    perf = quick_run(bundle(), end=END, daily=on(actions))
    assert perf.long_value["2019-04-05"] == pytest.approx(alone().long_value["2019-04-05"], 0.01)
    assert perf.gross_leverage.max() < 1.6  # the short grows as the market rises
    assert abs(perf.ending_cash / perf.portfolio_value).iloc[-1] < 0.01


def test_shares_that_the_user_buys_of_a_former_or_present_holding_stay():
    market, (present, former) = small_market(), values(alone(), "2019-04-05").nlargest(2).index
    weights = market.weights.copy()
    weights.loc["2019-05-31":, former] = weights.loc["2019-08-30":, present] = 0

    def buy(context):
        assert api.symbol(former) not in context.portfolio.positions
        api.order(api.symbol(former), 70)
        api.order(api.symbol(present), 30)

    market = replace(market, weights=weights, members=None)
    perf = quick_run(market, end="2019-10-10", daily=on({"2019-07-05": buy}))
    assert held(perf, "2019-07-10")[present] > 30
    assert held(perf, "2019-10-10")[[former, present]].tolist() == [70, 30]


@pytest.mark.parametrize("policy", [None, EODCancel()])
def test_the_users_stop_orders_are_left_open(policy):
    ids = []

    def protect(context):
        ids.extend(api.order(asset, -10, stop_price=0.01) for asset in context.portfolio.positions)

    def check(context):
        assert [api.get_order(each).status for each in ids] == [0] * 6
        ids.clear()

    before = policy and (lambda context: api.set_cancel_policy(policy))
    perf = quick_run(
        bundle(),
        end=END,
        before=before,
        daily=on({"2019-04-05": protect, END: check}),
    )
    assert not ids
    assert rebalances(perf)[pd.Timestamp("2019-06-28")]["orders"]


def test_selling_its_shares_warns_once_and_names_pause():
    sales = dict.fromkeys(["2019-04-10", "2019-05-10", "2019-06-28"], sell_everything)
    with pytest.warns(SparseTrackWarning) as caught:
        perf = quick_run(bundle(), end=END, daily=on(sales))
    (text,) = (str(each.message) for each in caught if each.category is SparseTrackWarning)
    assert text.startswith("2019-04-10")
    assert "pause()" in text
    assert perf[RUN_COLUMN].iloc[-1]["events"] == [text]
    assert not perf.shorts_count.any()  # the rebalance of the last day did not sell them again
    assert len(held(perf, END)) == 6


def test_a_paused_tracker_places_nothing_and_resumes_with_a_rebalance():
    def leave(context):
        context.tracker.pause()
        sell_everything(context)

    actions = {"2019-04-10": leave, "2019-07-03": lambda context: context.tracker.resume()}
    with warnings.catch_warnings(action="error", category=SparseTrackWarning):
        perf = quick_run(bundle(), end=END, daily=on(actions))
    assert not perf.positions["2019-04-11":"2019-07-03"].any()
    assert [f"{day:%F}" for day in rebalances(perf)] == [FIRST, "2019-07-03"]
    assert perf.gross_leverage["2019-07-05"] == pytest.approx(1, abs=0.04)
    measured = read_result(perf).measured.index
    assert not measured.isin(perf["2019-04-12":"2019-07-05"].index).any()
    assert evaluate(perf).metrics["tracking_error"] < 0.12


def test_a_rebalance_on_request():
    perf = quick_run(
        bundle(), end="2019-05-20", daily=on({"2019-05-07": lambda c: c.tracker.rebalance()})
    )
    assert [f"{day:%F}" for day in rebalances(perf)] == [FIRST, "2019-05-07"]


@pytest.mark.usefixtures("without_charts")
def test_an_allocation_is_kept_changed_and_measured_alone(tmp_path):
    def allocate(share):
        return lambda context: setattr(context.tracker, "allocation", share)

    actions = {FIRST: target("BOND", 0.2), "2019-04-25": allocate(0.4), "2019-06-20": allocate(0)}
    perf = quick_run(bundle(), end=END, allocation=0.7, daily=on(actions))
    for day, share in (("2019-04-01", 0.7), ("2019-04-26", 0.4)):
        assert shares_of_account(perf, day).drop("BOND").sum() == pytest.approx(share, abs=0.015)
    assert_same_shape(perf, "2019-04-26", alone())
    assert list(held(perf, END).index) == ["BOND"]

    result = read_result(perf)
    days = result.measured.index
    assert (days[0], days[-1]) == (pd.Timestamp("2019-04-02"), pd.Timestamp("2019-06-21"))
    np.testing.assert_allclose(result.measured.portfolio, alone().returns[days], atol=0.001)
    assert "BOND" not in {*result.holdings.symbol, *result.fills.symbol}
    assert result.fees.sum() == 5 * (len(orders(perf)) - 1)
    metrics = write_outputs(perf, tmp_path)
    assert metrics["idle_cash"] < 0.01
    assert "tracker's part" in summary_table(metrics)
    assert "tracker's part alone" in (tmp_path / "report.html").read_text()
    assert "BOND" in to_pyfolio(perf).positions


def test_an_unshared_account_has_no_sleeve_record():
    assert PART_COLUMN not in alone()
    assert evaluate(alone()).metrics["shared_from"] is None


def test_the_sleeves_return_is_the_accounts_when_it_has_all_of_it():
    perf = quick_run(bundle(), allocation=1)
    np.testing.assert_allclose(read_result(perf).returns[2:], perf.returns[2:], atol=1e-9)


def test_an_allocation_never_borrows():
    with pytest.warns(SparseTrackWarning, match="less than its allocation"):
        perf = quick_run(
            bundle(), end="2019-04-10", allocation=0.9, daily=on({FIRST: target("BOND", 0.5)})
        )
    assert perf.gross_leverage.max() < 1.02


def test_it_waits_for_money_that_the_user_has_all_of():
    actions = {FIRST: target("BOND", 1), "2019-04-10": target("BOND", 0)}
    with pytest.warns(SparseTrackWarning, match="leave the tracker no money"):
        perf = quick_run(bundle(), end="2019-04-17", daily=on(actions))
    assert list(held(perf, "2019-04-10").index) == ["BOND"]
    assert len(held(perf, "2019-04-17")) == 6


@pytest.mark.parametrize(("allocation", "amount"), [(None, 5e5), (None, -4e5), (0.5, 5e5)])
def test_a_deposit_or_withdrawal_scales_every_name(allocation, amount):
    perf = quick_run(bundle(), end="2019-04-18", allocation=allocation, before=deposit(amount))
    assert perf.portfolio_value.iloc[-1] == pytest.approx(1e6 + amount, rel=0.1)
    assert perf.gross_leverage.iloc[-1] == pytest.approx(allocation or 1, abs=0.02)
    assert_same_shape(perf, "2019-04-18", alone())


@pytest.mark.parametrize("share", [-0.1, 70, "most"])
def test_a_wrong_allocation_is_refused(share):
    with pytest.raises(SettingError, match="allocation: expected a fraction"):
        quick_run(bundle(), allocation=share)


@cache
def eventful_bundle():
    """Splits, stock dividends, thin volumes and delistings, all within the tests' months."""
    random, stocks = np.random.default_rng(0), {}
    for symbol, table in stocks_of(small_market(), FUND=1e7).items():
        table = table[:"2019-07-31"].copy()
        if len(table) < 140:
            continue
        day, new = random.integers(65, 130), random.choice([1, 1.5, 2, 1 / 3])
        table.iloc[day:, :4] = (table.iloc[day:, :4] / new).round(2)
        table.iloc[day:, 5] /= new
        table.iloc[day, 5:] = 0, new
        table["volume"] = random.choice([8_000, 1e7])
        stocks[symbol] = table[: random.integers(90, 120)] if len(stocks) in (3, 10) else table
    names = list(stocks)
    paid = [
        (names[at], names[at + at % 2], 0.07, "2019-05-06", "2019-05-13") for at in range(0, 18, 3)
    ]
    return foreign_bundle(stocks, stock_dividends=paid, never_closed=names[3:4]), names


def random_order(context, random, symbol, bought):
    """Order as a user might who never sells more than they bought, but for a short of the fund."""
    asset, size = api.symbol(symbol), int(random.integers(1, 90))
    price = context.data_portal.get_spot_value(asset, "price", context.datetime, "daily")
    kind = random.choice(["buy", "buy", "sell", "limit", "stop"])
    if kind == "sell":  # a quarter of a purchase is still there after a reverse split
        return api.order(asset, -size if symbol == "FUND" else -(bought.pop(symbol, 0) // 4))
    if kind == "buy":
        bought[symbol] = size
    styles = {"limit": {"limit_price": 0.97 * price}, "stop": {"stop_price": 1.05 * price}}
    return api.order(asset, size, **styles.get(kind, {}))


def users_run(seed, tracking):
    """Return the user's orders as they ended, and the account's positions."""
    name, symbols = eventful_bundle()
    random, ids, bought = np.random.default_rng(seed), [], {}

    def daily(context, day):
        if day == FIRST:
            ids.append(api.order(api.symbol(symbols[seed]), -2000))
        if day == "2019-07-01":
            context.tracker.allocation = 0  # so that only the user's shares are left at the end
        for symbol in random.choice(symbols, random.poisson(1) * (day < "2019-06-25")):
            if api.symbol(symbol).end_date > pd.Timestamp(day):
                ids.append(random_order(context, random, symbol, bought))

    def before(context):
        api.set_slippage(FixedBasisPointsSlippage(volume_limit=0.1))

    def after(context):
        if not tracking:
            context.tracker.pause()

    options = {"index": "FUND", "k": 12, "schedule": "monthly"}
    allocation = [None, 0.6][seed % 2]
    perf = quick_run(
        name, before=before, after=after, daily=daily, allocation=allocation, **options
    )
    last = {order["id"]: order for day in perf.orders for order in day}
    assert (len(last) > len(ids) + 30) == tracking
    ended = [
        [last[each][key] for key in ("sid", "amount", "filled", "status")] for each in ids if each
    ]
    return ended, held(perf, perf.index[-1]).to_dict()


@pytest.mark.filterwarnings("ignore:.*(members are not known|funds of the index|no auto_close)")
@pytest.mark.filterwarnings("ignore:.*sells shares that the tracker bought")
@pytest.mark.parametrize("seed", range(4))
def test_the_users_shares_and_orders_end_as_they_would_have_without_it(seed):
    assert users_run(seed, tracking=True) == users_run(seed, tracking=False)


@pytest.mark.parametrize(
    "options", [{}, {"allocation": 0.7}, {"before": lambda _: api.set_max_leverage(1.05)}]
)
def test_a_switch_of_the_users_own_holdings_costs_the_tracker_no_trade(options):
    def switch(context):
        target("BOND", 0)(context)
        target("FUND", 0.29)(context)

    daily = on({FIRST: target("BOND", 0.29), "2019-04-15": switch})
    placed = orders(run(bundle(), end="2019-04-22", daily=daily, **options))
    assert sorted(placed.symbol[placed.day >= "2019-04-15"]) == ["BOND", "FUND"]


@pytest.mark.parametrize("rates", [{}, {"tax_short": 0.4, "tax_long": 0.2}])
def test_a_stock_dividend_that_the_user_sells_is_not_sold_twice(rates):
    market = steady_market()
    paid = [("A", "USER", 0.05, DAY[3], DAY[4])]
    name = foreign_bundle(dict(market.prices.bars), stock_dividends=paid)
    sell = on({DAY[4]: lambda context: api.order_target(api.symbol("USER"), 0)})
    with pytest.warns(SparseTrackWarning, match="sells shares that the tracker bought"):
        perf = steady_run(name, index_weights=market.weights, daily=sell, **rates)
    assert "USER" in held(perf, DAY[4])
    assert "USER" not in held(perf, DAY[7])
