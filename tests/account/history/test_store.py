"""The folder of runs: what it holds, whose runs it gives, and what damage does."""

import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.account.history.investor import NUMBER, RATES, said
from zipline_sparsetrack.account import outputs
from zipline_sparsetrack.account.history.masking import Mask, masked
from zipline_sparsetrack.errors import DataError


def run_file(investor, number=0):
    return investor.folder / "history" / investor.runs()[number] / "run.json"


@pytest.mark.slow
def test_a_run_is_kept_with_no_account_number_anywhere(investor):
    investor.export_options = {"account": f"Individual {NUMBER}"}
    folder = investor.go_to("2020-02-03").folder
    export = (folder / "export.csv").rename(folder / f"Positions_{NUMBER}.csv")
    trades = folder / "U7654321_2020.csv"
    trades.write_text("date,symbol,shares,price\n2020-01-21,FIN003,-5,30\n")
    investor.config = investor.config.rename(folder / f"{NUMBER}.toml")
    result = investor.rebalance(
        positions=export, account=NUMBER, trades=[f"Joint 8765-4321={trades}"]
    )
    assert investor.runs() == ["0001_2020-02-03_x5678"]
    files = sorted(run_file(investor).parent.iterdir())
    assert [file.name for file in files] == ["orders.html", "run.json"]
    for text in (file.read_text() for file in files):
        assert not any(number in text for number in ("12345678", "7654321", "8765-4321"))
    run = json.loads(files[1].read_text())
    assert (run["format"], run["settings"]["k"], run["settings"]["tax_short"]) == (1, 4, 0.4)
    assert run["export"]["accounts"] == ["Individual x5678"]
    assert {row["symbol"]: row["shares"] for row in run["lots"]} == dict.fromkeys(
        ("CON000", "ENE007", "HEA006"), 200
    )
    assert [row["shares"] for row in run["orders"]] == result.orders.shares.tolist()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Joint 1234-5678", "Joint x5678"),
        ("U1234567_20240131.csv", "Ux0131.csv"),
        ("Joint 123/4567/890", "Joint x7890"),
        ("1234_5678", "x5678"),
        ("ABC1234", "x1234"),
        ("401K Plan", "401K Plan"),
        ("Z12-345678", "Zx5678"),
        ("Paper PA3XK7LQ9ZMN", "Paper x9ZMN"),
        ("Positions-2024-01-31.csv", "Positions-2024-01-31.csv"),
        ("Positions_Mar-15-2024.csv", "Positions_Mar-15-2024.csv"),
        ("Roth IRA ...123", "Roth IRA ...123"),
    ],
)
def test_only_the_end_of_a_number_is_kept(name, expected):
    assert masked(name) == expected


def test_masking_a_page_spares_its_amounts_dates_tickers_and_pictures():
    page = '<img src="data:,987654321">{} {}: 1,234,567.891234567 of 600519.SS on 2020-02-03'
    mask = Mask.of(["Joint 54321", "600519.SS"])
    result = mask.page(page.format("54321", "99-8877665").encode(), ["600519.SS"])
    assert result.decode() == page.format("x4321", "x7665")


@pytest.mark.slow
def test_no_orders_without_a_saved_run_and_no_saved_run_without_orders(investor, monkeypatch):
    folder = investor.go_to("2020-02-03").folder
    (folder / "history").write_text("a file of the user's")
    with pytest.raises(DataError, match="could not be saved"):
        investor.rebalance()
    assert not (folder / "orders.csv").exists()
    (folder / "history").unlink()

    def interrupt(path, content, private):
        raise KeyboardInterrupt

    monkeypatch.setattr(outputs, "write_whole", interrupt)
    with pytest.raises(KeyboardInterrupt):
        investor.rebalance()
    assert investor.runs() == []


@pytest.mark.slow
def test_damaged_and_unfinished_runs_are_left_out_and_left_alone(saved):
    file, history = run_file(saved), saved.folder / "history"
    good = file.read_text()
    shutil.copytree(file.parent, history / ".killed.draft")
    (history / "2019.csv").write_text("the user's own")
    damage = [good[:300], "[]", good.replace('"shares": 200.0', '"shares": "x"')]
    damage.append(good.replace('"2019-09-03"', '"2019-13-03"'))
    for number, text in enumerate(damage, 2):
        copy = shutil.copytree(file.parent, history / f"000{number}_2020-02-03_account")
        (copy / "run.json").write_text(text)
    file.write_bytes(good.replace("\n", "\r\n").encode("utf-8-sig"))
    saved.place()
    result = saved.go_to("2020-02-10").rebalance()
    (warning,) = [f for f in result.alerts if f.kind == "history"]
    assert [name[:4] for name in warning.subjects] == ["0002", "0003", "0004", "0005"]
    assert said(result, "fills")[0].startswith("Filled")
    assert (history / "0003_2020-02-03_account" / "run.json").read_text() == "[]"
    assert (history / "0006_2020-02-10_account").is_dir()


@pytest.mark.filterwarnings("ignore:.*from an earlier run")
@pytest.mark.slow
def test_a_newer_format_is_refused(saved):
    run_file(saved).write_text('{"format": 2}')
    with pytest.raises(DataError, match=r"got format 2.*Upgrade"):
        saved.rebalance()
    assert len(saved.runs()) == 1


@pytest.mark.slow
def test_a_run_goes_with_its_export_and_not_with_the_name_of_a_file(saved):
    saved.place()
    first, own = saved.config, saved.broker.lots
    joint = first.rename(saved.folder / "joint.toml")
    saved.configure(out='"second.csv"', **RATES)
    saved.broker.lots = [["TEC001", 50, pd.Timestamp("2019-10-01"), 900.0]]
    assert not saved.go_to("2020-02-06").rebalance().account.tax.not_before

    saved.config, saved.broker.lots = joint, own
    result = saved.go_to("2020-02-10").rebalance()
    assert "goes on from the runs of account" in said(result, "fills")[0]
    assert said(result, "fills")[1].startswith("Filled")
    assert "HEA006" in result.taxes.not_before
    assert len(saved.history().runs) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("history/0001_2020-02-03_account", "history/February"),
        ("history/0001_2020-02-03_account", "history/0001_2020-02-03_account (conflicted copy)"),
        ("history/0001_2020-02-03_account/run.json", "history/0001_2020-02-03_account/run 2.json"),
        ("history", "history (conflicted copy 2020-02-04)"),
    ],
)
def test_a_renamed_run_or_a_sync_tools_copy_still_guards_its_wash_sales(saved, old, new):
    (saved.folder / old).rename(saved.folder / new)
    shutil.copy(saved.config, saved.folder / "account (conflicted copy).toml")
    saved.place()
    result = saved.go_to("2020-02-10").rebalance()
    assert "HEA006" in result.taxes.not_before
    assert not said(result, "history")
    assert len(saved.history().runs) == 2


@pytest.mark.slow
def test_a_second_account_that_holds_only_cash_has_not_sold_the_firsts_stocks(saved):
    saved.config, saved.broker.lots, saved.broker.cash = saved.folder / "new.toml", [], 50_000.0
    saved.configure(**RATES)
    assert saved.go_to("2020-02-10").history().runs == []


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_only_the_owner_may_read_the_history_and_the_orders(saved):
    for path in (saved.folder / "history", saved.folder / "orders.csv"):
        path.chmod(0o755)
    saved.rebalance(report=saved.folder / "orders.html")
    paths = [
        saved.folder / "history",
        *saved.folder.glob("history/**/*"),
        *saved.folder.glob("orders*"),
    ]
    assert len(paths) == 10
    assert not [path for path in paths if path.stat().st_mode & 0o077]


KILLED = """
import os, sys
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.account import outputs
write = outputs.write_whole
outputs.write_whole = lambda *given, **more: (write(*given, **more), os._exit(9))
rebalance(config=sys.argv[1])
"""


@pytest.mark.slow
def test_a_kill_between_the_writes_leaves_no_old_file_under_its_name(saved):
    assert subprocess.run([sys.executable, "-c", KILLED, saved.config], check=False).returncode == 9
    names = {path.name for path in saved.folder.glob("orders*")}
    assert names == {"orders-lots.csv", "orders-lots.csv.old", "orders.csv.old"}


@pytest.mark.slow
def test_the_history_may_lie_in_a_market_folder_that_is_read_whole(saved):
    market = saved.folder / "market"
    (market / "prices.csv").rename(market / "all.csv")
    saved.config = market / "account.toml"
    saved.configure(market='"."', positions='"../export.csv"', out='"../orders.csv"', **RATES)
    first, second = saved.rebalance(), saved.rebalance()
    assert len(list((market / "history").iterdir())) == 2
    assert first.orders.equals(second.orders)
    assert first.warnings == second.warnings
