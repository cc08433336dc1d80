import warnings
from collections import defaultdict, namedtuple
from itertools import chain
from unittest import mock

import empyrical
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pyfolio.round_trips import add_closing_transactions, extract_round_trips
from pyfolio.utils import extract_rets_pos_txn_from_zipline

from tests.orders.accounts import with_split
from tests.plugin.trackers import quick_run, small_market
from tests.report import runs
from zipline_sparsetrack import to_pyfolio
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.records import INDEX_COLUMN
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.report.outputs import write_outputs
from zipline_sparsetrack.report.round_trips import in_large_lots
from zipline_sparsetrack.report.tearsheet import tearsheet_page

pytestmark = pytest.mark.slow


def test_the_tables_are_pyfolios_own_with_commissions_and_a_benchmark():
    perf = runs.tracked()
    index, columns = perf.index.copy(), list(perf)

    returns, positions, transactions, benchmark = to_pyfolio(perf)

    assert perf.index.equals(index)
    assert list(perf) == columns
    assert all(fill["commission"] is None for day in perf.transactions for fill in day)
    theirs = extract_rets_pos_txn_from_zipline(perf.copy())
    pd.testing.assert_series_equal(returns, theirs[0].iloc[2:], check_freq=False)
    held = (
        theirs[1]
        .loc[returns.index]
        .rename(columns=lambda column: getattr(column, "symbol", column))
    )
    assert positions.loc[held.index, held.columns].to_numpy() == pytest.approx(held.to_numpy())
    assert transactions.index.equals(theirs[2].index)
    assert transactions.txn_dollars.sum() == pytest.approx(theirs[2].txn_dollars.sum())
    assert len(transactions) > transactions.order_id.nunique()
    assert transactions.groupby("order_id").commission.sum().to_numpy() == pytest.approx(5)
    assert benchmark.index.equals(returns.index)
    assert benchmark.to_numpy() == pytest.approx(runs.market().index.pct_change().iloc[2:])


def test_the_tear_sheet_has_its_tables_and_leaves_no_trace(tmp_path, capsys, request):
    request.addfinalizer(lambda: plt.close("all"))
    mine, _ = plt.figure(), plt.figure()
    plt.figure(mine)
    before = dict(plt.rcParams), plt.get_fignums(), list(warnings.filters)

    write_outputs(runs.stock(), tmp_path, tearsheet=True)

    page = (tmp_path / "tearsheet.html").read_text(encoding="utf-8")
    for words in ["Annual volatility", "Worst drawdown periods", "&lt;B&gt;&amp;"]:
        assert words in page
    assert "<B>" not in page
    assert page.count("data:image/png") >= 3
    assert (dict(plt.rcParams), plt.get_fignums(), warnings.filters) == before
    assert plt.gcf() is mine
    assert capsys.readouterr().out == ""


def test_a_run_without_trades_gets_its_report_but_no_tear_sheet(tmp_path):
    with pytest.raises(DataError, match="needs trades"):
        write_outputs(runs.stock(benchmark=False, trades=False), tmp_path, tearsheet=True)
    assert (tmp_path / "report.html").exists()


def check_agreement(perf):
    """Check pyfolio's own figures against the report's, and its round trips against the cash."""
    returns, positions, transactions, benchmark = to_pyfolio(perf)
    evaluation = evaluate(perf)
    totals = [empyrical.cum_returns_final(each) for each in (returns, benchmark)]
    assert totals == pytest.approx(list(evaluation.result.growth.iloc[-1] - 1))
    error = empyrical.annual_volatility(returns - benchmark)
    assert error == pytest.approx(evaluation.metrics["tracking_error"])

    flows = defaultdict(float)
    for fill in chain.from_iterable(perf.transactions):
        flows[fill["sid"].symbol] -= fill["amount"] * fill["price"]
    for held in perf.positions.iloc[-1]:
        flows[held["sid"].symbol] += held["amount"] * held["last_sale_price"]
    with warnings.catch_warnings(action="ignore"):
        trips = extract_round_trips(add_closing_transactions(positions, transactions))
    assert trips.groupby("symbol").pnl.sum().to_dict() == pytest.approx(flows, abs=0.01)
    return trips


@pytest.mark.parametrize("seed", range(4))
def test_pyfolio_agrees_with_the_report_on_any_run(seed):
    random, market = np.random.default_rng(seed), small_market()
    days = market.index.index
    for symbol in market.prices.bars:
        ratio = random.choice([1, 2, 1.5, 7, 0.1, 1.05])
        if (day := days[random.integers(100, 200)]) in market.prices.bars[symbol].index:
            market = with_split(market, symbol, day, ratio)
    start, capital = days[random.integers(60, 100)], 10.0 ** random.integers(4, 6)
    check_agreement(quick_run(market, start, days[220], capital, schedule="monthly"))


def test_shares_that_come_or_go_with_no_trade_leave_the_round_trips_right():
    stock = namedtuple("stock", "sid symbol")
    # The first is cut to a tenth, and the second to nothing. The third is a spin-off.
    cut, gone, gift = stock(1, "CUT"), stock(2, "GONE"), stock(3, "GIFT")
    days = pd.date_range("2021-03-01 21:00", periods=5, freq="B", tz="UTC")
    held = [{}, {cut: 100, gone: 3}, {cut: 103, gone: 3}, {cut: 10, gift: 8}, {cut: 4, gift: 3}]
    traded = [{}, {cut: 100, gone: 3}, {cut: 3}, {}, {cut: -6, gift: -5}]
    columns = {
        "positions": [
            [{"sid": s, "amount": n, "last_sale_price": 7.0} for s, n in day.items()]
            for day in held
        ],
        "transactions": [
            [
                {"dt": dt, "sid": s, "amount": n, "price": 5.0, "order_id": None}
                for s, n in day.items()
            ]
            for dt, day in zip(days, traded, strict=True)
        ],
        "orders": [[]] * 5,
        "returns": [0, 0, 0.01, 0.02, -0.01],
        INDEX_COLUMN: [0.1, 0.1, 0.02, 0.01, 0],
    }
    check_agreement(pd.DataFrame(columns, days).assign(portfolio_value=1e3, ending_cash=0.0))


def test_large_fills_are_counted_in_lots_and_give_the_same_round_trips():
    days = pd.to_datetime(["2021-03-01"] * 2 + ["2021-03-03", "2021-03-05", "2021-03-05"], utc=True)
    amounts = [900_007.0, 12.0, -300_001.0, -600_006.0, -12.0]
    columns = {"symbol": list("ABAAB"), "amount": amounts, "price": [10.0, 5.0, 11.0, 8.0, 6.0]}
    lots = in_large_lots(pd.DataFrame(columns, days))

    assert lots.amount.tolist() == [3000, 12, -1000, -2000, -12]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert extract_round_trips(lots).pnl.tolist() == pytest.approx([3e5, -12e5, 12], rel=1e-4)


def test_the_real_index_agrees_too(real_bundle):
    perf = quick_run(real_bundle, "2016-06-30", "2016-10-31", method="largest", k=500, window=250)
    assert "CHD" in set(check_agreement(perf).symbol)  # It split on 2016-09-02.


def test_the_tear_sheet_has_round_trips_and_sectors():
    perf, state = runs.tracked(), repr(np.random.get_state())  # noqa: NPY002
    with mock.patch("pyfolio.plotting.plot_sector_allocations") as plot:
        page = tearsheet_page(perf).decode()
    assert repr(np.random.get_state()) == state  # noqa: NPY002
    assert "Total number of round_trips" in page
    assert "Short trades" not in page
    assert "&lt;i&gt;Energy" in page
    assert "<i>" not in page
    assert "<i>Energy" in plot.call_args.args[1]
