"""Every reading option, on every public reader, either changes the result or warns."""

from dataclasses import fields

import pytest

from tests.samples import write
from zipline_sparsetrack import read_positions, read_prices, read_trades, read_weights
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackWarning
from zipline_sparsetrack.market.folder import read_market
from zipline_sparsetrack.tables.options import ReadOptions

# Each reader, with the part of its result that an option must change.
READERS = {
    "read_prices": lambda path, **options: read_prices(path, **options).returns(),
    "read_market": lambda path, **options: read_market(path, **options).prices.returns(),
    "read_weights": read_weights,
    "read_positions": lambda path, **options: read_positions(path / "a.csv", **options).lots,
    "read_trades": lambda path, **options: read_trades(path / "a.csv", **options).trades,
}
VALUES = {
    "calendar": "XLON",
    "dayfirst": True,
    "decimal": ",",
    "encoding": "cp1251",
    "close": "adjusted",
    "columns": {"symbol": "Fonds"},
    "index": "B",
}
KINDS = {"read_weights": "weights", "read_positions": "positions", "read_trades": "trades"}


def long_table(header, *days):
    return " | ".join([header, *(f"{day},{row}" for day in days for row in ("A,10", "B,30"))])


def market_samples(amount):
    """Return, for each option, a table whose reading depends on it."""
    header, days = f"date,symbol,{amount}", ("2024-03-11", "2024-03-12")
    return {
        # Midnight in London, which is the evening before in UTC.
        "calendar": long_table(header, "2024-06-10T23:00:00Z", "2024-06-11T23:00:00Z"),
        "dayfirst": long_table(header, "01/02/2024", "02/02/2024"),
        "decimal": f"date,symbol,{amount} | {days[0]},A,1.100 | {days[1]},A,2 | {days[0]},B,3",
        # This byte is the euro sign in cp1251, and a letter in the default code page.
        "encoding": f"date,symbol,{amount} | {days[0]},A,1 | {days[1]},A,2\x88 | {days[1]},B,3",
        "columns": long_table(f"date,Fonds,{amount}", *days),
    }


PRICES = market_samples("close") | {
    "close": "date,close,dividend | 2024-03-11,10,0 | 2024-03-12,9,1",
    "index": long_table("date,symbol,close", "2024-03-11", "2024-03-12"),
}
SAMPLES = {
    "read_prices": PRICES,
    "read_market": PRICES,
    "read_weights": market_samples("weight"),
    "read_positions": {
        "dayfirst": "symbol,shares,acquired,basis | A,4,01/02/2019,900",
        "decimal": "symbol,shares,acquired,basis | A,4.000,2019-01-02,900",
        "encoding": "symbol,shares,acquired,basis | A,4,2019-01-02,900\x88",
        "columns": "Fonds,shares,acquired,basis | A,4,2019-01-02,900",
    },
    "read_trades": {
        "dayfirst": "date,symbol,shares,price | 01/02/2019,A,4,9",
        "decimal": "date,symbol,shares,price | 2019-01-02,A,4.000,9",
        "encoding": "date,symbol,shares,price | 2019-01-02,A,4,9\x88",
        "columns": "date,Fonds,shares,price | 2019-01-02,A,4,9",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("option", [option.name for option in fields(ReadOptions)])
@pytest.mark.parametrize("reader", READERS)
def test_an_option_acts_or_warns(reader, option, tmp_path):
    """An option needs either a sample in which it acts, or a warning from the reader."""
    read, samples = READERS[reader], SAMPLES[reader] | {"layout": SAMPLES[reader]["columns"]}
    text = f'kind = "{KINDS.get(reader, "prices")}" | [columns] | Fonds = "symbol"'
    given = {option: (VALUES | {"layout": write(tmp_path, "own.toml", text)})[option]}
    if option in samples:
        write(tmp_path, "a.csv", samples[option], "latin-1")
        result = read(tmp_path, **given)
        assert len(result)
        try:
            without = read(tmp_path)
        except DataError:
            without = None  # the option is what makes the file readable
        assert not result.equals(without)
    else:
        write(tmp_path, "a.csv", samples["columns"].replace("Fonds", "symbol"))
        with pytest.warns(
            SparseTrackWarning, match=f"{option} has no effect on {reader}"
        ) as caught:
            result = read(tmp_path, **given)
        assert result.equals(read(tmp_path))
        assert [warning.filename for warning in caught] == [__file__]


def test_an_index_file_outside_a_market_folder_is_ignored_with_a_warning(tmp_path):
    for name in ("A.csv", "SPY.csv"):
        path = write(tmp_path, name, "date,close | 2024-03-11,10")
    with pytest.warns(SparseTrackWarning, match="no market folder, so it is ignored"):
        assert list(read_prices(tmp_path, index=path).bars) == ["A", "SPY"]


@pytest.mark.parametrize("reader", READERS)
def test_a_misspelt_option_names_the_near_match(reader, tmp_path):
    with pytest.raises(SettingError, match=r"day_first\. Did you mean dayfirst\?") as raised:
        READERS[reader](tmp_path, day_first=True)
    assert isinstance(raised.value, TypeError)  # which is what earlier releases raised
