"""The pre-trade checks, one kind of fault at a time."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.cli.test_orders import EXAMPLE
from tests.orders.accounts import (
    DAY,
    NEXT_DAY,
    NOTHING,
    alerts_at,
    cash_left,
    closes,
    export,
    market_today,
    orders_for,
    signed,
    stopped,
    times,
    with_bars,
    with_split,
)
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.errors import UnsafeOrdersError
from zipline_sparsetrack.market import Finding
from zipline_sparsetrack.orders import deciding

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("ratio", [10, 3, 0.1])
def test_a_count_that_is_far_from_its_best_size_is_no_evidence_of_a_split(account, big, ratio):
    result = orders_for(export(times(account.shares, big, ratio).round(), account.cash), limit=0)
    assert not [alert for alert in result.alerts if alert.level != "note"]
    assert signed(result)[big] * (ratio - 1) < 0


@pytest.mark.parametrize("seed", range(5))
def test_an_account_with_equal_weights_is_not_stopped(seed):
    prices = closes(market_today()).sample(5, random_state=seed)
    assert len(orders_for(export(60 * np.ceil(300 / prices))).orders)


@pytest.mark.parametrize("ratio", [100, 2, 0.01])
def test_a_wrong_last_close_is_not_traded_at(big, ratio):
    market = with_split(market_today(), big, DAY, ratio, listed=False)
    with stopped("jump", big, match="2020-01-30"):
        orders_for(export(NOTHING, 1e6), market, include=[big])


def test_a_whole_market_of_wrong_closes_is_not_traded_at():
    market = market_today()
    for symbol in closes(market).index:
        market = with_split(market, symbol, DAY, 100, listed=False)
    with pytest.raises(UnsafeOrdersError) as caught:
        orders_for(export(NOTHING, 1e6), market, method="backward")
    assert {stop.kind for stop in caught.value.stops} == {"jump"}


def test_a_fall_since_the_closes_is_only_a_warning_with_its_cost(account):
    positions = export(account.shares, 0, account.prices * 0.9, NEXT_DAY)
    result = orders_for(positions, deposit=-50_000)
    short = -cash_left(result, -50_000, account.prices * 0.9)
    assert alerts_at(result, "warning")[0] == ("stale",)
    assert f"about {short:,.0f} more cash" in result.warnings[0]


def test_a_light_member_without_a_price_is_only_named():
    weights = market_today().weights.iloc[-1]
    light = weights[weights.between(0.006, 0.015)].index[0]
    result = orders_for(export(NOTHING, 1e5), with_bars(market_today(), light, lambda b: b[:0]))
    assert alerts_at(result, "warning")[0] == ("omitted", light)
    assert f"{light} (" in result.warnings[0]
    assert "no prices" in result.warnings[0]


def test_a_holding_is_not_sold_for_a_fault_in_the_weights(account, big):
    market, positions = market_today(), export(account.shares, account.cash)
    last = market.weights.iloc[-1]

    def weighing(row, **more):
        weights = pd.concat([market.weights, (row / row.sum()).to_frame(DAY).T]).fillna(0.0)
        return replace(market, weights=weights, members=None, **more)

    cut_off = last.drop(big).iloc[:10]
    with stopped("members", *account.shares.index.difference(cut_off.index)):
        orders_for(positions, weighing(cut_off))
    blank = Finding("warning", "no-weight", "any wording at all", (big,))
    with stopped("members", big, match="without a weight"):
        orders_for(positions, weighing(last.drop(big), findings=(blank,)))
    twin = f"{big[:-1]}.{big[-1]}"
    prices = replace(market.prices, bars=market.prices.bars | {twin: market.prices.bars[big]})
    with stopped("members", big, match=twin):
        orders_for(positions, weighing(last.rename({big: twin}), prices=prices))
    removed = orders_for(positions, weighing(last.drop(big))).orders.set_index("symbol")
    assert removed.reason[big] == "no longer in the index"


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda orders, held: orders.mask(orders < 0, orders - 1), "would sell"),
        (lambda orders, held: orders.mask(orders > 0, orders * 2), "more cash than there is"),
        (lambda orders, held: orders.mask(orders > 0, orders - 0.5), "fraction of a share"),
        (lambda orders, held: orders.add(pd.Series({held[1]: -1}), fill_value=0), "must not be"),
        (lambda orders, held: orders.mask(orders.index == held[0], 1), "may not be bought"),
        (lambda orders, held: orders.mask(orders.index == held[0], -1), "stocks would be held"),
        (lambda orders, held: pd.concat([orders, orders.tail(1)]), "has two orders"),
    ],
)
def test_the_last_check_catches_a_wrong_decision(account, monkeypatch, change, fault):
    held, decide = account.shares.index, deciding.decide

    def wrong(*arguments):
        decision = decide(*arguments)
        return replace(decision, orders=change(decision.orders, held))

    options = {"exclude": [held[0]], "keep": [held[1]], "k": 5}
    assert signed(orders_for(export(account.shares), **options))[held[0]] < 0
    monkeypatch.setattr(deciding, "decide", wrong)
    with pytest.raises(UnsafeOrdersError) as caught:
        orders_for(export(account.shares), **options)
    (stop,) = (stop for stop in caught.value.stops if stop.kind == "orders")
    assert fault in stop.message


@pytest.mark.parametrize("with_members", [False, True])
def test_a_holding_with_a_blank_weight_is_not_sold_however_many_are_blank(with_members, tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "market")
    weights = pd.read_csv(folder / "weights.csv")
    if with_members:  # the stock then stays a member, but with no weight
        weights[["date", "symbol"]].to_csv(folder / "members.csv", index=False)
    blank = weights[weights.date == weights.date.max()].nsmallest(6, "weight").sort_index()
    weights.loc[blank.index, "weight"] = None
    weights.to_csv(folder / "weights.csv", index=False)
    sixth = blank.symbol.iloc[-1]
    with stopped("members", sixth, match="without a weight"):
        rebalance(folder, {sixth: 100}, k=5, window=250)


def test_a_finding_has_all_its_subjects_though_its_message_names_five():
    symbols = tuple(sorted(closes(market_today()).index[:7]))
    positions = export(pd.Series(10.5, symbols), 1e5)
    (finding,) = (f for f in orders_for(positions).alerts if f.kind == "fractions")
    assert finding.subjects == symbols
    assert symbols[-1] not in finding.message
