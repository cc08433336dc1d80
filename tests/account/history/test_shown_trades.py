"""Sales that only the exports show, for wash sales and the year's gains."""

import pandas as pd
import pytest

from tests.account.history.investor import said

pytestmark = pytest.mark.slow

DAY = pd.Timestamp


def tax_on(investor, day, *trades, **options):
    if trades:
        rows = (f"{day:%Y-%m-%d},{symbol},{n},{price},5" for day, symbol, n, price, _ in trades)
        options["trades"] = investor.folder / "trades.csv"
        options["trades"].write_text("\n".join(["date,symbol,shares,price,fee", *rows]))
    return investor.go_to(day).prepared(**options).account.tax


def realised(investor):
    return sum(sum(trade[4]) for trade in investor.broker.trades)


def test_orders_that_were_never_placed_count_for_nothing(saved):
    tax = tax_on(saved, "2020-02-10")
    assert (tax.not_before, tax.gains_this_year) == ({}, 0)


def test_a_lists_purchases_date_its_sales(saved):
    saved.place()
    # The purchases are of 2020-02-04. Until a week later, the export's own day is the last.
    assert tax_on(saved, "2020-02-06").not_before["HEA006"] == DAY("2020-03-08")
    saved.place({"FIN003": 100}, sessions=15)  # The list's order for it was filled long before.
    tax = tax_on(saved, "2020-03-02")
    assert tax.not_before["HEA006"] == DAY("2020-03-13")
    assert tax.gains_this_year == pytest.approx(realised(saved), abs=0.02)
    assert "HEA006 by 2020-02-11" in said(saved.prepared(), "shown-trades")[0]
    assert tax_on(saved, "2020-03-16").not_before == {}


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
    tax = tax_on(saved, "2020-02-20", first)
    assert tax.not_before == {"HEA006": DAY("2020-03-22")}
    assert tax.gains_this_year == pytest.approx(realised(saved), abs=0.02)


def test_a_shown_loss_is_washed_by_a_shown_purchase(saved):
    saved.place({"HEA006": -200})
    loss = realised(saved)
    saved.place({"HEA006": 50}, sessions=2)
    assert tax_on(saved, "2020-02-10").gains_this_year == pytest.approx(0.75 * loss, abs=0.02)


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
