"""Living with one folder: new lists, held funds, delistings, corrections and the two commands."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.market.download.funds import FIRST
from tests.samples import messages, write
from zipline_sparsetrack import read_weights, rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market import check_market, read_market
from zipline_sparsetrack.market.download import yahoo
from zipline_sparsetrack.market.download.record import read_record
from zipline_sparsetrack.market.splits import is_spin_off, with_spin_offs_as_payouts
from zipline_sparsetrack.tables.tickers import read_tickers

pytestmark = pytest.mark.slow

QUICK = {"k": 3, "window": 100, "method": "backward"}
QUICK_FLAGS = ["--k", "3", "--window", "100", "--method", "backward"]


def holdings_file(folder, day, tickers):
    rows = (f"{ticker},{1 / rank**0.7}" for rank, ticker in enumerate(tickers, 1))
    return write(folder, f"{day}.csv", " | ".join(["symbol,weight", *rows]))


def test_lists_are_added_by_date_and_a_cut_off_one_is_refused(fund, tmp_path, capsys):
    tickers = [f"S{number}" for number in range(500)]
    for day, members in (("2020-09-30", tickers), ("2020-03-31", [*tickers[:-5], "EARLY"])):
        assert fund.download(holdings_file(tmp_path, day, members), "--holdings-only") == 0
    before = fund.text("weights.csv")
    assert list((read_weights(fund.out) > 0).sum(axis=1)) == [496, 500]

    cut = holdings_file(tmp_path, "2020-12-31", tickers[:269])
    assert fund.download(cut, "--holdings-only") == 1
    assert "lists 269 of 500 stocks, and lacks 19.5% of the weight" in capsys.readouterr().err
    assert fund.text("weights.csv") == before
    assert fund.download(cut, "--holdings-only", "--force") == 0
    assert fund.download("--holdings-only") == 0
    assert (read_weights(fund.out).iloc[-1] > 0).sum() == 269


def test_a_cut_off_answer_is_refused_and_leaves_no_trace(fund, capsys):
    fund.shrink("2021-01-01", members=6)
    fund.download("IVV")
    before = fund.text("weights.csv")
    fund.edit = lambda day, rows: rows[:3]
    assert fund.download(today="2021-05-04") == 1
    assert "as if cut off" in capsys.readouterr().err
    assert fund.text("weights.csv") == before

    fund.edit = lambda day, rows: rows
    assert fund.download() == 0
    assert "2021-03-31, 2021-04-30 lack stocks" in capsys.readouterr().out
    assert (read_weights(fund.out) > 0).all(axis=None)


def test_an_undated_list_does_not_grow_younger(fund, tmp_path, capsys):
    file = write(tmp_path, "list.csv", "symbol,weight | AAA,2 | BBB,1")
    fund.download(file, today="2020-10-01")
    fund.download(file, today="2021-03-03")
    assert list(read_weights(fund.out).index) == [pd.Timestamp("2020-10-01")]
    assert "153 days older" in capsys.readouterr().out


@pytest.mark.filterwarnings("default::zipline_sparsetrack.SparseTrackWarning")
def test_a_blank_weight_still_stops_the_sale(fund, tmp_path, capsys):
    file = write(tmp_path, "2021-03-01.csv", "symbol,weight | AAA,2 | BBB,1 | CCC, | DDD,1")
    fund.download(file)
    assert "CCC: listed without a weight" in capsys.readouterr().err
    held = write(tmp_path, "held.csv", "symbol,shares | CCC,100")
    assert main(["rebalance", "out", "--positions", str(held), *QUICK_FLAGS, "--out", "o.csv"]) == 1
    assert "listed without a weight" in capsys.readouterr().err


@pytest.mark.parametrize(("day", "is_old"), [("2020-12-01", False), ("2020-11-30", True)])
def test_orders_show_the_age_of_the_weights(fund, tmp_path, capsys, day, is_old):
    fund.download(holdings_file(tmp_path, day, ["AAA", "BBB", "CCC"]))
    flags = ["--cash", "9000", *QUICK_FLAGS, "--out", "o.csv"]
    capsys.readouterr()
    assert main(["rebalance", "out", *flags]) == 0
    out = capsys.readouterr().out
    assert f"Index weights             of {day}" in out
    assert ("93 days older than the prices" in out) == is_old


def test_what_is_held_outside_the_index_is_fetched_and_remembered(fund, tmp_path):
    fund.shrink("2020-09-01", members=3)
    for ticker in ("VOO", "VTI", "QQQ"):
        fund.add({FIRST: ticker}, {})
    held = write(tmp_path, "held.csv", "symbol,shares | VOO,100 | AAA,10 | CASH,50")
    fund.download("IVV", today="2021-03-01")
    result = rebalance(fund.out, held, **QUICK)
    assert "--also VOO" in messages(result.alerts, "unpriced")

    assert fund.download("--positions", held, "--also", "vti") == 0
    assert fund.yahoo.asked == ["VOO", "VTI"]
    closes = [fund.companies[at].bars.close["2021-03-01"] for at in (6, 0)]
    result = rebalance(fund.out, held, keep="VOO", **QUICK)
    assert result.account.value == pytest.approx(100 * closes[0] + 10 * closes[1] + 50)
    assert "VTI" not in set(result.orders.symbol)

    write(tmp_path, "held.csv", "symbol,shares | QQQ,1")
    (fund.out / "prices/VTI.csv").unlink()
    fund.download(today="2021-03-02")
    assert {"VOO", "VTI", "QQQ"} < set(fund.yahoo.asked)
    fund.download("--forget", "QQQ,VTI,AAA", today="2021-03-03")
    fund.download(today="2021-03-04")
    held.unlink()
    assert fund.download(today="2021-03-05") == 0
    assert {"VOO", "VTI", "QQQ", "AAA"} & set(read_market(fund.out).prices.bars) == {"VOO", "AAA"}


def test_a_stock_that_left_is_refreshed_until_it_is_delisted(fund, capsys):
    fund.shrink("2020-03-01")
    fund.add({FIRST: "LEFT"}, {FIRST: True, "2020-10-12": False}, delisted="2021-03-03")
    fund.add({FIRST: "GONE"}, delisted="2020-06-15")
    fund.download("IVV", today="2020-09-15")
    assert read_tickers(fund.out / "delisted.txt") == ["GONE"]
    fund.download(today="2021-03-01")
    assert "GONE" not in fund.yahoo.tried
    fund.download(today="2021-03-04")
    assert read_tickers(fund.out / "delisted.txt") == ["GONE", "LEFT"]
    assert fund.text("failed.txt") == ""
    assert read_market(fund.out).prices.bars["LEFT"].index[-1] == pd.Timestamp("2021-03-01")
    fund.download(today="2021-03-05")
    assert {"GONE", "LEFT"}.isdisjoint(fund.yahoo.tried)
    assert "0 failed" in capsys.readouterr().out.rpartition("Prices to")[2]

    fund.download("--also", "LEFT")
    assert read_tickers(fund.out / "failed.txt") == ["LEFT"]


def test_a_delisted_stock_of_which_yahoo_keeps_one_day(fund):
    fund.shrink()
    fund.add({FIRST: "LEFT"}, {FIRST: True, "2020-10-12": False})
    fund.download("IVV", today="2020-11-03")
    fund.yahoo.spoil["LEFT"] = lambda bars: bars["2020-11-20":"2020-11-20"]
    fund.download(today="2020-11-30")
    assert read_tickers(fund.out / "failed.txt") == ["LEFT"]
    fund.download(today="2021-03-03")
    assert (read_tickers(fund.out / "delisted.txt"), fund.text("failed.txt")) == (["LEFT"], "")


def test_a_failed_request_is_no_delisting(fund):
    fund.shrink()
    fund.add({FIRST: "LEFT"}, {FIRST: True, "2020-10-12": False})
    fund.yahoo.errors["LEFT"] = [ConnectionError("down")] * 4
    fund.download("IVV")
    assert (read_tickers(fund.out / "failed.txt"), fund.text("delisted.txt")) == (["LEFT"], "")
    fund.download()
    assert (fund.yahoo.asked, fund.text("failed.txt")) == (["LEFT"], "")


def test_nothing_is_delisted_while_yahoo_knows_no_member_either(fund):
    fund.shrink("2020-09-01", members=6)
    fund.add({FIRST: "LEFT"}, {FIRST: True, "2020-10-12": False})
    fund.download("IVV")
    not_found = {"chart": {"result": None, "error": {"description": "No data found"}}}
    fund.yahoo.bodies = {ticker: [not_found] for ticker in fund.yahoo.asked[1:]}
    fund.download(today="2021-03-04")
    assert "LEFT" in read_tickers(fund.out / "failed.txt")


def without_the_listing(bars, day):
    """Yahoo has adjusted the earlier closes, but does not list the split."""
    scale = np.where(bars.index < day, 0.25, 1)
    dividend = bars.dividend * np.where(bars.index <= day, 0.25, 1)
    return bars.assign(
        close=bars.close * scale, dividend=dividend, split=bars.split.mask(bars.index == day, 1)
    )


def without_the_adjustment(bars, day):
    """Yahoo lists the split, but has not adjusted the earlier closes."""
    return bars.assign(close=bars.close * np.where(bars.index < day, 4, 1))


def without_either(bars, day):
    return bars.assign(split=bars.split.mask(bars.index == day, 1))


@pytest.mark.parametrize("is_stored_as_a_split", [False, True])
def test_a_spin_off_that_yahoo_lists_as_a_split_is_stored_as_a_payout(
    fund, tmp_path, monkeypatch, is_stored_as_a_split
):
    bars, day = fund.companies[0].bars, pd.Timestamp("2021-02-10")
    bars.loc[day:, ["close", "dividend"]] /= 1.253
    bars.loc[day, "split"] = 1.253
    with monkeypatch.context() as patch:
        if is_stored_as_a_split:  # as earlier releases did
            patch.setattr(yahoo, "with_spin_offs_as_payouts", lambda bars: bars)
        fund.download(holdings_file(tmp_path, "2021-02-26", ["AAA", "BBB"]), today="2021-03-01")
    assert (fund.download(today="2021-03-04"), fund.text("failed.txt")) == (0, "")
    stored = with_spin_offs_as_payouts(read_market(fund.out).prices.bars["AAA"])
    assert ("1.253" in fund.text("prices/AAA.csv")) == is_stored_as_a_split
    np.testing.assert_allclose(stored.close, bars.close[stored.index], 1e-5)
    assert stored.dividend[day] == pytest.approx(bars.dividend[day] + 0.253 * bars.close[day], 1e-5)
    assert (stored.split[day], stored.index[-1]) == (1, pd.Timestamp("2021-03-04"))


@pytest.mark.parametrize(
    ("ratios", "expected"),
    [((1.253, 1.281, 1.196, 2.487), True), ((2, 1.5, 1.05, 1.25, 1.333, 1000, 0.1, 0.9535), False)],
)
def test_only_an_odd_ratio_above_one_is_a_spin_off(ratios, expected):
    assert set(map(is_spin_off, ratios)) == {expected}


@pytest.mark.parametrize("fault", [without_the_listing, without_the_adjustment, without_either])
@pytest.mark.parametrize("day", ["2021-02-10", "2021-03-02"])
def test_a_corrected_split_is_taken_and_the_fault_is_not_taken_back(fund, tmp_path, fault, day):
    bars, day = fund.companies[0].bars, pd.Timestamp(day)
    bars.loc[day:, ["close", "dividend"]] /= 4
    bars.loc[day, "split"] = 4
    fund.yahoo.spoil["AAA"] = lambda bars: fault(bars, day)
    fund.download(holdings_file(tmp_path, "2021-02-26", ["AAA", "BBB"]), today="2021-03-01")

    fund.yahoo.spoil["AAA"] = lambda bars: bars.drop(bars.index[30])  # and it drops a day
    assert (fund.download(today="2021-03-04"), fund.text("failed.txt")) == (0, "")
    stored = read_market(fund.out).prices.bars["AAA"][["close", "split"]]
    np.testing.assert_allclose(stored, bars.loc[stored.index, ["close", "split"]], 1e-5)

    before = fund.text("prices/AAA.csv")
    fund.yahoo.spoil["AAA"] = lambda bars: fault(bars, day)
    fund.download(today="2021-03-05")
    # Without either, the closes are still those that were traded, so the new day is added.
    assert fund.text("prices/AAA.csv").startswith(before)
    assert (fund.text("prices/AAA.csv") == before) == (fault is not without_either)
    assert ("AAA" in fund.text("failed.txt")) == (fault is not without_either)


def test_the_funds_prices_confirm_that_a_split_was_never_there(fund):
    fund.shrink()

    def with_a_false_split(bars):
        early = bars.index < "2021-01-05"
        return bars.assign(
            close=bars.close * np.where(early, 3, 1),
            split=bars.split.mask(bars.index == "2021-01-05", 3),
        )

    fund.yahoo.spoil["AAA"] = with_a_false_split
    fund.download("IVV")
    fund.yahoo.spoil = {}
    assert (fund.download(today="2021-03-04"), fund.text("failed.txt")) == (0, "")
    fund.symbols()


@pytest.mark.filterwarnings("default::zipline_sparsetrack.SparseTrackWarning")
def test_rebalance_refreshes_first(fund, tmp_path, capsys):
    fund.shrink("2020-05-01", members=3)
    fund.download("IVV", today="2020-10-01")
    fund.prepare("2021-03-03")
    result = rebalance(fund.out, cash=9000, refresh=True, **QUICK)
    assert result.day == result.weights_date == pd.Timestamp("2021-03-03")

    assert main(["init", "--market", "out", "--refresh", *QUICK_FLAGS]) == 0
    fund.prepare("2021-03-04")
    assert main(["rebalance", "--config", "account.toml", "--cash", "9000"]) == 0
    assert "closes of 2021-03-04" in capsys.readouterr().out

    fund.provider.special["latest"] = 429
    assert main(["rebalance", "--config", "account.toml", "--cash", "9000"]) == 1
    assert not Path("orders.csv").exists()
    assert main(["rebalance", "--config", "account.toml", "--cash", "9000", "--no-refresh"]) == 0

    (fund.out / ".download.json").unlink()
    assert main(["rebalance", "out", "--cash", "9000", "--refresh", "--out", "new.csv"]) == 1
    assert "cannot be refreshed" in capsys.readouterr().err


def test_the_calendar_is_remembered(fund, tmp_path, capsys):
    fund.download(holdings_file(tmp_path, "2021-02-26", ["AAA"]), "--calendar", "XLON")
    fund.download()
    capsys.readouterr()
    main(["check", "out"])
    assert "when XLON was closed" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_folder_of_an_earlier_release_is_refreshed_with_all_that_it_had(fund, release):
    shutil.copytree(Path(__file__).parents[2] / "released" / release / "download", fund.out)
    before = read_market(fund.out)
    bars = {"BRK-B": before.prices.bars["BRKB"], "^X": pd.read_csv("out/index.csv", index_col=0)}
    for symbol, table in bars.items():
        table = table.set_axis(pd.DatetimeIndex(table.index))
        later = table.tail(1).set_axis([pd.Timestamp("2023-02-08")]).assign(dividend=0.0, split=1.0)
        fund.others[symbol] = (pd.concat([table, later]),)
    assert fund.download(today="2023-02-08") == 0
    after = read_market(fund.out)
    assert len(after.prices.bars["BRKB"]) == len(after.index) == 6
    for part in ("weights", "members", "sectors"):
        assert getattr(after, part).equals(getattr(before, part))
    assert json.loads(fund.text(".download.json"))["version"] == 3


@pytest.mark.usefixtures("without_charts")
def test_one_lists_members_stay_a_known_bias_after_refreshes(fund, tmp_path):
    fund.download(
        holdings_file(tmp_path, "2021-01-29", ["AAA", "BBB", "CCC", "DDD"]), "--index", "IVV"
    )
    fund.download(holdings_file(tmp_path, "2021-02-26", ["AAA", "BBB", "CCC", "EEE"]))
    assert "until 2021-01-29" in messages(check_market(read_market(fund.out)), "survivors")
    assert main(["backtest", "out", *QUICK_FLAGS, "--end", "2020-12-31", "--out", "results"]) == 0
    assert "Until 2021-01-29 this run chooses" in Path("results/report.html").read_text()


def test_a_folder_from_a_file_gains_the_funds_history(fund, tmp_path):
    fund.add({FIRST: "OLD", "2020-10-12": "NEW"})
    tickers = [row["ticker"] for row in (c.row(FIRST) for c in fund.companies)]
    fund.download(holdings_file(tmp_path, "2020-09-15", tickers), today="2020-09-15")
    assert fund.download("IVV", today="2021-03-03") == 0
    market = read_market(fund.out)
    assert (market.members.index[0], len(market.weights)) == (pd.Timestamp("2020-01-31"), 16)
    assert market.members.NEW.all()
    assert read_record(fund.out).index == "^SP500TR"


@pytest.mark.usefixtures("without_charts")
def test_two_commands_give_a_backtest_that_says_what_is_missing(fund, monkeypatch, capsys):
    monkeypatch.setenv("ZIPLINE_ROOT", str(Path("zipline").resolve()))
    gone = fund.add({FIRST: "GONE"}, delisted="2020-12-15")
    fund.download("IVV")
    days = read_weights(fund.out)[:"2020-12-31"].index
    values = pd.DataFrame(
        [{c.seed: c.row(d)["marketValue"] for c in fund.members(d)} for d in days]
    )
    shares = (1 - values[gone.seed].fillna(0) / values.sum(axis=1)).set_axis(days)
    expected = f"has prices: 2020 {shares.mean():.1%}, 2021 100.0%. A backtest cannot hold"
    assert expected in " ".join(capsys.readouterr().out.split())
    assert expected in messages(check_market(read_market(fund.out)), "price-coverage", "warning")

    assert main(["backtest", "out", *QUICK_FLAGS, "--start", "2020-07-01", "--out", "results"]) == 0
    in_run = shares["2020-06-30":].mean()
    assert f"worst year, {in_run:.1%} of the index had prices" in capsys.readouterr().out
    metrics = json.loads(Path("results/metrics.json").read_text())
    assert metrics["lowest_price_coverage"] == pytest.approx(in_run, abs=1e-6)
    page = Path("results/report.html").read_text()
    assert "Part of the index has no prices" in page
    assert f"<td>{in_run:.1%}</td>" in page
    result = rebalance(fund.out, cash=9000, **QUICK)
    assert not [f for f in result.findings if f.kind == "price-coverage"]
