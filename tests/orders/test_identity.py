"""Funds, share classes, changed tickers and spin-offs in a real account, on simulated prices."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.account.test_taxed_account import EXAMPLE, SMALL, TAXED
from tests.orders.accounts import signed
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.errors import MandateError

pytestmark = pytest.mark.slow

WEIGHTS = pd.read_csv(EXAMPLE / "weights.csv")
BIG, SECOND = WEIGHTS[WEIGHTS.date == WEIGHTS.date.max()].nlargest(2, "weight").symbol


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(EXAMPLE, tmp_path / "market")


def bars_of(symbol):
    return pd.read_csv(EXAMPLE / "prices" / f"{symbol}.csv", index_col="date")


def csv(name, *lines):
    Path(name).write_text("\n".join(lines))
    return name


def lots(*rows):
    return csv("lots.csv", "symbol,shares,acquired,basis", *rows)


def trades(*rows):
    return csv("trades.csv", "date,symbol,shares,price", "2023-01-03,OTHER,1,1", *rows)


def alerts(result, kind):
    return [(alert.level, *alert.subjects) for alert in result.alerts if alert.kind == kind]


@pytest.fixture
def fund(folder):
    """Add FUND, which holds the index and last closed at 100."""
    levels = pd.read_csv(folder / "index.csv", index_col="date").close
    (100 * levels / levels.iloc[-1]).round(3).to_csv(folder / "prices" / "FUND.csv")
    return folder


@pytest.mark.parametrize("cash", [0, 100_000])
def test_a_fund_with_a_large_gain_is_kept_and_built_around(fund, cash):
    result = rebalance(fund, lots("FUND,3000,2021-03-01,60000"), cash, **TAXED)
    assert result.tracking_error_before < 0.005
    assert "FUND" not in signed(result)
    assert result.taxes.tax == 0
    alone = rebalance(fund, cash=100_000, **SMALL).portfolio.tracking_error
    assert result.portfolio.tracking_error < 0.005 + alone * cash / 300_000
    assert result.cash_left < 0.01 * result.account.value
    assert alerts(result, "fund") == [("note", "FUND")]


def test_a_withdrawal_sells_only_as_much_of_the_fund_as_it_needs(fund):
    result = rebalance(fund, lots("FUND,3000,2021-03-01,60000"), -10_000, **TAXED)
    assert signed(result).to_dict() == {"FUND": -101}
    assert alerts(result, "strangers") == []


def test_a_sector_fund_is_sold_only_as_far_as_the_tax_is_worth_it(folder):
    sector = {s: bars_of(s) for s in WEIGHTS.symbol.unique() if s[:3] == BIG[:3]}
    gross = {s: (t.close * t.split + t.dividend) / t.close.shift() for s, t in sector.items()}
    levels = pd.DataFrame(gross).sort_index().mean(axis=1).fillna(1).cumprod()
    (100 * levels / levels.iloc[-1]).to_frame("close").to_csv(folder / "prices" / "PART.csv")
    file = lots("PART,3000,2021-03-01,60000")
    sold = [
        -signed(rebalance(folder, file, tax_aversion=aversion, **TAXED)).get("PART", 0)
        for aversion in (0.2, 2, 100)
    ]
    assert 3000 > sold[0] > sold[1] > sold[2] == 0


def test_a_loss_bars_the_companys_other_class_and_nothing_else(folder):
    """The class that was sold is no member, and only its name links it with the member."""
    table = bars_of(BIG)
    table["close"] *= np.exp(np.random.default_rng(0).normal(0, 0.003, len(table)))
    table.round(2).to_csv(folder / "prices" / "VOTING.csv")
    history = trades("2023-06-01,VOTING,10,200", "2023-12-20,VOTING,-10,100")
    assert BIG in signed(rebalance(folder, cash=1e5, trades=history, **TAXED))

    sectors = pd.read_csv(folder / "sectors.csv", index_col="symbol").assign(name="")
    sectors.loc[[BIG], "name"], sectors.loc["VOTING"] = "ACME CLASS B", ["-", "ACME CLASS A"]
    sectors.to_csv(folder / "sectors.csv")
    result = rebalance(folder, cash=1e5, trades=history, **TAXED)
    assert BIG not in signed(result)
    assert sorted(result.taxes.not_before.index) == sorted([BIG, "VOTING"])
    excluded = rebalance(folder, cash=1e5, exclude="VOTING", **SMALL)
    assert alerts(excluded, "share-class") == [("warning", "VOTING", BIG)]


@pytest.fixture
def renamed(folder):
    """The largest member was called OLD until 2023-12-21, and the vendor left that file there."""
    bars_of(BIG)[:"2023-12-01"].to_csv(folder / "prices" / "OLD.csv")
    csv(folder / "ticker_changes.csv", "date,old,new", f"2023-12-21,OLD,{BIG}")
    return folder


def test_every_ticker_that_the_user_gives_goes_through_the_change(renamed):
    held = {BIG: 2000, SECOND: 10}
    assert signed(rebalance(renamed, held, **SMALL))[BIG] < 0
    for positions, options, where in [
        (held, {"keep": "old"}, "keep"),
        ({"OLD": 2000, SECOND: 10}, {"keep": BIG}, "the positions"),
        ({SECOND: 2000}, {"exclude": "OLD"}, "exclude"),
    ]:
        result = rebalance(renamed, positions, **SMALL, **options)
        assert not signed(result).index.isin([BIG, "OLD"]).any()
        assert alerts(result, "ticker-change") == [("note", "OLD", BIG)]
        assert f"Changed tickers in {where}: OLD is taken as {BIG}." in result.notes
    included = rebalance(renamed, cash=1e5, include="OLD", **SMALL | {"k": 1})
    assert list(included.orders.symbol) == [BIG]
    with pytest.raises(MandateError, match="in both include and exclude"):
        rebalance(renamed, cash=1e5, include="OLD", exclude=BIG, **SMALL)


def test_a_loss_under_the_old_ticker_is_guarded_and_old_lots_are_sold_under_the_new(renamed):
    history = trades("2023-06-01,OLD,10,900", "2023-12-20,OLD,-10,100")
    result = rebalance(renamed, cash=1e5, trades=history, **TAXED)
    assert BIG not in signed(result)
    assert list(result.taxes.not_before.index) == [BIG]
    both = lots("OLD,30,2022-03-01,100", f"{BIG},5,2023-12-22,100")
    result = rebalance(renamed, both, 1e4, exclude=BIG, **TAXED)
    assert result.taxes.lots.groupby("symbol").shares.sum().to_dict() == {BIG: 35}


def test_a_reused_ticker_means_its_owner_on_the_day(renamed):
    bars_of(SECOND)["2023-12-22":].to_csv(renamed / "prices" / "OLD.csv")
    history = trades("2023-12-20,OLD,-10,100", "2023-12-27,OLD,-1,50")
    result = rebalance(renamed, cash=1e5, trades=history, **TAXED)
    days = result.taxes.not_before.dt.strftime("%m-%d").to_dict()
    assert days == {BIG: "01-20", "OLD": "01-27"}
    today = rebalance(renamed, {"OLD": 5}, 1e5, **SMALL)
    assert list(today.account.shares.index) == ["OLD"]
    assert alerts(today, "ticker-change") == [("note", "OLD", BIG)]
    older = rebalance(renamed, lots("OLD,5,2022-03-01,100"), 1e5, **TAXED)
    assert list(older.account.shares.index) == [BIG]


def test_a_new_security_under_the_old_ticker_is_not_taken_for_the_company(renamed):
    row = f"OLD,100,{bars_of(BIG).close.iloc[-1] / 3:.2f},2023-12-29"
    result = rebalance(renamed, csv("export.csv", "symbol,shares,price,date", row), 1e5, **SMALL)
    assert result.account.shares.empty
    assert alerts(result, "unpriced") == [("warning", "OLD")]


def test_with_no_record_of_the_change_keep_and_exclude_warn(renamed):
    (renamed / "ticker_changes.csv").unlink()
    assert alerts(rebalance(renamed, {BIG: 2000}, keep="OLD", **SMALL), "keep") == [
        ("warning", "OLD")
    ]
    result = rebalance(renamed, cash=1e5, exclude="OLD", **SMALL)
    assert alerts(result, "ticker-change") == [("warning", "OLD")]


@pytest.fixture
def spun_off(folder):
    """SPUN stands at 100 until it pays out 40 on 2023-06-01, and at 60 from then on."""
    days = bars_of(BIG).index
    table = pd.DataFrame({"close": np.where(days < "2023-06-01", 100, 60), "split": 1}, days)
    table.assign(dividend=40 * (days == "2023-06-01")).to_csv(folder / "prices" / "SPUN.csv")
    return folder


@pytest.mark.parametrize(
    ("acquired", "basis", "gain", "said"),
    [
        ("2022-03-01", 10_100, -65, ["note"]),  # the price paid: 6,000 - 5 - 0.6 x 10,100
        ("2022-03-01", 6_060, -65, []),  # the broker's figure
        ("2022-03-01", 2_000, 3_995, ["warning"]),  # neither, as for a gift
        ("2023-06-01", 6_060, -65, []),  # bought on the ex-date
    ],
)
def test_a_spin_off_lowers_a_lots_basis_once(spun_off, acquired, basis, gain, said):
    file = lots(f"SPUN,100,{acquired},{basis}")
    result = rebalance(spun_off, file, 1e4, exclude="SPUN", **TAXED)
    assert result.taxes.lots.gain.to_list() == [pytest.approx(gain)]
    assert [level for level, _ in alerts(result, "spin-off")] == said


@pytest.mark.parametrize(("price", "barred"), [(61, []), (59, ["SPUN"])])
def test_a_past_sale_after_a_spin_off_is_a_loss_only_below_the_new_basis(spun_off, price, barred):
    history = trades("2023-02-01,SPUN,100,100", f"2023-12-20,SPUN,-100,{price}")
    result = rebalance(spun_off, cash=1e4, trades=history, **TAXED)
    assert list(result.taxes.not_before.index) == barred
