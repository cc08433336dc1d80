"""What a broker's table is, what is kept from it, and whether it adds up."""

import pandas as pd
import pytest

from tests.samples import messages, only, warned, write
from zipline_sparsetrack import read_positions
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market import Positions

HEADER = "Symbol,Description,Quantity,Price,Market Value"
STOCKS = f"{HEADER} | AAA,A CORP,10,618,6180 | BBB,B INC,25.5,50.48,1287.24"
CASH_REPORT = "Cash Report,Header,Currency Summary,Currency,Total"
OPEN = "Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity"


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: read_positions(write(tmp_path, "p.csv", text), **options)


def rows(table):
    return table.astype(str).to_numpy().tolist()


def edited(name, old, new):
    text = only(name).read_text("utf-8-sig")
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize("name", ["fidelity", "schwab", "schwab_all_accounts", "ibkr_activity"])
def test_the_brokers_price_value_and_date_are_kept(name):
    positions = read_positions(only(name))
    assert rows(positions.holdings[["symbol", "shares", "price", "value", "date"]]) == [
        ["AAA", "10.0", "618.0", "6180.0", "2024-03-15"],
        ["BBB", "25.5", "50.48", "1287.24", "2024-03-15"],
    ]
    assert positions.balances.amount.sum() == pytest.approx(1234.56)
    assert not warned(positions)


def test_empty_tables_keep_their_columns_and_types(read):
    made, plain = Positions(pd.Series(dtype=float), 0.0), read("CASH,5")
    assert list(made.lots)[:4] == ["symbol", "shares", "acquired", "basis"]
    pd.testing.assert_frame_equal(plain.lots, made.lots)
    pd.testing.assert_frame_equal(plain.holdings, made.holdings)
    assert (plain.cash, warned(plain)) == (5, set())


@pytest.mark.parametrize(
    ("name", "account", "shares", "cash"),
    [
        ("schwab_all_accounts", "0002", {"BBB": 25.5}, 234.56),
        ("schwab_all_accounts", "brokerage xxxx-0001", {"AAA": 10}, 1000),
        ("merrill_sweep", "roth", {}, 234.56),
        ("merrill_sweep", "IRA-Edge", {"AAA": 10, "BBB": 25.5}, 1000),
    ],
)
def test_one_account(name, account, shares, cash):
    positions = read_positions(only(name), account)
    assert (positions.shares.to_dict(), positions.cash, warned(positions)) == (shares, cash, set())


@pytest.mark.parametrize("account", ["Brokerage", "9", ""])
def test_an_account_that_is_not_one(account):
    with pytest.raises(SettingError, match='"Brokerage XXXX-0001", "Brokerage XXXX-0002"'):
        read_positions(only("schwab_all_accounts"), account)


@pytest.mark.parametrize(
    "text",
    [
        "symbol,shares,acquired,basis | AAA,4,2020-09-24,400 | AAA,6,2019-01-02,900",
        "symbol,shares,date,cost per share | AAA,4,2020-09-24,100 | AAA,6,2019-01-02,150",
        '"AAA Lot Details for XXXX-0000 as of 02:45 AM ET, 09/25/2020" |  | '
        "Open Date,Quantity,Price,Cost/Share,Market Value,Cost Basis,Holding Period, | "
        "09/24/2020 13:42:07,4,$200.00,$100.00,$800.00,$400.00,Short Term, | "
        '01/02/2019 09:30:00,6,$200.00,$150.00,"$1,200.00",$900.00,Long Term, | '
        'Total,10,--,--,"$2,000.00","$1,300.00",--,',
        "Unrealized gains | A notice, with a comma |  | Account,Symbol/CUSIP,Description,"
        "Acquired date,Cost basis method,Quantity,Cost per share,Total cost | "
        "1,AAA,A CORP,09/24/2020,SpecID,4,100,400 | 1,AAA,A CORP,01/02/2019,SpecID,6,150,900",
        "Symbol,Date Acquired,Quantity,Market Value,Cost Basis | AAA,Various,10,2000,1300 | "
        ",09/24/2020,4,800,400 | ,01/02/2019,6,1200,900",
        "Symbol,Quantity,Market Value | AAA,10,2000 |  | Symbol,Open Date,Quantity,Cost Basis | "
        "AAA,09/24/2020,4,400 | AAA,01/02/2019,6,900",
        "Symbol,Current Price,Date,Trade Date,Purchase Price,Quantity,Commission | "
        "AAA,200,2020/09/25,20200924,100,4,0 | AAA,200,2020/09/25,20190102,150,6,0",
    ],
)
def test_lots(read, text):
    positions = read(text)
    assert positions.shares.to_dict() == {"AAA": 10}
    assert rows(positions.lots.iloc[:, :4]) == [
        ["AAA", "4.0", "2020-09-24", "400.0"],
        ["AAA", "6.0", "2019-01-02", "900.0"],
    ]
    assert warned(positions) <= {"cash"}


def test_old_shares_bought_on_various_days_are_one_more_lot(read):
    text = "Symbol,Acquired date,Quantity,Market value | AAA,Various,50,500 | AAA,03/15/2024,2,20"
    positions = read(text)
    assert (positions.shares["AAA"], list(positions.lots.shares)) == (52, [50, 2])


def test_a_lot_whose_date_is_unknown_or_reads_two_ways(read):
    text = "symbol,shares,acquired,basis | AAA,4,,300 | AAA,4,01/02/2019,900"
    positions = read(text)
    assert (positions.shares["AAA"], positions.lots.acquired.count()) == (8, 0)
    assert "--dayfirst" in messages(positions.findings, "dates", "warning")
    assert read(text, dayfirst=True).lots.acquired[1] == pd.Timestamp("2019-02-01")


@pytest.mark.parametrize(
    ("header", "row", "kind"),
    [
        ("Symbol,Quantity,Date Acquired,Date Sold,Cost Basis", "AAA,1,1/2/20,1/3/21,5", "sales"),
        ("Symbol,Quantity,Date Sold,Last Price", "AAA,1,1/3/21,5", "sales"),
        ("Symbol,Quantity,Proceeds,Cost Basis,Gain", "AAA,1,6,5,1", "sales"),
        (
            "Date,Action,Symbol,Quantity,Price,Fees & Comm,Amount",
            "1/2/20,Sell,AAA,1,5,,5",
            "trades",
        ),
        ("Activity Date,Instrument,Trans Code,Quantity,Price", "1/2/20,AAA,Buy,1,5", "trades"),
        ("Date,Type,Symbol,Shares,Price,Value", "1/2/20,Buy,AAA,1,5,5", "trades"),
        ("date,symbol,shares,price", "2020-01-02,AAA,5,1 | 2020-01-03,AAA,-1,2", "trades"),
        ("Symbol,Side,Quantity", "AAA,Long,1", None),
        ("Symbol,Action,Quantity,Last Price,Market Value", "AAA,Buy / Sell,1,5,5", None),
        ("Symbol,Quantity,Price,Value,Realized Gain", "AAA,1,5,5,0", None),
    ],
)
def test_a_table_is_known_by_its_columns_together(read, header, row, kind):
    if kind:
        with pytest.raises(DataError, match=f"expected positions, got only .*{kind}"):
            read(f"{header} | {row}")
    else:
        assert read(f"{header} | {row}").shares.to_dict() == {"AAA": 1}


@pytest.mark.parametrize(
    "row",
    [
        "ZZZXX,,500,1.00,500",
        "ZZZXX,,500,,",
        "QZZZQ,BANK DEPOSIT SWEEP,500,$1.00,$500.00",
        "990000001,INSURED SAVINGS,500,1,500",
        ",Money market,,,500",
        "Cash balance,,,,500",
    ],
)
def test_a_sweep_is_cash_at_any_broker(read, row):
    positions = read(f"{STOCKS} | {row}")
    assert (list(positions.shares.index), positions.cash) == (["AAA", "BBB"], 500)
    assert not warned(positions)


@pytest.mark.parametrize(
    ("row", "kind"),
    [
        ("ZZZ,Z MINING,500,1.00,500", "sweep"),
        ("ZZZ240419C7,CALL Z BANK,5,1.00,500", "not-stocks"),
        ("990000001,CERTIFICATE OF DEPOSIT,500,1,500", "not-stocks"),
    ],
)
def test_other_things_at_one_dollar_are_not_cash(read, row, kind):
    positions = read(f"{STOCKS} | CASH,,,,7 | {row}")
    assert (positions.cash, warned(positions)) == (7, {kind})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STOCKS.replace("10,618", "100,618"), "AAA (row 2, 100 at 618.00 against 6,180.00)"),
        (f"{STOCKS} | Total,,,,9000", "row 4 (9,000.00 against 7,467.24)"),
        (f"{STOCKS} | {STOCKS}", "counted twice"),
        (f"{STOCKS} | AAA,,4,618,2472 | AAA,,6,618,3708", "counted twice"),
        (HEADER, "neither stocks nor cash"),
        ("date,symbol,shares | 2024-01-02,AAA,5 | 2024-02-01,AAA,5", "several dates"),
        (edited("etrade_lot_rows", "4.0000", "3.0000"), "AAA (10 shares against 9)"),
        (edited("ibkr_flex_lots", '"U0000000"', '"U1"'), "both counted"),
        (only("ibkr_activity").read_text("utf-8").partition("Open Pos")[0], "worth 7,467.24"),
    ],
)
def test_a_file_that_does_not_add_up(read, text, words):
    assert words in messages(read(text).findings, "unreconciled", "warning")


@pytest.mark.parametrize(
    "more",
    [
        "CCC,PENNY,100000,0.01,1449",
        "912797AA1,BILL,1000,99,990 | AAA240419C700,CALL,-1,2,-200 | Total,,,,8257.24",
        "Total stocks,,,,7467.24 | CASH,,,,1000 | Pending activity,,,,-200 | Total,,,,8267.24",
        "CASH,,,,1000 | Total,,,,7467.24",
        "CASH,,,,1000 | Total cash,,,,1000 | Account Total,,,,8480",
        ",Accrued dividends,,,300 | Total,,,,7767.24",
        "Account:,Joint,Margin | CCC,C CORP,1,500,500 | Total,,,,7967.24",
    ],
)
def test_a_clean_file_adds_up(read, more):
    assert "unreconciled" not in warned(read(f"{STOCKS} | {more}"))


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,AssetClass,Quantity,MarkPrice,PositionValue | AAA,STK,1,5,5 | ESM4,FUT,1,50,2500",
        "Symbol,Quantity,Price,Currency,Value (CAD) | AAA,1,600,USD,810 | Total,,,,810",
        "Symbol,Quantity,Price,Value,Currency | AAA,1,7000,70,GBX",
        "Symbol,Quantity,Price,Value | AAA,1,50,50 |   Lot 1,1,50,50 | Total,,,50",
        "Symbol,Type,Quantity,Mark,Trade Price,Net Liq | AAA,STOCK,1,50,40,50",
        "BOF,U1 | BOS,POST | HEADER,POST,Symbol,Quantity | DATA,POST,AAA,1 | EOS,POST,1,50 | EOF",
    ],
)
def test_other_ways_to_list_one_share(read, text):
    positions = read(text)
    assert positions.shares.to_dict() == {"AAA": 1}
    assert "unreconciled" not in warned(positions)


def test_the_last_of_several_days_of_positions(read):
    text = "ReportDate,Symbol,Quantity | 20240314,AAA,5 | 20240314,BBB,1 | 20240315,AAA,7"
    assert read(text).shares.to_dict() == {"AAA": 7}


@pytest.mark.parametrize(
    ("base", "ending", "stocks", "expected"),
    [
        ("JPY", ["Base Currency Summary,3000000"], False, ("JPY", 3e6, {})),
        ("JPY", ["Base Currency Summary,3000000"], True, ("JPY", 3e6, {})),
        ("USD", ["Base Currency Summary,20000", "JPY,3000000"], False, ("JPY", 3e6, {})),
        (
            "JPY",
            ["Base Currency Summary,3150000", "JPY,3000000", "USD,1000"],
            True,
            ("USD", 1000, {"AAA": 10}),
        ),
        ("USD", ["Base Currency Summary,20000", "JPY,3000000"], True, ("USD", 0, {"AAA": 10})),
    ],
)
def test_currencies_are_never_added(read, base, ending, stocks, expected):
    lines = ["Account Information,Header,Field Name,Field Value"]
    lines += [f"Account Information,Data,Base Currency,{base}", CASH_REPORT]
    lines += [f"Cash Report,Data,Ending Cash,{row}" for row in ending]
    lines += [OPEN, "Open Positions,Data,Summary,Stocks,USD,AAA,10"] * stocks
    positions = read(" | ".join(lines))
    assert (positions.currency, positions.cash, positions.shares.to_dict()) == expected
    assert positions.balances.set_index("currency").amount["JPY"] == 3e6
    assert list(positions.holdings.currency) == ["USD"] * stocks
    assert "unreconciled" not in warned(positions)


def test_plain_cash_in_two_currencies(read):
    positions = read("symbol,shares | AAA,1 | CASH,100 | EUR,200")
    assert (positions.cash, warned(positions)) == (100, {"foreign-cash"})


def test_a_statement_in_capitals(read):
    positions = read(only("ibkr_activity").read_text("utf-8-sig").upper())
    assert (positions.shares.to_dict(), positions.cash) == ({"AAA": 10, "BBB": 25.5}, 1234.56)


def test_a_short_in_one_account_is_not_netted_against_another(read):
    with pytest.raises(DataError, match="-4 shares of AAA"):
        read("account,symbol,side,shares | A,AAA,Long,10 | B,AAA,Short,4")


def test_named_columns(read):
    text = "Fonds;Aantal;Koers | AAA*;10;618,00"
    with pytest.raises(DataError, match=r"got Fonds, Aantal, Koers.*--columns symbol=NAME"):
        read(text)
    positions = read(text, columns={"symbol": "fonds", "quantity": "Aantal", "price": "Koers"})
    assert rows(positions.holdings[["symbol", "shares", "price"]]) == [["AAA", "10.0", "618.0"]]


def test_the_last_day_is_each_accounts_own(read):
    days = "A,20240314,AAA,5 | A,20240315,AAA,7 | B,20240314,BBB,1"
    positions = read(f"Account,ReportDate,Symbol,Quantity | {days}")
    assert positions.shares.to_dict() == {"AAA": 7, "BBB": 1}


def test_the_last_of_several_days_of_ending_cash(read):
    report = "ClientAccountID,CurrencyPrimary,EndingCash | U1,USD,900 | U1,USD,250"
    assert read(f"{report} | ClientAccountID,Symbol,Quantity | U1,AAA,1").cash == 250


def test_rows_of_cash_in_one_account_are_one_balance(read):
    positions = read(f"{STOCKS} | CASH,,,,1000 | Pending activity,,,,-200")
    assert (positions.cash, positions.balances.amount.tolist()) == (800, [800])


def test_an_amount_of_cash_that_cannot_be_read_is_not_taken_as_zero(read):
    with pytest.raises(DataError, match='row 4: expected a number under "Market Value"'):
        read(f"{STOCKS} | CASH,,,,about 500")


def test_a_money_fund_is_cash_only_in_an_account_without_other_cash(read):
    fund = "ZZZXX,Money Market,500,1,500"
    header = "Account,Symbol,Security Type,Quantity,Price,Market Value"
    positions = read(f"{header} | A,{fund} | A,CASH,,,,7 | B,{fund}")
    assert positions.balances.set_index("account").amount.to_dict() == {"A": 7, "B": 500}


def test_a_lot_belongs_to_the_account_of_the_position_above_it(read):
    header = "Account,Symbol,Date Acquired,Quantity,Market Value,Cost Basis"
    positions = read(f"{header} | Own,AAA,,10,2000,1300 | ,,2020-09-24,10,2000,1300")
    assert (positions.shares["AAA"], positions.lots.account.tolist()) == (10, ["Own"])


def test_a_position_outranks_lots_that_fall_short_of_it(read):
    header = "Symbol,Date Acquired,Quantity,Market Value"
    positions = read(f"{header} | AAA,,10,2000 | AAA,2020-09-24,4,800")
    assert (positions.shares["AAA"], positions.lots.shares.tolist()) == (10, [4])
    assert "AAA (10 shares against 4)" in messages(positions.findings, "unreconciled")


def test_an_options_lot_is_not_a_tax_lot_of_stock(read):
    lots = "AAA,4,2020-09-24,400 | AAA240419C700,1,2024-01-02,200"
    assert read(f"symbol,shares,acquired,basis | {lots}").lots.symbol.tolist() == ["AAA"]
