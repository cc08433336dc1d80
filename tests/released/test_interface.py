"""A program written against a release keeps working: things may be added, never taken away."""

import json
import shutil
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import pytest

from tests.released import surface
from tests.released.commands import write_every_file
from zipline_sparsetrack.cli import main

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
ADDITIONS = Path(__file__).parent / "additions"


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())


def broken_calls(released, now):
    """Return the arguments for which a call that fitted ``released`` would not do the same now."""
    kinds = {name: kind for name, kind, _ in now}
    defaults = {name: default for name, _, default in now}
    broken = []
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR"):
            kept = kind in kinds.values()
        else:
            in_place = kind == "KEYWORD_ONLY" or [[name, kind]] == [
                argument[:2] for argument in now[place : place + 1]
            ]
            kept = name in kinds and in_place and default in (None, defaults[name])
        broken += [] if kept else [name]
    known = {name for name, _, _ in released}
    needed = (name for name, kind, default in now if default is None and kind[:3] != "VAR")
    return broken + [name for name in needed if name not in known]


A, B = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ([A, B, ["c", "KEYWORD_ONLY", "0"]], []),
        ([A], ["b"]),
        ([B, A], ["a", "b"]),
        ([A, ["b", "POSITIONAL_OR_KEYWORD", "2"]], ["b"]),
        ([A, ["b", "KEYWORD_ONLY", "1"]], ["b"]),
        ([A, B, ["c", "KEYWORD_ONLY", None]], ["c"]),
    ],
)
def test_a_break_is_noticed(now, broken):
    assert broken_calls([A, B], now) == broken


def released_names(release):
    """Return a release's public names, with those that were pinned only after its folder was."""
    names = json.loads((release / "interface.json").read_text())["names"]
    later = ADDITIONS / release.name / "names.json"
    return names | (json.loads(later.read_text()) if later.exists() else {})


def test_names_stay_in_their_modules_with_their_arguments(release):
    for name, released in released_names(release).items():
        now = surface.describe(resolve_name(name))
        assert now.get("value") == released.get("value")
        if "home" in released:  # users' imports and pickles name the module that defined it
            at_home = getattr(import_module(released["home"]), name.partition(":")[2])
            assert at_home is resolve_name(name), name
        for part in ("attributes", "bases"):
            assert set(released.get(part, ())) <= set(now.get(part, ())), name
        for method, arguments in released.get("calls", {}).items():
            assert broken_calls(arguments, now["calls"][method]) == [], f"{name} {method}"


def test_whatever_was_pinned_is_still_public_and_the_next_release_pins_it(release):
    now = [resolve_name(name) for name in surface.public_names()]
    assert [name for name in released_names(release) if resolve_name(name) not in now] == []


def test_flags_stay(interface):
    commands = surface.flags()
    for command, flags in interface["flags"].items():
        for flag, released in flags.items():
            now, where = commands[command][flag], f"{command} {flag}"
            assert now["takes_value"] if released["takes_value"] else not now["needs_value"], where
            assert now["default"] == released["default"], where
            assert not now["choices"] or set(released["choices"]) <= set(now["choices"]), where
        for flag, now in commands[command].items():
            assert not now["required"] or flags[flag]["required"], f"{command} {flag}"


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts", "without_workers")
def test_files_keep_their_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    # The newest release's inputs include those of every earlier one.
    shutil.copytree(RELEASES[-1] / "market", "market")
    for file in RELEASES[-1].glob("*.csv"):
        shutil.copy(file, ".")
    assert main(["ingest", "market", "-b", "tiny"]) == 0
    write_every_file()
    files, results = surface.columns(Path("out")), pd.read_pickle("out/backtest/perf.pkl")
    for release in RELEASES:
        interface = json.loads((release / "interface.json").read_text())
        for name, released in interface["columns"].items():
            kept = [column for column in files[name] if column in released]
            assert kept == released, (release.name, name)
        for name in ("orders.csv", "basket.csv"):  # brokers' importers take no further column
            assert files[name] == interface["columns"][name]
        assert set(interface["result_columns"]) <= set(results)
