"""The life of a bundle: registered, refreshed, and never lost to a failed ingest."""

import json
import signal
import threading
from pathlib import Path

import click
import pandas as pd
import pytest
from zipline.data import bundles
from zipline.data.bundles.csvdir import csvdir_equities

from tests.plugin.bundling import bars, stored, write_folder
from tests.plugin.forks import Python
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackWarning
from zipline_sparsetrack.market import simulate
from zipline_sparsetrack.plugin.bundle import sources
from zipline_sparsetrack.plugin.bundle.ingest import add_to_extension, ingest_demo, ingest_folder
from zipline_sparsetrack.plugin.bundle.store import ingestions
from zipline_sparsetrack.plugin.registry import DEMO_BUNDLE, open_bundle

pytestmark = pytest.mark.slow

LINE = b"import zipline_sparsetrack.extension"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "root"))
    (tmp_path / "root").mkdir()
    return tmp_path / "root"


@pytest.fixture
def folder(tmp_path):
    """A folder with an awkward name, ingested once as ``mine``."""
    folder = write_folder(tmp_path / 'it\'s a "märket"; {x}')
    ingest_folder(folder, "mine")
    add_to_extension()
    return folder


def last_close(name="mine"):
    return pytest.approx(stored(open_bundle(name), "AAA")[-1])


def test_zipline_ingest_refreshes_from_the_folder(folder, root):
    write_folder(folder, [10, 11, 12, 13, 14])
    status, output = Python("-m", "zipline", "ingest", "-b", "mine").finish()
    assert status == 0, output
    assert last_close() == 14
    assert len(bundles.ingestions_for_bundle("mine")) == 2
    assert (root / "extension.py").read_bytes() == LINE + b"\n"


def test_a_failed_ingest_keeps_the_data_and_the_source(folder, tmp_path):
    with pytest.raises(DataError):
        ingest_folder(tmp_path / "nowhere", "mine")
    (folder / "prices" / "AAA.csv").write_text("nothing,useful\n")
    with pytest.raises(click.ClickException, match=r"AAA\.csv") as caught:
        bundles.ingest("mine")
    assert isinstance(caught.value, DataError)

    assert len(ingestions("mine")) == 1
    assert last_close() == 13
    assert sources.read_source("mine").folder == str(folder)


@pytest.mark.parametrize(
    "command",
    ["ingest.ingest_folder(sys.argv[1], 'mine')", "ingest.sources.bundles.ingest('mine')"],
)
def test_a_killed_ingest_leaves_the_last_good_bundle(folder, command):
    write_folder(folder, [10, 11, 12, 13, 14])
    script = (
        "import os, sys, zipline_sparsetrack.extension\n"
        "from zipline_sparsetrack.plugin.bundle import ingest, writer\n"
        f"writer.write_metadata = lambda *_: os.kill(os.getpid(), 9)\n{command}"
    )
    assert Python("-c", script, folder).finish()[0] == -signal.SIGKILL

    assert len(ingestions("mine")) == 1
    assert last_close() == 13
    ingest_folder(folder, "mine")
    assert last_close() == 14


def test_an_empty_ingestion_left_by_zipline_does_not_hide_the_data(folder):
    with pytest.raises(ValueError, match="creates writers"):
        bundles.ingest("mine", assets_versions=[5])  # fails before our code is called
    assert last_close() == 13


def test_concurrent_ingests_all_succeed(folder, root):
    (root / "extension.py").write_text("# mine\n")
    ours = "import sys; from zipline_sparsetrack.cli import main; sys.exit(main())"
    running = [Python("-c", ours, "ingest", folder, "-b", name) for name in ("mine", "other")]
    running.append(Python("-m", "zipline", "-e", LINE.split()[1].decode(), "ingest", "-b", "mine"))

    outcomes = [process.finish() for process in running]

    assert [status for status, _ in outcomes] == [0, 0, 0], outcomes
    assert len(ingestions("mine")) == 3
    assert last_close() == last_close("other") == 13
    assert (root / "extension.py").read_bytes() == b"# mine\n" + LINE + b"\n"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b"x = 1", b"x = 1\n" + LINE + b"\n"),
        (b"# caf\xe9\r\n", b"# caf\xe9\r\n" + LINE + b"\r\n"),
        (b"# " + LINE + b"\n", b"# " + LINE + b"\n" + LINE + b"\n"),
        (LINE + b"  # noqa\nx = 1", LINE + b"  # noqa\nx = 1"),
    ],
)
def test_the_users_extension_gains_one_line_and_loses_nothing(root, tmp_path, before, after):
    real = tmp_path / "dotfile.py"
    real.write_bytes(before)
    real.chmod(0o640)
    (root / "extension.py").symlink_to(real)

    threads = [threading.Thread(target=add_to_extension) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()

    assert real.read_bytes() == after
    assert real.stat().st_mode & 0o777 == 0o640
    assert (root / "extension.py").is_symlink()


@pytest.mark.parametrize(
    "name", ["", "../up", "a/b", ".hidden", "x'y", "a\n", "csvdir", DEMO_BUNDLE]
)
def test_names_that_are_paths_code_or_taken_are_refused(tmp_path, root, name):
    with pytest.raises(SettingError):
        ingest_folder(write_folder(tmp_path / "market"), name)
    assert not list(root.iterdir())


def test_a_newer_or_damaged_registry_entry_spoils_only_its_own_bundle(folder, root):
    (root / "sparsetrack" / "newer.json").write_text('{"format": 2}')
    (root / "sparsetrack" / "torn.json").write_text('{"form')
    left_out = "Bundle (newer|torn) is left out"
    with pytest.warns(SparseTrackWarning, match=left_out):
        assert last_close() == 13
    for name, message in [("newer", "Upgrade the package"), ("torn", "damaged")]:
        with (
            pytest.warns(SparseTrackWarning, match=left_out),
            pytest.raises(DataError, match=message),
        ):
            open_bundle(name)


def test_a_newer_side_file_is_refused(folder):
    path = ingestions("mine")[-1] / "sparsetrack.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    with pytest.raises(DataError, match="newer zipline-sparsetrack"):
        open_bundle("mine")


def test_unknown_and_never_ingested_bundles_are_explained(folder):
    with pytest.raises(DataError, match=r"no bundle named 'mien'\. Did you mean mine"):
        open_bundle("mien")
    with pytest.raises(DataError, match=f"ingest -b {DEMO_BUNDLE}"):
        open_bundle(DEMO_BUNDLE)


def test_a_stock_csvdir_bundle_opens_and_is_never_hidden(tmp_path):
    (tmp_path / "daily").mkdir()
    table = bars([10, 11, 12])
    table.to_csv(tmp_path / "daily" / "AAA.csv", index_label="date")
    bundles.register("theirs", csvdir_equities(["daily"], str(tmp_path)))
    bundles.ingest("theirs")

    bundle = open_bundle("theirs")

    assert (bundle.side, bundle.calendar_name) == (None, "XNYS")
    assert bundle.sessions.tolist() == table.index.tolist()
    bundles.unregister("theirs")  # as if only a file given to -e knew of it
    with pytest.raises(SettingError, match="belongs to another bundle"):
        ingest_folder(write_folder(tmp_path / "market"), "theirs")


def test_the_demo_is_made_once_and_leaves_the_extension_alone(root, monkeypatch):
    small = simulate.simulate_market(4, "2020-01-02", "2020-02-03")
    monkeypatch.setattr(simulate, "simulate_market", lambda: small)
    ingest_demo()
    ingest_demo()
    assert len(ingestions(DEMO_BUNDLE)) == 1
    monkeypatch.setattr(sources, "__version__", "next")
    ingest_demo()
    assert len(ingestions(DEMO_BUNDLE)) == 2
    assert open_bundle(DEMO_BUNDLE).side.simulated
    assert not (root / "extension.py").exists()


ALGORITHM = """
from zipline.api import *
from zipline.pipeline import Pipeline
from zipline.pipeline.factors import Returns

def initialize(context):
    attach_pipeline(Pipeline({"r": Returns(window_length=2)}), "p")
    set_benchmark(symbol("^INDEX"))

def handle_data(context, data):
    record(r=pipeline_output("p").r[symbol("AAA")])
"""


@pytest.mark.parametrize(("calendar", "year"), [("XLON", 1998), ("XHKG", 2001), ("XNYS", 1985)])
def test_old_data_of_any_exchange_runs_under_ziplines_own_command(tmp_path, calendar, year):
    days = sessions_between(calendar, pd.Timestamp(year, 4, 1), pd.Timestamp(year, 5, 31))
    folder = write_folder(tmp_path / "market", range(100, 100 + len(days)), days)
    assert main(["ingest", str(folder), "-b", "old", "--calendar", calendar]) == 0
    assert open_bundle("old").calendar_name == calendar

    flags = ["-b", "old", "--trading-calendar", calendar, "-o", tmp_path / "perf.pkl"]
    dates = ["-s", days[2].date(), "-e", days[-1].date()]
    status, output = Python("-m", "zipline", "run", "-t", ALGORITHM, *flags, *dates).finish()

    assert status == 0, output
    expected = [1 / close for close in range(100, 98 + len(days))]
    assert pd.read_pickle(tmp_path / "perf.pkl").r.tolist() == pytest.approx(expected)


def test_the_command_says_what_it_changed_and_can_decline(tmp_path, root, capsys):
    command = ["ingest", str(write_folder(tmp_path / "market")), "-b", "mine"]
    assert main([*command, "--no-register"]) == 0
    assert "-e zipline_sparsetrack.extension" in capsys.readouterr().out
    assert not (root / "extension.py").exists()

    assert main(command) == 0
    output = capsys.readouterr().out
    assert "2020-01-02 to 2020-01-07" in output
    assert f"to {root / 'extension.py'}" in output


def test_named_columns_and_the_index_file_are_remembered(tmp_path, monkeypatch):
    (tmp_path / "loose").mkdir()
    for name in ("loose/AAA.csv", "levels.csv"):
        text = "日期,开盘,收盘\n2024-03-11,1,10\n2024-03-12,1,11\n"
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    ingest_folder("loose", "named", columns={"close": ("收盘",)}, index=Path("levels.csv"))
    monkeypatch.chdir(tmp_path.parent)
    written = sources.build_from_folder("named", sources.read_source("named"))
    assert (written.stocks, written.index_symbol, last_close("named")) == (1, "^INDEX", 11)
