"""The keys of ``account.toml``, and the flags that override them."""

from pathlib import Path

import pytest

from tests.samples import write
from zipline_sparsetrack import GroupLimit
from zipline_sparsetrack.account.config.run_options import resolve_options
from zipline_sparsetrack.cli import build_parser
from zipline_sparsetrack.cli.flags import given_account
from zipline_sparsetrack.errors import SettingError, SparseTrackError

TRADE = "date,symbol,shares,price | 2023-05-01,AAA,{},10"


def load(folder, text, encoding="utf-8", **given):
    return resolve_options(write(folder, "account.toml", text, encoding), given)


def typed(*flags):
    return given_account(build_parser().parse_args(["rebalance", "--config", "a.toml", *flags]))


def test_paths_are_relative_to_the_file_and_tickers_stay_tickers(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "home"))
    for name in ("banned", "META", "data/sp500/levels.csv"):
        write(tmp_path, name, "AAA")
    values = load(
        tmp_path,
        "market = 'data\\sp500' | out = '~/orders.csv' | keep = ['META', 'BRK/B', 'kept.txt']"
        " | exclude = 'AAA, banned' | include = [7203] | index = 'levels.csv'"
        " | constraints = 'limits.toml' | attributes = 'esg.csv'"
        " | [[group]] | labels = 'sector' | max = 0.3",
    ).values
    file, limit = values["constraints"]
    assert (type(limit), limit.labels, limit.max) == (GroupLimit, "sector", 0.3)
    assert {**values, "constraints": file} == {
        "folder": tmp_path / "data" / "sp500",
        "out": tmp_path / "home" / "orders.csv",
        "keep": ("META", "BRK/B", str(tmp_path / "kept.txt")),
        "exclude": ("AAA", str(tmp_path / "banned")),
        "include": ("7203",),
        "index": tmp_path / "data" / "sp500" / "levels.csv",
        "constraints": tmp_path / "limits.toml",
        "attributes": tmp_path / "esg.csv",
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_notepad_reads_the_same(tmp_path, encoding):
    options = load(tmp_path, 'account = "Zoë"\r\nk = 7\r', encoding)
    assert options.values == {"account": "Zoë", "k": 7}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tax_shrot = 0.3", "unknown key tax_shrot. Did you mean tax_short"),
        ("folder = 'x'", "Did you mean market"),
        ("[[trade]] | file = 'x.csv'", "Did you mean trades"),
        ("[[trades]] | fiel = 'x.csv'", "unknown key fiel. Did you mean file"),
        ("[[trades]] | name = 'Joint'", "expected a file"),
        ("[[trades]] | file = 'x.csv' | k = 3", "k is below [[trades]]"),
        ("[[trades]] | file = 'x.csv' | sheltered = ['IRA']", "Move it up"),
        ("[[trades]] | file = 'x.csv' | sheltered = 'yes'", "sheltered: expected true or false"),
        ("[[position]] | max = 0.1 | exclude = ['A']", "exclude is below [[position]]"),
        ("[[position]] | mx = 0.1", "Did you mean max"),
        ("[columns] | date = 'Day' | tax_long = 0.1", "tax_long is below [columns]"),
        ("k = 'many'", "k: expected a whole number"),
        ("k = [1]", "k: expected one value"),
        ("exclude = {A = 1}", "exclude: expected text"),
        ("exclude = [true]", "exclude: expected text"),
        ("market = 5", "market: expected text"),
        ("out = ['a.csv']", "out: expected text"),
        ("fractional = 'false'", "fractional: expected true or false"),
        ("sheltered = true", "write taxable = false"),
        ("cash = '2,000'", "cash: expected an amount"),
        ("cash_buffer = -1", "cash_buffer: expected a fraction"),
        ("cash_buffer = nan", "cash_buffer: expected a fraction"),
        ("format = 1", "format: expected text"),
        ("encoding = 'klingon'", "encoding: expected a name"),
        ("version = 2 | future = 1", "Upgrade"),
        ('market = "C:\\Users\\me"', "line 1: cannot read market"),
        ('k = 3 | positions = [ | "C:\\Users\\me.csv"]', "backslash"),
        ('positions = "exports\\new.csv"', "backslash"),
        ("market = \u201csp500\u201d", "curly"),
        ("market = sp500", 'Text goes in "quotes"'),
        ("tax_short = 35%", "35% is 0.35"),
        ("loss_carryforward = 12,000", "Write a number plainly"),
        ("fractional = True", "lower case"),
        ("k = 3 | keep = [ | 'A', | ] | k = 4", "Line 1 sets k already"),
        ("trades = ['gone.csv']", "Paths are relative to this file"),
        ("positions = 'exports/P*.csv'", "no file matches exports/P*.csv"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, words):
    with pytest.raises(SparseTrackError) as error:
        load(tmp_path, text)
    assert words in str(error.value)
    assert str(error.value).startswith(str(tmp_path / "account.toml"))


def test_a_missing_file_points_to_init():
    with pytest.raises(SettingError, match="sparsetrack init"):
        resolve_options("account.toml", {})


def test_only_typed_flags_are_given_even_at_their_defaults(capsys):
    assert typed() == {}
    flags = "--calendar XNYS --format csv --no-fractional --no-force --k 40 --cash-buffer 0"
    assert typed(*flags.split(), "--monthfirst") == {
        "calendar": "XNYS",
        "format": "csv",
        "fractional": False,
        "force": False,
        "k": "40",
        "cash_buffer": 0,
        "dayfirst": False,
    }
    assert typed("--force", "split") == {"force": "split"}
    assert typed("--exclude", "A", "--exclude", "B,C") == {"exclude": "B,C"}
    assert "only the last --exclude counts, and not A" in capsys.readouterr().err


def test_a_flag_that_drops_entries_of_a_list_says_which(tmp_path):
    write(tmp_path, "a.csv", TRADE.format(1))
    text = "exclude = ['AAA', 'BBB'] | keep = ['CCC'] | trades = 'a.csv' | [[position]] | max = 0.1"
    options = load(tmp_path, text, exclude="bbb,DDD", keep="CCC,EEE", trades=None, constraints=None)
    assert options.values["exclude"] == "bbb,DDD"
    dropped = {finding.subjects[0]: finding.subjects[1:] for finding in options.findings}
    assert len(dropped.pop("constraints")) == 1
    assert dropped == {"exclude": ("AAA",), "trades": ("a.csv",)}
    assert {finding.level for finding in options.findings} == {"warning"}


def test_cash_and_force_in_the_file_are_warned_of_unless_overridden(tmp_path):
    text = "cash = 2000 | force = ['old-export']"
    assert [f.subjects for f in load(tmp_path, text).findings] == [("cash",), ("force",)]
    assert load(tmp_path, text, cash=0, force=False).findings == ()


def test_a_history_is_every_match_but_a_repeated_download(tmp_path):
    shares = {"h 2023.csv": 1, "H 2024 (1).CSV": 2, "H 2024.CSV": 2, "roth.csv": 3, "old.csv": 4}
    paths = [write(tmp_path, f"x [1]/{name}", TRADE.format(n)) for name, n in shares.items()]
    tables = (
        "[[trades]] | file = 'x [1]/h*.csv' | name = 'Joint' | sheltered = false"
        " | [[trades]] | file = 'x [1]/roth*' | sheltered = true"
    )
    values = load(tmp_path, tables).values
    assert values["trades"] == {"Joint": [paths[1], paths[0]], "": [paths[3]]}
    assert values["sheltered"] == {paths[0]: False, paths[1]: False, paths[3]: True}
    assert load(tmp_path, tables, trades=[paths[3]]).values["sheltered"] == {paths[3]: True}

    plain = "trades = ['Own=x [1]/old.csv', 'x [1]/r*.csv'] | sheltered = ['x [1]/r*', 'Own']"
    values = load(tmp_path, plain).values
    assert values["trades"] == {"Own": [paths[4]], "": [paths[3]]}
    assert values["sheltered"] == {paths[3]: True, "Own": True}
    with pytest.raises(SettingError, match="matches both"):
        load(tmp_path, f"{tables} | [[trades]] | file = 'x [1]/*.csv'")


def test_a_flag_stays_relative_to_where_it_is_typed(tmp_path):
    options = load(tmp_path, "positions = 'none*.csv' | out = 'a.csv'", positions="p.csv", out="b")
    assert (options.get("positions"), options.path("out")) == ("p.csv", Path("b"))
