"""The test of "same company", and a portfolio's choice among a company's classes."""

import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import quick_track, simulate
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.optimize.classification import find_companies

UNKNOWN = ("", "")


def pair(correlation, days=250):
    """Two stocks whose returns have exactly this correlation, and an index that never moves."""
    moves = np.linalg.qr(np.random.default_rng(0).normal(size=(250, 2)))[0] / 5
    other = correlation * moves[:, 0] + np.sqrt(1 - correlation**2) * moves[:, 1]
    other[: 250 - days] = np.nan
    return pd.DataFrame({"one": moves[:, 0], "other": other}), pd.Series(np.zeros(250))


@pytest.mark.parametrize(
    ("tickers", "one", "other", "correlation", "days", "same"),
    [
        ("DUK XEL", UNKNOWN, UNKNOWN, 0.96, 250, False),
        ("Z ZG", UNKNOWN, UNKNOWN, 0.995, 250, True),
        ("Z ZG", UNKNOWN, UNKNOWN, 0.999, 80, True),
        ("Z ZG", UNKNOWN, UNKNOWN, 0.999, 30, False),
        ("GOOG GOOGL", UNKNOWN, UNKNOWN, 0.9, 250, True),
        ("DISCA DISCK", UNKNOWN, UNKNOWN, 0.9, 250, True),
        ("VOLV-A.ST VOLV-B.ST", UNKNOWN, UNKNOWN, 0.8, 250, True),
        ("BRK.A BRK.B", UNKNOWN, UNKNOWN, 0.9, 0, True),
        ("WM WMB", UNKNOWN, UNKNOWN, 0.8, 250, False),
        ("WM WMB", UNKNOWN, UNKNOWN, 0.9, 0, False),
        ("APA APC", UNKNOWN, UNKNOWN, 0.95, 250, False),
        ("DELL DELL.2013", UNKNOWN, UNKNOWN, 0.9, 250, False),
        ("X Y", ("", "111111108"), ("", "111111207"), 0.8, 250, True),
        ("X Y", ("", "111111108"), ("", "111111207"), 0.8, 5, True),
        ("X Y", ("", "111111108"), ("", "111111207"), 0.3, 250, False),
        ("XX XXA", ("", "111111108"), ("", "222222108"), 0.9, 250, False),
        ("X Y", ("Acme Inc. (Class A)", ""), ("ACME INC CL C", ""), 0.8, 250, True),
        ("X Y", ("ACME-WEST CO CLASS", ""), ("ACME WEST CO SERIES K", ""), 0.8, 250, True),
        ("X Y", ("FIRST BANCORP", ""), ("FIRST BANCORP", ""), 0.5, 250, False),
        ("X Y", ("ACME ENERGY", ""), ("ACME POWER", ""), 0.95, 250, False),
    ],
)
def test_what_makes_two_stocks_one_company(tickers, one, other, correlation, days, same):
    (returns, index), symbols = pair(correlation, days), tickers.split()
    identifiers = pd.DataFrame([one, other], symbols, ["name", "cusip"])
    found = find_companies(returns.set_axis(symbols, axis=1), index, identifiers)
    assert found == ((tuple(sorted(symbols)),) if same else ())


def test_a_placeholder_issuer_or_a_far_more_volatile_index_joins_nothing():
    returns, index, _ = simulate(12)
    identifiers = pd.DataFrame({"name": "N/A", "cusip": "000000123"}, returns.columns)
    assert find_companies(returns.assign(S000=np.nan), index, identifiers) == ()
    assert find_companies(returns, 100 * index) == ()


@pytest.fixture(scope="module")
def market():
    """A market whose largest company is two classes, of which ACMEA has the larger weight."""
    returns, index, weights = simulate(10, 300)
    big, gap = weights.idxmax(), np.random.default_rng(1).normal(0, 1e-3, 300)
    returns = returns.assign(ACMEA=returns[big] + gap, ACMEB=returns[big] - 1.5 * gap)
    classes = pd.Series({"ACMEA": 0.6, "ACMEB": 0.4}) * weights[big]
    return returns.drop(columns=big), index, pd.concat([weights.drop(big), classes])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "classes"),
    [
        ({}, "A"),
        ({"current_weights": {"ACMEB": 0.2}}, "B"),
        ({"current_weights": {"ACMEA": 0.1, "ACMEB": 0.2}}, "B"),
        ({"include": "ACMEB"}, "B"),
        ({"include": "ACMEA,ACMEB"}, "AB"),
        ({"max_weight": 0.095}, "AB"),  # Ten stocks could not take all the money.
        ({"current_weights": {"ACMEA": 0.5, "ACMEB": 0.5}, "max_turnover": 0.1}, "AB"),
    ],
)
def test_one_class_is_held_unless_a_limit_forces_two(market, options, classes):
    returns, index, weights = market
    held = quick_track(returns, index, 11, index_weights=weights, **options).weights
    assert sorted(held.filter(like="ACME").index) == [f"ACME{letter}" for letter in classes]


@pytest.mark.slow
def test_excluding_one_class_while_the_other_is_bought_warns(market):
    returns, index, weights = market
    with pytest.warns(SparseTrackWarning, match="ACMEA is excluded, but the portfolio has ACMEB"):
        quick_track(returns, index, 5, index_weights=weights, exclude="ACMEA")
    both = quick_track(returns, index, 5, index_weights=weights, exclude="ACMEA,ACMEB")
    assert both.weights.filter(like="ACME").empty


def test_the_real_index_has_its_real_pairs_and_no_others(real_market):
    market = real_market
    returns, index = np.log1p(market.prices.returns()), np.log(market.index).diff()
    pairs = ["DISCA DISCK", "FOX.2018 FOXA.2018", "GOOG GOOGL", "NWS NWSA", "UA UAA"]
    latest = {tuple(pair.split()) for pair in pairs}
    for identifiers in (market.identifiers, None):
        found = set()
        for day in market.weights.index[::-12]:
            members = returns.columns.intersection(market.weights.columns[market.members.loc[day]])
            window = returns.loc[:day, members].tail(750)
            window = window.loc[:, window.iloc[-1].notna()]
            companies = find_companies(window, index[window.index], identifiers)
            assert found or set(companies) == latest
            found.update(companies)
        earlier = {("CMCSA", "CMCSK"), ("GOOG.2016", "GOOGL")}
        # The data has these companies' prices twice, under two symbols.
        twice = {("GOOG", "GOOG.2016"), ("MRK", "MRK.2010")}
        assert found <= latest | earlier | twice
