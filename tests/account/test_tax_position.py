"""The stated tax position and the wait for the long-term rate, on the simulated example market."""

import pandas as pd
import pytest

from tests.account.test_taxed_account import EXAMPLE
from tests.samples import SHORT_SEARCH, write
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SettingError

TAXED = {"k": 10, "window": 250, "tax_short": 0.4, "tax_long": 0.2} | SHORT_SEARCH


@pytest.fixture(scope="module")
def lots(tmp_path_factory):
    path = tmp_path_factory.mktemp("lots") / "lots.csv"
    path.write_text(
        "symbol,shares,acquired,basis\nCON006,400,2022-12-19,30000\nHEA001,300,2022-03-01,30000\n"
    )
    return path


@pytest.mark.slow
@pytest.mark.parametrize("k", [10, 40])
def test_it_waits_for_the_long_term_rate_and_says_when_to_come_back(lots, tmp_path, capsys, k):
    for file in EXAMPLE.rglob("*.csv"):
        table, copy = pd.read_csv(file, dtype=str), tmp_path / "cut" / file.relative_to(EXAMPLE)
        copy.parent.mkdir(parents=True, exist_ok=True)
        (table[table.date <= "2023-12-14"] if "date" in table else table).to_csv(copy, index=False)
    flags = [f"--{name}={value}" for name, value in (TAXED | {"k": k}).items()]
    out = tmp_path / "orders.csv"
    assert (
        main(["rebalance", str(tmp_path / "cut"), f"--positions={lots}", f"--out={out}", *flags])
        == 0
    )
    assert "CON006" not in out.read_text()
    assert "Come back on 2023-12-20" in capsys.readouterr().out
    result = rebalance(tmp_path / "cut", lots, **(TAXED | {"k": k}))
    assert result.taxes.long_term_from.to_dict() == {"CON006": pd.Timestamp("2023-12-20")}
    assert result.taxes.tax < 200


@pytest.mark.slow
def test_the_tax_is_that_of_the_years_netting(lots):
    plain = rebalance(EXAMPLE, lots, **TAXED).taxes
    assert (plain.tax, plain.carried_forward) == (pytest.approx(0.2 * plain.long), None)

    covered = rebalance(EXAMPLE, lots, loss_carryforward=300_000, **TAXED).taxes
    assert covered.long > plain.long
    assert covered.tax == 0
    assert covered.carried_forward == pytest.approx(300_000 - 3000 - covered.long)

    # The gains use up the loss, and with it this year's deduction of 3,000.
    partly = rebalance(EXAMPLE, lots, loss_carryforward=12_000, **TAXED).taxes
    assert partly.tax == pytest.approx(0.2 * (partly.long - 12_000) + 0.4 * 3000)
    assert partly.carried_forward == 0


@pytest.mark.slow
def test_stated_gains_take_the_place_of_those_in_the_files(lots, tmp_path):
    trades = tmp_path / "trades.csv"
    trades.write_text(
        "date,symbol,shares,price\n2023-11-01,FIN003,1000,400\n2024-01-02,FIN003,-1000,100\n"
    )
    shown = rebalance(EXAMPLE, lots, trades=trades, **TAXED).taxes
    assert shown.tax == 0
    assert shown.gains_this_year == pytest.approx(shown.long - 300_000)

    options = {"realized_short": 4000, "realized_long": 1000, "max_gains": 15_000}
    result = rebalance(EXAMPLE, lots, trades=trades, **options, **TAXED)
    stated = result.taxes
    assert stated.gains_this_year == pytest.approx(5000 + stated.long)
    assert 5000 < stated.gains_this_year <= 15_000
    assert stated.tax == pytest.approx(0.2 * stated.long)
    assert "FIN003" in stated.not_before  # the files still count for wash sales
    (note,) = (alert for alert in result.alerts if alert.kind == "tax-position")
    assert (note.level, "-300,000" in note.message) == ("note", True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loss_carryforward": -12_000} | TAXED, "the size of the loss, such as 12000"),
        ({"realized_short": "1,000"} | TAXED, "realized_short: expected an amount"),
        ({"loss_carryforward": 12_000}, "does nothing while taxes are off"),
    ],
)
def test_a_position_that_makes_no_sense_is_refused(lots, options, words):
    with pytest.raises(SettingError, match=words):
        rebalance(EXAMPLE, lots, **options)


def _with_last_years_loss(lots, tmp_path, first, last="2023-12-20", **options):
    rows = f"date,symbol,shares,price | {first},ZZZ,100,200 | {last},ZZZ,-100,81.02"
    result = rebalance(EXAMPLE, lots, trades=write(tmp_path, "t.csv", rows), **options, **TAXED)
    found = [(f.level, f.message) for f in result.alerts if f.kind == "carryforward"]
    return result.account.tax.position, found


@pytest.mark.slow
@pytest.mark.parametrize(("deduction", "carried"), [(3000, 8898), (1500, 10_398)])
def test_a_loss_is_carried_from_a_year_that_the_record_covers(lots, tmp_path, deduction, carried):
    position, found = _with_last_years_loss(lots, tmp_path, "2022-11-01", loss_deduction=deduction)
    assert position.long == pytest.approx(-carried)
    assert [(level, f"{carried:,}" in text) for level, text in found] == [("note", True)]


@pytest.mark.slow
@pytest.mark.parametrize("days", [("2023-06-01",), ("2022-11-01", "2023-08-15")])
def test_otherwise_the_user_is_asked_until_it_is_stated(lots, tmp_path, days):
    position, ((level, text),) = _with_last_years_loss(lots, tmp_path, *days)
    assert (position, level) == (None, "warning")
    assert "8,898" in text
    assert "loss_carryforward" in text
    assert _with_last_years_loss(lots, tmp_path, *days, loss_carryforward=0) == (None, [])


@pytest.mark.slow
def test_each_run_says_whether_other_gains_are_assumed(lots):
    for options, words in (({}, "assumed to have other"), ({"realized_long": 0}, "No other gains")):
        assert (
            sum(words in note for note in rebalance(EXAMPLE, lots, **options, **TAXED).notes) == 1
        )
