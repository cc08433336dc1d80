"""Shares and cash, from each broker's export and from plain lists."""

import pytest

from tests.samples import only, subjects, write
from zipline_sparsetrack import read_positions
from zipline_sparsetrack.errors import DataError

ACCOUNT = ({"AAA": 10, "BBB": 25.5}, 1234.56)
BROKERS = ["fidelity", "schwab", "schwab_all_accounts", "vanguard", "ibkr_activity"]


def account(path):
    positions = read_positions(path)
    return positions.shares.to_dict(), positions.cash


def with_rows(tmp_path, broker, before, *rows):
    """Return a broker's sample with rows put in above the first line that holds ``before``."""
    lines = only(broker).read_text("utf-8").split("\n")
    at = next(number for number, line in enumerate(lines) if before in line)
    return write(tmp_path, "positions.csv", "\n".join([*lines[:at], *rows, *lines[at:]]))


@pytest.mark.parametrize("broker", BROKERS)
def test_brokers(broker):
    assert account(only(broker)) == ACCOUNT


@pytest.mark.parametrize(
    "text",
    [
        "symbol,shares | AAA,10 | BBB,25.5 | CASH,1234.56",
        'Ticker,Quantity | aaa,4 | bbb,25.5 | AAA,6 | SOLD,0 | Cash,"$1,234.56" | Total,35.5',
        "Mine | Qty;Symbol | 10;AAA | 25,5;BBB | 1.234,56;$CASH | # to do, later",
        "AAA,10 | BBB,25.5 | USD,1234.56",
        "symbol,shares,value | AAA,10,6180 | BBB,25.5, | cash,,1234.56",
    ],
)
def test_plain_files(tmp_path, text):
    assert account(write(tmp_path, "positions.csv", text)) == ACCOUNT


def test_cash_and_na_can_be_stocks(tmp_path):
    path = write(tmp_path, "p.csv", 'symbol,shares,price | CASH,3,51.2 | NA,"1,000",1')
    assert account(path) == ({"CASH": 3, "NA": 1000}, 0)


@pytest.mark.parametrize(
    "row", [",,Pending Activity,,,,,-$234.56", "X,I,Pending activity,,,,($234.56),"]
)
def test_pending_activity_is_cash_already_spent(tmp_path, row):
    assert account(with_rows(tmp_path, "fidelity", "AAA CORP", row)) == (ACCOUNT[0], 1000)


@pytest.mark.parametrize(
    ("broker", "before", "row"),
    [
        ("fidelity", "AAA CORP", "X,I, -AAA240419C700,AAA CALL,-1,$2.00,,-$200.00"),
        ("fidelity", "AAA CORP", "X,I,912797AA1,TREASURY BILL,1000,$99.00,,$990.00"),
        ("schwab", "AAA CORP", '"AAA 04/19/2024 700.00 C","CALL AAA","-1","$2.00"'),
        (
            "schwab",
            "AAA CORP",
            '"MONXX","A FUND","500","$1.00"' + ',""' * 12 + ',"Cash and Money Market"',
        ),
        ("ibkr_activity", "Positions,Total", "Open Positions,Data,Summary,Futures,USD,BBB,2,50"),
        ("ibkr_activity", "Positions,Total", "Open Positions,Data,Summary,Stocks,CAD,AAA,7,1"),
    ],
)
def test_what_is_not_a_stock_is_left_out_and_named(tmp_path, broker, before, row):
    path = with_rows(tmp_path, broker, before, row)
    assert account(path) == ACCOUNT
    (named,) = subjects(read_positions(path).findings, "not-stocks", "warning")
    assert named.split()[0] in row


def test_lots_and_currencies_repeat_nothing(tmp_path):
    lot = "Open Positions,Data,Lot,Stocks,USD,BBB,25.5,1"
    assert account(with_rows(tmp_path, "ibkr_activity", "Positions,Total", lot)) == ACCOUNT
    cash = [f"Cash Report,Data,Ending Cash,{row}" for row in ("USD,1000", "EUR,215")]
    assert account(with_rows(tmp_path, "ibkr_activity", "Positions,Header", *cash))[1] == 1000


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("symbol,shares | AAA,-10", "-10 shares of AAA"),
        ("symbol,shares | AAA,ten", "row 2: expected a number"),
        ("symbol,shares | AAA,", "row 2: expected a number of shares"),
        ("symbol,shares | AAA,1,000", "row 2: expected 2 cells"),
        ("symbol,weight | AAA,0.5", "a shares \\(or quantity\\) column"),
        ("symbol,side,shares | AAA,SELL,5", "only trades"),
        ("", "expected positions"),
    ],
)
def test_errors(tmp_path, text, error):
    with pytest.raises(DataError, match=error):
        read_positions(write(tmp_path, "p.csv", text))
