"""What a run says of the one before it."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.account.history.investor import RATES, Investor, found, said

pytestmark = pytest.mark.slow

FIRST = "2020-02-03"


@pytest.mark.parametrize("form", [{}, {"dated": False, "lots": False}])
def test_each_order_is_filled_partly_filled_or_not_placed(investor, form):
    investor.export_options = form
    investor.configure()
    investor.go_to(FIRST).rebalance()
    orders = investor.listed()
    assert orders.keys() == {"HEA006", "CON000", "ENE007", "FIN003", "MAT004"}
    part = orders["FIN003"] // 2
    placed = {s: orders[s] for s in ("HEA006", "CON000", "ENE007")}
    investor.place(placed | {"FIN003": part, "TEC001": 7})
    investor.broker.trade("ENE007", 0.4321, fee=0)
    assert said(investor.go_to("2020-02-10").prepared(), "fills") == [
        f"Filled: 3 of the 5 orders of {FIRST}.",
        f"Partly filled: buy FIN003 ({part} of {orders['FIN003']}).",
        f"Not placed, or not filled: buy {orders['MAT004']} MAT004.",
        "Not on the last order list: bought 7 TEC001.",
    ]


def test_an_unchanged_export_gets_a_warning_but_not_on_the_same_day(investor):
    first, second = investor.go_to(FIRST).rebalance(), investor.rebalance()
    assert second.orders.equals(first.orders)
    assert second.warnings == first.warnings
    assert len(investor.runs()) == 2
    orders = set(investor.listed())
    investor.place()
    for result in (investor.go_to(export=False).rebalance(), investor.prepared()):
        assert ("warning", orders) in found(result, "fills")
        assert len(said(result, "fills", "warning")) == 1
    assert said(investor.go_to().prepared(), "fills")[0].startswith("Filled: 5 of the 5")


def test_either_of_a_days_lists_may_be_placed_and_in_two_steps(saved):
    orders = saved.listed()
    saved.rebalance(k=2)
    saved.place({"HEA006": orders.pop("HEA006")}, sessions=0)
    assert not said(saved.go_to().rebalance(k=2), "fills", "warning")
    saved.place(orders)
    result = saved.go_to("2020-02-10").prepared()
    assert said(result, "fills") == [f"Filled: 4 of the 4 orders of {FIRST}."]


@pytest.mark.parametrize(("lots", "listed"), [(True, True), (False, False)])
def test_splits_and_new_tickers_are_no_trades(investor, lots, listed):
    """A folder of adjusted prices lists no split, and has other old closes after one."""
    investor.export_options = {"lots": lots}
    investor.configure(exclude='["FIN003"]', keep='["ENE007"]')
    investor.broker.trade("CON000", 1)
    investor.go_to(FIRST).rebalance()
    orders = investor.listed()
    investor.place()
    investor.split("CON000", "2020-02-06", 1.5)
    investor.split("ENE007", "2020-02-07", 0.1)
    investor.broker.wait_until(pd.Timestamp("2020-02-10"))
    if fraction := investor.broker.shares("CON000") % 1:
        investor.broker.trade("CON000", -fraction, fee=0)
    for symbol in () if listed else ("CON000", "ENE007"):
        bars = investor.broker.bars[symbol]
        later = bars.split[:"2020-02-10"].prod() / bars.split.cumprod()
        bars["close"] /= later
        bars["split"] = 1.0
    investor.rename("ENE007", "NEW")
    investor.rename("FIN003", "BANK")
    result = investor.go_to().prepared()
    assert said(result, "fills") == [
        f"Filled: {len(orders)} of the {len(orders)} orders of {FIRST}."
    ]
    assert not said(result, "settings")


def test_lots_show_a_new_ticker_that_the_folder_does_not_list(saved):
    saved.rename("HEA006", "NEW")
    saved.changes.clear()
    result = saved.go_to("2020-02-10").prepared()
    assert ("note", {"HEA006", "NEW"}) in found(result, "fills")
    assert not result.account.tax.not_before


@pytest.mark.parametrize(
    ("names", "lots"),
    [(("Joint 11112222", "Joint 33334444"), True), (("", ""), True), (("", ""), False)],
)
def test_another_accounts_export_is_not_read_as_trades(investor, names, lots):
    investor.configure(**RATES if lots else {})
    investor.export_options = {"account": names[0], "lots": lots}
    investor.move("HEA006", "2019-10-01", 0.75)
    investor.go_to(FIRST).rebalance()
    orders, broker = investor.listed(), investor.broker
    own, day = broker.lots, pd.Timestamp("2019-10-01")
    broker.lots = [["CON000", 777, day, 9e4], ["TEC001", 50, day, 900.0]]
    investor.export_options["account"] = names[1]
    result = investor.go_to("2020-02-05").rebalance()
    assert found(result, "fills") == [("warning", set())]
    assert "another account" in said(result, "fills")[0]
    assert not said(result, "shown-trades")

    broker.lots, investor.export_options["account"] = own, names[0]
    investor.place(orders)
    assert said(investor.go_to().prepared(), "fills")[1].startswith("Filled: 5 of the 5")


@pytest.mark.parametrize("dated", [True, False])
def test_an_older_export_is_not_read_as_trades_back(investor, dated):
    investor.export_options = {"dated": dated}
    investor.go_to(FIRST).rebalance()
    old = (investor.folder / "export.csv").rename(investor.folder / "old.csv")
    investor.place()
    investor.go_to().rebalance()
    unplaced = set(investor.listed())
    outdated = investor.rebalance(positions=old)
    assert found(outdated, "fills") == [("warning", set())]
    assert "older than the one in the run of 2020-02-04" in said(outdated, "fills")[0]
    result = investor.go_to("2020-02-05").prepared()
    assert "FIN003" not in result.account.tax.not_before
    assert found(result, "fills") == [("warning", unplaced)]


def test_changed_settings_are_named_and_a_lost_safeguard_is_a_warning(investor):
    (investor.folder / "no.txt").write_text("FIN003\n")
    investor.configure(exclude='"no.txt"', keep='["HEA006"]', **RATES)
    investor.go_to(FIRST).rebalance(cash=500)
    assert not said(investor.prepared(exclude="FIN003", force=True), "settings")
    investor.configure(k=3, fee=1)
    result = investor.prepared()
    assert [(f.level, f.subjects) for f in result.findings if f.kind == "settings"] == [
        ("warning", ("tax_short", "tax_long")),
        ("warning", ("exclude", "FIN003")),
        ("warning", ("keep", "HEA006")),
        ("note", ("k", "fee")),
    ]
    assert "k from 4 to 3; fee from 5 to 1." in said(result, "settings")[-1]


def test_stated_gains_go_out_of_date(investor):
    def warned(day, **stated):
        result = investor.go_to(day).prepared(**stated)
        return [f.subjects for f in result.findings if (f.level, f.kind) == ("warning", "settings")]

    investor.configure(realized_short=900, loss_carryforward=5000, **RATES)
    investor.go_to("2019-12-02").rebalance()
    assert warned("2019-12-04") == []
    investor.broker.trade("HEA006", -10)
    assert warned("2019-12-09") == [("realized_short",)]
    assert warned("2019-12-09", realized_short=950) == []
    investor.rebalance(realized_short=950)
    assert warned("2020-01-06", realized_short=950) == [("realized_short",), ("loss_carryforward",)]
    assert warned("2020-01-06", realized_short=0, loss_carryforward=1050) == []


def test_a_deposit_that_has_reached_the_export_is_not_added_again_unasked(investor):
    investor.broker.cash = 30_000.0
    investor.go_to(FIRST).rebalance(cash=2000)
    assert not said(investor.go_to("2020-02-04").prepared(cash=2000), "deposit")
    investor.broker.cash += 2000
    assert found(investor.go_to().prepared(cash=2000), "deposit") == [("warning", set())]


@pytest.mark.parametrize("lots", [True, False])
def test_a_deposit_is_told_from_the_cash_that_an_unplaced_order_left(investor, lots):
    investor.configure()
    investor.export_options, investor.broker.cash = {"lots": lots}, 100_000.0
    investor.go_to(FIRST).rebalance(cash=5000)
    investor.broker.cash += 5000
    investor.place(dict(list(investor.listed().items())[1:]))
    for amount in (2000, 5000):
        assert not said(investor.go_to("2020-05-01").prepared(cash=amount), "deposit")
    investor.broker.cash += 2000
    (warning,) = said(investor.go_to().prepared(cash=2000), "deposit")
    assert re.search(r"a deposit of about (1,9|2,0)\d\d", warning)
    assert not said(investor.prepared(cash=5000), "deposit")


@pytest.mark.parametrize("seed", [0])
def test_the_trades_that_exports_show_add_up_to_the_brokers(tmp_path, seed):
    rng, investor = np.random.default_rng(seed), Investor(tmp_path, **RATES)
    investor.export_options = {"dated": bool(seed), "account": "Joint 11112222"}
    investor.split("CON000", "2020-01-15", 3)
    broker = investor.broker
    for _ in range(4):
        investor.go_to().rebalance(k=int(rng.integers(2, 6)))
        parts = {s: int(n * rng.choice([0, 0.5, 1, 1])) for s, n in investor.listed().items()}
        investor.place({s: n for s, n in parts.items() if n})
        broker.cash = abs(broker.cash)
        broker.wait_until(broker.day + pd.Timedelta(days=int(rng.integers(1, 40))))
    investor.go_to()
    shown = [trade for period in investor.history().periods for trade in period.trades]
    assert len(shown) == len(broker.trades) > 5
    for day, symbol, shares, _, _ in broker.trades:
        now = shares * broker.bars[symbol].split[day : broker.day].iloc[1:].prod()
        same = [t for t in shown if t.symbol == symbol and t.shares == pytest.approx(now)]
        assert any(trade.earliest <= day <= trade.latest for trade in same)


def test_the_history_shows_fills_that_a_dividend_and_a_takeover_hide(saved):
    orders, broker = saved.listed(), saved.broker
    saved.place()
    saved.place({"HEA006": 9}, sessions=3)  # a large dividend, reinvested in whole shares
    broker.bars["FIN003"] = broker.bars["FIN003"][:"2020-02-12"]
    saved.go_to("2020-02-20")
    assert not broker.shares("FIN003")
    result = saved.prepared(trades=saved.write_trades(), force=True)
    assert said(result, "fills")[0] == f"Filled: {len(orders)} of the 5 orders of {FIRST}."
    assert not [text for text in said(result, "fills") if "filled" in text]
    assert not [text for text in said(saved.prepared(force=True), "fills") if "placed" in text]
