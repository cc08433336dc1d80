"""A user's code at each entry point: as an object, a flag or a key, and never from a file."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import LedoitWolf

from tests.plugin.forks import Python
from tests.study.studies import EXAMPLE
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.plugin.bundle.ingest import ingest_folder
from zipline_sparsetrack.plugin.runner import run_backtest
from zipline_sparsetrack.records import REBALANCE_COLUMN, RUN_COLUMN
from zipline_sparsetrack.settings import Settings

MINE = """
from __future__ import annotations
from dataclasses import dataclass
from beside import TOP

def largest(problem):
    return list(getattr(problem.index_weights[problem.returns.columns], TOP)(problem.k).index)

@dataclass
class Equal:
    power: float = 0

    def __call__(self, problem):
        return dict.fromkeys(largest(problem), 1 / problem.k)

def missing_file(problem):
    open("nowhere.csv")

def too_many(problem):
    return problem.returns.columns

def worst(errors):
    return errors.abs().amax(-1)

NUMBER = 3
"""
SMALL = {"k": 5, "window": 100}
FLAGS = ["--k", "5", "--window", "100"]
LOTS = Path(__file__).parents[2] / "examples" / "lots.csv"


@pytest.fixture(autouse=True)
def _mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my code").mkdir()
    Path("my code/mine.py").write_text(MINE)
    Path("my code/beside.py").write_text("TOP = 'nlargest'")
    yield
    for name in ("mine", "beside"):
        sys.modules.pop(name, None)


@pytest.fixture(scope="module")
def bundle():
    ingest_folder(EXAMPLE, "user-code")
    return "user-code"


def backtest(bundle, start="2023-03-01", **options):
    return run_backtest(bundle, Settings(**SMALL, **options), start=start)


def test_a_file_or_a_module_is_loaded_a_class_is_instantiated_and_the_path_is_left(monkeypatch):
    before = list(sys.path)
    assert Settings(method="my code/mine.py:Equal").method.target.power == 0
    monkeypatch.chdir("my code")
    assert Settings(method="mine:largest").as_dict()["method"] == "largest"
    assert sys.path == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("none.py:f", "there is no file .*none.py"),
        ("no.such:f", "there is no module no.such"),
        ("my code/mine.py:largets", "defines no largets. Did you mean largest"),
        ("my code/mine.py:NUMBER", "a function of a TrackingProblem, got int"),
        ("my code/mine.py:Equal(2)", "with no arguments"),
        ("my code/mine.py", "or FILE.py:NAME"),
    ],
)
def test_code_that_is_wrongly_named_is_refused(text, message):
    with pytest.raises(SettingError, match=f"^method: .*{message}"):
        Settings(method=text)


@pytest.mark.parametrize(
    ("source", "raised"),
    [("int('x')", ValueError), ("import absent", ModuleNotFoundError), ("def", SyntaxError)],
)
def test_an_exception_on_loading_is_the_users_own(source, raised):
    Path("broken.py").write_text(source)
    for text in ("broken.py:f", "broken:f"):
        with pytest.raises(raised) as caught:
            Settings(risk=text)
        assert caught.type is raised


@pytest.mark.parametrize("key", ["method", "risk", "measure"])
def test_an_accounts_file_may_not_name_code_and_none_is_run(key, capsys):
    Path("trap.py").write_text("open('ran', 'w').close()")
    Path("account.toml").write_text(f"market = '{EXAMPLE}'\n{key} = 'trap.py:f'\n")
    assert main(["rebalance", "--config", "account.toml", "--cash", "9999", "--out", "o.csv"]) == 1
    assert main(["init", "new.toml", f"--{key}", "trap.py:f"]) == 1
    assert capsys.readouterr().err.count(f"{key}: a file of settings may not name code") == 2
    assert not Path("ran").exists()


@pytest.mark.slow
def test_the_command_shows_a_traceback_for_the_users_exception_alone(capsys):
    command = ["rebalance", str(EXAMPLE), *FLAGS, "--cash", "50000", "--out", "o.csv", "--method"]
    assert main([*command, "my code/mine.py:missing_file"]) == 1
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("Traceback")
    assert lines[1].endswith("in missing_file")
    assert lines[-1] == "This was raised in method=missing_file on 2023-12-29."
    assert main([*command, "my code/mine.py:too_many"]) == 1
    assert capsys.readouterr().err.startswith("error: method=too_many on 2023-12-29: it returned")
    assert not Path("o.csv").exists()


@pytest.mark.slow
def test_a_copy_of_largest_gives_the_same_backtest(bundle):
    ours, theirs = (backtest(bundle, method=m) for m in ("largest", "my code/mine.py:largest"))
    assert theirs.portfolio_value.equals(ours.portfolio_value)
    assert theirs[REBALANCE_COLUMN].equals(ours[REBALANCE_COLUMN])
    assert sum(map(len, theirs.transactions)) > 10


@pytest.mark.slow
def test_in_a_backtest_a_method_sees_its_holdings_and_nothing_of_later_days(bundle):
    seen = []
    perf = backtest(bundle, method=lambda p: seen.append(p) or p.returns.columns[: p.k])
    dates = sorted({record["date"] for record in perf[REBALANCE_COLUMN]})
    assert [f"{problem.date:%Y-%m-%d}" for problem in seen] == dates
    assert all(p.returns.index[-1] == p.index_returns.index[-1] == p.date for p in seen)
    assert [p.current_weights.sum() for p in seen[:2]] == pytest.approx([0, 1], abs=0.01)


@pytest.mark.slow
def test_the_keys_of_ziplines_command_name_code(bundle):
    Path("algorithm.py").write_text(
        "from zipline_sparsetrack import SparseTracker\n"
        "def initialize(context): SparseTracker(k=5, window=100).attach(context)"
    )
    keys = ["method=my code/mine.py:Equal", "risk=sklearn.covariance:LedoitWolf"]
    command = ["-m", "zipline", "-e", "zipline_sparsetrack.extension"]
    command += [word for key in keys for word in ("-x", f"sparsetrack.{key}")]
    command += ["run", "-f", "algorithm.py", "-b", bundle, "-s", "2023-12-20", "-e", "2023-12-28"]
    status, output = Python(*command, "--no-benchmark", "-o", "perf.pkl").finish()
    assert status == 0, output
    shutil.rmtree("my code")  # The result does not need the code.
    last = pd.read_pickle("perf.pkl").iloc[-1]
    assert [last[RUN_COLUMN]["settings"][key] for key in ("method", "risk")] == [
        "Equal",
        "LedoitWolf",
    ]
    assert list(last[REBALANCE_COLUMN]["weights"].values()) == pytest.approx([0.2] * 5, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "my code/mine.py:largest"},
        {"measure": "my code/mine.py:worst", "max_fits": 2},
        {"risk": LedoitWolf()},
    ],
    ids=["method", "measure", "risk"],
)
def test_orders_keep_the_limits_and_a_second_run_makes_none(options):
    options = SMALL | options | {"max_weight": 0.25}
    first = rebalance(EXAMPLE, cash=200_000, **options)
    assert first.portfolio.weights.max() == pytest.approx(0.25, abs=0.001)
    assert not [text for text in first.warnings if "misses" in text]
    shares = first.orders.set_index("symbol").shares
    assert rebalance(EXAMPLE, shares.to_dict(), first.cash_left, **options).orders.empty


@pytest.mark.slow
def test_tax_is_weighed_with_a_users_risk_model():
    options = SMALL | {"risk": LedoitWolf(), "tax_short": 0.4, "tax_long": 0.2, "force": True}
    taxes = [rebalance(EXAMPLE, LOTS, tax_aversion=each, **options).taxes.tax for each in (0, 50)]
    assert np.diff(taxes) < -100
