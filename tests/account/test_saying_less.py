"""What an ordinary run prints, and what ``status`` says first."""

import re
from dataclasses import replace

import pandas as pd
import pytest

from tests.account.history.investor import said
from tests.report.browser import PHONE, opened
from zipline_sparsetrack.account.config.writer import config_text
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.report import status_text
from zipline_sparsetrack.report.account_pages import status_page

pytestmark = pytest.mark.slow


def test_an_ordinary_quarter_has_no_warning_and_no_change_of_settings(family, capsys):
    """The history names its account only once it has a trade, and comes in further files."""
    folder = family.folder / "joint"
    family.configure_account("joint", trades='"trades*.csv"')
    family.configure_account("roth", trades='[{ file = "trades*.csv", sheltered = true }]')
    family.place(family.rebalance().accounts)
    family.wait(63)
    for name, number in (("joint", 123), ("roth", 456)):
        history = family.broker.history(name).assign(account=number)
        history.to_csv(family.folder / name / "trades-2020.csv", index=False)
        history.tail(1).to_csv(family.folder / name / "trades.csv", index=False)
    household = family.rebalance(dry_run=True)
    assert household.warnings == ()
    assert said(household, "settings") == []
    (folder / "lots").mkdir()
    lots = family.broker.export("joint")
    for number, (_, own) in enumerate(lots.groupby("symbol")):
        own.to_csv(folder / "lots" / f"{number}.csv", index=False)
    family.configure_account("joint", positions='"lots"', trades='"trades*.csv"')
    command = ["rebalance", "--config", str(family.file("joint")), "--dry-run"]
    assert main(command) == 0
    screen = capsys.readouterr().out
    assert "Read 5 files of positions and 4 files of trades" in screen
    assert "0.csv: " not in screen
    assert main([*command, "--verbose"]) == 0
    assert "0.csv: " in capsys.readouterr().out


@pytest.mark.parametrize("fault", ["split", "dividend"])
def test_a_fault_in_the_data_is_a_warning_only_for_a_stock_of_the_account(family, fault):
    held, other = family.stocks[:2]
    family.buy("joint", [held], 20_000)
    for symbol in (held, other):
        bars = family.broker.bars[symbol]
        if fault == "split":
            bars.loc["2019-08-01":, ["close", "dividend"]] /= 2
        else:
            bars.loc["2019-08-01", "dividend"] = bars.close["2019-08-01"] / 4
    family.wait(1)
    options = {"exclude": [other], "window": 80}
    for findings in (family.rebalance("joint", **options), family.status("joint", **options)):
        levels = {f.subjects: f.level for f in findings.findings if f.kind == "jump"}
        assert levels == {(held,): "warning", (other,): "note"}


def test_status_says_yes_only_for_a_gain_that_shows(family):
    household = family.rebalance()
    assert "to invest the cash" in status_text.verdict(family.status())
    family.place(household.accounts)
    family.export()
    status = family.status("joint", fee=0, cost_aversion=0, tax_aversion=0, cash_buffer=0.1)
    assert len(status.orders.orders)

    def verdict(after, tax):
        errors = {"household_error_before": 0.01831, "household_error": after}
        taxes, decision = replace(status.orders.taxes, tax=tax), status.orders.decision
        orders = replace(
            status.orders, taxes=taxes, decision=replace(decision, required_action=""), **errors
        )
        return status_text.verdict(replace(status, orders=orders))

    assert verdict(0.01826, 4.0).startswith("No")
    assert verdict(0.01815, 4.0).endswith("to lower the tracking error.")
    assert verdict(0.01835, -200.0).endswith("to save more in tax than the fees.")


def test_the_households_page_opens_with_money_and_folds_what_is_worth_little(family):
    broker, (large, small, larger) = family.broker, family.stocks[:3]
    family.buy("roth", family.stocks[4:8], 14_000)
    for symbol, value in ((large, 20_000), (small, 100), (larger, 60_000)):
        family.buy("joint", [symbol], value)
    family.export()
    family.rebalance(cash_only=True)
    prices = {
        symbol: broker.close(symbol) for name in broker.cash for symbol in broker.shares(name)
    }
    held = {symbol: n for name in broker.cash for symbol, n in broker.shares(name).items()}
    start, days = broker.day, broker.bars[large].index
    for symbol in (large, small, larger):
        later = broker.bars[symbol].close[days[days.get_loc(start) + 10]]
        family.move(symbol, 0.9 * prices[symbol] / later)
    for symbol in held:
        broker.bars[symbol].loc[start:, "dividend"] = 0.0
    family.wait(10)
    status = family.status()
    index = family.market.index[broker.day] / family.market.index[start]
    ahead = sum(n * (broker.close(s) - index * prices[s]) for s, n in held.items())
    assert status.performance.gain_against_index == pytest.approx(ahead)
    assert status.value == pytest.approx(sum(own.value for own in status.accounts.values()))
    page = status_page(status).decode()
    words = ["Household status", "Value", "Gain against the index", "Losses harvested"]
    words += ["Tax deferred", "Is rebalancing", f"<th>{larger}", f"<th>{large}", "1 worth little"]
    places = [page.index(each) for each in (*words, f"<th>{small}")]
    assert places == sorted(places)


def test_the_usual_keys_of_a_new_file_come_first(tmp_path):
    usual, rest = config_text({"window": 250}, tmp_path).split("Most accounts need none")
    keys = pd.Series(usual.splitlines()).str.extract(r"^(?:# )?(\w+) = ")[0].dropna().tolist()
    assert {"market", "positions", "k", "min_order", "tax_short", "window"} < set(keys)
    assert len(keys) < 16
    assert "# lot_size = " in rest


def test_the_households_pages_fit_a_phone(family):
    family.buy("joint", family.stocks[:4], 21_500)
    family.buy("roth", family.stocks[4:8], 14_300)
    family.move(family.stocks[0], 0.6)
    family.wait(70)
    orders, status = family.folder / "orders.html", family.folder / "status.html"
    status.write_bytes(status_page(family.status()))
    family.rebalance(report=orders)
    for path in (status, orders):
        with opened(path, PHONE) as (page, _):
            assert {"joint", "roth"} <= set(re.findall(r"\w+", page.inner_text("body")))
