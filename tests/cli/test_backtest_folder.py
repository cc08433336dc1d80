"""``backtest FOLDER`` ingests the folder when it is new or has changed."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from zipline_sparsetrack.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_charts", "without_workers")]

FLAGS = ["--window", "20", "--k", "3", "--method", "backward", "--out", "results"]


@pytest.fixture(autouse=True)
def market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    return shutil.copytree(Path(__file__).parents[1] / "released/0.2.0/market", Path("my märket"))


def test_it_ingests_only_what_has_changed(market, capsys):
    def run(*words):
        assert main(["backtest", *map(str, words), *FLAGS]) == 0
        return "Ingested" in capsys.readouterr().out, pd.read_pickle("results/perf.pkl").returns

    main(["ingest", str(market), "-b", "named", "--no-register"])
    _, named = run("-b", "named")
    ingested, returns = run(market)
    assert ingested
    assert returns.equals(named)
    (market / "index.csv").touch()
    assert not run("--capital", "50000", market.absolute())[0]
    assert run(market, "--dayfirst")[0]

    lines = (market / "index.csv").read_text().splitlines()
    (market / "index.csv").write_text("\n".join(lines[:-3]))
    ingested, shorter = run(market, "--dayfirst")
    assert (ingested, len(shorter)) == (True, len(named) - 3)
    assert len(list(Path("zipline/data").glob("my-m-rket-*/2*"))) == 2
    assert not Path("zipline/extension.py").exists()


def test_a_study_takes_a_folder_too(market):
    assert main(["compare", str(market), *FLAGS, "--jobs", "1"]) == 0
    assert len(pd.read_csv("results/results.csv")) == 1


@pytest.mark.parametrize("words", [[], ["market", "-b", "named"]])
def test_it_needs_a_folder_or_a_bundle(words, capsys):
    with pytest.raises(SystemExit):
        main(["backtest", *words, *FLAGS])
    assert "either a market FOLDER or -b" in capsys.readouterr().err


def test_mistakes_are_named(market, capsys):
    main(["ingest", str(market), "-b", "named", "--no-register"])
    for words, error in (
        (["named", *FLAGS], "For that bundle: -b named"),
        (["nowhere", *FLAGS], "expected a market folder"),
        ([str(market), "--out", str(market / "prices")], "part of the data"),
    ):
        assert main(["backtest", *words]) == 1
        assert error in capsys.readouterr().err
