import shutil
from copy import deepcopy

import pytest

from tests.account.history.investor import RATES, Investor
from zipline_sparsetrack.account import preparing
from zipline_sparsetrack.report.drawing import Chart


@pytest.fixture(scope="module", autouse=True)
def _quick_runs():
    """Leave out the charts and the data checks, which are slow and are not tested here."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Chart, "image", lambda *_: b"")
        patch.setattr(preparing, "recent_findings", lambda *_: [])
        yield


def _holder(folder):
    investor = Investor(folder, day="2019-09-03", **RATES)
    for symbol in ("CON000", "ENE007", "HEA006"):
        investor.broker.trade(symbol, 200)
    investor.broker.cash = 0.0
    return investor


@pytest.fixture
def investor(tmp_path):
    """Holds 200 shares of each of three stocks since 2019-09-03, and has made no run yet."""
    return _holder(tmp_path)


@pytest.fixture(scope="module")
def _after_a_run(tmp_path_factory, _quick_runs):
    investor = _holder(tmp_path_factory.mktemp("saved"))
    investor.move("HEA006", "2019-10-01", 0.6)
    investor.go_to("2020-02-03").rebalance()
    assert investor.listed()["HEA006"] == -200
    return investor


@pytest.fixture
def saved(_after_a_run, tmp_path):
    """Has also a list of five orders of 2020-02-03, which sells all of HEA006 at a loss."""
    investor = deepcopy(_after_a_run)
    investor.folder = shutil.copytree(investor.folder, tmp_path / "moved")
    investor.config = investor.folder / investor.config.name
    return investor
