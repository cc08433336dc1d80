"""Each check finds the fault planted for it, and a clean market gets no warning."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import false_alarms
from tests.samples import messages, random_bars
from zipline_sparsetrack.market import Market, Prices, check_market


@pytest.fixture
def market():
    """Four stocks and their index. D leaves it after 200 sessions."""
    made = {symbol: random_bars(seed) for seed, symbol in enumerate("ABCD")}
    returns = pd.DataFrame({symbol: true for symbol, (_, true) in made.items()})
    dates = made["A"][0].index
    weights = pd.DataFrame(1.0, dates, list(made))
    weights.iloc[200:, 3] = 0
    weights = weights.div(weights.sum(axis=1), axis=0)
    index = (1 + (weights.shift() * returns).sum(axis=1)).cumprod()
    return Market(
        Prices({symbol: bars for symbol, (bars, _) in made.items()}), index, weights, weights > 0
    )


def warned(market, kind):
    return messages(check_market(market), kind, "warning")


def test_a_clean_market(market):
    assert [finding for finding in check_market(market) if finding.level == "warning"] == []


@pytest.mark.parametrize(("ratio", "words"), [(2, "2-for-1"), (1.5, "3-for-2"), (0.1, "1-for-10")])
def test_a_missed_split(market, ratio, words):
    bars = market.prices.bars["B"]
    bars.loc["2021-02-01":, "close"] /= ratio
    assert warned(market, "jump").startswith("B 2021-02-01")
    assert f"missed {words} split" in warned(market, "jump")


@pytest.mark.parametrize(
    ("ratio", "volume_that_day", "volume_later", "is_split"),
    [(5, 5, 5, True), (5, 1, 1, True), (5, 10, 1.5, False), (4.45, 1, 1, False)],
    ids=["a split", "with adjusted volumes", "a day of heavy volume", "a loose ratio"],
)
def test_a_volatile_stocks_crash_is_no_split(
    market, ratio, volume_that_day, volume_later, is_split
):
    bars = market.prices.bars["B"]
    noise = np.random.default_rng(0).normal(0, 0.05, len(bars)) * (bars.index != "2021-02-01")
    bars["close"] *= np.exp(noise.cumsum())
    bars.loc["2021-02-01":, "close"] /= ratio
    bars.loc["2021-02-01", "volume"] *= volume_that_day
    bars.loc["2021-02-02":, "volume"] *= volume_later
    assert ("missed" in warned(market, "jump")) == is_split


def test_a_crash_on_heavy_volume_is_news(market):
    bars = market.prices.bars["B"]
    bars.loc["2021-02-01":, "close"] /= 2
    bars.loc["2021-02-01", "volume"] *= 20
    assert not warned(market, "jump")
    assert "B 2021-02-01" in messages(check_market(market), "jump", "info")


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("split", 0.3, "listed split of 0.3"), ("close", 1, "undone"), ("dividend", 1000, "dividend")],
)
def test_one_wrong_cell(market, column, value, words):
    market.prices.bars["B"].loc["2021-02-01", column] = value
    assert warned(market, "jump").startswith("B 2021-02-01")
    assert words in warned(market, "jump")


@pytest.mark.parametrize(
    ("paid", "fall", "noise", "is_suspect"),
    [
        (0.25, 0.0025, 0, True),
        (0.1, 0.001, 0, True),
        (0.25, 0.25, 0, False),
        (0.1, 0.001, 0.08, False),
        (0.25, 0.0025, 0.15, True),
    ],
    ids=["a hundredfold", "a small one", "a spin-off", "hidden by a crisis", "too large for that"],
)
def test_a_dividend_that_the_price_does_not_fall_by(market, paid, fall, noise, is_suspect):
    bars = market.prices.bars["B"]
    bars["close"] *= np.exp(noise * (np.arange(len(bars)) % 2))
    before = bars.close["2021-01-29"]
    bars.loc["2021-02-01":, "close"] *= before * (1 - fall) / bars.close["2021-02-01"]
    bars.loc["2021-02-01", "dividend"] = before * paid
    found = [f for f in check_market(market) if f.kind == "jump" and f.level == "warning"]
    assert [f.subjects for f in found] == [("B",)] * is_suspect
    assert all(f"{paid:.0%} of the price" in f.message for f in found)


def test_missing_sessions(market):
    bars = {
        symbol: bars.drop(pd.Timestamp("2020-06-01")) for symbol, bars in market.prices.bars.items()
    }
    bars["C"] = bars["C"].drop(bars["C"].index[250:280])
    index = market.index.drop(pd.Timestamp("2020-07-01"))
    found = warned(replace(market, prices=Prices(bars), index=index), "missing-sessions")
    assert all(part in found for part in ("2020-06-01", "C (30)", "2020-07-01"))


def test_stale_prices(market):
    bars = market.prices.bars["A"]
    bars.loc["2021-02-01":"2021-02-12", "close"] = bars.close["2021-02-01"]
    assert "A (10 sessions from 2021-02-01)" in warned(market, "stale")


def test_members_without_prices(market):
    bars = dict(market.prices.bars)
    del bars["D"]
    assert "D (25.00%)" in warned(replace(market, prices=Prices(bars)), "unpriced-members")


@pytest.mark.parametrize("with_weights", [True, False])
@pytest.mark.parametrize(("yearly", "words"), [(-0.02, "beat"), (0.02, "trail"), (0, None)])
def test_dividends_on_one_side_only(market, with_weights, yearly, words):
    index = market.index.iloc[:200] * np.exp(yearly / 252 * np.arange(200))
    found = warned(
        replace(market, index=index, weights=market.weights if with_weights else None),
        "price-index",
    )
    assert f"{words} the index by 2.0%" in found if words else not found


def test_survivors_and_late_members(market):
    assert warned(replace(market, weights=None, members=None), "survivors")
    today = replace(market, weights=market.weights.tail(1), members=market.members.tail(1))
    assert warned(today, "late-members")


def test_an_index_that_is_absent_or_short(market):
    assert warned(replace(market, index=None, weights=None), "index")
    assert not warned(replace(market, index=None), "index")  # the weights are the index
    assert "2020-01-02 to 2020-01-02" in warned(replace(market, index=market.index[:1]), "index")


def test_the_defects_of_the_real_data_come_first(real_data, real_market):
    findings = check_market(real_market)
    assert not messages(findings, "wrong-days") + messages(findings, "price-index", "warning")
    top = [finding.subjects[0] for finding in findings[:5] if finding.subjects]
    assert {"NCR", "JCI", "SII", "BJS"} <= set(top)
    returns = real_market.prices.returns()
    for symbol in [*sorted(set(returns) - {"NCR"})[::7], "EXPE"]:
        file = pd.read_csv(real_data / "sp500" / "prices" / f"{symbol}.csv")
        stated = (file.close * file.split + file.dividend) / file.close.shift() - 1
        np.testing.assert_allclose(returns[symbol].dropna(), stated[1:], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("weighting", false_alarms.WEIGHTINGS)
def test_clean_markets_raise_no_alarm_and_planted_faults_do(weighting):
    full = false_alarms.clean_market(weighting, 20, 750, seed=1)
    for market in (full, false_alarms.without_weights(full)):
        assert not {"price-index", "wrong-days"} & false_alarms.warnings_of(market)
        assert "beat the index" in warned(false_alarms.without_dividends(market), "price-index")
        found = warned(false_alarms.with_wrong_day(market, 300), "wrong-days")
        assert re.findall(r"\d{4}-\d\d-\d\d", found) == list(
            market.index.index[300:302].astype(str)
        )


def test_an_index_that_is_the_sum_of_the_prices():
    rng = np.random.default_rng(0)
    dates = false_alarms.clean_market("cap", 5, 1000, 0).index.index
    closes = pd.DataFrame(np.exp(rng.normal(0, 0.02, (1000, 30)).cumsum(axis=0)), dates)
    bars = {
        f"S{n}": pd.DataFrame({"close": closes[n], "volume": 1.0, "dividend": 0.0, "split": 1.0})
        for n in closes
    }
    findings = check_market(Market(Prices(bars), closes.sum(axis=1)))
    assert "0.00% a year" in messages(findings, "price-index", "info")


def test_an_index_whose_dates_or_one_level_are_wrong():
    market = false_alarms.without_weights(false_alarms.clean_market("cap", 20, 250, seed=2))
    late = market.index.shift().dropna()
    assert "session before" in warned(replace(market, index=late), "wrong-days")
    spike = market.index * np.where(np.arange(250) == 100, 1.1, 1)
    assert f"{spike.index[100]:%Y-%m-%d}" in warned(replace(market, index=spike), "wrong-days")


def test_one_stocks_news_is_no_wrong_day():
    market = false_alarms.clean_market("equal", 10, 250, seed=2)
    assert not warned(false_alarms.with_wrong_day(market, 100, share=0.1), "wrong-days")
