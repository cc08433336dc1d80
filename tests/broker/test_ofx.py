"""OFX and QFX files of both versions, with the ways in which real ones bend the standard."""

import re

import pandas as pd
import pytest

from tests.broker.test_trades import listed
from tests.samples import only, subjects, warned, write
from zipline_sparsetrack import read_positions, read_prices, read_trades
from zipline_sparsetrack.account.inputs import read_account_inputs
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.options import ReadOptions

ONE, TWO = (only(name).read_text() for name in ("ofx", "ofx_2"))
TRADES = [("01-16", "AAA", 10, 100), ("02-01", "AAA", -4, 90), ("02-15", "AAA", 0.1, 95)]
PURCHASE = re.search("<BUYSTOCK>.*</BUYSTOCK>", ONE)[0]


@pytest.fixture
def saved(tmp_path):
    return lambda text, encoding="utf-8": write(tmp_path, "d.qfx", text, encoding)


def as_version_1(text):
    body = re.sub(r"(<(\w+)>[^<\n]+)</\2>", r"\1\r\n", text[text.index("<OFX>") :])
    return ONE[: ONE.index("<OFX>")] + body


def test_the_simplest_file():
    positions, history = read_positions(only("ofx")), read_trades(only("ofx"))
    assert (positions.shares.to_dict(), positions.cash) == ({"AAA": 10}, 250)
    assert listed(history) == TRADES[:1]
    assert warned(positions) == warned(history) == set()
    assert history.days == (pd.Timestamp("2024-01-01"), pd.Timestamp("2024-03-28"))


@pytest.mark.parametrize(
    "bend",
    [
        str,
        as_version_1,
        lambda text: as_version_1(text).replace("<SECNAME>", "<MEMO><INTU.BID>1<SECNAME>"),
        lambda text: as_version_1(text).replace("<UNITS>20\r\n", "<UNITS>20</UNITS>"),
        lambda text: text[text.index("<OFX>") :].replace("\n", ""),
        lambda text: text.replace("&amp;A", "&A <1").replace("BBB INC", "<![CDATA[B<B> &]]>"),
        lambda text: re.sub(r">(-?\d+)\.(\d+)<", r">\1,\2<", text).replace(">BUY<", ">BUY   <"),
        lambda text: re.sub(r"<[^?][^>]*>", lambda tag: tag[0].lower(), text),
        lambda text: text.replace("<FITID>", "<MEMO/><!-- x --><FITID>").replace("[-5:", "[-:"),
    ],
)
def test_two_accounts_with_every_kind_of_row(saved, bend):
    path = saved(bend(TWO), "cp1252")
    positions, history = read_positions(path, "00000001"), read_trades(path, "00000001")
    assert (positions.shares.to_dict(), positions.cash) == ({"AAA": 6.1, "BBB": 20}, 250)
    assert (positions.currency, positions.reinvests) == ("USD", {"AAA": True})
    assert set(positions.holdings.date) == {pd.Timestamp("2024-03-28")}
    assert subjects(positions.findings, "not-stocks") == {"AAADB", "BBB"}
    assert (listed(history), history.trades.fee.tolist()) == (TRADES, [1.5, 0, 0])
    assert history.trades.gain.isna().all()
    others = history.events[history.events.kind != "trade"]
    assert others[["kind", "shares"]].to_numpy().tolist() == [["transfer", -3], ["split", 10]]
    statuses = read_trades(path).receipt.accounts
    assert statuses == {"00000001": "taxable", "00000002": "sheltered by type"}


def test_the_users_decimal_mark_and_order_of_dates_change_nothing(saved):
    path = saved(ONE.replace("<UNITS>10<", "<UNITS>10.000<").replace("0116", "0102"))
    assert listed(read_trades(path, decimal=",", dayfirst=True)) == [("01-02", "AAA", 10, 100)]


@pytest.mark.parametrize(
    ("cash", "margin", "expected", "left_out"),
    [(250, -50, 200, False), (-50, -50, -50, True), (0, -50, -50, True), (150, 0, 150, True)],
)
def test_cash_never_counts_a_loan_or_a_money_fund_twice(saved, cash, margin, expected, left_out):
    text = TWO.replace("<AVAILCASH>250", f"<AVAILCASH>{cash}")
    text = text.replace("<MARGINBALANCE>250", f"<MARGINBALANCE>{margin}")
    positions = read_positions(saved(text), "00000001")
    assert positions.cash == expected
    assert ("CCCXX" in subjects(positions.findings, "not-stocks")) == left_out


def test_a_reversal_takes_back_the_transaction_that_it_names(saved):
    reversal = PURCHASE.replace("<FITID>1", "<FITID>2<REVERSALFITID>1")
    again = PURCHASE.replace("<FITID>1", "<FITID>3").replace("100", "99")
    history = read_trades(saved(ONE.replace(PURCHASE, PURCHASE + reversal + again)))
    assert listed(history) == [("01-16", "AAA", 10, 99)]
    with pytest.raises(DataError, match="no such earlier row"):
        read_trades(saved(ONE.replace(PURCHASE, reversal)))


@pytest.mark.parametrize(("tag", "price"), [("CURRENCY", 75), ("ORIGCURRENCY", 100)])
def test_a_trade_in_another_currency(saved, tag, price):
    text = ONE.replace("<SUBACCTSEC>", f"<{tag}><CURRATE>0.75<CURSYM>CAD</{tag}><SUBACCTSEC>")
    assert listed(read_trades(saved(text))) == [("01-16", "AAA", 10, price)]


def test_a_security_with_no_ticker_or_with_two_is_not_guessed(saved):
    second = re.search("<STOCKINFO>.*</STOCKINFO>", ONE)[0].replace("AAA", "ZZZ")
    for text in (ONE.replace("<TICKER>AAA", ""), ONE.replace("</SECLIST>", f"{second}</SECLIST>")):
        positions = read_positions(saved(text))
        assert (len(positions.shares), warned(positions)) == (0, {"not-stocks"})
        with pytest.raises(DataError, match="No trade has one"):
            read_trades(saved(text))


@pytest.mark.parametrize(
    ("read", "old", "new", "message"),
    [
        (read_positions, "<INVPOSLIST>.*</INVPOSLIST>", "", "got only trades"),
        (read_trades, "<INVTRANLIST>.*</INVTRANLIST>", "", "got holdings"),
        (read_positions, "LONG", "SHORT", "-10 shares of AAA"),
        (read_positions, "<AVAILCASH>250", "<AVAILCASH>2x", "a number"),
        (read_trades, "BUYSTOCK", "SWAPSTOCK", 'got "SWAPSTOCK BUY"'),
        (read_trades, "INVSTMTRS", "STMTRS", "not of a bank account"),
        (read_trades, "</INVPOSLIST>(.|\n)*", "", "cut short"),
        (read_trades, "</INVBUY>", "</INVTRAN>", "cannot be read as OFX"),
        (read_trades, "<INVBUY>", "<INVBUY>" * 100, "over 50 levels"),
        (read_trades, "<BUYSTOCK>", "<A>" * 50_001 + "<BUYSTOCK>", "at most 50,000 positions"),
        (read_prices, "AAA", "AAA", "got an account's OFX or QFX file"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else None,
)
def test_what_is_refused(saved, read, old, new, message):
    with pytest.raises(DataError, match=message):
        read(saved(re.sub(old, new, ONE)))


def test_no_entity_is_expanded(saved, tmp_path):
    secret = write(tmp_path, "secret.txt", "ZZZ")
    declaration = f'<!DOCTYPE OFX [<!ENTITY a SYSTEM "{secret.as_uri()}">]><OFX>'
    text = TWO.replace("A&amp;A CORP", "&a;")
    with pytest.raises(DataError, match="never expanded"):
        read_positions(saved(text.replace("<OFX>", declaration)))
    assert read_positions(saved(text)).names["AAA"] == "&a;"


def test_a_folder_gives_its_ofx_file_and_names_what_it_leaves_unread(saved):
    folder = saved(ONE).parent
    write(folder, "history.qif", "!Type:Invst")
    inputs = read_account_inputs(folder, None, folder, ReadOptions())
    assert (inputs.positions.shares["AAA"], listed(*inputs.histories)) == (10, TRADES[:1])
    assert subjects(inputs.findings, "skipped", "note") == {"history.qif"}
