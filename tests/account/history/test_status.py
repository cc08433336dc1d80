"""``sparsetrack status``."""

import pandas as pd
import pytest

from tests.account.history.investor import found, said
from zipline_sparsetrack.cli import main

pytestmark = pytest.mark.slow

# Each is expected on one screen and not on another, so rewording it cannot switch a check off.
LOSSES, WAITING = "Losses available", "waiting saves"


def command(investor, *flags):
    return main(["status", "--config", str(investor.config), *map(str, flags)])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_it_changes_nothing_even_when_orders_would_be_refused(investor, capsys, tmp_path):
    investor.configure(report='"orders.html"')
    investor.go_to("2020-02-03").rebalance()
    investor.go_to("2020-04-01", export=False)
    before, page = contents(tmp_path), tmp_path / "status.html"
    for taken in ("orders.html", "export.csv", "history/page.html"):
        assert command(investor, "--report", tmp_path / taken) == 1
    assert command(investor, "--report", page) == 0
    for text in (capsys.readouterr().out, page.read_text()):
        for words in ("would make no orders", "old-export", "time-weighted", LOSSES):
            assert words in text
    page.unlink()
    assert contents(tmp_path) == before


def test_losses_and_lots_about_to_turn_long_term(investor, capsys):
    broker = investor.broker
    investor.move("HEA006", "2019-10-01", 0.4)
    broker.wait_until(pd.Timestamp("2020-08-03"))
    broker.trade("HEA006", 1)
    broker.lots[-1][3] = 1.0
    status = investor.go_to("2020-08-10").status()
    (loss,) = status.losses.itertuples()
    amount = broker.lots[2][3] - 200 * broker.close("HEA006")
    assert (loss.symbol, loss.shares, loss.whole_sale) == ("HEA006", 200, True)
    assert (loss.loss, loss.tax) == pytest.approx((amount, 0.4 * amount), abs=0.01)
    assert loss.barred_until == pd.Timestamp("2020-09-03")
    gains = [lot[1] * broker.close(lot[0]) - lot[3] for lot in broker.lots[:2]]
    turning = status.turning_long_term
    assert turning.tax_saved.tolist() == pytest.approx([0.2 * gain for gain in gains], abs=0.01)
    assert set(turning.long_term_from) == {pd.Timestamp("2020-09-04")}
    assert status.performance is None
    assert investor.status(loss_carryforward=300_000).losses.tax[0] < 0.1 * loss.tax
    assert command(investor) == 0
    assert WAITING in capsys.readouterr().out

    investor.configure()
    assert command(investor) == 0
    screen = capsys.readouterr().out
    for words in (f"{amount:,.0f}", "a wash sale before 2020-09-03", "2020-09-04", "tax_short"):
        assert words in screen
    assert WAITING not in screen


def test_it_needs_no_lots_even_with_tax_rates(investor, capsys):
    investor.export_options = {"lots": False}
    assert command(investor.go_to("2020-02-03")) == 0
    screen = capsys.readouterr().out
    for words in ("No run is in the history", "has no lots", "Taxes need lots"):
        assert words in screen


def test_the_return_follows_a_delisting_and_an_index_of_weights(investor):
    broker = investor.broker
    investor.go_to("2020-02-03").rebalance()
    start = broker.growth
    assert investor.go_to("2020-02-07").status().performance.tracking_error is None
    broker.bars["HEA006"] = broker.bars["HEA006"][:"2020-02-20"]
    status = investor.go_to("2020-04-30").status()
    assert status.performance.account_return == pytest.approx(broker.growth / start - 1)
    assert ("note", {"HEA006"}) in found(status, "fills")
    assert "counts as a sale: HEA006" in " ".join(said(status, "fills"))
    index = investor.market.index
    assert status.performance.index_return == pytest.approx(
        index["2020-04-30"] / index["2020-02-03"] - 1
    )
    broker.bars["HEA006"] = investor.market.prices.bars["HEA006"]
    (investor.go_to().folder / "market" / "index.csv").unlink()
    assert investor.status().performance.index_return == pytest.approx(
        status.performance.index_return, abs=0.002
    )


def test_a_sheltered_account_has_no_losses_to_harvest(investor, capsys, tmp_path):
    investor.configure()
    investor.export_options = {"account": "Roth IRA"}
    assert command(investor.go_to("2020-02-03"), "--report", tmp_path / "page.html") == 0
    for text in (capsys.readouterr().out, (tmp_path / "page.html").read_text()):
        assert "pays no tax" in text
        assert LOSSES not in text
