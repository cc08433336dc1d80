import warnings

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from pyfolio.utils import extract_rets_pos_txn_from_zipline

from tests.report import runs
from zipline_sparsetrack import to_pyfolio
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.report.outputs import write_outputs

pytestmark = pytest.mark.slow


def test_the_tables_are_pyfolios_own_with_commissions_and_a_benchmark():
    perf = runs.tracked()
    index, columns = perf.index.copy(), list(perf)

    returns, positions, transactions, benchmark = to_pyfolio(perf)

    assert perf.index.equals(index)
    assert list(perf) == columns
    assert all(fill["commission"] is None for day in perf.transactions for fill in day)
    theirs = extract_rets_pos_txn_from_zipline(perf.copy())
    pd.testing.assert_series_equal(returns, theirs[0], check_freq=False)
    held = theirs[1].rename(columns=lambda column: getattr(column, "symbol", column))
    assert positions.loc[held.index, held.columns].to_numpy() == pytest.approx(held.to_numpy())
    assert transactions.index.equals(theirs[2].index)
    assert transactions.txn_dollars.sum() == pytest.approx(theirs[2].txn_dollars.sum())
    assert len(transactions) > transactions.order_id.nunique()
    assert transactions.groupby("order_id").commission.sum().to_numpy() == pytest.approx(5)
    assert benchmark.index.equals(returns.index)
    assert benchmark.iloc[1:].to_numpy() == pytest.approx(runs.market().index.pct_change().iloc[1:])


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
