import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.orders.folders import shared_markets  # noqa: F401
from tests.samples import write
from zipline_sparsetrack import SparseTrackError, rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.orders import market_view

EXAMPLE = str(Path(__file__).parents[2] / "bundles" / "example")
SIZE = ["--k", "8", "--window", "250"]
SMALL = [*SIZE, "--max-fits", "1"]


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


@pytest.mark.slow
def test_a_second_run_trades_nothing(capsys):
    first, second, cash = rebalance_twice(EXAMPLE, *SMALL)
    assert list(second.columns) == ["symbol", "side", "shares", "price", "value"]
    assert (len(first), len(second)) == (8, 0)
    output = capsys.readouterr().out
    assert f"{cash:,.2f}" in output
    assert "simulated closes" in output


def test_eighty_thousand_in_the_real_index(real_data, real_market, monkeypatch):
    monkeypatch.setattr(market_view, "read_market", lambda *_, **__: real_market)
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
        (["--cash", "9000", "--limit", "0.5"], "0.5% is 0.005"),
        (["--cash", "9000", "--account", "Roth"], "picks from a file"),
        (["--cash", "9000", "--keep", "TEC18"], "Did you mean TEC018"),
        (["--cash", "3"], "Add cash"),
    ],
)
def test_refusals_write_nothing(flags, message, capsys):
    assert main(["rebalance", EXAMPLE, *SMALL, *flags, "--out", "orders.csv"]) == 1
    assert message in capsys.readouterr().err
    assert not Path("orders.csv").exists()


@pytest.mark.slow
def test_the_frontier_leaves_out_a_size_that_the_limits_forbid(capsys):
    flags = ["--capital", "50000", "--k", "2,5,10", "--window", "250", "--max-weight", "0.3"]
    assert main(["frontier", EXAMPLE, *flags, "--max-fits", "1", "--out", "."]) == 0
    assert "K=2 is left out" in capsys.readouterr().out
    assert pd.read_csv("frontier.csv").k.to_list() == [5, 10]
    assert Path("frontier.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts")
def test_the_frontiers_usual_sizes_end_at_the_number_of_stocks():
    flags = ["--capital", "1e6", "--window", "250", "--method", "largest", "--out", "."]
    assert main(["frontier", EXAMPLE, *flags]) == 0
    assert pd.read_csv("frontier.csv").k.to_list() == [5, 10, 20, 24]


@pytest.mark.slow
def test_help_loads_no_library():
    script = (
        "import sys; from zipline_sparsetrack import cli; cli.build_parser().format_help();"
        "print(*{'numpy', 'pandas', 'torch', 'zipline'} & set(sys.modules), end='')"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b""


QUICK = [*SIZE, "--method", "backward"]


def list_orders(*flags, folder=EXAMPLE, out="orders.csv"):
    return main(["rebalance", str(folder), *QUICK, *flags, "--out", out])


def last_close(symbol):
    return pd.read_csv(Path(EXAMPLE, "prices", f"{symbol}.csv")).close.iloc[-1]


def renamed_example(names, scale=1):
    """Copy the example with some tickers changed, and its prices multiplied by ``scale``."""
    folder = Path(shutil.copytree(EXAMPLE, "market"))
    for old, new in names.items():
        (folder / "prices" / f"{old}.csv").rename(folder / "prices" / f"{new}.csv")
        for path in (folder / "weights.csv", folder / "sectors.csv"):
            path.write_text(path.read_text().replace(old, new))
    for path in (folder / "prices").iterdir() if scale != 1 else ():
        bars = pd.read_csv(path)
        bars[["close", "dividend"]] *= scale
        bars.to_csv(path, index=False)
    return folder


@pytest.mark.slow
def test_the_function_does_what_the_command_does(capsys):
    write(Path(), "held.csv", "symbol,shares | TEC018,40.5 | CON000,120 | CASH,950")
    flags = ["--cash", "2000", "--keep", "CON000", "--fractional", "--limit", "0.005"]
    assert list_orders("--positions", "held.csv", *flags) == 0
    options = {"keep": ["CON000"], "fractional": True, "limit": 0.005, "method": "backward"}
    result = rebalance(EXAMPLE, "held.csv", 2000, k=8, window=250, out="again.csv", **options)
    assert Path("again.csv").read_bytes() == Path("orders.csv").read_bytes()
    assert list(result.orders) == ["symbol", "side", "shares", "price", "value", "reason"]
    output = capsys.readouterr().out
    assert all(text and text in output for text in (*result.orders.reason, result.warnings[0]))
    by_ticker = rebalance(
        EXAMPLE, {"TEC018": 40.5, "CON000": 120}, 2950, k=8, window=250, **options
    )
    pd.testing.assert_frame_equal(by_ticker.orders, result.orders)


@pytest.mark.parametrize(
    "arguments",
    [{"cash": "80,000"}, {"positions": {"A": -1}}, {"positions": 5}, {"cash": 1, "format": "xml"}],
)
def test_the_function_refuses_bad_arguments(arguments):
    with pytest.raises(SparseTrackError, match=f"{list(arguments)[-1]}: expected"):
        rebalance(EXAMPLE, **arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("always:The orders in orders.csv were from an earlier run")
def test_a_refusal_sets_the_old_orders_aside_and_force_overrides_it(capsys):
    assert list_orders("--cash", "9000") == 0
    earlier = Path("orders.csv").read_bytes()
    write(
        Path(),
        "held.csv",
        f"symbol,shares,price | TEC018,400,{last_close('TEC018') / 10} | CASH,9000",
    )
    assert list_orders("--positions", "held.csv") == 1
    errors = capsys.readouterr().err
    assert "10-for-1 split" in errors
    assert "so it is now orders.csv.old" in errors
    assert (Path("orders.csv").exists(), Path("orders.csv.old").read_bytes()) == (False, earlier)
    assert list_orders("--positions", "held.csv", "--force") == 0
    assert "overridden by --force: TEC018" in capsys.readouterr().out

    notes = write(Path(), "notes.csv", "mine")
    assert list_orders("--positions", "held.csv", out="notes.csv") == 1
    assert notes.read_text() == "mine\n"


def statement(base, *cash):
    rows = [
        "Account Information,Header,Field Name,Field Value",
        f"Account Information,Data,Base Currency,{base}",
        "Cash Report,Header,Currency Summary,Currency,Total",
        *(f"Cash Report,Data,Ending Cash,{row}" for row in cash),
    ]
    return str(write(Path(), "statement.csv", " | ".join(rows)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "cash",
    [
        ("JPY", "Base Currency Summary,3000000"),
        ("USD", "Base Currency Summary,20000", "JPY,3000000"),
    ],
)
def test_yen_are_not_spent_as_dollars(cash, capsys):
    assert list_orders("--positions", statement(*cash), "--format", "ibkr") == 1
    assert "3,000,000.00 JPY" in capsys.readouterr().err
    assert list_orders("--positions", statement(*cash), "--cash", "5000", "--force") == 0
    assert pd.read_csv("orders.csv").value.sum() <= 5000


@pytest.mark.slow
def test_a_folder_in_pence_stops_until_it_is_said_to_be(capsys):
    folder, flags = renamed_example({}, scale=100), ["--cash", "80000", "--calendar", "XLON"]
    assert list_orders(*flags, folder=folder) == 1
    assert "--currency GBX" in capsys.readouterr().err
    assert list_orders(*flags, "--currency", "GBX", folder=folder) == 0
    orders = pd.read_csv("orders.csv")
    assert 79_000 < orders.shares @ orders.symbol.map(last_close) <= 80_000


@pytest.mark.slow
def test_several_accounts_are_warned_of_and_one_can_be_picked(capsys):
    rows = "account,symbol,shares | Taxable,TEC018,100 | Roth,TEC018,25 | Roth,CASH,9000"
    flags = ["--positions", str(write(Path(), "held.csv", rows)), "--exclude", "TEC018"]
    assert list_orders(*flags) == 0
    output = capsys.readouterr().out
    assert "2 accounts (Roth, Taxable)" in output
    assert "all that is sold of TEC018. Pick one with --account" in output
    assert list_orders(*flags, "--account", "roth") == 0
    assert "--account" not in capsys.readouterr().out
    assert pd.read_csv("orders.csv").iloc[0, :3].to_list() == ["TEC018", "sell", 25]


@pytest.mark.parametrize("out", ["market/index.csv", "market/prices/new.csv", "never.txt"])
def test_no_input_is_overwritten(out, capsys):
    folder = renamed_example({})
    write(Path(), "never.txt", "TEC018")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert list_orders("--cash", "9000", "--exclude", "never.txt", folder=folder, out=out) == 1
    assert main(["frontier", "market", "--capital", "9000", "--out", "market/prices"]) == 1
    assert capsys.readouterr().err.count("for the output") == 2
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "row", "written"),
    [
        ("held.csv", "BRK/B,1", "BRK B"),
        ("market/sectors.csv", "BRK.B,Financials", "BRK B"),
        ("market/sectors.csv", "BRKB,Berkshire Hathaway Inc Class B", "BRK B"),
        ("held.csv", "BRKB,1", "BRKB"),
    ],
)
def test_a_basket_sets_a_share_class_apart_only_on_evidence(file, row, written, capsys):
    folder = renamed_example({"FIN003": "BRKB"})
    write(Path(), "held.csv", "symbol,shares | CASH,90000")
    lines = [line for line in Path(file).read_text().splitlines() if "BRKB" not in line]
    write(Path(), file, " | ".join([*lines, row]))
    flags = ["--positions", "held.csv", "--k", "30", "--format", "ibkr"]
    assert list_orders(*flags, folder=folder) == 0
    assert written in set(pd.read_csv("orders.csv").Symbol)
    assert ("spells BRKB as the folder does" in capsys.readouterr().out) == (written == "BRKB")


@pytest.mark.slow
def test_an_exchanges_suffix_matches_the_brokers_ticker_and_leaves_the_basket(capsys):
    folder = renamed_example({"FIN003": "VOD.L"})
    write(Path(), "held.csv", "symbol,shares | VOD,7 | CASH,9000")
    flags = ["--positions", "held.csv", "--exclude", "VOD.L", "--format", "ibkr"]
    assert list_orders(*flags, folder=folder) == 1  # VOD in dollars is another security
    assert re.search(r"VOD\.L.* GBP.*\[--force currency]", capsys.readouterr().err)
    assert list_orders(*flags, "--currency", "GBP", folder=folder) == 0
    assert pd.read_csv("orders.csv").iloc[0, :3].to_list() == ["SELL", 7, "VOD"]


@pytest.mark.slow
def test_a_basket_of_limits_is_refused_where_the_exchange_quotes_in_pence(capsys):
    assert (
        list_orders("--cash", "9000", "--currency", "GBP", "--format", "ibkr", "--limit", "0") == 1
    )
    assert "[--force units]" in capsys.readouterr().err
