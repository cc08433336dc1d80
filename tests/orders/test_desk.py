"""The check before trading, one kind of fault at a time."""

from dataclasses import replace

import pandas as pd
import pytest

from tests.orders.accounts import (
    DAY,
    NEXT_DAY,
    NOTHING,
    cash_left,
    closes,
    export,
    market_today,
    orders_for,
    settled,
    signed,
    until,
    whole_market,
    with_bars,
    with_split,
)
from zipline_sparsetrack.errors import UnsafeOrdersError
from zipline_sparsetrack.market import Finding
from zipline_sparsetrack.orders import today

RATIOS = [10, 1.5, 0.25]
SPLIT_DAY, BEFORE_IT = pd.Timestamp("2020-01-29"), pd.Timestamp("2020-01-28")


@pytest.fixture
def account():
    return settled()


@pytest.fixture
def big(account):
    """The holding that weighs most in the index."""
    return market_today().weights.iloc[-1][account.shares.index].idxmax()


def times(series, symbol, factor):
    return series.mask(series.index == symbol, series * factor)


def index_lagging(market):
    return replace(until(market, NEXT_DAY), index=market.index[:DAY], **latest_lists())


def latest_lists():
    return {"weights": market_today().weights, "members": market_today().members}


@pytest.mark.parametrize("date", [None, DAY, NEXT_DAY])
def test_a_clean_account_raises_no_alarm(account, date):
    prices = closes(whole_market(), date or DAY)
    result = orders_for(export(account.shares, account.cash, prices, date))
    assert (len(result.orders), result.alerts) == (0, ())


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("date", [None, NEXT_DAY])
def test_a_split_that_only_the_broker_has_stops_the_run(account, big, ratio, date):
    prices = times(account.prices, big, 1 / ratio)
    positions = export(times(account.shares, big, ratio), account.cash, prices, date)
    with pytest.raises(UnsafeOrdersError, match=f"{big}: .* split .* Update the folder"):
        orders_for(positions)
    forced = orders_for(positions, force=True)
    assert forced.orders.empty
    assert big in forced.warnings[0]


def test_a_smaller_gap_in_price_only_takes_the_stock_out_of_the_orders(account, big):
    prices = times(account.prices, big, 0.8)
    positions = export(times(account.shares, big, 1.25), account.cash, prices, NEXT_DAY)
    result = orders_for(positions, deposit=-20_000)
    assert big not in set(result.orders.symbol)
    assert f"{big} is held and counted, but not traded" in " ".join(result.notes)
    assert cash_left(result, account.cash - 20_000, prices) >= 0


@pytest.mark.parametrize("ratio", RATIOS)
def test_a_split_after_the_indexs_last_day_is_put_right_or_stops_a_plain_list(account, big, ratio):
    market = index_lagging(with_split(whole_market(), big, NEXT_DAY, ratio))
    shares, prices = times(account.shares, big, ratio), closes(market, NEXT_DAY)
    result = orders_for(export(shares, account.cash, prices, NEXT_DAY), market, fractional=True)
    assert result.orders.empty
    assert result.account.value == pytest.approx(account.value)
    bought = orders_for(export(NOTHING, 1e5), market).orders.set_index("symbol")
    assert bought.price[big] == pytest.approx(account.prices[big] / ratio)
    with pytest.raises(UnsafeOrdersError, match="counted before or after"):
        orders_for(export(shares, account.cash), market)


@pytest.mark.parametrize("ratio", RATIOS)
def test_a_split_that_only_the_folder_has(account, big, ratio):
    market, old_prices = (
        with_split(market_today(), big, SPLIT_DAY, ratio),
        closes(market_today(), BEFORE_IT),
    )
    dated = orders_for(export(account.shares, account.cash, old_prices, BEFORE_IT), market)
    assert dated.account.shares[big] == int(account.shares[big] * ratio + 1e-9)
    assert dated.orders.empty
    assert "shares count as" in dated.notes[0]
    for prices, date in ((old_prices, None), (closes(market), BEFORE_IT)):
        with pytest.raises(UnsafeOrdersError, match="is from before"):
            orders_for(export(account.shares, account.cash, prices, date), market)
    with pytest.raises(UnsafeOrdersError, match="counted before or after"):
        orders_for(export(account.shares, account.cash), market)
    right = times(account.shares, big, ratio).round()
    assert orders_for(export(right, account.cash, closes(market)), market).alerts == ()


@pytest.mark.parametrize("ratio", [10, 3, 0.1])
def test_a_plain_list_betrays_a_split_that_the_folder_lacks(account, big, ratio):
    with pytest.raises(UnsafeOrdersError, match=f"shares of {big} are"):
        orders_for(export(times(account.shares, big, ratio).round(), account.cash))


@pytest.mark.parametrize("ratio", [100, 2, 0.01])
def test_a_wrong_last_close_is_not_traded_at(big, ratio):
    market = with_split(market_today(), big, DAY, ratio, listed=False)
    with pytest.raises(UnsafeOrdersError, match=f"{big}'s close of 2020-01-30"):
        orders_for(export(NOTHING, 1e6), market, include=[big])


def test_nor_is_a_whole_market_of_them():
    market = market_today()
    for symbol in closes(market).index:
        market = with_split(market, symbol, DAY, 100, listed=False)
    with pytest.raises(UnsafeOrdersError, match="like a wrong price"):
        orders_for(export(NOTHING, 1e6), market, method="backward")


@pytest.mark.parametrize("factor", [0.01, 100, 150, 0.85])
def test_prices_in_another_currency_or_unit_stop_the_run(account, factor):
    with pytest.raises(UnsafeOrdersError, match="different currencies or units"):
        orders_for(export(account.shares, 0, account.prices * factor, DAY))


def test_a_fall_since_the_closes_is_only_a_warning_with_its_cost(account):
    positions = export(account.shares, 0, account.prices * 0.9, NEXT_DAY)
    result = orders_for(positions, deposit=-50_000)
    short = -cash_left(result, -50_000, account.prices * 0.9)
    assert f"about {short:,.0f} more cash" in result.warnings[0]


def test_an_old_or_unreconciled_export(account):
    def of(day):
        return export(account.shares, 0, closes(market_today(), day), pd.Timestamp(day))

    assert "7 sessions before" in orders_for(of("2020-01-21")).warnings[0]
    with pytest.raises(UnsafeOrdersError, match="Export them again"):
        orders_for(of("2019-12-02"))
    findings = (Finding("warning", "unreconciled", "rows miss the total"),)
    with pytest.raises(UnsafeOrdersError, match="rows miss the total"):
        orders_for(replace(of(DAY), findings=findings))


def test_a_missing_last_bar_stops_new_money_and_leaves_a_settled_account_alone(account, big):
    market = with_bars(market_today(), big, lambda bars: bars.iloc[:-1])
    with pytest.raises(UnsafeOrdersError, match=f"{big} .*no close on 2020-01-30"):
        orders_for(export(NOTHING, 1e5), market)
    for options in ({"force": True}, {"exclude": [big]}):
        said = orders_for(export(NOTHING, 1e5), market, **options)
        assert big in " ".join(said.warnings + said.notes)
    result = orders_for(export(account.shares, account.cash), market)
    assert result.orders.empty
    assert result.account.value == pytest.approx(account.value, rel=0.01)
    assert f"{big} is held and counted" in result.warnings[0]


def test_a_light_member_without_a_price_is_only_named():
    weights = market_today().weights.iloc[-1]
    light = weights[weights.between(0.006, 0.015)].index[0]
    result = orders_for(export(NOTHING, 1e5), with_bars(market_today(), light, lambda b: b[:0]))
    assert f"{light} (" in result.warnings[0]
    assert "no prices" in result.warnings[0]


@pytest.mark.parametrize("rows", [slice(-5, None), slice(0, -30), slice(0, 0)])
def test_a_holding_is_never_sold_for_a_fault_in_its_file(account, big, rows):
    market = with_bars(market_today(), big, lambda bars: bars.iloc[rows])
    with pytest.raises(UnsafeOrdersError, match=f"You hold {big}"):
        orders_for(export(account.shares, account.cash), market)
    for options in ({"force": True}, {"keep": [big]}):
        result = orders_for(export(account.shares, account.cash), market, **options)
        assert big not in set(result.orders.symbol)


def test_nor_for_a_fault_in_the_weights(account, big):
    market, positions = market_today(), export(account.shares, account.cash)
    last = market.weights.iloc[-1]

    def weighing(row, **more):
        weights = pd.concat([market.weights, (row / row.sum()).to_frame(DAY).T]).fillna(0.0)
        return replace(market, weights=weights, members=None, **more)

    with pytest.raises(UnsafeOrdersError, match="as if cut off"):
        orders_for(positions, weighing(last.drop(big).iloc[:10]))
    blank = Finding("warning", "no-weight", f"AAA, {big}: listed without a weight")
    with pytest.raises(UnsafeOrdersError, match="listed without a weight"):
        orders_for(positions, weighing(last.drop(big), findings=(blank,)))
    twin = f"{big[:-1]}.{big[-1]}"
    prices = replace(market.prices, bars=market.prices.bars | {twin: market.prices.bars[big]})
    with pytest.raises(UnsafeOrdersError, match="may be the same stock"):
        orders_for(positions, weighing(last.rename({big: twin}), prices=prices))
    removed = orders_for(positions, weighing(last.drop(big))).orders.set_index("symbol")
    assert removed.reason[big] == "no longer in the index"


def test_an_account_of_fractions_needs_the_flag(account):
    positions = export((account.shares / 200).round(4), 1.0)
    with pytest.raises(UnsafeOrdersError, match="pass --fractional"):
        orders_for(positions, fee=0)
    assert orders_for(positions, fee=0, fractional=True).orders.empty


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda orders, held: orders.mask(orders < 0, orders - 1), "would sell"),
        (lambda orders, held: orders.mask(orders > 0, orders * 2), "more cash than there is"),
        (lambda orders, held: orders.mask(orders > 0, orders - 0.5), "fraction of a share"),
        (lambda orders, held: orders.add(pd.Series({held[1]: -1}), fill_value=0), "must not be"),
        (lambda orders, held: orders.mask(orders.index == held[0], 1), "may not be bought"),
        (lambda orders, held: orders.mask(orders.index == held[0], -1), "stocks would be held"),
    ],
)
def test_the_last_check_catches_a_wrong_decision(account, monkeypatch, change, fault):
    held, decide = account.shares.index, today.decide

    def wrong(*arguments):
        decision = decide(*arguments)
        return replace(decision, orders=change(decision.orders, held))

    options = {"exclude": [held[0]], "keep": [held[1]], "k": 5}
    assert signed(orders_for(export(account.shares), **options))[held[0]] < 0
    monkeypatch.setattr(today, "decide", wrong)
    with pytest.raises(UnsafeOrdersError, match=fault):
        orders_for(export(account.shares), **options)
