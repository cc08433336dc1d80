"""What past trades do to today's orders and to the year's gains, on the simulated example market.

With a harmless history, the orders sell FIN003 at a loss and buy UTI005.
"""

import random
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.orders.accounts import stopped
from tests.samples import FAULTS, SHORT_SEARCH, write
from zipline_sparsetrack import match_lots, read_prices, read_trades, rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError, SettingError

pytestmark = pytest.mark.slow

CASES, LAST_DAY = FAULTS / "trades", "2023-12-14"
SETTINGS = {"k": 10, "window": 250, "tax_short": 0.408, "tax_long": 0.238} | SHORT_SEARCH
HEADER = "date,symbol,shares,price"
LOSS = f"{HEADER} | 2023-02-15,CON006,100,200 | 2023-08-15,CON006,-100,100"


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cut") / "market"
    shutil.copytree(Path(__file__).parents[2] / "bundles" / "example", folder)
    for path in folder.rglob("*.csv*"):
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        if "date" in table:
            table[table.date <= LAST_DAY].to_csv(path, index=False)
    return folder


@pytest.fixture
def run(market, tmp_path):
    def run_with(*trades, lots=CASES / "lots.csv", **options):
        files = [
            write(tmp_path, f"{at}.csv", each) if isinstance(each, str) else each
            for at, each in enumerate(trades)
        ]
        return rebalance(market, lots, 10_000, **{"trades": files} | SETTINGS | options)

    return run_with


def gains_before(result):
    return round(result.taxes.gains_this_year - result.taxes.short - result.taxes.long, 2)


def traded(result):
    return {f"{order.side} {order.symbol}" for order in result.orders.itertuples()}


def test_a_harmless_history(run):
    assert {"sell FIN003", "buy UTI005"} <= traded(run(f"{HEADER} | 2023-03-15,CON006,10,100"))


@pytest.mark.parametrize(
    ("files", "gains", "barred"),
    [
        ("fidelity_ira/all.csv", 0, None),
        ("schwab_ira_in_title/Roth_IRA.csv", 0, None),
        ("taxable_named_roth/t.csv", -4000, "buy UTI005"),
        ("side_under_type/trades.csv", 1000, "buy UTI005"),
        ("same_sale_in_two_accounts/ira.csv taxable.csv", -4000, "buy UTI005"),
        ("same_sale_in_two_accounts/taxable.csv ira.csv", -4000, "buy UTI005"),
        ("same_sale_in_two_accounts/ira.csv", 0, "buy UTI005"),
        ("fidelity_realized/closed.csv", 37_000, "buy UTI005"),
        ("etrade_realized/gl.csv", 37_000, "buy UTI005"),
        ("schwab_disallowed/gl.csv", 0, None),
        ("washed_by_an_ira/taxable.csv ira.csv", 0, None),
        ("schwab_vest/spouse.csv", 0, "sell FIN003"),
        ("two_sheets/trades.xlsx", 0, "sell FIN003"),
        ("sold_lot_unknown/trades.csv", 1000, "buy MAT011"),
        ("open_lots_show_the_sale/trades.csv", 6800, None),
        ("fidelity_cancelled/h.csv", -9999, None),
        ("fidelity_cash_merger/h.csv", 18_738, None),
    ],
)
def test_histories_that_are_easy_to_misread(run, files, gains, barred):
    case, _, names = files.partition("/")
    lots = CASES / case / "lots.csv"
    paths = [CASES / case / name for name in names.split()]
    result = run(*paths, lots=lots if lots.exists() else CASES / "lots.csv")
    assert gains_before(result) == gains
    assert barred not in traded(result)
    if barred and barred.startswith("buy"):
        assert result.taxes.not_before[barred.split()[1]] == pd.Timestamp("2024-01-05")


def test_a_gain_across_a_split_lifts_the_guard_only_if_the_history_lists_the_split(run):
    rows = f"{HEADER},action | 2023-06-01,UTI005,50,200,Buy | 2023-12-05,UTI005,50,120,Sell"
    assert "buy UTI005" not in traded(run(rows))
    assert "buy UTI005" in traded(run(f"{rows} | 2023-11-17,UTI005,50,,Split"))


def test_a_mistyped_year_is_refused_and_a_mistyped_month_ends_no_window(run):
    with pytest.raises(DataError, match=r"t\.csv, row 4: expected a date near the last prices"):
        run(CASES / "mistyped_year" / "t.csv", force=True)
    text = (CASES / "mistyped_year" / "t.csv").read_text()
    result = run(text.replace("2024-12-06", "2024-01-08"))
    assert result.taxes.day == pd.Timestamp("2023-12-15")
    assert "buy UTI005" not in traded(result)
    assert "dates" in {alert.kind for alert in result.alerts}
    assert run(text.replace("2024-12-06", "2023-12-19")).taxes.day == pd.Timestamp("2023-12-19")


def test_a_lot_far_past_the_prices_is_refused(run, tmp_path):
    lots = (CASES / "lots.csv").read_text().replace("2023-06-01", "2024-06-01")
    with pytest.raises(DataError, match="lot of FIN003: expected a date near the last prices"):
        run(LOSS, lots=write(tmp_path, "lots.csv", lots))


def test_only_the_files_own_account_type_lifts_the_guard(run):
    rows = "2023-11-01,UTI005,50,200,1,IRA | 2023-12-05,UTI005,-50,120,1,IRA"
    assert "buy UTI005" in traded(run(f"{HEADER},account,account type | {rows}"))


def test_a_transfer_is_no_sale_and_hides_the_basis_of_later_ones(run):
    rows = "2023-02-15,UTI005,100,20,Buy | 2023-03-01,UTI005,100,,Transfer in"
    assert gains_before(run(f"{HEADER},action | {rows} | 2023-12-05,UTI005,50,120,Journal")) == 0
    result = run(f"{HEADER},action | {rows} | 2023-12-05,UTI005,50,120,Sell")
    assert (gains_before(result), "UTI005" in result.taxes.not_before) == (6000, True)


def test_files_without_names_are_accounts_of_their_own_until_they_are_named(run, tmp_path):
    first, second = (write(tmp_path, name, LOSS) for name in ("a.csv", "b.csv"))
    assert gains_before(run(first, second)) == -20_000
    assert gains_before(run(first, first)) == -10_000
    assert gains_before(run(trades={"Joint": [first, second]})) == -10_000
    assert gains_before(run(trades=[f"Roth IRA={first}", read_trades(second)])) == -10_000
    with stopped("accounts", f"{first}, row 3", f"{second}, row 3"):
        run(first, second, max_gains=1000)
    with pytest.raises(SettingError, match="has 2 accounts"):
        run(trades={"Joint": CASES / "two_sheets" / "trades.xlsx"})


def test_unnamed_files_are_not_taken_for_one_account_on_a_guess(run, tmp_path):
    bought, sold = f"{HEADER} | 2023-11-17,UTI005,50,100", f"{HEADER} | 2023-12-05,UTI005,-50,120"
    result = run(bought, sold)
    assert (gains_before(result), "buy UTI005" in traded(result)) == (6000, False)
    assert gains_before(run(trades={"Joint": [tmp_path / "0.csv", tmp_path / "1.csv"]})) == 1000


def test_a_spouses_purchase_on_the_day_of_a_lot_is_not_taken_for_that_lot(run, tmp_path):
    lots = (CASES / "lots.csv").read_text().replace("2023-06-01", "2023-12-01")
    options = {"lots": write(tmp_path, "lots.csv", lots)}
    assert "sell FIN003" in traded(run(f"{HEADER} | 2023-12-01,FIN003,100,120", **options))
    assert "sell FIN003" not in traded(run(f"{HEADER} | 2023-12-01,FIN003,60,120", **options))


@pytest.mark.parametrize("is_newest_first", [False, True])
@pytest.mark.parametrize("method", ["fifo", "least-tax"])
def test_same_day_trades_give_the_gains_of_match_lots(run, tmp_path, method, is_newest_first):
    rng, rows = random.Random(0), []
    for symbol in (f"Z{letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUVWXY"):
        held = 0
        for day in sorted(rng.choices(pd.bdate_range("2023-01-03", LAST_DAY)[::20], k=20)):
            shares = -rng.randint(1, held) if held and rng.random() < 0.5 else rng.randint(1, 50)
            rows.append((day, symbol, shares, rng.randint(80, 120)))
            held += shares
    table = pd.DataFrame(rows, columns=HEADER.split(",")).sort_values("date", kind="stable")
    (table[::-1] if is_newest_first else table).to_csv(tmp_path / "spouse.csv", index=False)
    expected = match_lots(table, method).realized.gain.sum()
    result = run(tmp_path / "spouse.csv", lot_method=method)
    assert gains_before(result) == pytest.approx(expected, abs=0.01)


def test_another_account_may_have_sold_its_oldest_lots_and_so_ended_on_a_loss(run):
    rows = "2023-01-05,ZZZ,10,10 | 2023-02-06,ZZZ,10,60 | 2023-06-01,ZZZ,-10,60"
    assert "ZZZ" in run(f"{HEADER} | {rows} | 2023-12-05,ZZZ,-10,50").taxes.not_before


def test_a_loss_that_a_spouses_earlier_purchase_washed_leaves_the_brokers_basis(run, tmp_path):
    lots = write(tmp_path, "lots.csv", "symbol,shares,acquired,basis | CON000,100,2022-03-15,7000")
    own = "2022-01-05,CON000,100,70 | 2022-03-14,CON000,-100,50 | 2022-03-15,CON000,100,50"
    result = run(f"{HEADER} | {own}", f"{HEADER} | 2022-03-01,CON000,150,55", lots=lots)
    assert result.account.tax.basis("CON000") == pytest.approx(5000)


def test_a_loss_that_a_lot_washed_in_another_account_joins_its_basis(run):
    rows = "2022-01-05,CON000,40,150 | 2022-03-15,CON000,-40,100"
    plain, result = run(HEADER), run(f"{HEADER} | {rows}")
    bases = [each.account.tax.basis("CON000") for each in (plain, result)]
    assert bases[1] - bases[0] == pytest.approx(2000)


@pytest.mark.parametrize(
    ("name", "last_row", "is_warned"),
    [
        ("spouse.csv", "2022-02-15,Dividend,CON006,,", True),
        ("spouse.csv", "2023-11-30,Interest,,,", False),
        ("spouse-2023-12-14.csv", "2022-02-15,Dividend,CON006,,", False),
    ],
)
def test_a_history_must_reach_the_last_30_days(run, tmp_path, name, last_row, is_warned):
    rows = f"date,action,symbol,shares,price | 2022-01-05,Buy,CON006,5,100 | {last_row}"
    found = [f for f in run(write(tmp_path, name, rows)).alerts if f.kind == "old-trades"]
    assert [(f.level, "2022-02-15" in f.message) for f in found] == [("warning", True)] * is_warned


def test_a_history_with_no_trades(run):
    result = run(HEADER, f"{HEADER},action | 2023-12-05,UTI005,,,Dividend")
    assert (gains_before(result), "buy UTI005" in traded(result)) == (0, True)


def test_a_history_that_misses_its_total_stops_the_orders(run, tmp_path):
    rows = "2023-02-15,CON006,1,200,-200 | Total,,,,-900"
    with stopped("unreconciled", f"{tmp_path / '0.csv'}, row 3"):
        run(f"{HEADER},amount | {rows}")


def test_gains_in_another_currency_than_the_prices_are_refused(run):
    with pytest.raises(DataError, match="row 2: the gain on this sale of CON006 is in EUR"):
        run(f"{HEADER},currency | 2023-08-15,CON006,-100,100,EUR")


def test_the_command_prints_a_line_for_each_file(market, tmp_path, capsys):
    layout = write(tmp_path, "l.toml", 'kind = "trades" | columns = { Fonds = "symbol" }')
    own = write(tmp_path, "own.csv", LOSS.replace("symbol", "Fonds"))
    words = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
    words += ["--positions", CASES / "lots.csv", "--out", tmp_path / "o.csv", "--layout", layout]
    words += ["--trades", f"Joint={own}", "--trades", CASES / "fidelity_ira" / "all.csv"]
    assert main(["rebalance", str(market), *map(str, words)]) == 0
    said = capsys.readouterr().out
    assert said.split("\n")[:3] == [
        "lots.csv: no declared layout; 8 positions used; the account taken as taxable.",
        'own.csv: l; 2 trades used; "Joint" taken as taxable.',
        "all.csv: Fidelity history; 2 trades used; "
        '"ROTH IRA 200000001" taken as sheltered by name.',
    ]
    # The layout is for trades, so nothing may warn that no file of market data uses it.
    assert "l.toml" not in said


def test_a_merger_that_cannot_be_valued_counts_in_full_until_the_broker_states_its_gain(
    run, market
):
    rows = "Date,Action,Symbol,Quantity,Price,Amount,Account | 2023-02-15,Buy,{0},10,100,-1000,Two"
    rows += " | 2023-12-05,Merger,{0},-10,,300,Two | 2023-12-05,Merger,NEW,7,,,Two"
    assert gains_before(run(rows.format("GONE"))) == 300  # With no prices, only the cash is known.
    result, close = run(rows.format("UTI005")), read_prices(market).closes().UTI005["2023-12-05"]
    assert gains_before(result) == pytest.approx(10 * close)
    assert "buy UTI005" not in traded(result)
    assert {"mergers", "trades"} <= {finding.kind for finding in result.alerts}
    stated = (
        "Symbol,Quantity,Date Sold,Proceeds,Cost Basis,Account | UTI005,10,2023-12-05,1200,1000,Two"
    )
    assert gains_before(run(rows.format("UTI005"), stated)) == 200
