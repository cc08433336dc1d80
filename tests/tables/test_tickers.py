"""Files that list tickers."""

import pytest

from tests.samples import write
from zipline_sparsetrack import read_weights
from zipline_sparsetrack.errors import DataError, SparseTrackWarning
from zipline_sparsetrack.tables.tickers import read_tickers


@pytest.mark.parametrize(
    "text",
    [
        "AAA | na | BRK.B | AAA",
        "AAA, NA, BRK.B",
        "# never these, ever | AAA NA  # two on a line |  | BRK.B",
        "Ticker | AAA | NA | BRK.B",
        "My list | Name;Symbol | A Corp;AAA | N Corp;NA | B Inc;BRK.B | Made by me",
    ],
)
def test_lists_of_tickers(tmp_path, text):
    assert read_tickers(write(tmp_path, "list.txt", text, "utf-16")) == ["AAA", "NA", "BRK.B"]


def test_a_name_is_not_taken_for_tickers(tmp_path):
    with pytest.raises(DataError, match='row 2: expected a ticker, got "APPLE INC"'):
        read_tickers(write(tmp_path, "list.txt", "AAA | Apple Inc"))


@pytest.mark.parametrize(
    "text",
    [
        "AAA,AAA HOLDINGS INC | LOW,LOWE COS | BRK.B,B CORP",
        "1,Aaa,AAA,Energy | 2,Lowe,LOW,Retail | 3,Bee,BRK.B,Insurance",
        "AAA,Aaa | LOW,Lowe | BRK.B,Bee",
        "Company Name,Industry,Symbol,ISIN Code | A,X,AAA,IN1 | L,X,LOW,IN2 | B,X,BRK.B,IN3",
    ],
)
def test_lists_with_names(tmp_path, text):
    path = write(tmp_path, "list.csv", text)
    assert read_tickers(path) == ["AAA", "LOW", "BRK.B"]
    with pytest.warns(SparseTrackWarning, match="equal weight"):
        assert list(read_weights(path)) == ["AAA", "BRK.B", "LOW"]
