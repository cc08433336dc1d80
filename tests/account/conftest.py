from functools import partial

import pytest

from tests.account.family import Family
from tests.orders.folders import shared_markets  # noqa: F401
from zipline_sparsetrack.report.drawing import Chart


@pytest.fixture
def make_family(tmp_path, monkeypatch):
    monkeypatch.setattr(Chart, "image", lambda *_: b"")  # Charts are slow, and not tested here.
    return partial(Family, tmp_path, monkeypatch)


@pytest.fixture
def family(make_family):
    """Has 90,000 of cash in a taxable account, and 60,000 in a Roth IRA."""
    return make_family()
