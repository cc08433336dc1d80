"""Sales that only the exports show, for wash sales and the year's gains."""

import pandas as pd
import pytest

from tests.account.history.investor import found, said

pytestmark = pytest.mark.slow

DAY = pd.Timestamp


def tax_on(investor, day, *listed, **options):
    if listed:
        options["trades"] = investor.write_trades(trades=listed)
    return investor.go_to(day).prepared(**options).account.tax


def realised(investor):
    return sum(sum(trade[4]) for trade in investor.broker.trades)


def test_orders_that_were_never_placed_count_for_nothing(saved):
    tax = tax_on(saved, "2020-02-10")
    assert (tax.not_before, tax.gains_this_year) == ({}, 0)


def test_an_inferred_loss_bars_a_purchase_but_lowers_no_gain(saved):
    saved.place({"HEA006": -200, "FIN003": 100})
    tax = tax_on(saved, "2020-03-02")
    assert (tax.not_before, tax.gains_this_year) == ({"HEA006": DAY("2020-04-02")}, 0)
    (note,) = said(saved.prepared(), "estimated-gains")
    assert f"probably came to {realised(saved):,.0f}" in note


def test_under_a_cap_an_inferred_gain_is_at_the_highest_close_that_it_may_have_had(investor):
    investor.move("CON000", "2019-10-01", 1.3)
    investor.go_to("2020-02-03").rebalance()
    investor.place({"CON000": -10}, sessions=5)
    highest = investor.broker.bars["CON000"].close["2020-02-03":"2020-02-14"].max()
    cost = investor.broker.lots[0][3] / 190
    assert tax_on(
        investor, "2020-02-14", max_gains=0, method="hybrid"
    ).gains_this_year == pytest.approx(10 * (highest - cost), abs=0.02)


@pytest.mark.parametrize("dated", [True, False])
def test_a_later_export_corrects_one_that_lacked_a_row(saved, dated):
    saved.export_options, whole = {"dated": dated}, saved.broker.lots
    saved.broker.lots = [lot for lot in whole if lot[0] == "ENE007"]
    cut_off = saved.go_to("2020-02-05").rebalance()
    assert "HEA006" in cut_off.taxes.not_before
    assert cut_off.account.tax.gains_this_year >= 0
    saved.broker.lots = whole
    result = saved.go_to("2020-02-07").prepared()
    assert (result.account.tax.not_before, result.account.tax.gains_this_year) == ({}, 0)
    assert not said(result, "shown-trades") + said(result, "estimated-gains")


def test_an_export_that_lacks_what_the_history_still_holds_is_no_sale(investor):
    investor.move("CON000", "2019-10-01", 1.3)
    investor.go_to("2020-02-03").rebalance()
    trades = investor.write_trades("2020-02-10,Interest,,,,")
    del investor.broker.lots[0]
    result = investor.go_to("2020-02-10").prepared(trades=trades)
    assert result.account.tax.gains_this_year == 0
    assert ("warning", {"CON000"}) in found(result, "fills")


@pytest.mark.parametrize("shares", [-150, 150])
def test_shares_that_were_given_away_are_no_sale(investor, shares):
    investor.move("CON000", "2019-10-01", 1.3)
    investor.go_to("2020-02-03").rebalance()
    lot = investor.broker.lots[0]
    lot[1], lot[3] = 50, lot[3] / 4
    trades = investor.folder / "gift.csv"
    trades.write_text(f"date,action,symbol,shares\n2020-02-05,Security Transfer,CON000,{shares}\n")
    tax = tax_on(investor, "2020-02-10", trades=trades)
    assert (tax.not_before, tax.gains_this_year) == ({}, 0)


@pytest.mark.parametrize("is_lowered", [True, False])
def test_a_spin_off_that_the_folder_lists_as_a_split_is_no_sale_and_no_loss(investor, is_lowered):
    investor.go_to("2020-02-03").rebalance()
    investor.split("CON000", "2020-02-05", 1.253)
    investor.broker.wait_until(DAY("2020-02-10"))
    lot = investor.broker.lots[0]
    basis = lot[3] / 1.253
    lot[1], lot[3] = 200, basis if is_lowered else lot[3]
    result = investor.go_to().prepared()
    tax = result.account.tax
    assert (tax.not_before, tax.gains_this_year) == ({}, 0)
    assert tax.basis("CON000") == pytest.approx(basis, abs=0.02)
    assert "sold" not in " ".join(said(result, "fills"))


@pytest.mark.parametrize(("dated", "free"), [(True, "2020-04-20"), (False, "2020-04-23")])
def test_a_sale_with_no_evidence_of_its_day_counts_from_the_export(saved, dated, free):
    saved.export_options = {"dated": dated}
    saved.place({"HEA006": -200}, sessions=20)
    assert tax_on(saved, "2020-03-20").not_before == {"HEA006": DAY(free)}
    saved.rebalance()
    assert tax_on(saved, "2020-04-01").not_before == {"HEA006": DAY(free)}


def test_a_sure_gain_bars_nothing_but_a_possible_loss_does(investor):
    investor.move("CON000", "2019-10-01", 1.3)
    cost = investor.broker.lots[1][3] / 200
    investor.broker.bars["ENE007"].loc["2020-02-06", "close"] = 0.99 * cost
    investor.go_to("2020-02-03").rebalance()
    investor.place({"CON000": -10, "ENE007": -10})
    assert all(gain > 0 for trade in investor.broker.trades for gain in trade[4])
    assert list(tax_on(investor, "2020-02-10").not_before) == ["ENE007"]


def test_a_sale_in_a_file_of_trades_is_counted_once_and_on_its_own_day(saved):
    saved.place({"HEA006": -120})
    saved.place({"HEA006": -80}, sessions=0)
    first, second = saved.broker.trades[-2:]
    tax = tax_on(saved, "2020-02-20", first, second)
    assert tax.not_before == {"HEA006": DAY("2020-03-06")}
    assert tax.gains_this_year == pytest.approx(realised(saved), abs=0.02)
    tax = tax_on(saved, "2020-02-20", *saved.broker.trades[:-1])
    assert tax.not_before == {"HEA006": DAY("2020-03-22")}
    assert tax.gains_this_year == pytest.approx(sum(first[4]), abs=0.02)


def test_a_listed_loss_is_washed_by_a_purchase_that_only_the_lots_show(saved):
    saved.place({"HEA006": -200})
    loss, sale = realised(saved), saved.broker.trades[-1]
    saved.place({"HEA006": 50}, sessions=2)
    assert tax_on(saved, "2020-02-10", sale).gains_this_year == pytest.approx(0.75 * loss, abs=0.02)


def test_where_a_sales_year_is_in_doubt_a_gain_counts_and_a_loss_does_not(investor):
    investor.move("HEA006", "2019-10-01", 0.6)
    investor.move("CON000", "2019-10-01", 1.3)
    investor.go_to("2019-12-16").rebalance()
    investor.place({"HEA006": -200, "CON000": -10})
    tax = tax_on(investor, "2020-01-10")
    assert tax.gains_this_year == pytest.approx(investor.broker.trades[-1][4][0], abs=0.02)
    assert tax.not_before == {"HEA006": DAY("2020-02-10")}


def test_the_warning_about_trades_says_only_what_is_still_unknown(saved):
    assert "gains count as 0" in said(saved.prepared(), "trades", "warning")[0]
    assert "gains" not in said(saved.prepared(realized_long=0), "trades", "warning")[0]
    saved.go_to("2020-03-16")
    assert "since 2020-02-03" in said(saved.prepared(), "trades", "warning")[0]
    assert "other accounts" in said(saved.prepared(realized_long=0), "trades", "note")[0]
