"""A file of attributes: as people save it, in a market folder, and in a bundle."""

import pandas as pd
import pytest

from tests.plugin.bundling import write_folder
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market import read_market, read_prices
from zipline_sparsetrack.market.constituents.attributes import read_attributes
from zipline_sparsetrack.plugin.bundle.ingest import ingest_folder
from zipline_sparsetrack.plugin.bundle.metadata import read_stored_attributes
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.tables.options import ReadOptions

PLAIN = "date,symbol,carbon,country\n2019-12-31,AAA,1234.5,NA\n2019-12-31,BBB,,US\n"


def read(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_attributes(tmp_path / "a.csv", ReadOptions(**options))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PLAIN, {}),
        (PLAIN + "2019-12-31,AAA,1234.5,NA\n" + PLAIN, {}),
        (
            "\ufeffOur scores;;;\n;;;\nTicker;As of;Carbon;Country\naaa;31.12.2019;1.234,5;NA\n"
            "BBB US Equity;31.12.2019;#N/A;US\n;;;\n",
            {},
        ),
        (
            'DATE,TICKER,CARBON,COUNTRY,A,B,C,D,E,F,G,H\n12/31/2019,AAA,"1,234.50",NA\n'
            "12/31/2019,BBB,n/a,US\n",
            {},
        ),
        (
            PLAIN.replace("date,symbol", "known,id"),
            {"columns": {"date": "known", "symbol": "id"}},
        ),
    ],
)
def test_a_file_is_read_however_it_was_saved(tmp_path, text, options):
    attributes, day = read(tmp_path, text, **options), pd.Timestamp("2019-12-31")
    assert attributes.column("carbon", True).dropna().to_dict() == {(day, "AAA"): 1234.5}
    assert attributes.column("country", False).to_dict() == {(day, "AAA"): "NA", (day, "BBB"): "US"}


def test_what_is_left_out_or_could_surprise_is_noted(tmp_path):
    attributes = read(tmp_path, "symbol,yield,gics\nAAA,2.5%,10.0\nBBB,1%,10\nSource: our desk\n")
    assert list(attributes.column("yield", True)) == [2.5, 1]
    assert list(attributes.column("gics", False)) == ["10", "10"]
    notes = {f.kind: f.message for f in attributes.findings if f.level == "note"}
    assert "row 4" in notes["skipped"]
    assert "5% is read as 5" in notes["numbers"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,carbon\nApple,1\n", "expected a symbol column.*--columns"),
        ("symbol,carbon\nAAA,1\nBBB,high\n", 'row 3: expected a number under "carbon", got "high"'),
        ("symbol,year,carbon\nAAA,2019,1\nAAA,2020,2\n", "rows 2 and 3: AAA.*--columns date=NAME"),
        (PLAIN + "2019-12-31,AAA,7,NA\n", "rows 2 and 4: AAA appears twice on 2019-12-31"),
        (PLAIN + "soon,CCC,7,US\n", "row 4: expected a date"),
        ("symbol,carbon,carbon\nAAA,1,2\n", 'expected one "carbon" column'),
    ],
)
def test_a_bad_file_is_refused_with_its_row(tmp_path, text, message):
    with pytest.raises(DataError, match=f"a.csv.*{message}"):
        read(tmp_path, text).column("carbon", True)


@pytest.mark.parametrize("flat", [False, True])
def test_a_folders_attributes_are_no_prices_and_check_describes_them(tmp_path, capsys, flat):
    write_folder(tmp_path)
    if flat:
        (tmp_path / "prices" / "AAA.csv").rename(tmp_path / "AAA.csv")
        (tmp_path / "prices").rmdir()
    (tmp_path / "Attributes.csv").write_text("symbol,price,country\nAAA,,US\nBBB,2,US\n")
    assert list(read_prices(tmp_path).bars) == ["AAA"]
    assert main(["check", str(tmp_path)]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert '"price": numbers from 2 to 2. No latest value for AAA.' in said
    assert '"country": 1 label, such as US.' in said


def test_prices_in_a_file_called_attributes_are_still_prices(tmp_path):
    (tmp_path / "attributes.csv").write_text("date,symbol,close\n2020-01-02,AAA,1\n")
    market = read_market(tmp_path)
    assert (list(market.prices.bars), market.attributes) == (["AAA"], None)


@pytest.mark.slow
def test_a_bundle_keeps_the_attributes_wherever_its_folder_was(tmp_path):
    for name in ("here", "there"):
        (write_folder(tmp_path / name) / "attributes.csv").write_text(PLAIN + "Source: our desk\n")
        ingest_folder(tmp_path / name, name)
    assert open_bundle("here").fingerprint == open_bundle("there").fingerprint
    stored = read_stored_attributes(open_bundle("here").data.asset_finder)
    original = read_market(tmp_path / "here").attributes.read()
    pd.testing.assert_frame_equal(stored.labels, original.labels)
    pd.testing.assert_frame_equal(stored.numbers, original.numbers)
    assert stored.findings == original.findings
    with pytest.raises(DataError, match=r"attributes.csv, row 3.*ingest the bundle again"):
        stored.column("country", True)


@pytest.mark.slow
@pytest.mark.parametrize("names", [["attributes.xlsx"], ["attributes.csv", "attributes.txt"]])
def test_unusable_attributes_stop_only_a_run_that_uses_them(tmp_path, capsys, names):
    for name in names:
        (write_folder(tmp_path) / name).write_bytes(b"PK\x03\x04 and nothing more")
    assert main(["check", str(tmp_path)]) == 0
    assert "note: No constraint or alpha can use" in capsys.readouterr().out
    ingest_folder(tmp_path, "broken")
    with pytest.raises(DataError, match=r"could not be read.*attributes"):
        read_stored_attributes(open_bundle("broken").data.asset_finder)
