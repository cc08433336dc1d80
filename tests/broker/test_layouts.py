"""Declared layouts: those of the package, the user's own, and the one that a refusal suggests."""

import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

import zipline_sparsetrack
from tests.broker.test_trades import BOUGHT, SOLD, listed, skipped, workbook
from tests.samples import FAULTS, LAYOUTS, only, warned, write
from zipline_sparsetrack import read_positions, read_trades
from zipline_sparsetrack.broker import account_file
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.tables.layout_files import built_in_layouts
from zipline_sparsetrack.tables.options import ReadOptions

GERMAN = (
    "Depot Eins vom 04.07.2023 | Tag;Art;Kürzel;Stück;Kurs (Cent);Gebühr | "
    "01.06.2023;Kauf;AAA;10;10000;1,50 | 03.07.2023;Verkauf;AAA;4;9000;1,50"
)
LAYOUT = """
name = "Meine Bank"
kind = "trades"
date_order = "day-first"
titles = "Depot {account} vom {date}"
scale = { price = 0.01 }
[columns]
"Tag" = "date"
"Art" = "action"
"Kürzel" = "symbol"
"Stück" = "shares"
"Kurs (Cent)" = "price"
[optional_columns]
"Gebühr" = "fee"
[actions]
"Kauf" = "buy"
"Verkauf ..." = "sell"
"""


def suggested(error):
    return error.value.template


@pytest.mark.slow
def test_every_brokers_layout_has_a_sample():
    matched = set()
    for path in (*LAYOUTS.rglob("*.[cC][sS][vV]"), *FAULTS.rglob("*.csv"), only("ofx")):
        with suppress(DataError):
            blocks = account_file.open_account_file(path, ReadOptions()).blocks
            matched |= {block.table.layout for block in blocks}
    layouts = built_in_layouts(Path(zipline_sparsetrack.__file__).parent / "broker" / "layouts")
    assert [(each.name, each.section) for each in layouts if each not in matched] == []
    assert len(layouts) > 20


def test_a_layout_is_known_reordered_respelt_and_with_new_columns(tmp_path):
    text = (
        "QUANTITY,fees_&_comm,New,symbol,ACTION,date,Price | "
        "10,,x,AAA,Stock Plan Activity,06/01/2023,100"
    )
    history = read_trades(write(tmp_path, "t.csv", text))
    assert (history.receipt.layout, listed(history)) == ("Schwab history", [BOUGHT])
    with pytest.raises(DataError, match='"New" holds a second date'):
        read_trades(write(tmp_path, "t.csv", text.replace(",x,", ",2023-05-01,")))


def test_a_users_own_layout(tmp_path):
    layout = write(tmp_path, "bank.toml", LAYOUT, "utf-8-sig")
    history = read_trades(write(tmp_path, "t.csv", GERMAN), layout=layout)
    assert (listed(history), history.trades.fee.tolist()) == ([BOUGHT, SOLD], [1.5, 1.5])
    assert (history.receipt.layout, list(history.receipt.accounts)) == ("Meine Bank", ["Eins"])


def test_the_suggested_layout_reads_the_file_once_it_is_filled_in(tmp_path):
    path, text = write(tmp_path, "t.csv", GERMAN.replace("000;", "0;")), ""
    answers = {"Tag": "date", "Art": "action", "Kürzel": "symbol", "Stück": "shares"}
    answers |= {"Gebühr": "fee", "Kauf": "buy", "Verkauf": "sell"}
    for expected in ("Tag, Art, Kürzel", "Buy or Sell"):
        with pytest.raises(DataError, match=expected) as error:
            read_trades(
                path, dayfirst=True, layout=write(tmp_path, "l.toml", text) if text else None
            )
        text = suggested(error)
        with pytest.raises(SettingError, match=r'got "\?"'):
            read_trades(path, layout=write(tmp_path, "l.toml", text))
        for name, meaning in answers.items():
            text = text.replace(f'"{name}" = "?"', f'"{name}" = "{meaning}"')
    assert listed(read_trades(path, dayfirst=True, layout=write(tmp_path, "l.toml", text))) == [
        BOUGHT,
        SOLD,
    ]


def test_the_suggestion_keeps_what_a_known_layout_says(tmp_path):
    text = (FAULTS / "trades/robinhood/trades.csv").read_text().replace("Buy", "NEW")
    with pytest.raises(DataError, match='"NEW"') as error:
        read_trades(write(tmp_path, "t.csv", text))
    layout = write(tmp_path, "l.toml", suggested(error).replace('"?"', '"buy"'))
    history = read_trades(tmp_path / "t.csv", layout=layout)
    assert (len(history.trades), skipped(history)) == (1, ["options"])


def test_a_users_text_stays_text_in_the_suggested_layout(tmp_path):
    name = 'x"" = 1\n[a]\x1b[31m\x7f\\'
    with pytest.raises(DataError) as error:
        read_positions(write(tmp_path, "p.csv", f'"{name}",Held | A,1'))
    assert list(tomllib.loads(suggested(error))["columns"]) == [name.replace('""', '"'), "Held"]
    assert suggested(error).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("date_order", "dateorder", "Did you mean date_order"),
        ('"day-first"', '"dmy"', "expected one of month-first, day-first"),
        ('"shares"', '"sharse"', '"Stück": expected a meaning.*Did you mean shares'),
        ('"buy"', '"purchase"', '"Kauf": expected one of buy'),
        ("0.01", '"cents"', "a number above 0"),
        ('kind = "trades"', "", "kind: expected one of positions"),
        ('kind = "trades"', 'kind = "prices"', "which is market data"),
        ('kind = "trades"', "format = 2", "Upgrade"),
        ("[columns]", "[columns", "expected a layout in TOML"),
        ('"Tag"', '"Datum"', "fits no table in t.csv. The nearest header lacks Datum"),
    ],
)
def test_a_mistake_in_a_layout_is_named(tmp_path, old, new, message):
    layout = write(tmp_path, "bank.toml", LAYOUT.replace(old, new))
    with pytest.raises(SettingError, match=f"bank.toml: .*{message}"):
        read_trades(write(tmp_path, "t.csv", GERMAN), layout=layout)


@pytest.mark.parametrize(
    ("path", "shares", "cash", "kinds"),
    [
        ("vendors/wealthsimple/holdings.csv", {"AAA": 10, "BBB": 20}, 100.5, {"not-stocks"}),
        ("vendors/merrill/holdings.csv", {"AAA": 10, "BBB": 20}, 100.5, set()),
        ("vendors/alpaca/alpaca.csv", {"AAA": 10, "BBB": 5.5}, 0, {"not-stocks", "cash"}),
        ("vendors/thinkorswim/positions.csv", {"AAA": 100, "BBB": 20}, 2310.4, set()),
        ("trades/yahoo_portfolio/watched.csv", {"AAA": 15, "BBB": 20}, 0, {"cash"}),
    ],
)
def test_positions_in_declared_layouts(path, shares, cash, kinds):
    positions = read_positions(FAULTS / path)
    assert (positions.shares.to_dict(), positions.cash, warned(positions)) == (shares, cash, kinds)
    assert len(positions.lots) == (3 if "watched" in path else 0)


@pytest.mark.parametrize("name", ["schwab_lots", "vanguard_lots"])
def test_lots_in_declared_layouts(name):
    lots = read_positions(only(name)).lots
    assert lots[["symbol", "shares", "basis"]].to_numpy().tolist() == [
        ["AAA", 4, 2400],
        ["AAA", 6, 3600],
    ]
    assert lots.acquired.dt.month.tolist() == [7, 10]


def test_an_option_under_its_stocks_heading_is_not_the_stock(tmp_path):
    option = "100 19 APR 24 110 CALL,-1,35,2.00,2.10,,,,\nBBB,,"
    text = (FAULTS / "vendors/thinkorswim/positions.csv").read_text().replace("BBB,,", option)
    positions = read_positions(write(tmp_path, "p.csv", text))
    assert (positions.shares["AAA"], warned(positions)) == (100, {"not-stocks"})


@pytest.mark.parametrize(
    ("text", "shares", "cash"),
    [
        ("Symbol,Qty,Devise | AAA,10,USD | CCC,1,USD | BBB,20,CAD", {"AAA": 10, "CCC": 1}, 0),
        ("Symbol,Qty,Product | AAA,10,Stock | AAA,2,Option", {"AAA": 10}, 0),
        ("Symbol,Qty,Strike | AAA,10, | AAA,2,110", {"AAA": 10}, 0),
        ("Symbol,Qty,Plan,Class | AAA,10,Hold,A | BBB,5,Sell,S", {"AAA": 10, "BBB": 5}, 0),
        ("Symbol,Qty,Sector,Status | AAA,10,Bonds,Open | B,0,Energy,Closed", {"AAA": 10}, 0),
        ("Symbol,Qty,Rating,Term | AAA,10,Sell,Short", {"AAA": 10}, 0),
        ("Symbol,Qty,Ex-date | AAA,10,2023-01-03 | BBB,5,2023-02-01", {"AAA": 10, "BBB": 5}, 0),
        ("Symbol,Qty,Bought | AAA,10,2023-01-03 | AAA,5,2023-02-01", {"AAA": 15}, 0),
        ("Symbol,Qty | **AAA**,10 | BBB.,5", {"AAA": 10, "BBB": 5}, 0),
        ("Cash,500 | Total,1500 | Symbol,Qty,Price | AAA,10,100", {"AAA": 10}, 500),
        ("Cash,500 | Symbol,Qty,Price | AAA,10,100 | CASH,500,", {"AAA": 10}, 500),
    ],
)
def test_the_values_of_a_positions_column_count(tmp_path, text, shares, cash):
    positions = read_positions(write(tmp_path, "p.csv", text))
    assert (positions.shares.to_dict(), positions.cash) == (shares, cash)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Symbol,Qty,Direction | AAA,10,Long | BBB,5,Short", "-5 shares of BBB"),
        ("Symbol,Qty,Way | AAA,10,Long | BBB,5,Short", "may mark short positions"),
        ("Symbol,Qty,Done | AAA,10,Bought | AAA,5,Sold", "words for selling"),
        ("Symbol,Qty,Status | AAA,10,Open | BBB,5,Closed", "marks some positions as closed"),
        ("Symbol,Qty,Seen | AAA,10,2023-01-03 | AAA,12,2023-02-01", "several dates for one stock"),
        ("Symbol,Qty,One,Two | AAA,10,USD,CAD", "other currencies than another column"),
        ("BBB,5 | Symbol,Qty | AAA,10", "row 1: this looks like a position"),
        ("Symbol,Qty | AAA,1 | Symbol,Name,Price,Units owned | B,B Inc,9,5", "--columns shares="),
    ],
)
def test_positions_that_may_be_misread_are_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_positions(write(tmp_path, "p.csv", text))


@pytest.mark.slow
def test_every_worksheet_of_positions(tmp_path):
    path, held = tmp_path / "p.xlsx", "Symbol,Qty,Value | AAA,10,1000"
    lots = "Symbol,Qty,Acquired,Basis | AAA,4,2020-01-02,300 | AAA,6,2021-01-04,500"
    positions = read_positions(workbook(path, Summary="Value,1000", Held=held, Lots=lots))
    assert (positions.shares.to_dict(), len(positions.lots)) == ({"AAA": 10}, 2)
    positions = read_positions(workbook(path, Joint=held, IRA=held))
    assert positions.receipt.accounts == {"Joint": "taxable", "IRA": "sheltered by name"}
    with pytest.raises(DataError, match='"May", "June" list some of the same stocks'):
        read_positions(workbook(path, May=held, June=held.replace("10,", "12,")))
    assert read_positions(path, "June").shares.to_dict() == {"AAA": 12}


def test_the_receipt_of_positions():
    receipt = read_positions(only("schwab_all_accounts"), "0002").receipt
    assert dict(zip(receipt.rows.row, receipt.rows.reason, strict=True)) == {
        **dict.fromkeys((5, 6, 7), "other accounts"),
        12: "positions",
        13: "cash",
        14: "totals",
    }
    assert "1 position used, 4 rows skipped (other accounts, totals)" in receipt.summary()


@pytest.mark.slow
@pytest.mark.parametrize("read", [read_positions, read_trades])
def test_a_file_past_the_limits_is_refused(tmp_path, read):
    header, row = "date,symbol,shares,price\n", "2023-06-01,AAA,1,9\n"
    for text, message in (
        (header + row * account_file.MAX_ROWS, "at most 50,000 rows"),
        (header + row * (account_file.MAX_BYTES // len(row) + 1), "at most 20,000,000 bytes"),
        ((header + row) * 601, "at most 600 tables"),
        (header + "x," * 301, "300 columns"),
    ):
        (tmp_path / "big.csv").write_text(text)
        with pytest.raises(DataError, match=message):
            read(tmp_path / "big.csv")


@pytest.mark.slow
def test_check_prints_a_files_receipt(tmp_path, capsys):
    assert main(["check", str(only("vanguard")), "--strict"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    for words in ("Vanguard positions; 2 positions used", "Vanguard history; 1 trade", "1,234.56"):
        assert words in said
    path, layout = write(tmp_path, "t.csv", GERMAN), write(tmp_path, "l.toml", LAYOUT)
    assert main(["check", str(path)]) == 1
    assert "--as trades --write-layout" in capsys.readouterr().err
    assert main(["check", str(path), "--layout", str(layout)]) == 0
    assert "Used as sales: row 4" in capsys.readouterr().out
    path = write(tmp_path, "t.csv", "When,Ticker,What,Units,Price | 2023-06-01,AAA,reinvest,1,9")
    for flags, words in (([], "1 trade used"), (["--as", "positions"], "1 position used")):
        assert main(["check", str(path), *flags]) == 0
        assert words in capsys.readouterr().out
    assert main(["check", str(LAYOUTS / "tiingo" / "AAA.csv")]) == 1
    assert "got market data" in capsys.readouterr().err


def test_check_sends_no_control_character_to_the_terminal(tmp_path, capsys):
    text = "date,symbol,shares,price,account,\x1b[2J | 2023-06-01,AAA,1,9,\x1b[2J,x"
    for ending, status in (("", 0), (" | 2023-06-02,\x1b[2J,1,9", 1)):
        assert main(["check", str(write(tmp_path, "t.csv", text + ending))]) == status
        assert "\x1b" not in "".join(capsys.readouterr())
