"""``init``, and ``rebalance`` with its file, on a small simulated market."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.samples import write
from zipline_sparsetrack import SparseTrackWarning, rebalance
from zipline_sparsetrack.account.config.household import resolve_scope
from zipline_sparsetrack.account.config.reader import TradeFiles, read_config
from zipline_sparsetrack.account.config.run_options import resolve_options
from zipline_sparsetrack.account.opening import open_accounts
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import SETTINGS

EXAMPLE = Path(__file__).parents[3] / "bundles" / "example"
QUICK = f"market = '{EXAMPLE}' | k = 4 | window = 60 | method = 'largest' | out = 'orders.csv'"


def test_init_alone_writes_a_file_that_loads_and_is_never_overwritten(capsys):
    assert main(["init"]) == 0
    assert "sparsetrack rebalance --config account.toml" in capsys.readouterr().out
    values = resolve_options("account.toml", {}).values
    assert values == {
        "out": Path.cwd() / "orders.csv",
        "k": 40,
        "cash_buffer": 0.005,
        "min_order": 100,
    }
    before = Path("account.toml").read_bytes()
    assert main(["init", "--k", "3"]) == 1
    assert Path("account.toml").read_bytes() == before
    assert main(["rebalance", "--config", "account.toml", "--cash", "5"]) == 1
    assert 'put market = "FOLDER"' in capsys.readouterr().err


def test_every_option_is_in_the_file_and_loads_without_its_comment_mark():
    main(["init"])
    path = Path("account.toml").absolute()
    path.write_text(re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", path.read_text()))
    assert set(read_config(path)) == {*OPTIONS, *SETTINGS} - {"cash", "force", "dry_run"}


@pytest.mark.parametrize(("given", "saved"), [("SPY", "SPY"), ("levels.csv", "../levels.csv")])
def test_init_saves_an_index_as_a_symbol_or_as_a_path(given, saved):
    Path("levels.csv").touch()
    assert main(["init", "acct", "--index", given]) == 0
    assert tomllib.loads(Path("acct/account.toml").read_text("utf-8"))["index"] == saved


@pytest.mark.filterwarnings("always:--cash is not saved")
def test_init_saves_flags_with_paths_from_the_file(capsys):
    here, name = Path.cwd(), 'Zoë\'s "Joint" \\ #1'
    Path("sp500").mkdir()
    flags = ["--market", "sp500", "--positions", "acct/P*.csv", "--keep", "BRK/B,kept.txt"]
    flags += ["--tax-short", ".4", "--tax-long", "0.2", "--trades", f"{name}=h.csv", "--k", "7"]
    flags += ["--sheltered", "roth.csv", "--sheltered", "My IRA", "--monthfirst", "--cash", "900"]
    assert main(["init", "acct", *flags, "--columns", "date=Trade Day", "--fractional"]) == 0
    said, path = capsys.readouterr(), here / "acct" / "account.toml"
    assert "--cash is not saved" in said.err
    assert said.out.endswith("--cash 900\n")
    assert tomllib.loads(path.read_text("utf-8")) == {
        "version": 1,
        "market": "../sp500",
        "positions": "P*.csv",
        "out": "orders.csv",
        "k": 7,
        "cash_buffer": 0.005,
        "min_order": 100,
        "keep": ["BRK/B", "../kept.txt"],
        "tax_short": 0.4,
        "tax_long": 0.2,
        "sheltered": ["../roth.csv", "My IRA"],
        "fractional": True,
        "dayfirst": False,
        "columns": {"date": ["Trade Day"]},
        "trades": [{"file": "../h.csv", "name": name}],
    }
    assert read_config(path)["trades"] == [TradeFiles(here / "acct/../h.csv", name)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--k", "0"], "k: expected"),
        (["--tax-short", "0.3"], "need both"),
        (["--cash-buffer", "-1"], "cash_buffer: expected"),
        (["--account", "a\nk = 1"], "control character"),
        (["--positions", "a.csv", "b.csv"], "put it in quotes"),
        ([str(EXAMPLE)], "--market"),
    ],
)
def test_init_writes_nothing_that_would_be_refused(flags, words, capsys):
    assert main(["init", *flags]) == 1
    assert words in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_the_file_gives_the_orders_that_its_flags_give(tmp_path, capsys):
    held = write(tmp_path, "P 2023-12-29.csv", "symbol,shares | HEA001,300 | CON000,100")
    write(tmp_path, "P 2023-06-30.csv", "symbol,shares | HEA001,1")
    flags = ["--k", "4", "--window", "60", "--method", "largest", "--exclude", "HEA001"]
    flags += ["--cash-buffer", "0.01"]
    config, pattern = str(tmp_path / "account.toml"), str(tmp_path / "P*.csv")
    assert main(["init", config, "--market", str(EXAMPLE), "--positions", pattern, *flags]) == 0
    assert main(["rebalance", "--config", config, "--cash", "500"]) == 0
    assert "the newest of 2 matches" in " ".join(capsys.readouterr().out.split())
    flags += ["--positions", str(held), "--cash", "500", "--out", "typed.csv"]
    assert main(["rebalance", str(EXAMPLE), *flags]) == 0
    assert "HEA001,sell,300" in Path("typed.csv").read_text()
    assert (tmp_path / "orders.csv").read_text() == Path("typed.csv").read_text()


@pytest.mark.slow
def test_a_keyword_overrides_the_file_even_with_its_default(tmp_path):
    text = f"{QUICK} | fractional = true | limit = 0.01 | format = 'ibkr' | cash_buffer = 250"
    config = write(tmp_path, "account.toml", text)
    request = open_accounts(resolve_scope(config, {"cash": 9000}))[0].request
    assert (request.fractional, request.limit, request.cash_buffer) == (True, 0.01, 250)
    plain = rebalance(
        config=config, cash=9000, fractional=False, limit=None, format="csv", cash_buffer=0.0
    )
    assert plain.orders.equals(
        rebalance(EXAMPLE, cash=9000, k=4, window=60, method="largest").orders
    )
    assert (tmp_path / "orders.csv").read_text().startswith("symbol,side")


@pytest.mark.parametrize("fault", ["kk = 3", "keep = AAA", "positions = 'none*.csv'"])
def test_earlier_orders_do_not_outlive_a_refused_file(tmp_path, fault):
    write(tmp_path, "orders.csv", "symbol,side,shares,price,value")
    with (
        pytest.warns(SparseTrackWarning, match="earlier run"),
        pytest.raises(ValueError, match="toml"),
    ):
        rebalance(config=write(tmp_path, "account.toml", f"{fault} | {QUICK}"), cash=1)
    assert [path.name for path in tmp_path.glob("orders*")] == ["orders.csv.old"]


def test_a_refused_run_still_says_which_export_it_picked(tmp_path, capsys):
    write(tmp_path, "P 2023-12-29.csv", "<html>")
    config = write(tmp_path, "account.toml", f"positions = 'P*.csv' | {QUICK}")
    assert main(["rebalance", "--config", str(config)]) == 1
    assert "P 2023-12-29.csv, the only match" in capsys.readouterr().out


def test_the_file_is_no_place_for_orders_and_some_place_is_needed(tmp_path, capsys):
    config = write(tmp_path, "account.toml", f"market = '{EXAMPLE}'")
    with pytest.raises(SettingError, match="would overwrite"):
        rebalance(config=config, cash=9000, out=config)
    with pytest.raises(SystemExit):
        main(["rebalance", "--config", str(config), "--cash", "9000"])
    assert "give --out" in capsys.readouterr().err
