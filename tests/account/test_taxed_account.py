"""``rebalance`` with tax rates, on the simulated example market."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from tests.orders.accounts import stopped
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack import read_positions, read_prices, rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError

EXAMPLE = Path(__file__).parents[2] / "bundles" / "example"
SMALL = {"k": 8, "window": 250} | SHORT_SEARCH
TAXED = SMALL | {"tax_short": 0.4, "tax_long": 0.2}


@pytest.fixture(scope="module")
def lots():
    """A good portfolio, bought long ago at a small gain, but for one lot at a large loss."""
    shares = rebalance(EXAMPLE, cash=200_000, **SMALL).orders.set_index("symbol").shares
    closes = read_prices(EXAMPLE).closes().iloc[-1][shares.index]
    table = pd.DataFrame(
        {"shares": shares, "acquired": "2022-03-01", "basis": 0.9 * shares * closes}
    )
    table.iloc[0, 1:] = "2023-06-01", 2 * shares.iloc[0] * closes.iloc[0]
    return table.round(2).assign(price=closes)


@pytest.fixture
def file(lots, tmp_path):
    lots.drop(columns="price").to_csv(tmp_path / "lots.csv")
    return tmp_path / "lots.csv"


def history(tmp_path, *rows, name="trades.csv"):
    (tmp_path / name).write_text("\n".join(["date,symbol,shares,price,account", *rows]))
    return tmp_path / name


@pytest.mark.slow
@pytest.mark.filterwarnings("always:.*from an earlier run")
def test_the_command_harvests_and_says_what_follows(lots, file, tmp_path, capsys):
    loser, out = lots.iloc[0], tmp_path / "orders.csv"
    flags = ["--k=8", "--window=250", "--max-fits=1", "--tax-short=0.4", "--tax-long=0.2"]
    assert (
        main(["rebalance", str(EXAMPLE), "--positions", str(file), "--out", str(out), *flags]) == 0
    )
    said, sold = capsys.readouterr().out, pd.read_csv(tmp_path / "orders-lots.csv")
    loss = loser.basis - (loser.shares * loser.price - 5)
    assert sold.iloc[0][["symbol", "shares", "acquired", "term"]].tolist() == [
        loser.name,
        loser.shares,
        "2023-06-01",
        "short",
    ]
    assert sold.gain[0] == pytest.approx(-loss, abs=0.01)
    tax = (sold.gain * sold.term.map({"short": 0.4, "long": 0.2})).sum()
    for words in (f"{-loss:,.2f}", f"{tax:,.0f}"[:-1], "harvests a loss", "No trades were given"):
        assert words in said
    assert f"Do not buy before 2024-02-02, in any account: {loser.name}" in said
    assert list(pd.read_csv(out)) == ["symbol", "side", "shares", "price", "value"]

    untaxed = ["rebalance", str(EXAMPLE), "--cash", "9000", "--out", str(out), *flags[:3]]
    assert main(untaxed) == 0
    assert "orders-lots.csv.old" in capsys.readouterr().err
    assert not (tmp_path / "orders-lots.csv").exists()  # it would belong to the earlier orders


@pytest.mark.slow
def test_the_households_trades_rule_out_wash_sales(lots, file, tmp_path):
    loser, free = lots.index[0], rebalance(EXAMPLE, file, **TAXED)
    wanted = free.orders[free.orders.side == "buy"].nlargest(1, "value").symbol.item()
    spouse = history(tmp_path, f"2023-12-20,{wanted},-10,50,Spouse", name="spouse.csv")
    after_sale = rebalance(EXAMPLE, file, trades=spouse, **TAXED)
    assert wanted not in set(after_sale.orders.symbol[after_sale.orders.side == "buy"])
    assert after_sale.taxes.not_before[wanted] == pd.Timestamp("2024-01-20")

    ira = history(tmp_path, f"2023-12-15,{loser},0.2,50,Roth IRA")
    assert loser not in set(
        rebalance(EXAMPLE, file, trades=[ira, spouse], **TAXED).taxes.lots.symbol
    )

    rows = f"2023-01-05,{wanted},10,40,Own", f"2023-12-20,{wanted},-10,50,Own"
    at_a_gain = rebalance(EXAMPLE, file, trades=history(tmp_path, *rows), **TAXED)
    pd.testing.assert_frame_equal(at_a_gain.orders, free.orders)


@pytest.mark.slow
def test_this_years_gains_count_towards_the_cap(lots, tmp_path):
    lots.iloc[1:3].assign(basis=1000.0).to_csv(tmp_path / "old.csv")
    rows = "2023-01-05,ZZZ,100,10,Own", "2024-01-02,ZZZ,-100,40,Own", "2024-01-02,YYY,-1,9,IRA"
    options = {"trades": history(tmp_path, *rows), "max_gains": 5000, "tax_aversion": 0}
    taxes = rebalance(EXAMPLE, tmp_path / "old.csv", **TAXED, **options).taxes
    assert 1500 < taxes.long <= 2000
    assert taxes.gains_this_year == pytest.approx(3000 + taxes.long)


@pytest.mark.slow
def test_positions_and_a_file_of_lots_for_each_stock(lots, file, tmp_path):
    (tmp_path / "each").mkdir()
    for symbol, lot in lots.iterrows():
        (tmp_path / "each" / f"{symbol}.csv").write_text(
            f'"{symbol} Lot Details for XXXX-0000 as of 04:45 PM ET, 12/29/2023"\n'
            '"Open Date","Quantity","Price","Cost/Share","Market Value","Cost Basis",\n'
            f'"{pd.Timestamp(lot.acquired):%m/%d/%Y} 13:42:07","{lot.shares}","${lot.price}",'
            f'"${lot.basis / lot.shares:.2f}","${lot.shares * lot.price:,.2f}",'
            f'"${lot.basis:,.2f}",\n'
        )
    positions = tmp_path / "positions.csv"
    positions.write_text(lots.shares.to_csv() + "CASH,100\n")
    expected = rebalance(EXAMPLE, file, 100, **TAXED).orders
    pd.testing.assert_frame_equal(
        rebalance(EXAMPLE, [positions, tmp_path / "each"], **TAXED).orders, expected
    )
    with pytest.raises(DataError, match="Give its lots once"):
        rebalance(EXAMPLE, [file, tmp_path / "each"], **TAXED)
    (tmp_path / "each" / f"{lots.index[2]}.csv").unlink()
    with pytest.raises(DataError, match=f"some shares of {lots.index[2]} lack"):
        rebalance(EXAMPLE, [positions, tmp_path / "each"], **TAXED)
    kept = rebalance(EXAMPLE, [positions, tmp_path / "each"], keep=lots.index[2], **TAXED)
    assert lots.index[2] not in set(kept.orders.symbol)


@pytest.mark.slow
def test_cash_alone_needs_no_lots():
    assert rebalance(EXAMPLE, cash=50_000, fractional=True, **TAXED).taxes.lots.empty


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hybrid", "largest"])
def test_an_account_with_no_rates_does_not_buy_what_the_household_sold_at_a_loss(tmp_path, method):
    options = {"k": 8, "window": 250, "method": method, "cash": 50_000}
    options |= SHORT_SEARCH if method == "hybrid" else {}
    first = rebalance(EXAMPLE, **options).orders.set_index("symbol").shares
    new, held, gained = first.index[:3]
    (tmp_path / "roth.csv").write_text(f"symbol,shares,account\n{held},5,Roth IRA\n")
    prices = {new: 9, held: 9, gained: 11}
    rows = [f"2023-01-05,{symbol},10,10,Joint" for symbol in prices]
    rows += [f"2023-12-28,{symbol},-10,{price},Joint" for symbol, price in prices.items()]
    options |= {"positions": tmp_path / "roth.csv", "trades": history(tmp_path, *rows)}
    result = rebalance(EXAMPLE, **options)
    assert not {new, held} & set(result.orders.symbol[result.orders.side == "buy"])
    (note,) = (alert for alert in result.alerts if alert.kind == "wash-sales")
    assert (note.level, set(note.subjects), result.taxes) == ("note", {new, held}, None)
    forced = rebalance(EXAMPLE, **options | {"include": new, "method": "hybrid"} | SHORT_SEARCH)
    assert [warning for warning in forced.warnings if new in warning and "wash" in warning]


@pytest.mark.slow
def test_a_method_that_ignores_tax_still_warns_of_its_wash_sales(lots, file, tmp_path):
    trades = history(tmp_path, f"2023-12-20,{lots.index[0]},5,50,Spouse")
    options = {"tax_short": 0.4, "tax_long": 0.2, "exclude": lots.index[0]}
    result = rebalance(EXAMPLE, file, trades=trades, k=8, window=250, method="largest", **options)
    assert [each for each in result.warnings if f"avoided in {lots.index[0]}" in each]


@pytest.mark.slow
@pytest.mark.parametrize(("word", "is_warned"), [("Yes", True), ("No", False)])
def test_a_loss_on_a_holding_that_reinvests_its_dividends_gets_a_warning(tmp_path, word, is_warned):
    table = pd.read_csv(EXAMPLE.parents[1] / "examples" / "lots.csv").assign(**{"Reinvest?": word})
    table.to_csv(tmp_path / "lots.csv", index=False)
    result = rebalance(EXAMPLE, tmp_path / "lots.csv", **TAXED | {"k": 10})
    sold = result.taxes.lots[result.taxes.lots.gain < 0].set_index("symbol").shares
    partly = {s for s, shares in sold.items() if shares < result.account.shares[s]}
    warned = {s for alert in result.alerts if alert.kind == "reinvestment" for s in alert.subjects}
    assert partly
    assert warned >= partly if is_warned else not warned


def test_lots_whose_dates_read_two_ways_are_refused_with_the_remedy(lots, tmp_path):
    lots.drop(columns="price").assign(acquired="03/01/2022").to_csv(tmp_path / "lots.csv")
    with pytest.raises(DataError, match=r"(?s)Taxes need lots.*--monthfirst"):
        rebalance(EXAMPLE, tmp_path / "lots.csv", **TAXED)


def test_lots_that_miss_their_position_are_refused(lots, file):
    positions = read_positions(file)
    with pytest.raises(DataError, match="Taxes need lots"):
        rebalance(EXAMPLE, replace(positions, shares=positions.shares + 1), **TAXED)


@pytest.mark.slow
def test_a_sale_at_a_net_gain_still_guards_its_losing_lot(file, tmp_path):
    rows = "2023-01-05,ZZZ,10,10,Own", "2023-02-06,ZZZ,10,60,Own", "2023-12-20,ZZZ,-20,50,Own"
    taxes = rebalance(EXAMPLE, file, trades=history(tmp_path, *rows), **TAXED).taxes
    assert taxes.not_before["ZZZ"] == pd.Timestamp("2024-01-20")


@pytest.mark.slow
def test_the_lots_of_two_accounts_are_not_sold_as_one(lots, file):
    accounts = ["Joint", *["Individual"] * (len(lots) - 1)]
    lots.drop(columns="price").assign(account=accounts).to_csv(file)
    with stopped("accounts", "Individual", "Joint", match="Lots of 2 accounts"):
        rebalance(EXAMPLE, file, **TAXED)


@pytest.mark.slow
def test_a_guess_at_which_lots_a_spouse_sold_makes_no_room_under_the_cap(lots, tmp_path):
    lots.iloc[1:3].assign(basis=1000.0).to_csv(tmp_path / "old.csv")
    rows = "2022-01-05,ZZZ,100,10,Spouse", "2023-01-05,ZZZ,100,40,Spouse"
    trades = history(tmp_path, *rows, "2024-01-02,ZZZ,-100,40,Spouse")
    options = {"trades": trades, "max_gains": 5000, "tax_aversion": 0}
    assert 1500 < rebalance(EXAMPLE, tmp_path / "old.csv", **TAXED, **options).taxes.long <= 2000
