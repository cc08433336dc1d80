"""A file as people and spreadsheets save it reads as the clean one does, or says why not."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.samples import messages, random_bars, write
from zipline_sparsetrack import read_prices, read_weights
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.tables import size_limits

CLEAN = "Date,Close,Volume\n2024-03-11,1200.5,1000\n2024-03-12,1212.25,2500000\n2024-03-13,999,0\n"
DAYS = ["2024-03-11", "2024-03-12", "2024-03-13"]


def rows(*cells, header="Date,Close,Volume", delimiter=","):
    lines = [delimiter.join(row) for row in zip(DAYS, *cells, strict=True)]
    return "\n".join([header.replace(",", delimiter), *lines])


def assert_clean(path, **options):
    bars = read_prices(path, **options).bars["AAA"]
    assert list(bars.index.strftime("%Y-%m-%d")) == DAYS
    assert list(bars.close) == [1200.5, 1212.25, 999]
    assert list(bars.volume) == [1000, 2500000, 0]


SAVED = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "capitals": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.split()),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "titles": 'Prices of AAA\nDate:,2024-03-15\n"Made, by hand"\n\n' + CLEAN,
    "footers": CLEAN + "Total,3411.75,2501000\n\nSource: someone, March 15, 2024\n",
    "units": CLEAN.replace("Volume\n", "Volume\n,USD,USD\n"),
    "joined files": CLEAN + CLEAN,
    "newest first": "\n".join([CLEAN.split()[0], *CLEAN.split()[:0:-1]]),
    "named units": CLEAN.replace("Close", "Close (USD)"),
    "german": rows(
        ["1.200,5", "1.212,25", "999"],
        ["1.000", "2.500.000", "0"],
        header="Datum,Schlusskurs,Volumen",
        delimiter=";",
    ),
    "french": rows(
        ["1\u202f200,5 €", "1\xa0212,25 €", "999 €"], ["1 000", "2,5M", "0"], delimiter=";"
    ),
    "swiss": rows(["CHF 1'200.5", "1'212.25", "999"], ["1'000", "2'500'000", "0"], delimiter=";"),
    "dollars": rows(['"$1,200.50"', '"$1,212.25"', "$999"], ['"1,000"', '"25,00,000"', "0"]),
    "quoted decimal commas": rows(['"1200,5"', '"1212,25"', "999"], ["1.000", "2500000", "0"]),
    "exponents": rows(["1.2005E+03", "1212.25", "\uff19\uff19\uff19"], ["1K", "2.5e6", "0.0"]),
}


@pytest.mark.parametrize("how", SAVED)
def test_resaved_file(tmp_path, how):
    assert_clean(write(tmp_path, "AAA.csv", SAVED[how]))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
)
def test_encodings(tmp_path, encoding):
    assert_clean(write(tmp_path, "AAA.csv", "Société Générale ©\n" + CLEAN, encoding))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%Y", "%d%b%Y"),
        *('"%B %d, %Y"', "%a %d %b %Y", "%Y年%m月%d日", "%m/%d/%Y 4:00 PM", "%d/%m/%Y 00:00"),
        *("%Y-%m-%dT00:00:00.000Z", "%Y-%m-%d 00:00:00+09:00", "%Y-%m-%d 23:00:00-04:00"),
    ],
)
def test_date_spellings(tmp_path, spelling):
    text = CLEAN
    for day in DAYS:
        text = text.replace(day, pd.Timestamp(day).strftime(spelling))
    assert_clean(write(tmp_path, "AAA.csv", text))


@pytest.mark.parametrize(
    ("first", "step"), [(45362, 1), (1710115200, 86400), (1710115200000, 864e5)]
)
def test_dates_as_numbers(tmp_path, first, step):
    text = CLEAN
    for number, day in enumerate(DAYS):
        text = text.replace(day, str(int(first + number * step)))
    assert_clean(write(tmp_path, "AAA.csv", text))


@pytest.mark.slow
def test_hong_kong_midnight_saved_in_utc(tmp_path):
    path = write(tmp_path, "A.csv", "date,close | 2024-03-10 16:00:00+00:00,1")
    assert read_prices(path, calendar="XHKG").bars["A"].index[0] == pd.Timestamp("2024-03-11")


@pytest.mark.parametrize("seed", range(3))
def test_the_fast_path_agrees_with_the_general_parser(tmp_path, seed):
    bars, _ = random_bars(seed)
    bars.iloc[5, 1] = np.nan
    plain = write(tmp_path, "plain/A.csv", bars.to_csv().strip())
    text = bars[::-1].to_csv(sep=";", decimal=",", date_format="%d.%m.%Y") + "Source: a test"
    ornate = write(tmp_path, "ornate/A.csv", text, "utf-16")
    pd.testing.assert_frame_equal(
        read_prices(plain).bars["A"], read_prices(ornate).bars["A"], check_exact=True
    )


class TestAmbiguousDates:
    TWO = "date,close | 03/04/2024,1 | 03/05/2024,2"

    def first(self, path, **options):
        return f"{read_prices(path, **options).bars['A'].index[0]:%m-%d}"

    def test_asks_for_a_flag(self, tmp_path):
        path = write(tmp_path, "A.csv", self.TWO)
        with pytest.raises(DataError, match=r"03/04/2024.*--monthfirst or --dayfirst"):
            read_prices(path)
        assert (self.first(path, dayfirst=True), self.first(path, dayfirst=False)) == (
            "04-03",
            "03-04",
        )

    @pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
    def test_the_calendar_decides_a_run_of_sessions(self, tmp_path, spelling):
        lines = [f"{day:{spelling}},1" for day in pd.bdate_range("2024-03-04", "2024-03-12")]
        assert self.first(write(tmp_path, "A.csv", " | ".join(["date,close", *lines]))) == "03-04"

    def test_later_files_decide_it_unless_they_disagree(self, tmp_path):
        write(tmp_path, "A.csv", self.TWO)
        write(tmp_path, "B.csv", "date,close | 13/03/2024,1")
        assert self.first(tmp_path) == "04-03"
        assert "A.csv: dates read day first" in messages(read_prices(tmp_path).findings, "dates")
        write(tmp_path, "C.csv", "date,close | 03/13/2024,1")
        with pytest.raises(DataError, match="--dayfirst"):
            read_prices(tmp_path)

    def test_a_column_that_proves_its_order_ignores_the_flag(self, tmp_path):
        assert (
            self.first(write(tmp_path, "A.csv", self.TWO + " | 03/13/2024,3"), dayfirst=True)
            == "03-04"
        )

    def test_firsts_of_months_are_not_taken_for_days_of_january(self, tmp_path):
        lines = [f"01/{month:02}/2023,A,1" for month in (3, 4, 5, 6)]
        with pytest.raises(DataError, match="--dayfirst"):
            read_weights(write(tmp_path, "w.csv", " | ".join(["date,symbol,weight", *lines])))


def test_an_ambiguous_number_asks_for_a_flag(tmp_path):
    path = write(tmp_path, "A.csv", "date;close | 2024-03-11;1,234")
    with pytest.raises(DataError, match=r'row 2.*"1,234".*--decimal'):
        read_prices(path)
    closes = [read_prices(path, decimal=mark).bars["A"].close.iloc[0] for mark in ".,"]
    assert closes == [1234, 1.234]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (CLEAN.replace("2024-03-12", "n/a"), 'row 3: expected a date under "Date", got "n/a"'),
        (CLEAN.replace("2024-03-13", "2024-02-30"), "row 4: expected a date"),
        (CLEAN.replace("2024-03-13", "0204-03-13"), "row 4: expected a date from 1900"),
        ("Title\n\n" + CLEAN.replace("999", "about 9"), 'row 6: expected a number under "Close"'),
        (CLEAN.replace("999", "inf"), "row 4: expected a finite number"),
        (CLEAN.replace("999", "-999"), "row 4: expected a price above 0"),
        (CLEAN.replace("1212.25", "1,212.25"), "row 3: expected 3 cells"),
        (CLEAN.replace("1212.25", '"1212,25"'), "row 3: expected a number"),
        (CLEAN.replace("1000", '"1000'), "quotation mark is never closed"),
        (CLEAN.replace("Volume", "Close"), 'expected one "Close" column'),
        (CLEAN.replace("Close", "High"), "expected a date column and a close column"),
        (CLEAN.replace("Close", "Fin"), "expected a date column and a close column"),
        ("date,close | 03/13/2024,1 | 03/14/2024,1 | 15/03/2024,1", "row 4: expected a date"),
        ("Date,Dividends | 2024-03-11,0.5", "expected a date column and a close column"),
        ("Date,Close", "expected prices, got none"),
        ("", "expected prices, got none"),
        ("<!DOCTYPE html>", "got a web page"),
        ("a\0b,cdefghijklmnop", "expected text"),
        ("PAR1 and no more", "cannot be read as Parquet"),
        ("PK\3\4 and no more", "cannot be unpacked"),
    ],
)
def test_errors_name_the_file_and_the_row(tmp_path, text, error):
    with pytest.raises(DataError, match=rf"AAA\.csv.*{error}"):
        read_prices(write(tmp_path, "AAA.csv", text))


def test_a_download_that_broke_off_loses_its_last_row(tmp_path):
    (tmp_path / "AAA.csv").write_text(CLEAN + "2024-03-14,10")
    assert_clean(tmp_path)
    assert messages(read_prices(tmp_path).findings, "cut-short", "warning")


@pytest.mark.parametrize("option", [{"decimal": ";"}, {"encoding": "hex"}, {"close": "raw"}])
def test_bad_options(tmp_path, option):
    with pytest.raises(SettingError, match=next(iter(option))):
        read_prices(tmp_path, **option)


class TestLimits:
    def test_a_huge_file_is_not_opened(self, tmp_path):
        with (tmp_path / "A.csv").open("wb") as file:
            file.truncate(size_limits.MAX_BYTES + 1)  # sparse, so it takes no room
        with pytest.raises(DataError, match="at most 8,000,000,000 bytes"):
            read_prices(tmp_path)

    def test_archives_that_unpack_to_too_much(self, tmp_path):
        zeros = b"0" * (size_limits.SMALL_BYTES + 1)
        (tmp_path / "A.csv.gz").write_bytes(gzip.compress(zeros))
        with zipfile.ZipFile(tmp_path / "A.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
            book.writestr("[Content_Types].xml", zeros)
        for path in tmp_path.iterdir():
            with pytest.raises(DataError, match="bytes once unpacked"):
                read_prices(path)

    def test_too_many_symbols(self, tmp_path):
        names = [f"S{number}" for number in range(size_limits.MAX_SYMBOLS + 1)]
        long = "date,symbol,close\n" + "\n".join(f"2024-03-11,{name},1" for name in names)
        wide = f"date,{','.join(names)}\n2024-03-11{',1' * len(names)}"
        for text in (long, wide):
            with pytest.raises(DataError, match="at most 50,000 symbols"):
                read_prices(write(tmp_path, "prices.csv", text))
