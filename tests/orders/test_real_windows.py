"""The check and fractional shares on the real index."""

import pandas as pd
import pytest

from tests.orders.accounts import NOTHING, closes, export, orders_for, stopped, until

REAL = {"k": 40, "window": 750}


@pytest.fixture
def sp500(real_market):
    return real_market


@pytest.mark.parametrize(
    ("last_close", "today"), [("2008-10-03", "2008-10-10"), ("2011-08-01", "2011-08-08")]
)
def test_a_week_old_folder_in_a_crash_raises_no_alarm_but_a_split_does(sp500, last_close, today):
    last_close, today = pd.Timestamp(last_close), pd.Timestamp(today)
    assert sp500.index[today] < 0.9 * sp500.index[last_close]
    market, options = until(sp500, last_close), REAL | {"now": today + pd.Timedelta(days=1)}
    account = orders_for(export(NOTHING, 1e5), market, **options).decision.account
    shares, prices = account.shares.copy(), closes(sp500, today)

    result = orders_for(export(shares, account.cash, prices, today), market, **options)
    # The risk model has remarks of its own, and in a crash any order may overdraw an account.
    kinds = {alert.kind for alert in result.alerts if alert.level != "note"}
    assert kinds - {"decision", "overdraft"} == {"stale"}
    assert result.orders.value.sum() < 0.05 * account.value
    shares.iloc[0] *= 10
    prices[shares.index[0]] /= 10
    with stopped("split", shares.index[0]):
        orders_for(export(shares, account.cash, prices, today), market, **options)


def test_fractions_halve_the_error_of_a_small_account(sp500):
    options = {"k": 100, "window": 750, "fee": 0, "now": sp500.index.index[-1]}
    whole, fine = (
        orders_for(export(NOTHING, 5000.0), sp500, fractional=fractional, **options)
        for fractional in (False, True)
    )
    assert fine.portfolio.tracking_error < whole.portfolio.tracking_error / 2
    assert 4950 < fine.orders.value.sum() <= 5000
