"""Blank weights, and tickers that two companies share."""

import pytest

from tests.samples import write
from zipline_sparsetrack import read_weights
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.market.folder import read_market

STOCKS = ["A", "B", "C", "D", "E", "F", "G"]  # more than a message names
DAYS = ("2024-03-11", "2024-03-12")


@pytest.fixture
def blank(tmp_path):
    """Return a function that reads a market with these weights, and gives its blank stocks."""
    symbols = ["KEPT", *STOCKS]
    rows = [f"{day},{symbol},10" for day in DAYS for symbol in symbols]
    write(tmp_path, "prices.csv", " | ".join(["date,symbol,close", *rows]))

    def read(*lines):
        write(tmp_path, "weights.csv", " | ".join(lines))
        return blank_stocks(read_market(tmp_path))

    return read


def blank_stocks(market):
    return [
        stock for each in market.findings if each.kind == "no-weight" for stock in each.subjects
    ]


@pytest.mark.parametrize(
    ("columns", "full", "empty"),
    [
        ("weight", "1", ""),
        ("weight", "1", "-"),
        ("market cap", "1", "n/a"),
        ("market value", "1", ""),
        ("weight,market value", "1,5", ","),
        ("shares,price", "1,5", ",5"),
        ("shares,price", "1,5", "1,"),
    ],
)
def test_every_blank_in_a_long_table_is_reported(blank, columns, full, empty):
    rows = [f"{DAYS[1]},{stock},{empty}" for stock in STOCKS]
    assert blank(f"date,symbol,{columns}", f"{DAYS[1]},KEPT,{full}", *rows) == STOCKS


@pytest.mark.parametrize(
    ("before", "last", "expected"),
    [
        ("0.5,0.3,0.2,", "0.51,0.29,,", ["B"]),  # the last row no longer sums to 1
        ("50,30,20,", "51,,,", ["A", "B"]),
        ("500,300,200,0", "510,290,,0", ["B"]),  # a non-member is written as 0
        ("0.5,0.3,0.2,", "0.6,0.4,,", []),  # B left the index
        ("0.5,0.3,0.2,", "0.5,0.3,,0.2", []),  # C replaced B
        ("0.5,0.3,0.2,", "0.5,0.3,0,", []),
        ("500,300,200,", "510,290,,", []),  # market caps have no total that could tell
    ],
)
def test_a_blank_in_a_wide_table_is_reported_unless_it_may_be_an_exit(
    blank, before, last, expected
):
    assert blank("date,KEPT,A,B,C", f"{DAYS[1]},{last}", f"{DAYS[0]},{before}") == expected


def test_a_stock_whose_market_cap_stops_is_reported(tmp_path):
    rows = [f"2024-01-31,{symbol},10,100" for symbol in ("A", "B", "C", "DELISTED")]
    rows += ["2024-02-29,A,10,100", "2024-02-29,B,10,", "2024-02-29,C,10,"]
    write(tmp_path, "prices.csv", " | ".join(["date,symbol,close,market cap", *rows]))
    assert blank_stocks(read_market(tmp_path)) == ["B", "C"]
    write(tmp_path, "members.csv", "A | B")
    assert blank_stocks(read_market(tmp_path)) == ["B"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("M,M & CO,USD,1 | M,M KGAA,EUR,2", {"A": 0.25, "M": 0.25, "M.MKGAA": 0.5}),
        ("M,MAY INC,USD,1.5 | M,MAR INC,USD,1.5", {"A": 0.25, "M": 0.375, "M.MARINC": 0.375}),
        ("M,M INC,USD,2 | M,M INC WHEN ISSUED,USD,1", {"A": 0.25, "M": 0.75}),
    ],
)
def test_who_keeps_a_shared_ticker(tmp_path, rows, expected):
    path = write(tmp_path, "w.csv", f"Ticker,Name,Currency,Weight | A,A INC,USD,1 | {rows}")
    with pytest.warns(SparseTrackWarning, match="same ticker|listed twice"):
        assert read_weights(path).iloc[0].to_dict() == expected
