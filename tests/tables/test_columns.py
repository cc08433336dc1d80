"""Columns that the user names with the option ``columns``."""

import pytest

from tests.samples import LAYOUTS, write
from zipline_sparsetrack import read_prices
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.folder import read_market


def test_one_set_of_names_serves_a_whole_folder(tmp_path):
    write(tmp_path, "prices/A.csv", "Titel | Dag;Last;Slot | 2024-03-11;9;1,5 | 2024-03-12;9;3,0")
    write(tmp_path, "index.csv", "Dag,Stand,Omzet | 2024-03-11,7,1 | 2024-03-12,8,1")
    write(tmp_path, "weights.csv", "Fonds,Weging,Dag | A,3,2024-03-11 | B,1,2024-03-11")
    write(tmp_path, "sectors.csv", "Branche,Fonds | Olie,A")
    columns = {"date": "Dag", "close": ["slot", "Stand"], "ticker": "Fonds"}
    market = read_market(tmp_path, columns=columns | {"weight": "Weging", "sector": "Branche"})
    assert (list(market.prices.closes().A), list(market.index)) == ([1.5, 3], [7, 8])
    assert (market.weights.A.iloc[0], market.sectors.A) == (0.75, "Olie")


@pytest.mark.parametrize(
    ("columns", "error"),
    [
        ({"clsoe": "X"}, "Did you mean close"),
        ({"close": ""}, "a column's name"),
        ({"close": "X", "open": "x"}, "both close and open"),
        ("close=X", "expected a dict"),
    ],
)
def test_invalid_names_are_refused(columns, error):
    with pytest.raises(SettingError, match=error):
        read_prices(LAYOUTS / "tiingo", columns=columns)


def test_unknown_bars_are_not_a_column_for_each_company(tmp_path):
    rows = "2024-03-11,10,10.4,9.9,10.2 | 2024-03-12,10.2,10.3,10,10.1"
    with pytest.raises(DataError, match="--columns"):
        read_prices(write(tmp_path, "A.csv", f"Dato,Åpning,Høyeste,Laveste,Sluttkurs | {rows}"))
    assert len(read_prices(write(tmp_path, "A.csv", f"date,a,b,c,d | {rows}")).bars) == 4
