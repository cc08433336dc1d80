"""Histories of trades: each row is used, skipped for a reason, or refused. Values are made up."""

import datetime
import random

import pandas as pd
import pytest

from tests.samples import FAULTS, RESAVED, messages, only, resave, warned, write
from zipline_sparsetrack import read_positions, read_trades
from zipline_sparsetrack.errors import DataError, SettingError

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
 03/01/2024,Own X01, YOU BOUGHT AAA TRANSFER LP (AAA), AAA,AAA INC,Cash,10.5,5000,1,,,-52501,
 03/01/2024,Own X01, REDEMPTION PAYOUT, 912797AA1,UNITED STATES TREAS BILLS,Cash,1,-900,,,,900,
 03/01/2024,Own X01, YOU SOLD OPENING TRANSACTION CALL, -AAA240419C12,CALL,Margin,2,-1,,,,200,

"The data and information in this spreadsheet is provided to you solely for your use."
"""
SCHWAB = """"Date","Action","Symbol","Description","Quantity","Price","Fees & Comm","Amount"
"03/07/2024 as of 03/05/2024","Reinvest Shares","AAA","AAA INC","0.25","$11.00","","-$2.75"
"03/05/2024","Reinvest Dividend","AAA","AAA INC","","","","$2.75"
"03/05/2024","Stock Split","CCC","CCC INC","30","$5.00","",""
"03/05/2024","Journaled Shares","CCC","CCC INC","-60","$5.00","",""
"03/04/2024","Sell","BBY","BEST BUY","20","$80.00","$1.50","$1,598.50"
"03/04/2024","Sell to Open","AAA 04/19/2024 12.00 C","CALL AAA","1","$2.00","","$200.00"
"03/01/2024","Buy","AAA","AAA INC","5,000","$10.50","$1.00","-$52,501.00"
Transactions Total,"","","","","","","-$50,702.50"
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
HISTORY = "Date,Action,Symbol,Quantity,Price,Amount | 2023-06-01,Buy,AAA,10,100,-1000"
BOUGHT, SOLD = ("06-01", "AAA", 10, 100), ("07-03", "AAA", -4, 90)
GAINS = "Symbol,Quantity,Date Acquired,Date Sold,Proceeds,Cost Basis"
LOT = "AAA,10,2023-01-03,2023-07-03"


@pytest.fixture
def read(tmp_path):
    return lambda text, name="t.csv", **options: read_trades(write(tmp_path, name, text), **options)


def listed(history):
    trades = history.trades.sort_values("date", kind="stable").round(4)
    return [(f"{t.date:%m-%d}", t.symbol, t.shares, t.price) for t in trades.itertuples()]


def skipped(history):
    rows = history.receipt.rows
    return rows.reason[~rows.used].tolist()


@pytest.mark.parametrize("how", RESAVED)
@pytest.mark.parametrize("text", [PLAIN, FIDELITY, SCHWAB, IBKR], ids=range(4))
def test_each_layout_gives_the_same_trades(text, how, tmp_path):
    (tmp_path / "again").mkdir()
    history = read_trades(resave(write(tmp_path, "t.csv", text), how, tmp_path / "again"))
    trades = history.trades.sort_values("date")
    assert list(trades) == ["date", "symbol", "shares", "price", "fee", "gain", "account"]
    assert listed(history) == [
        ("03-01", "AAA", 5000, 10.5),
        ("03-04", "BBY", -20, 80),
        ("03-05", "AAA", 0.25, 11),
    ]
    assert trades.fee.tolist() == [1, 1.5, 0]
    assert trades.gain.dropna().tolist() == ([-401.5] if text is IBKR else [])
    assert not warned(history)


def test_an_option_is_skipped_and_the_receipt_says_so():
    history = read_trades(FAULTS / "trades/robinhood/trades.csv")
    assert listed(history) == [("12-18", "AAA", 10, 100)]
    assert history.receipt.summary() == (
        "trades.csv: Robinhood history; 1 trade used, 1 row skipped (options); "
        "the account taken as taxable."
    )
    assert history.receipt.rows[["row", "used"]].to_numpy().tolist() == [[2, True], [3, False]]
    columns = history.receipt.columns.set_index("column")
    assert (columns.meaning["Trans Code"], columns.used["Settle Date"]) == ("action", False)


def test_rows_that_cannot_be_read_are_all_named():
    with pytest.raises(DataError, match=r'row 3: expected a number of shares.*\n.*row 4.*"Short"'):
        read_trades(FAULTS / "trades/rows_dropped/trades.csv")


@pytest.mark.parametrize(
    ("path", "trades"),
    [
        ("trading212", [("06-01", "AAA", 2, 50), ("12-18", "AAA", -1, 40)]),
        (
            "yahoo_portfolio",
            [("01-05", "AAA", 10, 100.5), ("03-02", "BBB", 20, 40), ("06-05", "AAA", -4, 130)],
        ),
    ],
)
def test_layouts_with_their_own_names(path, trades):
    assert listed(read_trades(FAULTS / "trades" / path / "trades.csv")) == trades


def test_a_ticker_within_a_name():
    history = read_trades(only("td_ameritrade_gains"))
    assert listed(history) == [("03-01", "AAA", -20, 110), ("04-03", "BBB", -10, 98.5)]
    assert (history.trades.gain.tolist(), warned(history)) == ([200, -65], set())


def test_a_statement_that_lists_each_trade_three_times():
    history = read_trades(only("thinkorswim_statement"))
    assert (listed(history), list(history.receipt.accounts)) == ([BOUGHT, SOLD], ["00000000"])


def test_the_gain_on_vested_shares_is_the_adjusted_one(read):
    history = read_trades(only("etrade_stock_plan"))
    assert (listed(history), history.trades.gain.item()) == ([SOLD], -40)
    with pytest.raises(DataError, match='"Adjusted Gain" holds other gains'):
        read(f"{GAINS},Gain,Adjusted Gain | {LOT},900,0,900,-100")


def test_every_section_of_a_statement_that_moves_shares():
    history = read_trades(only("ibkr_trades"))
    expected = [("03-01", "AAA", 10, 100), ("09-01", "BBB", -8, 12.5), ("11-06", "DDD", 1.5, 80)]
    assert (listed(history), history.trades.gain.sum(), warned(history)) == (expected, 15, set())
    assert history.receipt.accounts == {"U0000000": "sheltered by type"}
    assert {"cancelled trades", "options", "transfers", "splits and spin-offs"} < {
        *skipped(history)
    }


def test_a_file_with_positions_and_trades_gives_each():
    for name, trade in (("vanguard", ("BBB", 25.5, 50)), ("ibkr_flex_sections", ("AAA", 4, 600))):
        assert listed(read_trades(only(name))) == [("03-11", *trade)]
        assert "trades" in skipped(read_positions(only(name)))


@pytest.mark.parametrize(
    ("header", "purchase", "sale"),
    [
        ("Date,Symbol,Qty,Price,Type", "10,100,Buy", "4,90,Sell"),
        ("Date,Symbol,Qty,Price,B/S", "10,100,B", "4,90,S"),
        ("Date,Symbol,Qty,Price,", "10,100,BOUGHT,", "4,90,SOLD,"),
        ("Date,Symbol,Qty,Price,What", "10,100,Limit buy", "4,90,Market sell"),
        ("Date,Symbol,Qty,Price,Description", "10,100,Bought AAA", "4,90,Sold Best Buy"),
        ("Date,Symbol,Qty,Price,Type,Side", "10,100,Trade,BUY_TO_OPEN", "4,90,Trade,SellToClose"),
        ("Date,Symbol,Qty,Price,Side,Note", "10,100,Buy,sell at 150", "4,90,Sell,transfer cash"),
        ("Date,Symbol,Qty,Price,Side,Category", "10,100,Buy,Income", "4,90,Sell,Growth"),
        ("Date,Symbol,Qty,Avg Price,Price,Type", "10,,100,ETF", "-4,,90,Common Stock"),
        ("Date,Symbol,Qty,Price,Sector", "10,100,Energy", "-4,90,Bonds"),
        ("Date,Symbol,Qty,Price,Status", "10,100,Open", "-4,90,Closed"),
        ("Date,Symbol,Qty,Price,Side,Last Price,Value", "10,100,Buy,7,70", "4,90,Sell,7,28"),
        ("Date,Symbol,Qty,Price,Side", "-10,100,Buy", "4,90,Sell"),
        ("Date,Symbol,Qty,Price,Side,Amount", "10,100,,-1000", "-4,90,,360"),
        ("Date,Symbol,Qty,Price,Total", "10,100,1000", "-4,90,-360"),
        ("Date,Symbol,Qty,Side,Fee,Amount", "10,Buy,5,-1005", "4,Sell,5,355"),
        ("Date,Symbol,Qty,Price,Side,Proceeds", "10,100,Buy,1004.95", "4,90,Sell,355.05"),
        ("T/D,Ticker,No. of shares,Unit price,Order ID", "10,100,1700000000", "-4,90,1700000001"),
        ("Date,Symbol,Qty,Filled,Avg Price,Side,Status", "10,10,100,Buy,Filled", "9,4,90,Sell,X"),
        ("Date,Symbol,Qty,Price,Settle Date", "10,100,2023-06-05", "-4,90,2023-07-06"),
    ],
)
def test_a_purchase_and_a_sale_under_other_headers(read, header, purchase, sale):
    if header.endswith(","):  # the column has no name
        header += ",Note"
    history = read(f"{header} | 2023-06-01,AAA,{purchase} | 2023-07-03,AAA,{sale}")
    assert (listed(history), warned(history)) == ([BOUGHT, SOLD], set())


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("Dividend,AAA,,,5", "dividends"),
        ("Cash Dividend,AAA,10,0.5,5", "dividends"),
        ("Interest,,,,5", "cash, interest and fees"),
        ("Roth IRA contribution,,,,500", "cash, interest and fees"),
        ("Proxy vote,AAA,,,", "rows with no shares"),
        ("Transfer out,AAA,-10,100,", "transfers"),
        ("ACAT,BBB,10,,", "transfers"),
        ("Reverse split,AAA,-5,,", "splits and spin-offs"),
        ("Buy,AAA230721P00095000,1,2,-200", "options"),
        ("Buy,AAA Jul 21 '23 $95 Put,1,2,-200", "options"),
        ("Buy,VMFXX,50,1,-50", "cash and money market funds"),
        ("Buy,912797AA1,1000,99,-990", "bonds and funds with no ticker"),
    ],
)
def test_a_row_that_is_no_trade_is_skipped_for_a_reason(read, row, reason):
    history = read(f"{HISTORY} | 2023-07-03,{row}")
    assert (listed(history), skipped(history)) == ([BOUGHT], [reason])


@pytest.mark.parametrize(
    "row",
    [
        "RSU vest,AAA,2,90,",
        "ESPP purchase,AAA,2,90,",
        "Dividend reinvestment,AAA,2,90,180",
        "Dividend,AAA,2,0,-180",
    ],
)
def test_a_delivery_of_shares_is_a_purchase(read, row):
    assert listed(read(f"{HISTORY} | 2023-07-03,{row}")) == [BOUGHT, ("07-03", "AAA", 2, 90)]


@pytest.mark.parametrize(
    ("rows", "rest"),
    [
        ("Cancel Buy,AAA,10,100,1000", []),
        ("Trade reversal,AAA,-10,100,1000 | 2023-07-03,Buy,AAA,10,99,-990", [(10, 99)]),
        ("Sell,AAA,10,100,1000 | 2023-07-05,Sell cancel,AAA,10,100,-1000", [(10, 100)]),
        ("Cash merger,AAA,-10,,950", [(10, 100), (-10, 95)]),
        ("Cash Merger,AAA,,,950 | 2023-07-05,Cash Merger Adj,AAA,-10,,", [(10, 100), (-10, 95)]),
        ("Cash Merger,AAA,,,950 | 2023-07-03,Cash Merger Adj,AAA,10,,", [(10, 100), (-10, 95)]),
        ("Merger,AAA,-10,, | 2023-07-03,Merger,BBB,7,,", [(10, 100)]),
    ],
)
def test_cancellations_and_mergers(read, rows, rest):
    assert [trade[2:] for trade in listed(read(f"{HISTORY} | 2023-07-03,{rows}"))] == rest


def test_an_order_that_was_not_executed(read):
    rows = "2023-06-01,AAA,10,100,Buy,Filled | 2023-06-02,AAA,5,90,Sell,Cancelled"
    history = read(f"Date,Symbol,Qty,Price,Side,Outcome | {rows}")
    assert (listed(history), skipped(history)) == ([BOUGHT], ["orders that were not executed"])


@pytest.mark.parametrize("name", ["asset class", "Kind", "Product"])
def test_a_future_is_not_a_trade_in_the_stock_of_the_same_symbol(read, name):
    rows = "2024-03-01,ES,Stocks,5,60 | 2024-03-01,ES,Futures,1,5000"
    assert read(f"date,symbol,{name},shares,price | {rows}").trades.shares.tolist() == [5]


@pytest.mark.parametrize(
    ("text", "gain"),
    [
        (f"{GAINS} | {LOT},900,1000", -100),
        (f"{GAINS},Short Term Gain,Long Term Gain | {LOT},900,1000,-130,30", -100),
        (f"{GAINS},Wash Sale Loss Disallowed | {LOT},900,1000,40", -60),
        (f"{GAINS},Gain,Disallowed | {LOT},900,1000,-100,40", -60),
        (f"{GAINS},Gain,Disallowed | {LOT},900,1000,-60,40", -60),
        (f"{GAINS},Gain,Disallowed | {LOT},900,900,0,100", 0),
        (f"Symbol,Qty,Entry Date,Exit Date,Entry Price,Exit Price | {LOT},100,90", -100),
    ],
)
def test_the_gain_on_a_closed_lot(read, text, gain):
    history = read(text)
    assert (listed(history), history.trades.gain.item()) == ([("07-03", "AAA", -10, 90)], gain)


def test_a_lot_with_no_sale_in_a_list_of_closed_lots_is_a_purchase(read):
    history = read(f"{GAINS} | {LOT},900,1000 | BBB,5,2023-06-01,,,250")
    assert listed(history) == [("06-01", "BBB", 5, 50), ("07-03", "AAA", -10, 90)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,shares,market value | AAA,1,10", "expected trades, got holdings"),
        ("symbol,shares | AAA,1", "--columns date=NAME"),
        ("date,symbol,shares,price | 01/02/2024,AAA,1,10", "row 2: .* --monthfirst"),
        ("date,symbol,shares,price | 2024-01-02,AAA,some,10", "row 2"),
        ("date,symbol,shares,price | 2024-01-02,AAA,,10", "row 2"),
        ("date,symbol,shares,price | 2024-01-02,AAA,1,about 10", "row 2"),
        ("date,symbol,shares,price | 2024-01-02,AAA,1,000,10", "row 2: expected 4 cells"),
        ("date,symbol,shares,price | ,AAA,1,10", "row 2: expected a date"),
        (PLAIN + "2024-03-06,Best Buy Co.,1,10,0", "row 5: .* ticker"),
        (PLAIN + "2024-03-06,,1,10,0", "row 5: .* ticker"),
        (PLAIN + "2024-03-06,US0000000001,1,10,0", "row 5: .* ISIN"),
        ("2023-01-03,BBB,5,50 | " + PLAIN, "row 1: this looks like a trade"),
        ("date,action,symbol,shares,price | 2024-01-02,Kauf,AAA,1,10", "Buy or Sell"),
        (f"{HISTORY} | 2023-07-03,Deposit,AAA,5,,", 'row 3: .*"Deposit"'),
        (f"{HISTORY} | 2023-07-03,Dividend,AAA,0.5,100,50", 'row 3: .*"Dividend"'),
        (f"{HISTORY} | 2023-07-03,Buy,AAA,-5,90,450", "row 3: .*positive number for a purchase"),
        (f"{HISTORY} | 2023-07-03,Sell,AAA,5,90,-450", "row 3: .*positive amount for a sale"),
        (f"{HISTORY} | 2023-07-03,Sell,AAA,5,90,900", "row 3: expected about 450.00"),
        (f"{HISTORY} | 2023-07-03,Buy,AAA,1,0.2,-20", "row 3: .*may be an option"),
        (f"{HISTORY} | 2023-07-03,Cancel Sell,AAA,10,100,-1000", "row 3: .*no such earlier row"),
        ("Date,Symbol,Qty,Price,Side,Status | 2023-06-01,A,1,9,Buy,Pending", 'row 2: .*"Pending"'),
        ("date,symbol,shares,price,type | 2023-06-01,A,-1,9,Reorg", '"type" may say'),
        ("Date,Symbol,Shares,Buy Price,Sell Price | 2023-06-01,A,1,9,", "row 2: .*no sale"),
        (f"{GAINS},Gain | {LOT},900,1000,250", "row 2: expected -100.00"),
        (f"{GAINS},Wash Sale? | {LOT},900,1000,Yes", 'column "Wash Sale\\?" may hold'),
    ],
)
def test_what_cannot_be_read_exactly_is_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("name", "first", "second", "message"),
    [
        ("Richtung", "Kauf", "Verkauf", "may say which rows are sales"),
        ("Credit", "", "360", "may say which rows are sales"),
        ("Type", "1", "2", "may say which rows are sales"),
        ("Notes", "first", "sold it", "not purchases"),
        ("Effective", "2023-05-02", "2023-07-03", "a second date"),
        ("Capital gain", "", "-40", "may hold gains"),
        ("Gain", "", "-40", "some rows have a gain"),
        ("Amount", "-1000", "360", "amounts have both signs"),
    ],
)
def test_an_unused_column_that_matters_is_refused(read, name, first, second, message):
    rows = f"2023-06-01,AAA,10,100,{first} | 2023-07-03,AAA,4,90,{second}"
    with pytest.raises(DataError, match=message):
        read(f"date,symbol,shares,price,{name} | {rows}")


def test_shares_that_are_headed_as_sold(read):
    assert listed(read("Date,Symbol,Price,Shares Sold | 2023-07-03,AAA,90,4")) == [SOLD]


def test_unsigned_rows_in_a_file_of_sales_are_refused(read):
    with pytest.raises(DataError, match='it is called "sales 2023"'):
        read("date,symbol,shares,price | 2023-07-03,AAA,4,90", "sales 2023.csv")


def test_a_date_in_the_future_is_refused(read, tmp_path):
    day = datetime.date.today() + datetime.timedelta(days=3)
    with pytest.raises(DataError, match="row 2: expected a date that is not in the future"):
        read(f"date,symbol,shares,price | {day},AAA,4,90")
    with pytest.raises(DataError, match="row 2: expected a date that is not in the future"):
        read_positions(write(tmp_path, "p.csv", f"symbol,shares,acquired,basis | AAA,4,{day},90"))


@pytest.mark.parametrize(("total", "kinds"), [(-640, set()), (-1000, {"unreconciled"})])
def test_rows_are_checked_against_their_total(read, total, kinds):
    assert warned(read(f"{HISTORY} | 2023-07-03,Sell,AAA,4,90,360 | Total,,,,,{total}")) == kinds


def test_a_short_sale_is_read_with_a_warning(read):
    history = read(f"{HISTORY} | 2023-07-03,Sell Short,AAA,4,90,360")
    assert (listed(history), warned(history)) == ([BOUGHT, SOLD], {"short-sales"})


SALES = "2023-06-01,AAA,-1,50,7,USD,{} | 2023-07-03,BBB,-10,20,100,CAD,{}"


@pytest.mark.parametrize(
    ("text", "prices", "gains"),
    [
        (
            "TradeDate,Symbol,Quantity,TradePrice,FifoPnlRealized,CurrencyPrimary,FXRateToBase | "
            + SALES.format(1, 0.75),
            [50, 15],
            [7, 75],
        ),
        (
            "Action,Time,Ticker,No. of shares,Price / share,Currency (Price / share),Exchange rate,"
            "Result (GBP),Total (GBP) | Market sell,2023-07-03 14:30:03,AAA,10,50,USD,1.25,80,400",
            [50],
            [100],
        ),
    ],
)
def test_a_gain_is_converted_at_the_files_rate(read, text, prices, gains):
    history = read(text)
    assert (history.trades.price.tolist(), history.trades.gain.tolist()) == (prices, gains)
    assert history.currency == "USD"
    assert "converted" in messages(history.findings, "currency")


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,shares,price,gain,currency,note | " + SALES.format("", ""),
        "date,symbol,shares,price,gain,Valuta,exchange rate | " + SALES.format(1, 0.75),
        "date,symbol,shares,price | 2023-06-01,AAA,-1,$50 | 2023-07-03,BBB,-10,€20",
    ],
)
def test_a_gain_in_another_currency_with_no_clear_rate_is_refused(read, text):
    with pytest.raises(DataError, match=r"row 3: the gain on this sale of BBB is in (CAD|EUR)"):
        read(text)


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for title, text in sheets.items():
            rows = [line.split(",") for line in text.split(" | ")]
            pd.DataFrame(rows).to_excel(book, sheet_name=title, header=False, index=False)
    return path


@pytest.mark.slow
def test_every_worksheet_is_read_or_refused(tmp_path):
    path, sale = tmp_path / "t.xlsx", "date,symbol,shares,price | 2023-07-03,AAA,-4,90"
    income = "Date,Symbol,Dividend,Tax | 2023-06-15,AAA,5,1"
    history = read_trades(workbook(path, Q2=HISTORY, Q3=sale, Income=income, Notes="Ask in May"))
    assert (listed(history), set(history.trades.account)) == ([BOUGHT, SOLD], {""})
    history = read_trades(workbook(path, Joint=HISTORY, Spouse=HISTORY))
    assert history.trades.account.tolist() == ["Joint", "Spouse"]
    with pytest.raises(DataError, match='sheet "More": expected trades under'):
        read_trades(workbook(path, Main=HISTORY, More=sale.replace("symbol,shares", "what,many")))
    with pytest.raises(DataError, match='it is called "Sells"'):
        read_trades(workbook(path, Buys=HISTORY, Sells=sale.replace("-4", "4")))


def test_a_trade_in_two_tables_of_one_file_counts_once(read):
    orders = "Time,Symbol,Side,Qty,Price,Status | 2023-06-01,AAA,Buy,10,100,Filled"
    assert listed(read(f"{HISTORY} | {orders}")) == [BOUGHT]


def test_one_account_of_several(read):
    rows = "2023-06-01,AAA,10,100,Joint | 2023-07-03,AAA,-4,90,Roth IRA"
    history = read(f"date,symbol,shares,price,account | {rows}", account="roth")
    assert (listed(history), skipped(history)) == ([SOLD], ["other accounts"])
    with pytest.raises(SettingError, match='"Joint", "Roth IRA"'):
        read(f"date,symbol,shares,price,account | {rows}", account="Trust")


def test_one_purchase_and_named_columns(read):
    columns = {"date": "Dag", "shares": "Aantal", "price": "Koers", "fee": "Kosten"}
    trades = read("Dag,symbol,Aantal,Koers,Kosten | 2024-03-01,AAA,3,10,2", columns=columns).trades
    assert trades[["shares", "price", "fee"]].to_numpy().tolist() == [[3, 10, 2]]


@pytest.mark.parametrize("seed", range(20))
def test_any_history_in_any_arrangement_gives_its_trades_and_accounts_for_each_row(read, seed):
    rng = random.Random(seed)
    words = rng.choice([("Buy", "Sell"), ("BOUGHT", "SOLD"), ("B", "S"), ("Purchase", "Sale")])
    shares_signed, amount_signs = rng.random() < 0.5, rng.choice([(-1, 1), (1, -1), (1, 1)])
    header = ["Date", rng.choice(["Action", "Type", "Side"]), "Symbol", "Qty", "Price", "Amount"]
    rows, trades = [], []
    for day in range(10, 25):
        symbol, shares, price = rng.choice("ABC") * 3, rng.randint(1, 99), rng.randint(20, 300)
        if (side := rng.randrange(3)) == 2:
            other = rng.choice([["Dividend", symbol, "", "", 3], ["Transfer", symbol, 5, "", ""]])
            rows.append([f"2023-05-{day}", *other])
            continue
        count, amount = shares * (-1) ** (side * shares_signed), shares * price * amount_signs[side]
        rows.append([f"2023-05-{day}", words[side], symbol, count, price, amount])
        trades.append((f"05-{day}", symbol, shares * (-1) ** side, price))
    order = rng.sample(range(6), 6)
    lines = (",".join(str(row[col]) for col in order) for row in (header, *rng.sample(rows, 15)))
    history = read(" | ".join(lines))
    assert listed(history) == trades
    assert (len(history.receipt.rows), history.receipt.rows.used.sum()) == (15, len(trades))
