"""Which export a pattern picks, whatever the files' times say."""

import datetime
import os
import random

import pytest

from tests.samples import write
from zipline_sparsetrack.account.config.run_options import resolve_options
from zipline_sparsetrack.account.inputs import read_account_inputs
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.tables.options import ReadOptions

NOON = datetime.datetime(2024, 6, 3, 12).timestamp()
DAY = 24


def export(folder, name, hours=0.0, date=None, account="Individual ...123"):
    """Write an export that no other equals, saved so many hours after ``NOON``."""
    title = f'"Positions for account {account} as of 06:00 PM ET, {date}" | ' * bool(date)
    rows = f"Symbol,Quantity | AAA,{sum(map(ord, name))} | BBB,1"
    return saved(write(folder, f"exports/{name}", title + rows), hours)


def lots(folder, name, symbol, date):
    title = f'"{symbol} Lot Details for XXXX-0123 as of 06:00 PM ET, {date}"'
    rows = "Open Date,Quantity,Price,Cost/Share,Market Value,Cost Basis | 07/17/2023,1,$5,$4,$5,$4"
    return write(folder, f"lots/{name}", f"{title} |  | {rows}")


def saved(path, hours):
    os.utime(path, (NOON + 3600 * hours,) * 2)
    return path


def pick(folder, pattern="'exports/*'", **given):
    return resolve_options(write(folder, "account.toml", f"positions = {pattern}"), given)


@pytest.mark.parametrize(
    ("newest", "older"),
    [
        (("a.csv", 0, "2024/05/20"), ("b.csv", 5, "2024/05/13")),
        (("P_May-20-2024.csv", 0), ("P_Sep-20-2023.csv", 5)),
        (("P-2024-05-20-180000.csv", 0), ("P-2024-05-20-093000.csv", 5)),
        (("P (1).csv", 1, "2024/05/20"), ("P.csv", 0, "2024/05/20")),
        (("P.csv", 0, "2024/05/20"), ("P (1).csv", 1, "2024/05/13")),
        (("P (10).csv", 1), ("P (9).csv", 0)),
        (("a.csv", 0, "2024/05/20"), ("undated.csv", -20 * DAY)),
    ],
)
def test_the_newest_is_picked(tmp_path, newest, older):
    export(tmp_path, *older)
    expected = export(tmp_path, *newest)
    assert pick(tmp_path).values["positions"] == [expected]


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        (("P old.csv", 0), ("P new.csv", 0.0002), "times do not settle it"),
        (("P.csv", 1), ("P (1).csv", 0), "disagree"),
        (("P 2024Q1.csv", 1), ("P 2024Q2.csv", 0), "disagree"),
        (("a.csv", 0, "2024/05/20"), ("b.csv", 0, "2024/05/20"), "both are of 2024-05-20"),
        (("a.csv", 5, "2024/05/20"), ("b.csv", 0), "b.csv gives no date"),
        (("P 01-02-2024.csv", 5), ("P 01-03-2024.csv", 0), "dayfirst"),
        (("a.csv", 0, "2024/05/20"), ("b.csv", 0, "2099/05/20"), "yet to come"),
        (("a.csv", 0, "2024/05/20"), ("b.csv", 1, "2024/05/21", "Roth ...999"), "different acc"),
    ],
)
def test_a_doubt_is_refused(tmp_path, one, other, words):
    export(tmp_path, *one)
    export(tmp_path, *other)
    with pytest.raises(DataError, match=words):
        pick(tmp_path)


@pytest.mark.parametrize("seed", range(5))
def test_the_files_times_never_outweigh_their_dates(tmp_path, seed):
    rng = random.Random(seed)
    days, numbers = rng.sample(range(1, 29), 4), rng.sample(range(20), 4)
    paths = {
        day: export(tmp_path, f"P ({number}).csv", rng.uniform(0, 99), f"2024/02/{day:02}")
        for day, number in zip(days, numbers, strict=True)
    }
    assert pick(tmp_path).values["positions"] == [paths[max(days)]]


@pytest.mark.slow
def test_among_many_the_newest_is_found_even_with_the_oldest_time(tmp_path):
    for day in range(1, 26):
        export(tmp_path, f"P 2024-05-{day:02}.csv", DAY * (day - 34))
    assert "25 matches" in pick(tmp_path).findings[0].message
    newest = export(tmp_path, "P 2024-05-28.csv", -999 * DAY)
    assert pick(tmp_path).values["positions"] == [newest]


def test_the_note_has_the_file_the_count_and_the_age(tmp_path):
    export(tmp_path, "old.csv", 5, "2024/05/13")
    newest = export(tmp_path, "new.csv", 0, "2024/05/20")
    (note,) = pick(tmp_path).findings
    age = (datetime.date.today() - datetime.date(2024, 5, 20)).days
    assert (note.level, note.kind, note.subjects) == ("note", "export-file", (str(newest),))
    for words in ("exports/new.csv", "of 2 matches", f"{age:,} days", "old.csv was saved later"):
        assert words in note.message
    export(tmp_path, "plain.csv")
    assert "saved on 2024-06-03" in pick(tmp_path, "'exports/plain.csv'").findings[0].message
    assert pick(tmp_path, positions=newest).findings == ()


def test_a_broken_export_matters_only_if_it_may_be_the_newest(tmp_path):
    good = export(tmp_path, "P 2024-05-20.csv")
    write(tmp_path, "exports/P 2024-05-13.csv", "<html>")
    assert pick(tmp_path).values["positions"] == [good]
    broken = write(tmp_path, "exports/P 2024-05-27.csv", "<html>")
    assert pick(tmp_path).values["positions"] == [broken]


def test_our_own_files_and_unfinished_downloads_never_match(tmp_path):
    good = export(tmp_path, "P.csv")
    write(tmp_path, "exports/any name.csv", "symbol,side,shares,price,value | AAA,buy,1,2,2")
    for name in ("exports/~$P.csv", "exports/._P.csv", "exports/P.csv.part", "history/1/P.csv"):
        write(tmp_path, name, "symbol,shares | ZZZ,1")
    assert pick(tmp_path, "'**/*'").values["positions"] == [good]
    with pytest.raises(SettingError, match="would overwrite"):
        pick(tmp_path, out=good)


def test_a_pattern_of_lots_takes_each_stocks_newest_file(tmp_path):
    held = export(tmp_path, "P.csv", 0, "2024/05/20")
    lots(tmp_path, "1.csv", "AAA", "05/13/2024")
    both = [lots(tmp_path, f"{s}.csv", s, "05/20/2024") for s in ("AAA", "BBB")]
    options = pick(tmp_path, "['exports/*.csv', 'lots/*.csv']")
    assert options.values["positions"] == [held, *both]
    assert [finding.level for finding in options.findings] == ["note", "note"]
    assert pick(tmp_path, "['exports/*.csv', 'lots']").findings[-1].level == "warning"

    lots(tmp_path, "sold.csv", "CCC", "05/13/2024")
    with pytest.raises(DataError, match=r"sold\.csv are older"):
        pick(tmp_path, "'lots/*.csv'")
    lots(tmp_path, "last.csv", "AAA", "05/21/2024")
    with pytest.raises(DataError, match="only the lots of AAA"):
        pick(tmp_path, "'*/*.csv'")


def _positions_and_lots(folder):
    options = pick(folder, "['exports/*', 'lots/*.csv']")
    assert {finding.level for finding in options.findings} == {"note"}
    return read_account_inputs(options.values["positions"], None, None, ReadOptions()).positions


def test_the_lots_of_a_stock_that_the_positions_show_to_be_sold_are_left_out(tmp_path):
    export(tmp_path, "a.csv", date="2024/05/20")
    assert _positions_and_lots(tmp_path).lots.empty  # A first run has no file of lots yet.
    lots(tmp_path, "old.csv", "GONE", "02/13/2024")
    lots(tmp_path, "new.csv", "BBB", "05/20/2024")
    positions = _positions_and_lots(tmp_path)
    assert (list(positions.shares.index), list(positions.lots.symbol)) == (["AAA", "BBB"], ["BBB"])
    assert [f.subjects for f in positions.findings if f.kind == "sold-lots"] == [("GONE",)]


def test_lots_alone_do_not_stand_in_for_positions_that_are_missing(tmp_path):
    lots(tmp_path, "new.csv", "BBB", "05/20/2024")
    with pytest.raises(DataError, match="no file matches exports"):
        _positions_and_lots(tmp_path)
