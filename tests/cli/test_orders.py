import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from zipline_sparsetrack.cli import main

EXAMPLE = str(Path(__file__).parents[2] / "bundles" / "example")
SMALL = ["--k", "8", "--window", "250"]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rebalance_twice(folder, *flags):
    """Invest 80,000, then rebalance the outcome. Return both lists and the cash between."""
    assert main(["rebalance", str(folder), *flags, "--cash", "80000", "--out", "first.csv"]) == 0
    first = pd.read_csv("first.csv")
    first[["symbol", "shares"]].to_csv("positions.csv", index=False)
    cash = 80_000 - first.value.sum() - 5 * len(first)
    held = ["--positions", "positions.csv", "--cash", f"{cash:.2f}"]
    assert main(["rebalance", str(folder), *flags, *held, "--out", "second.csv"]) == 0
    return first, pd.read_csv("second.csv"), cash


def test_a_second_run_trades_nothing(capsys):
    first, second, cash = rebalance_twice(EXAMPLE, *SMALL)
    assert list(second.columns) == ["symbol", "side", "shares", "price", "value"]
    assert (len(first), len(second)) == (8, 0)
    output = capsys.readouterr().out
    assert f"{cash:,.2f}" in output
    assert "simulated closes" in output


def test_eighty_thousand_in_the_real_index(real_data):
    first, second, cash = rebalance_twice(real_data / "sp500")
    assert 35 <= len(first) <= 40
    assert 0 <= cash < 800
    assert second.empty


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Say what there is to invest"),
        (["--cash", "-5"], "Nothing is left to invest"),
        (["--positions", "orders.csv"], "would overwrite"),
        (["--positions", "missing.csv"], "missing.csv"),
        (["--cash", "9000", "--max-weight", "0.05"], "can invest only 40%"),
        (["--cash", "9000", "--format", "ibkr", "--calendar", "XLON"], "--currency GBP"),
    ],
)
def test_refusals_write_nothing(flags, message, capsys):
    assert main(["rebalance", EXAMPLE, *SMALL, *flags, "--out", "orders.csv"]) == 1
    assert message in capsys.readouterr().err
    assert not Path("orders.csv").exists()


def test_the_frontier_leaves_out_a_size_that_the_limits_forbid(capsys):
    flags = ["--capital", "50000", "--k", "2,5,10", "--window", "250", "--max-weight", "0.3"]
    assert main(["frontier", EXAMPLE, *flags, "--out", "."]) == 0
    assert "K=2 is left out" in capsys.readouterr().out
    assert pd.read_csv("frontier.csv").k.to_list() == [5, 10]
    assert Path("frontier.png").read_bytes().startswith(b"\x89PNG")


def test_help_loads_no_library():
    script = (
        "import sys; from zipline_sparsetrack import cli; cli.build_parser().format_help();"
        "print(*{'numpy', 'pandas', 'torch', 'zipline'} & set(sys.modules), end='')"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b""
