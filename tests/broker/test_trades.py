"""Histories of trades in brokers' layouts. The values are made up."""

import pandas as pd
import pytest

from zipline_sparsetrack.broker.trades import join_trades, read_trades
from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader

PLAIN = """date,symbol,shares,price,fee
2024-03-01,AAA,5000,10.5,1
2024-03-04,BBY,-20,80,1.5
2024-03-05,AAA,0.25,11,0
"""
FIDELITY = """

Run Date,Account,Action,Symbol,Description,Type,Price ($),Quantity,Commission ($),Fees ($),\
Accrued Interest ($),Amount ($),Settlement Date
 03/05/2024,Own X01, REINVESTMENT AAA INC (AAA) (Cash), AAA,AAA INC,Cash,11,0.25,,,,-2.75,
 03/05/2024,Own X01, DIVIDEND RECEIVED BEST BUY (Cash), BBY,BEST BUY,Cash,,0.000,,,,2.75,
 03/05/2024,Own X01, REINVESTMENT MONEY MARKET (Cash), SPAXX,MONEY MARKET,Cash,1,3.1,,,,-3.1,
 03/04/2024,Own X01, YOU SOLD BEST BUY (BBY) (Cash), BBY,BEST BUY,Cash,80,-20,1,0.5,,1598.5,
 03/01/2024,Own X01, YOU BOUGHT AAA INC (AAA) (Cash), AAA,AAA INC,Cash,10.5,5000,1,,,-52501,

"The data and information in this spreadsheet is provided to you solely for your use."
"""
SCHWAB = """"Date","Action","Symbol","Description","Quantity","Price","Fees & Comm","Amount"
"03/07/2024 as of 03/05/2024","Reinvest Shares","AAA","AAA INC","0.25","$11.00","","-$2.75"
"03/05/2024","Reinvest Dividend","AAA","AAA INC","","","","$2.75"
"03/05/2024","Stock Split","CCC","CCC INC","30","$5.00","",""
"03/04/2024","Sell","BBY","BEST BUY","20","$80.00","$1.50","$1,598.50"
"03/01/2024","Buy","AAA","AAA INC","5,000","$10.50","$1.00","-$52,501.00"
"""
IBKR = """Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,\
T. Price,C. Price,Proceeds,Comm/Fee,Basis,Realized P/L,MTM P/L,Code
Trades,Data,Order,Stocks,USD,AAA,"2024-03-01, 10:30:00","5,000",10.5,10.6,-52500,-1,52501,0,5,O
Trades,Data,Trade,Stocks,USD,AAA,"2024-03-01, 10:30:00","5,000",10.5,10.6,-52500,-1,52501,0,5,O
Trades,Data,Order,Stocks,USD,AAA,"2024-03-05, 10:30:00",0.25,11,11,-2.75,0,2.75,0,0,O;R
Trades,SubTotal,,Stocks,USD,AAA,,"5,000.25",,,-52502.75,-1,52503.75,0,5,
Trades,Data,Order,Stocks,USD,BBY,"2024-03-04, 15:00:00",-20,80,81,1600,-1.5,-2000,-401.5,-20,C
Trades,Data,ClosedLot,Stocks,USD,BBY,2023-01-05,20,100,,,,2000,-401.5,,LT
Trades,Total,,Stocks,USD,,,,,,-50902.75,-2.5,50503.75,-401.5,-15,
"""
REALIZED = """\
Symbol,Closed Date,Opened Date,Quantity,Proceeds,Cost Basis (CB),Gain/Loss ($),Gain/Loss (%)
BBY,2024-03-04,2023-01-05,15,$1198.90,$1500.00,-$301.10,-20%
BBY,2024-03-04,2023-02-06,5,$399.60,$300.00,$99.60,33%
"""


def read(tmp_path, text, **options):
    (tmp_path / "history.csv").write_text(text)
    return read_trades(tmp_path / "history.csv", TableReader(ReadOptions(**options), FindingLog()))


@pytest.mark.parametrize("text", [PLAIN, FIDELITY, SCHWAB, IBKR], ids=range(4))
def test_each_layout_gives_the_same_trades(text, tmp_path):
    trades = read(tmp_path, text).sort_values("date")
    assert trades.date.dt.day.tolist() == [1, 4, 5]
    assert trades[["symbol", "shares", "price", "fee"]].values.tolist() == [
        ["AAA", 5000, 10.5, 1],
        ["BBY", -20, 80, 1.5],
        ["AAA", 0.25, 11, 0],
    ]
    assert trades.gain.dropna().tolist() == ([-401.5] if text is IBKR else [])


def test_one_purchase_and_named_columns(tmp_path):
    columns = {"date": "Dag", "shares": "Aantal", "close": "Koers"}
    trades = read(tmp_path, "Dag,symbol,Aantal,Koers\n2024-03-01,AAA,3,10\n", columns=columns)
    assert trades[["shares", "price"]].values.tolist() == [[3, 10]]


def test_a_list_of_realised_gains_replaces_the_same_sales_in_a_history(tmp_path):
    history, gains = read(tmp_path, PLAIN), read(tmp_path, REALIZED)
    joined = join_trades([history, gains, history])
    assert joined.groupby("symbol").shares.sum().to_dict() == {"AAA": 5000.25, "BBY": -20}
    assert joined.gain.sum() == pytest.approx(-201.5)
    assert set(joined.date[joined.shares < 0]) == {pd.Timestamp("2024-03-04")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,shares,market value\nAAA,1,10\n", "expected trades, got holdings"),
        ("symbol,shares\nAAA,1\n", "--columns date=NAME"),
        ("date,symbol,shares,price\n01/02/2024,AAA,1,10\n", "row 2: .* --monthfirst"),
        ("date,symbol,shares,price\n2024-01-02,AAA,some,10\n", "row 2"),
        ("date,symbol,shares,price\n2024-01-02,AAA,1,about 10\n", "row 2"),
        (PLAIN + "2024-03-06,Best Buy Co.,1,10,0\n", "row 5: .* ticker"),
        (PLAIN + "2024-03-06,,1,10,0\n", "row 5: .* ticker"),
        ("date,action,symbol,shares,price\n2024-01-02,Kauf,AAA,1,10\n", "Buy or Sell"),
    ],
)
def test_what_is_no_history_is_refused(text, message, tmp_path):
    with pytest.raises(DataError, match=message):
        read(tmp_path, text)


def test_a_future_is_not_a_trade_in_the_stock_of_the_same_symbol(tmp_path):
    text = "date,symbol,asset class,shares,price\n2024-03-01,ES,Stocks,5,60\n"
    assert read(tmp_path, text + "2024-03-01,ES,Futures,1,5000\n").shares.tolist() == [5]


@pytest.mark.parametrize(
    ("other", "total"),
    [("Own,AAA,10", 10), ("Roth,AAA,10", 20), ("Own,AAA,3", 13)],
    ids=["the same purchase", "in another account", "of another size"],
)
def test_only_the_same_purchase_in_two_files_counts_once(other, total, tmp_path):
    files = [
        read(tmp_path, f"date,account,symbol,shares,price\n2024-03-01,{row},50\n")
        for row in ("Own,AAA,10", other)
    ]
    assert join_trades(files).shares.sum() == total
