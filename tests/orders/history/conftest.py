import pytest

from tests.orders.history.investor import RATES, Investor
from zipline_sparsetrack import rebalancing
from zipline_sparsetrack.report.drawing import Chart


@pytest.fixture(autouse=True)
def _quick_runs(monkeypatch):
    """Leave out the charts and the data checks, which are slow and are not tested here."""
    monkeypatch.setattr(Chart, "image", lambda *_: b"")
    monkeypatch.setattr(rebalancing, "recent_findings", lambda _: [])


@pytest.fixture
def investor(tmp_path):
    """Holds 200 shares of each of three stocks since 2019-09-03, and has made no run yet."""
    investor = Investor(tmp_path, day="2019-09-03", **RATES)
    for symbol in ("CON000", "ENE007", "HEA006"):
        investor.broker.trade(symbol, 200)
    investor.broker.cash = 0.0
    return investor
