import pytest

from zipline_sparsetrack._base import symbols


@pytest.mark.parametrize("spelling", ["BRK.B", "BRK-B", "BRK/B", "BRK B"])
def test_a_share_class_is_written_as_each_party_wants_it(spelling):
    assert symbols.match_symbols([spelling], ["BRKB", "BRK"]) == {spelling: "BRKB"}
    assert symbols.dotted(spelling) == "BRK.B"
    assert symbols.yahoo_spellings(spelling, "") == ["BRK-B"]
    assert symbols.ibkr_symbol(spelling, "USD") == "BRK B"


def test_the_usual_spelling_comes_first():
    assert symbols.usual_first(["BRKB", "BRK-B", "BRK.B"]) == ["BRK.B", "BRK-B", "BRKB"]


def test_a_retired_symbol_gives_back_its_ticker():
    assert symbols.former_ticker(symbols.retired_symbol("BF.B", 2013)) == "BF.B"
    assert symbols.former_ticker("BF.B") is None


@pytest.mark.parametrize(
    ("ticker", "suffix", "expected"),
    [
        ("BRK.B", "", ["BRK-B"]),
        ("BFB", "", ["BFB", "BF-B"]),
        ("VOD.L", "", ["VOD.L", "VOD-L"]),
        ("BP.", ".L", ["BP.L"]),
        ("BT.A", ".L", ["BT-A.L"]),
    ],
)
def test_yahoos_spellings(ticker, suffix, expected):
    assert symbols.yahoo_spellings(ticker, suffix) == expected


@pytest.mark.parametrize("text", ["AAA*", "AAA **", "*AAA", "AAA†", "AAA¹", "AAA (1)", "aaa[b]"])
def test_footnote_marks(text):
    assert symbols.clean_ticker(text) == "AAA"
