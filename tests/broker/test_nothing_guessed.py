"""A row with a ticker and shares is used, skipped by a stated rule, or refused."""

import shlex

import pytest

from tests.broker.test_trades import BOUGHT, FIDELITY, HISTORY, IBKR, SCHWAB, listed, skipped
from tests.samples import FAULTS, RESAVED, only, resave, subjects, warned, write
from zipline_sparsetrack import read_positions, read_trades, read_weights
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError, UnknownLayoutError

STATEMENT = only("ibkr_activity").read_text("utf-8-sig").rstrip()


@pytest.fixture
def trades(tmp_path):
    return lambda text, **options: read_trades(write(tmp_path, "t.csv", text), **options)


@pytest.fixture
def positions(tmp_path):
    return lambda text, **options: read_positions(write(tmp_path, "p.csv", text), **options)


@pytest.mark.parametrize("how", RESAVED[:4])
@pytest.mark.parametrize(
    ("name", "expected", "account", "kinds"),
    [
        ("ibkr_transaction_history", [("AAA", 10, 100), ("AAA", -4, 90)], "U0000001", set()),
        ("reinvestment_under_ten_dollars", [("AAA", 2.5, 20), ("BBB", 5, 8)], "####0001", set()),
        ("fidelity_crypto", [("AAA", 10, 20)], "Individual Z00000001", set()),
        ("thinkorswim_trade_activity", [("AAA", -4, 21), ("AAA", 10, 20)], "00000001", set()),
        ("cash_and_stock_merger", [("CCC", 10, 88)], "", {"mergers"}),
    ],
)
def test_histories(tmp_path, name, how, expected, account, kinds):
    history = read_trades(resave(only(name), how, tmp_path))
    assert [trade[1:] for trade in listed(history)] == expected
    assert (list(history.receipt.accounts), warned(history)) == ([account], kinds)


@pytest.mark.parametrize("header", ["Asset Strategy", "Other"], ids=["layout", "no layout"])
def test_a_bond_etf_and_a_total_cost(positions, header):
    etf, lots = (
        positions(only(name).read_text().replace("Asset Strategy,", f"{header},"))
        for name in ("chase_bond_etf", "chase_total_cost")
    )
    assert (etf.shares.to_dict(), etf.cash, warned(etf)) == ({"AAA": 10, "BBB": 20}, 12.5, set())
    assert lots.lots.basis.tolist() == [4862.88, 20443.10]


def test_a_total_cost_with_a_gap_and_a_cost_that_is_per_share(positions):
    rows = "Symbol,Qty,Acquired,Unit Cost,Cost | AAA,300,2023-01-03,10.00,{} | BBB,2,2023-01-03,5,"
    assert positions(rows.format("3001.20")).lots.basis.tolist() == [3001.2, 10]
    assert positions(rows.format("10.00")).lots.basis.tolist() == [3000, 10]


@pytest.mark.parametrize(("amount", "price"), [(-10004, 10.004), (-10000.03, 10), (-10009, 10)])
def test_an_amount_corrects_a_rounded_price(trades, amount, price):
    assert listed(trades(f"{HISTORY} | 2023-07-03,Buy,BBB,1000,10.00,{amount}"))[1][3] == price


@pytest.mark.parametrize(
    ("row", "is_stock"),
    [
        ("Fixed Income & Cash,BBB,B,20,50,1000", True),
        ("Fixed Income,BBB,B BOND ETF,20,,", True),
        ("Stocks / Options,BBB,B,20,,", True),
        ("Option Income ETFs,BBB,B,20,,", True),
        ("Cash,BBB,B,20,50,1000", True),  # that is, not on margin
        ("Cash,NOK,Krone,20,9,180", False),
        ("Fixed Income & Cash,BBB,B 4% 2030,1000,99,990", False),
        ("Fixed Income,BBB,B,20,,", False),
        ("Bond,BBB,B,10,99,990", False),
        ("Equity and Index Options,BBB,B ETF,20,50,1000", False),
        ("Options on stocks,BBB,B,20,50,1000", False),
        ("Treasury futures,BBB,B,20,50,1000", False),
        ("Crypto assets,BBB,B,20,50,1000", False),
        ("Fixed Income & Cash,BBB,B,20,,", None),
    ],
)
def test_an_asset_class_with_any_name(positions, trades, row, is_stock):
    held = f"Asset Class,Symbol,Name,Qty,Price,Value | Stock,AAA,A,1,9,9 | {row}"
    bought = "Date,Side,Asset Class,Symbol,Name,Qty,Price,Amount | 2023-06-01,Buy,Stock,AAA,A,1,9,9"
    for read in (
        lambda: positions(held).shares,
        lambda: trades(f"{bought} | 2023-06-01,Buy,{row}").trades,
    ):
        if is_stock is None:
            with pytest.raises(DataError, match="row 3: expected an asset class that tells"):
                read()
        else:
            assert len(read()) == 1 + is_stock


@pytest.mark.parametrize(
    "symbol", ["BBB (restricted)", "BBB[ESPP]", "BRK.B - margin", "BBB LOANED"]
)
def test_a_note_after_a_ticker_is_refused(positions, trades, symbol):
    with pytest.raises(DataError, match="row 3: expected a ticker alone"):
        positions(f"Symbol,Qty | AAA,1 | {symbol},5")
    with pytest.raises(DataError, match="row 3: expected a ticker"):
        trades(f"{HISTORY} | 2023-07-03,Buy,{symbol},5,10,-50")


@pytest.mark.parametrize("symbol", ["NO NUMBER", "T 4 5/8 02/28/26", "BBB 04/19/2024 12.00 C"])
def test_what_is_no_ticker_at_all_is_left_out_with_a_warning(positions, symbol):
    assert warned(positions(f"Symbol,Qty | AAA,1 | {symbol},5")) == {"not-stocks"}


def test_a_row_that_begins_with_a_number_sign(positions):
    held = positions("Account,Symbol,Qty | #1234,AAA,10 | # sold,BBB,5")
    assert held.shares.to_dict() == {"AAA": 10}


@pytest.mark.parametrize(
    "row", ["Dividend,AAA,10,0.5,5", "Dividend,AAA,5,8,40", "Dividend tax,AAA,10,,-1.5"]
)
def test_a_dividend_with_shares_needs_a_layout(trades, tmp_path, row):
    text = f"{HISTORY} | 2023-07-03,{row}"
    with pytest.raises(UnknownLayoutError, match='"dividend" if they were held') as error:
        trades(text)
    layout = write(tmp_path, "l.toml", error.value.template.replace('"?"', '"dividend"'))
    assert skipped(trades(text, layout=layout)) == ["dividends"]


@pytest.mark.parametrize(
    ("read", "section", "kind"),
    [
        (read_trades, "Date,Symbol,Quantity,Price | Extra,Data,2023-07-03,ZZZ,5,9", "trades"),
        (read_positions, "Symbol,Quantity,Currency,Value | Extra,Data,ZZZ,5,USD,9", "positions"),
    ],
)
def test_an_unknown_section_is_refused_until_a_layout_says(tmp_path, read, section, kind):
    path = write(tmp_path, "U.csv", f"{STATEMENT} | Extra,Header,{section}")
    with pytest.raises(UnknownLayoutError, match='the section "Extra" lists shares') as error:
        read(path)
    for word in (kind, "other"):
        layout = write(tmp_path, "l.toml", error.value.template.replace('"?"', f'"{word}"'))
        result = read(path, layout=layout)
        symbols = result.trades.symbol if kind == "trades" else result.shares.index
        assert ("ZZZ" in set(symbols)) == (word == kind)
    other = read_positions if read is read_trades else read_trades
    assert other(path).receipt.count == other(only("ibkr_activity")).receipt.count


def test_a_description_of_a_tax_is_no_reinvestment(trades):
    text = "Date,Action,Symbol,Qty,Amount,Description | 2023-07-03,Dividend,AAA,10,-20,"
    assert listed(trades(text + "SHORT TERM FUND REINVEST")) == [("07-03", "AAA", 10, 2)]
    with pytest.raises(UnknownLayoutError):
        trades(text + "NON-RESIDENT TAX")


def test_sections_that_repeat_the_trades_are_skipped_by_the_layout(trades):
    fees = "Date/Time,Symbol,Quantity,Trade Price | Transaction Fees,Data,2024-03-01,AAA,5000,10.5"
    assert listed(trades(f"{IBKR}Transaction Fees,Header,{fees}")) == listed(trades(IBKR))


def test_a_row_is_read_under_its_own_sections_header(trades):
    *rows, last = IBKR.split("\n")[:6]
    mixed = "\n".join([*rows, "Codes,Header,Code,Meaning", "Codes,Data,C,Closing", last])
    assert listed(trades(mixed)) == listed(trades(IBKR))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (IBKR.replace("Trades", "Transaktionen").replace("Quantity", "Menge"), "in English"),
        (IBKR.replace(",Data,", ",Daten,"), "row 2: this looks like a trade"),
        (
            f"{HISTORY} | Symbol,Acquired,Sold on,Units gone | AAA,2023-06-01,2023-07-03,4",
            "shares=",
        ),
        (IBKR + "Fills,Data,AAA,2024-03-08,5,10", "row 9: this looks like a trade"),
        (
            f"{HISTORY} | Dividends | Pay Date,Symbol,Shares,Rate | 2023-07-03,AAA,1,9",
            "row 5: this",
        ),
        ("Date,Side,Symbol,CUSIP,Qty,Price | 2023-06-01,Buy,,000000001,1,9", "No trade has one"),
    ],
)
def test_a_history_is_not_read_as_having_fewer_trades(trades, text, message):
    with pytest.raises(DataError, match=message):
        trades(text)


@pytest.mark.parametrize(
    "rows",
    [
        "Reorg,AAA,-10,, | Reorg,AAA,10,,",
        "Type 1,AAA,-10,95,950 | Type 2,AAA,10,95,-950",
        "Move,AAA,-10,, | Move,AAA,4,, | Move,AAA,6,,",
        "Withdrawal,AAA,-10,, | Deposit,AAA,10,,",
        ",AAA,-10,0,0 | ,AAA,10,0,0",
        "Reinvest,AAA,2,95,-190 | Reinvest,AAA,-2,95,190",
        "JNL OUT,AAA,10,, | JNL IN,AAA,10,,",
    ],
)
def test_rows_that_undo_each_other_need_no_meaning(trades, rows):
    history = trades(HISTORY + f" | {rows}".replace(" | ", " | 2023-07-03,"))
    assert (listed(history), warned(history)) == ([BOUGHT], set())


@pytest.mark.parametrize(
    "second",
    ["03,Reorg,AAA,9,,", "05,Reorg,AAA,10,,", "03,Reorg,BBB,10,,", "03,Reorg,AAA,10,95,-950"],
)
def test_rows_that_do_not_quite_undo_each_other_are_refused(trades, second):
    with pytest.raises(DataError, match="Reorg"):
        trades(f"{HISTORY} | 2023-07-03,Reorg,AAA,-10,, | 2023-07-{second}")


@pytest.mark.parametrize(
    ("rows", "events"),
    [
        ("AAA,-10,,", [["merger", -10, 0]]),
        ("AAA,,,950", [["merger", 0, 950]]),
        ("AAA,-10,,300 | BBB,7,,", [["merger", -10, 300], ["transfer", 7, 0]]),
        # The cash for a fraction of a new share is not the price of all the new shares.
        (
            "AAA,-10,, | BBB,7,, | BBB,,,9",
            [["transfer", -10, 0], ["transfer", 7, 0], ["merger", 0, 9]],
        ),
    ],
)
def test_a_merger_that_cannot_be_valued_is_a_warning(trades, rows, events):
    history = trades(HISTORY + f" | {rows}".replace(" | ", " | 2023-07-03,Merger,"))
    assert (listed(history), warned(history)) == ([BOUGHT], {"mergers"})
    assert history.events[["kind", "shares", "gain"]][1:].fillna(0).to_numpy().tolist() == events


def test_two_securities_under_one_ticker_are_not_added_up(positions, trades):
    with pytest.raises(DataError, match=r"rows 2 and 3: .*one security under the ticker BBB"):
        positions("Symbol,ISIN,Qty | BBB,US0000000028,4 | BBB,DE0000000033,2")
    lots = positions("Symbol,CUSIP,Qty | BBB,012345678,4 | BBB,12345678,2 | BBB,,1")
    assert lots.shares.to_dict() == {"BBB": 7}
    text = "Date,Side,Symbol,ISIN,Qty,Price | 2023-06-01,Buy,BBB,DE0000000033,2,50"
    later = " | 2023-07-03,Buy,BBB,US0000000028,4,100"
    history = trades(text + later)
    assert history.trades.symbol.tolist() == ["BBB.DE0000000033", "BBB"]
    assert warned(history) == {"shared-ticker"}
    renamed = trades(f"{text} | 2023-06-15,Reverse split,BBB,US0000000028,-1,{later}")
    assert (set(renamed.trades.symbol), warned(renamed)) == ({"BBB"}, set())


def test_a_row_of_units_under_the_header_keeps_the_fees(trades):
    history = trades("Date,Symbol,Qty,Price,Fees | ,,pcs,each,total | 2023-06-01,AAA,10,100,1.5")
    assert history.trades.fee.tolist() == [1.5]


THINKORSWIM = only("thinkorswim_trade_activity").read_text()
FLEX = "ClientAccountID,TradeDate,Symbol,Quantity,TradePrice,Open/CloseIndicator | U1,20230601,"
VANGUARD = (
    "Account Number,Trade Date,Transaction Type,Transaction Description,Investment Name,Symbol,"
    "Shares,Share Price,Net Amount | 1,06/01/2023,Sell,Sell,BBY INC,BBY,-20,80,1600"
)
OFX = only("ofx_2").read_text()


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (SCHWAB, '"Sell",', '"Sell Short",'),
        (FIDELITY, "YOU SOLD BEST", "YOU SOLD SHORT SALE BEST"),
        (VANGUARD, ",Sell,Sell", ",Sell short,Sell"),
        (IBKR, "-20,C", "-20,O;P"),
        (IBKR, "0,0,O;R", "0,0,C"),
        (FLEX + "BBY,-20,80,C", "80,C", "80,O"),
        (THINKORSWIM, "-4,TO CLOSE", "-4,TO OPEN"),
        (OFX, ">SELL<", ">SELLSHORT<"),
        (
            (FAULTS / "vendors/webull/orders.csv").read_text().replace("Short", "Sell"),
            "B,Sell",
            "B,Short",
        ),
        (f"{HISTORY} | 2023-07-03,SELL_TO_CLOSE,BBY,20,80,1600", "CLOSE", "OPEN"),
    ],
    ids=lambda value: value[:12],
)
def test_a_short_sale_gets_a_warning_in_each_brokers_layout(trades, text, old, new):
    plain, short = trades(text), trades(text.replace(old, new))
    assert (listed(short), warned(plain)) == (listed(plain), set())
    assert len(subjects(short.findings, "short-sales", "warning")) == 1


@pytest.mark.slow
def test_the_command_in_a_refusal_writes_the_layout(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = write(tmp_path, "my trades.csv", f"{HISTORY} | 2023-07-03,Kauf,AAA,1,9,-9")
    assert main(["check", str(path)]) == 1
    problem, step = capsys.readouterr().err.splitlines()
    assert "row 3" in problem
    _, *command = shlex.split(step.split("`")[1])
    assert main(command) == 0
    layout = tmp_path / "my_broker.toml"
    layout.write_text(layout.read_text().replace('"?"', '"buy"'))
    assert main(command) == 1  # It does not overwrite the finished layout.
    assert main(["check", str(path), "--layout", layout.name, "--strict"]) == 0
    assert "2 trades used" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ishares", "invesco", "vanguard_fund_sections", "ishares_spreadsheet_xml"]
)
def test_check_reads_a_funds_holdings_as_weights(name, capsys):
    path = only(name)
    assert main(["check", str(path)]) == 0
    said = capsys.readouterr().out
    assert f"the weights of {read_weights(path).shape[1]} stocks, as of 20" in said
    assert "taxable" not in said


@pytest.mark.slow
def test_check_reads_an_account_that_has_weights_as_an_account(tmp_path, capsys):
    for last, flags in (("Cost Basis", []), ("Price", ["--as", "positions"])):
        text = f"Symbol,Shares,Weight,{last} | AAA,10,100%,500"
        assert main(["check", str(write(tmp_path, "p.csv", text)), *flags]) == 0
        assert "taken as taxable" in capsys.readouterr().out
