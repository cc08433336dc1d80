"""``frontier`` for an account that already holds stocks, on the simulated example market."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.orders.folders import shared_markets  # noqa: F401
from tests.samples import SHORT_SEARCH, write
from zipline_sparsetrack import read_prices, rebalance
from zipline_sparsetrack.cli import main

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "bundles" / "example"
TAXED = {"k": 4, "window": 250, "tax_short": 0.4, "tax_long": 0.2}


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def closes():
    return read_prices(EXAMPLE).closes().iloc[-1].dropna()


def write_lots(prices, cost):
    """Write long-term lots of about 20,000 each, bought at ``cost`` times today's price."""
    shares = 20_000 // prices
    lots = pd.DataFrame({"shares": shares, "acquired": "2022-03-01"})
    lots.assign(basis=(cost * shares * prices).round(2)).to_csv("lots.csv", index_label="symbol")
    return float(shares @ prices)


def frontier(folder=EXAMPLE, **options):
    flags = [f"--{name}={value}" for name, value in (TAXED | SHORT_SEARCH | options).items()]
    assert main(["frontier", str(folder), "--positions", "lots.csv", "--out", "out", *flags]) == 0
    return pd.read_csv("out/frontier.csv", keep_default_na=False)


@pytest.mark.parametrize(
    ("stocks", "options"),
    [(3, {"cash": 5000, "cash_buffer": 0.005, "max_gains": 1e5}), (6, {})],
    ids=["cash and a cap", "more than k"],
)
def test_each_rows_setting_gives_its_tax_and_error(closes, stocks, options):
    value = write_lots(closes[:stocks], 0.4)
    rows = frontier(**options)
    first, middle, last = rows.iloc[0], rows[1:-1], rows.iloc[-1]
    assert (first.role, first.tax, first.sold, last.role) == ("sell nothing", 0, 0, "sell all")
    assert (first.setting == "reference only") == ("cash" not in options)
    assert last.tax == pytest.approx(0.2 * (0.6 * value - 5 * stocks), abs=0.02)
    others = middle[middle.role == ""]
    assert len(others)
    assert middle.tax.is_monotonic_increasing
    assert others.tracking_error.is_monotonic_decreasing
    assert any(others.setting.str.startswith("keep=")) == (stocks > TAXED["k"])
    for row in rows[rows.setting != "reference only"].itertuples():
        setting = dict(pair.split("=") for pair in row.setting.split())
        result = rebalance(EXAMPLE, "lots.csv", **TAXED | SHORT_SEARCH | options | setting)
        assert result.taxes.tax == pytest.approx(row.tax, abs=0.005)
        assert result.portfolio.tracking_error == pytest.approx(row.tracking_error)


def test_a_fund_with_a_gain_is_best_left_alone():
    folder = Path(shutil.copytree(EXAMPLE, "market"))
    fund = pd.read_csv(folder / "index.csv").assign(dividend=0, split=1)
    fund.to_csv(folder / "prices" / "FUND.csv", index=False)
    write_lots(pd.Series({"FUND": fund.iloc[-1, 1]}), 0.5)
    rows = frontier(folder)
    assert rows.role.to_list() == ["sell nothing", "as given", "sell all"]
    assert rows.tracking_error.iloc[0] < 0.005 < rows.tracking_error.iloc[-1]


def test_a_saved_account_with_losses_has_only_the_frontier_written(closes, capsys):
    value = write_lots(closes[:2], 2.0)
    keys = TAXED | {"market": f"'{EXAMPLE}'", "positions": "'lots.csv'", "out": "'orders.csv'"}
    Path("account.toml").write_text("\n".join(f"{key} = {text}" for key, text in keys.items()))
    assert main(["frontier", "--config", "account.toml", "--max-fits", "1"]) == 0
    assert "Tax below zero" in capsys.readouterr().out
    assert (pd.read_csv("sparsetrack-frontier/frontier.csv").tax[1:] < 0).all()

    assert main(["frontier", "--config", "account.toml", "--out", "history"]) == 1
    sizes = ["--config", "account.toml", "--k", "3", "--method", "largest"]
    assert main(["frontier", *sizes, "--capital", str(value)]) == 0
    assert {p.name for p in Path().iterdir()} == {
        "account.toml",
        "lots.csv",
        "sparsetrack-frontier",
    }

    # Without tax rates, the holdings only give the capital.
    plain = [str(EXAMPLE), "--positions", "lots.csv", "--window", "250", "--out", "out"]
    assert main(["frontier", *plain, *sizes[2:]]) == 0
    tables = (pd.read_csv(f"{name}/frontier.csv") for name in ("out", "sparsetrack-frontier"))
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--capital", "9000"], "cannot go with --positions"),
        (["--k", "5,10"], "one value for a transition"),
        (["--method", "largest"], "does not weigh tax"),
        (["--keep", "CON000"], "none can be sold"),
        (["--cash", "-1000000"], "Nothing is left to invest"),
    ],
)
def test_refusals_write_nothing(flags, message, capsys):
    write(Path(), "lots.csv", "symbol,shares,acquired,basis | CON000,100,2022-03-01,4000")
    taxed = [
        "--positions",
        "lots.csv",
        "--window",
        "250",
        "--tax-short",
        "0.4",
        "--tax-long",
        "0.2",
    ]
    assert main(["frontier", str(EXAMPLE), *taxed, *flags]) == 1
    assert message in capsys.readouterr().err
    assert not Path("sparsetrack-frontier").exists()
