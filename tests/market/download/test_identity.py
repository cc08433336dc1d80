"""Each company keeps its own prices, however tickers and identifiers change."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.market.download.funds import FIRST, NEVER, on
from tests.samples import write
from zipline_sparsetrack import read_weights, rebalance
from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.market.download import price_files
from zipline_sparsetrack.market.download.yahoo import fetch_bars

pytestmark = pytest.mark.slow

CHANGE, BEFORE, LATER = "2020-10-12", "2020-09-15", "2021-03-03"


@pytest.fixture(params=["at once", "by refreshing"])
def download(request, fund):
    """Download after the change. The folder may already be there from before it."""
    fund.shrink()

    def run(*words):
        if request.param == "by refreshing":
            assert fund.download("IVV", today=BEFORE) == 0
        assert fund.download("IVV", *words, today=LATER) == 0
        assert fund.text("failed.txt") == ""
        return fund.symbols()

    run.refreshes = request.param == "by refreshing"
    return run


def priced(fund):
    return set(read_market(fund.out).prices.bars) - {"AAA", "BBB", "CCC", "DDD", "EEE", "BRKB"}


def test_a_renamed_stock_is_one_company_under_its_latest_ticker(fund, download):
    fund.add({FIRST: "OLD", CHANGE: "NEW"})
    assert download()[6] == {"NEW"}
    assert fund.text("ticker_changes.csv") == "date,old,new\n2020-10-30,OLD,NEW\n"
    assert (read_weights(fund.out).NEW > 0).all()
    assert "OLD" not in {*read_weights(fund.out), *fund.yahoo.tried}
    assert sorted(file.name for file in fund.out.glob("prices/[ON]*")) == ["NEW.csv"]


def test_the_old_ticker_may_pass_to_another_member(fund, download):
    fund.add({FIRST: "OLD", CHANGE: "NEW"})
    fund.add({FIRST: "THIRD", CHANGE: "OLD"})
    symbols = download()
    assert (symbols[6], symbols[7], priced(fund)) == ({"NEW"}, {"OLD"}, {"NEW", "OLD"})


def test_two_members_may_swap_tickers(fund, download):
    fund.add({FIRST: "ONE", CHANGE: "TWO"})
    fund.add({FIRST: "TWO", CHANGE: "ONE"})
    symbols = download()
    assert (symbols[6], symbols[7], priced(fund)) == ({"TWO"}, {"ONE"}, {"ONE", "TWO"})


@pytest.mark.parametrize("is_member", [False, True])
@pytest.mark.parametrize("listed", [FIRST, "2020-11-02"])
def test_a_past_member_never_gets_the_prices_of_its_tickers_new_owner(
    fund, download, is_member, listed
):
    fund.add({FIRST: "USED"}, delisted=CHANGE)
    fund.add({FIRST: "ELSE", "2020-11-02": "USED"}, {"2020-12-01": is_member}, listed=listed)
    assert download()[6] == {"USED.2020"}
    assert priced(fund) == {*["USED"] * is_member, *["USED.2020"] * download.refreshes}
    assert "USED.2020" in fund.text("delisted.txt")
    fund.download(today="2021-03-04")
    assert ("USED" in fund.yahoo.tried) == is_member


def test_the_user_may_hold_the_new_owner_of_a_past_members_ticker(fund, download):
    fund.add({FIRST: "USED"}, delisted=CHANGE)
    other = fund.add({FIRST: "ELSE", "2020-11-02": "USED"}, {})
    assert download("--also", "USED")[6] == {"USED.2020"}
    closes = read_market(fund.out).prices.bars["USED"].close
    np.testing.assert_allclose(closes, other.bars.close[fund.start : LATER], 1e-5)


@pytest.mark.parametrize("name", ["N006 INC", "ANOTHER NAME PLC"])
def test_a_new_isin_under_one_ticker_is_the_same_company_if_the_prices_are(fund, download, name):
    isins = {FIRST: "US0009991015", CHANGE: "IE0000000019"}
    fund.add({FIRST: "SAME"}, isins=isins, names={FIRST: "N006 INC", CHANGE: name})
    assert (download()[6], priced(fund)) == ({"SAME"}, {"SAME"})


def test_a_successor_of_the_same_name_and_ticker_is_told_by_its_prices(fund, download):
    names = {FIRST: "TWIN CORP"}
    fund.add({FIRST: "TWIN"}, names=names, delisted=CHANGE)
    fund.add({FIRST: "ELSE", CHANGE: "TWIN"}, {CHANGE: True}, names=names)
    symbols = download()
    assert (symbols[6], symbols[7]) == ({"TWIN.2020"}, {"TWIN"})


def test_a_change_of_both_ticker_and_isin_is_found_by_the_prices(fund, download):
    fund.add({FIRST: "OLD", CHANGE: "NEW"}, isins={FIRST: "US0009991015", CHANGE: "US0008881015"})
    assert (download()[6], priced(fund)) == ({"NEW"}, {"NEW"})
    assert "2020-10-30,OLD,NEW" in fund.text("ticker_changes.csv")
    assert fund.text("delisted.txt") == ""


def test_a_history_that_yahoo_took_from_the_other_party_to_a_merger(fund):
    fund.shrink("2020-05-01")
    merged, other = fund.add({FIRST: "BOTH"}), fund.add({FIRST: "ELSE"}, {})
    fund.yahoo.spoil["BOTH"] = lambda _: pd.concat(
        [other.bars[:BEFORE], merged.bars["2020-09-16":LATER]]
    )
    fund.download("IVV")
    assert fund.symbols()[6] == {"BOTH.2020", "BOTH"}


def test_a_history_that_yahoo_scaled_for_a_spin_off_is_the_companys(fund):
    fund.shrink()
    fund.add({FIRST: "PAST"}, {FIRST: True, CHANGE: False})
    fund.yahoo.spoil["PAST"] = lambda bars: bars.assign(close=bars.close * 0.83)
    fund.download("IVV")
    assert priced(fund) == {"PAST"}


def test_a_member_gets_the_spelling_whose_prices_are_the_funds(fund):
    fund.shrink("2020-12-01", members=6)
    fund.others["BRKB"] = fund.others["IVV"]
    fund.yahoo.spoil["AAA"] = lambda bars: fund.others["IVV"][0][:LATER]
    fund.download("IVV")
    assert set(read_market(fund.out).prices.bars) == {"BBB", "CCC", "DDD", "EEE", "BRKB"}
    assert fund.text("failed.txt").startswith("AAA  # Yahoo's AAA is another company")
    fund.symbols()


def test_a_past_member_with_no_price_to_check_is_not_fetched(fund, tmp_path, capsys):
    rows = "date,symbol,weight | 2020-06-30,AAA,1 | 2020-06-30,BBB,1 | 2021-02-26,AAA,1"
    fund.download(write(tmp_path, "weights.csv", rows))
    assert fund.yahoo.asked == ["AAA"]
    assert "past members BBB are not fetched" in capsys.readouterr().out
    fund.download("--also", "BBB")
    assert fund.yahoo.asked == ["BBB"]


def test_the_users_own_ticker_changes_are_followed_and_kept(fund):
    fund.shrink("2020-05-01")
    fund.add({FIRST: "OLD", CHANGE: "NEW"})
    fund.add({FIRST: "LEFT", "2020-12-01": "ANEW"}, {FIRST: True, "2020-08-14": False})
    fund.download("IVV", today=BEFORE)
    write(
        fund.out, "ticker_changes.csv", "Date;Old;New | 2020-12-01;LEFT;ANEW | 2099-01-05;AAA;ZZZ"
    )
    assert fund.download(today=LATER) == 0
    assert fund.text("ticker_changes.csv").split()[1:] == [
        "2020-10-30,OLD,NEW",
        "2020-12-01,LEFT,ANEW",
        "2099-01-05,AAA,ZZZ",
    ]
    assert fund.symbols()[7] == {"ANEW"}
    assert read_market(fund.out).prices.bars["ANEW"].index[-1] == pd.Timestamp(LATER)


def test_an_export_with_the_old_ticker_holds_the_renamed_stock(fund, tmp_path):
    fund.shrink()
    fund.add({FIRST: "OLD", CHANGE: "NEW"})
    fund.add({FIRST: "ELSE", "2020-11-02": "OLD"}, {})
    held = write(tmp_path, "held.csv", "symbol,shares | OLD,10")
    fund.download("IVV", "--positions", held, today=BEFORE)
    fund.download(today=LATER)
    assert "OLD" not in fund.yahoo.tried
    result = rebalance(fund.out, held, 9000, k=3, window=100, method="backward", force="split")
    assert result.account.shares.to_dict() == {"NEW": 10}


def test_a_refresh_that_is_killed_at_any_write_ends_the_same(fund, monkeypatch):
    del fund.companies[1:]
    fund.add({FIRST: "ONE", CHANGE: "TWO"})
    fund.add({FIRST: "TWO", CHANGE: "ONE"})
    fund.add({FIRST: "USED"}, delisted=CHANGE)
    fund.add({FIRST: "ELSE", CHANGE: "USED"})
    fund.download("IVV", "--start", "2020-07-01", today=BEFORE)
    replace, states = Path.replace, []

    def files(pattern):
        paths = filter(Path.is_file, fund.out.rglob(pattern))
        return {path: path.read_bytes() for path in paths if path.suffix != ".draft"}

    def record_and_replace(path, target):
        states.append(files("*"))  # This is what a kill just before this write would leave.
        return replace(path, target)

    def resumed(state):
        shutil.rmtree(fund.out)
        for path, content in state.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        assert fund.download() == 0
        return files("*.csv")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", record_and_replace)
        fund.download(today="2020-11-03")
    assert len(states) > 20
    # Yahoo's answers stay the same from here on, and yfinance is slow to read them.
    fetch = cache(lambda yfinance, symbols, start: fetch_bars(yfinance, list(symbols), start))
    monkeypatch.setattr(price_files, "fetch_bars", lambda y, s, day: fetch(y, tuple(s), day))
    expected = resumed(files("*"))
    assert [count for count, state in enumerate(states) if resumed(state) != expected] == []


@pytest.mark.parametrize("seed", range(4))
def test_random_histories_of_tickers(fund, seed):
    """A few tickers pass among companies that join, leave, are delisted and change identifiers."""
    fund.shrink(fund.start)
    rng = np.random.default_rng(seed)
    days = [pd.Timestamp(2020, month, 14) for month in range(3, 13)]
    pool = [f"T{letter}X" for letter in "DEFGHIJ"]
    companies = [fund.add({FIRST: ticker}, {FIRST: rng.random() < 0.7}) for ticker in pool[:5]]
    for day in days:
        alive = [c for c in companies if c.delisted == NEVER]
        for company in rng.permutation(alive)[:2]:
            free = sorted(
                set(pool) - {on(c.tickers, day) for c in companies if c.delisted == NEVER}
            )
            event = rng.choice(["ticker", "member", "isin", "delisting"], p=[0.45, 0.3, 0.15, 0.1])
            if event == "ticker":
                company.tickers[day] = rng.choice(free).item()
            elif event == "member":
                company.member[day] = not on(company.member, day)
            elif event == "isin":
                company.isins[day] = f"US{company.seed + 100:03}{day.month:03}2015"
            else:
                company.delisted, company.bars = day, company.bars[company.bars.index < day]
    for today in [
        *sorted(rng.choice(["2020-04-21", "2020-07-21", "2020-10-20"], seed % 3, False)),
        LATER,
    ]:
        assert fund.download("IVV", "--force", today=today) == 0
        symbols = fund.symbols()
        bars = read_market(fund.out).prices.bars
        for company in fund.members(fund.yahoo.today):
            ticker = on(company.tickers, fund.yahoo.today)
            assert ticker in symbols[company.seed]
            assert bars[ticker].index[-1] == fund.yahoo.today
        assert set(read_weights(fund.out)) == {each for own in symbols.values() for each in own}
