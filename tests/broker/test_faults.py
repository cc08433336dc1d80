"""Brokers' files that are easy to misread, as they are and as people save them again."""

import pandas as pd
import pytest

from tests.samples import RESAVED, only, resave, subjects, warned
from zipline_sparsetrack import read_positions
from zipline_sparsetrack.errors import DataError

SHARES = {"AAA": 10, "BBB": 25.5}


@pytest.fixture(params=RESAVED)
def fault(request, tmp_path):
    """Return a function that gives a sample's path, after saving it again in one way."""
    return lambda name: resave(only(name), request.param, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cash", "lots"),
    [
        ("ibkr_long_open_positions_with_cash", 1234.56, ["2023-07-07", "2021-10-05", "2022-02-14"]),
        ("ibkr_flex_lots", 0, ["2023-07-07", "2021-10-05", "2022-02-14"]),
        ("etrade_lot_rows", 1234.56, ["2015-02-09", "2015-05-15", "2015-05-15"]),
        ("ibkr_flex_sections", 1234.56, []),
        ("merrill_sweep", 1234.56, []),
        ("fidelity_statement", 1234.56, []),
    ],
)
def test_brokers(fault, name, cash, lots):
    positions = read_positions(fault(name))
    assert (positions.shares.to_dict(), positions.cash) == (SHARES, cash)
    assert warned(positions) == (set() if cash else {"cash"})
    assert list(positions.lots.acquired) == list(pd.to_datetime(lots))
    assert list(positions.lots.basis) == ([2400, 3600, 1275] if lots else [])


def test_a_statement_without_its_cash_report(tmp_path):
    text = only("ibkr_long_open_positions_with_cash").read_text().partition("Cash Report")[0]
    (tmp_path / "U.csv").write_text(text)
    positions = read_positions(tmp_path / "U.csv")
    assert (positions.shares.to_dict(), positions.cash) == (SHARES, 0)
    assert subjects(positions.findings, "cash", "warning") == {"U.csv"}


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("schwab_realized_as_positions", "realised sales"),
        ("degiro_portfolio", "tickers, got ISINs"),
    ],
)
def test_what_is_refused_as_positions(fault, name, error):
    with pytest.raises(DataError, match=error):
        read_positions(fault(name))
