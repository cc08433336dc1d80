"""Reconciling an export with the market data, one kind of fault at a time."""

from dataclasses import replace

import pandas as pd
import pytest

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
    stopped,
    times,
    until,
    whole_market,
    with_bars,
    with_split,
)
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market import Finding
from zipline_sparsetrack.market.download.record import FileEntry
from zipline_sparsetrack.orders.currency import resolve_currency
from zipline_sparsetrack.orders.reconcile.export import select_currency

RATIOS = [10, 1.5, 0.25]
SPLIT_DAY, BEFORE_IT = pd.Timestamp("2020-01-29"), pd.Timestamp("2020-01-28")


def index_lagging(market):
    return replace(until(market, NEXT_DAY), index=market.index[:DAY], **latest_lists())


def latest_lists():
    return {"weights": market_today().weights, "members": market_today().members}


@pytest.mark.slow
@pytest.mark.parametrize("date", [None, DAY, NEXT_DAY])
def test_a_clean_account_raises_no_alarm(account, date):
    prices = closes(whole_market(), date or DAY)
    result = orders_for(export(account.shares, account.cash, prices, date))
    assert (len(result.orders), result.alerts) == (0, ())


@pytest.mark.slow
@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("date", [None, NEXT_DAY])
def test_a_split_that_only_the_broker_has_stops_the_run(account, big, ratio, date):
    prices = times(account.prices, big, 1 / ratio)
    positions = export(times(account.shares, big, ratio), account.cash, prices, date)
    with stopped("split", big, match="Update the folder"):
        orders_for(positions)
    forced = orders_for(positions, force=True)
    assert forced.orders.empty
    assert alerts_at(forced, "stop") == [("split", big)]


@pytest.mark.slow
def test_a_smaller_gap_in_price_only_takes_the_stock_out_of_the_orders(account, big):
    prices = times(account.prices, big, 0.8)
    positions = export(times(account.shares, big, 1.25), account.cash, prices, NEXT_DAY)
    result = orders_for(positions, deposit=-20_000)
    assert big not in set(result.orders.symbol)
    assert ("frozen", big) in alerts_at(result, "note")
    assert cash_left(result, account.cash - 20_000, prices) >= 0


@pytest.mark.slow
@pytest.mark.parametrize("ratio", RATIOS)
def test_a_split_after_the_indexs_last_day_is_corrected_or_stops_a_plain_list(account, big, ratio):
    market = index_lagging(with_split(whole_market(), big, NEXT_DAY, ratio))
    shares, prices = times(account.shares, big, ratio), closes(market, NEXT_DAY)
    result = orders_for(export(shares, account.cash, prices, NEXT_DAY), market, fractional=True)
    assert result.orders.empty
    assert result.account.value == pytest.approx(account.value)
    bought = orders_for(export(NOTHING, 1e5), market).orders.set_index("symbol")
    assert bought.price[big] == pytest.approx(account.prices[big] / ratio)
    with stopped("split", big, match="counted before or after"):
        orders_for(export(shares, account.cash), market)


@pytest.mark.slow
@pytest.mark.parametrize("ratio", RATIOS)
def test_a_split_that_only_the_folder_has(account, big, ratio):
    market, old_prices = (
        with_split(market_today(), big, SPLIT_DAY, ratio),
        closes(market_today(), BEFORE_IT),
    )
    dated = orders_for(export(account.shares, account.cash, old_prices, BEFORE_IT), market)
    assert dated.account.shares[big] == int(account.shares[big] * ratio + 1e-9)
    assert dated.orders.empty
    assert alerts_at(dated, "note")[0] == ("split", big)
    for prices, date in ((old_prices, None), (closes(market), BEFORE_IT)):
        with stopped("split", big, match="is from before"):
            orders_for(export(account.shares, account.cash, prices, date), market)
    with stopped("split", big, match="counted before or after"):
        orders_for(export(account.shares, account.cash), market)
    right = times(account.shares, big, ratio).round()
    assert orders_for(export(right, account.cash, closes(market)), market).alerts == ()


@pytest.mark.parametrize("factor", [0.01, 100, 150, 0.85])
def test_prices_in_another_currency_or_unit_stop_the_run(account, factor):
    with stopped("currency", *account.shares.index):
        orders_for(export(account.shares, 0, account.prices * factor, DAY))


@pytest.mark.slow
def test_an_old_or_unreconciled_export(account):
    def of(day):
        return export(account.shares, 0, closes(market_today(), day), pd.Timestamp(day))

    result = orders_for(of("2020-01-21"))
    assert alerts_at(result, "warning")[0] == ("old-export",)
    assert "7 sessions" in result.warnings[0]
    with stopped("old-export"):
        orders_for(of("2019-12-02"))
    findings = (Finding("warning", "unreconciled", "rows miss the total"),)
    with stopped("unreconciled"):
        orders_for(replace(of(DAY), findings=findings))


@pytest.mark.slow
def test_a_missing_last_bar_stops_new_money_and_leaves_a_settled_account_alone(account, big):
    market = with_bars(market_today(), big, lambda bars: bars.iloc[:-1])
    with stopped("coverage", big, match="no close on 2020-01-30"):
        orders_for(export(NOTHING, 1e5), market)
    forced = orders_for(export(NOTHING, 1e5), market, force=True)
    assert alerts_at(forced, "stop") == [("coverage", big)]
    excluded = orders_for(export(NOTHING, 1e5), market, exclude=[big])
    assert ("omitted", big) in alerts_at(excluded, "note")
    result = orders_for(export(account.shares, account.cash), market)
    assert result.orders.empty
    assert result.account.value == pytest.approx(account.value, rel=0.01)
    assert alerts_at(result, "warning")[0] == ("frozen", big)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [slice(-5, None), slice(0, -30), slice(0, 0)])
def test_a_holding_is_never_sold_for_a_fault_in_its_file(account, big, rows):
    market = with_bars(market_today(), big, lambda bars: bars.iloc[rows])
    with stopped("coverage", big, match="--keep"):
        orders_for(export(account.shares, account.cash), market)
    for options in ({"force": True}, {"keep": [big]}):
        result = orders_for(export(account.shares, account.cash), market, **options)
        assert big not in set(result.orders.symbol)


@pytest.mark.slow
def test_an_account_of_fractions_needs_the_flag(account):
    positions = export((account.shares / 200).round(4), 1.0)
    with stopped("fractions", *account.shares.index, match="--fractional"):
        orders_for(positions, fee=0)
    assert orders_for(positions, fee=0, fractional=True).orders.empty


@pytest.mark.slow
def test_shares_restated_for_a_split_are_rounded_down_and_keep_their_lots_basis(big):
    market, prices = (
        with_split(market_today(), big, SPLIT_DAY, 1.5),
        closes(market_today(), BEFORE_IT),
    )
    lots = pd.DataFrame(
        {"symbol": [big], "shares": 101.0, "acquired": DAY - pd.Timedelta(days=90), "basis": 5000.0}
    )
    positions = replace(export(pd.Series({big: 101.0}), 1e4, prices, BEFORE_IT), lots=lots)
    account = orders_for(positions, market, tax_short=0.4, tax_long=0.2).account
    assert account.shares[big] == 151
    assert account.tax.ledger.lots[["shares", "basis"]].to_numpy().tolist() == [
        pytest.approx([151, 5000])
    ]


@pytest.mark.slow
def test_a_large_payout_after_the_last_close_lowers_the_price(big):
    price = closes(market_today())[big]

    def pay_a_third(bars):
        bars = bars.copy()
        bars.loc[NEXT_DAY, ["close", "dividend"]] = price * 2 / 3, price / 3
        return bars

    market = index_lagging(with_bars(whole_market(), big, pay_a_third))
    bought = orders_for(export(NOTHING, 1e5), market).orders.set_index("symbol")
    assert bought.price[big] == pytest.approx(price * 2 / 3)


@pytest.mark.slow
def test_a_stock_whose_later_close_is_far_off_is_not_bought(big):
    market = index_lagging(with_split(whole_market(), big, NEXT_DAY, 1.3, listed=False))
    result = orders_for(export(NOTHING, 1e5), market)
    assert big not in set(result.orders.symbol)
    assert ("omitted", big) in alerts_at(result, "warning")
    assert "its later close is" in " ".join(result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [4.0, 1.253])
def test_a_split_or_a_spin_off_in_the_download_record_restates_the_price(big, ratio):
    entry = FileEntry(big, "2019-01-02", "2020-01-30", later_splits={"2020-01-31": ratio})
    bought = orders_for(export(NOTHING, 1e5), downloaded={big: entry}).orders.set_index("symbol")
    assert bought.price[big] == pytest.approx(closes(market_today())[big] / ratio)


@pytest.mark.slow
def test_a_stock_downloaded_in_another_currency_is_never_traded(account, big):
    downloaded = {
        symbol: FileEntry(symbol, "", "", currency="EUR" if symbol == big else "USD")
        for symbol in account.prices.index
    }
    positions = export(account.shares, -20_000)
    with stopped("coverage", big, match="priced in EUR"):
        orders_for(positions, downloaded=downloaded)
    forced = orders_for(positions, downloaded=downloaded, force=True)
    assert big in forced.account.frozen
    assert big not in set(forced.orders.symbol)


@pytest.mark.parametrize(("stated", "stops"), [("usd", []), ("GBP", [("stop", "currency")])])
def test_a_stated_currency_must_be_that_of_the_download(stated, stops):
    market = market_today()
    downloaded = {s: FileEntry(s, "", "", currency="USD") for s in market.prices.bars}
    _, currency = resolve_currency(market, "XNYS", downloaded, stated)
    assert [(finding.level, finding.kind) for finding in currency.findings] == stops


def test_an_accounts_currency_stops_the_run_unless_that_of_the_prices_is_known():
    in_pounds = replace(export(NOTHING, 100.0), currency="GBP")
    assert [(f.level, f.kind) for f in select_currency(in_pounds, "")[1]] == [("stop", "currency")]
    assert select_currency(in_pounds, "GBP")[1] == []


@pytest.mark.slow
def test_a_holding_cannot_be_both_kept_and_excluded(account, big):
    with pytest.raises(SettingError, match=f"^{big}: .*keep and exclude"):
        orders_for(export(account.shares), keep=[big], exclude=[big])


def test_cash_in_pence_counts_in_pounds():
    balances = pd.DataFrame({"account": "", "currency": ["GBP", "GBX"], "amount": [100.0, 250.0]})
    positions, _ = select_currency(
        replace(export(NOTHING), currency="GBP", balances=balances), "GBP"
    )
    assert positions.cash == 102.5


def test_many_small_members_without_prices_stop_the_run():
    market = market_today()
    weights = market.weights.iloc[-1]
    small = weights[weights.between(0.005, 0.018)].index
    for symbol in small:
        market = with_bars(market, symbol, lambda bars: bars[:0])
    with stopped("coverage", *small):
        orders_for(export(NOTHING, 1e5), market)
