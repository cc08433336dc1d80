"""Pipeline terms that a run cannot compute."""

import pandas as pd
import pytest
from zipline.pipeline.data import Column, DataSet, EquityPricing
from zipline.pipeline.domain import US_EQUITIES
from zipline.pipeline.factors import SimpleMovingAverage
from zipline.pipeline.loaders.frame import DataFrameLoader

from tests.plugin.bundling import DAYS, ingest_market
from tests.plugin.trackers import rebalances, steady_market, steady_run
from zipline_sparsetrack.errors import DataError, SettingError


class Fundamentals(DataSet):
    cap = Column(float)
    sector = Column(object)


@pytest.fixture(scope="module", autouse=True)
def _bundle():
    ingest_market(steady_market(), "steady")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("universe", Fundamentals.cap.latest.top(3)),
        ("members", Fundamentals.cap.latest > 0),
        ("index_weights", Fundamentals.cap.latest),
        ("sectors", Fundamentals.sector.latest),
    ],
)
def test_a_term_with_no_loader_is_named(name, term):
    terms = {"universe": EquityPricing.close.latest > 0, name: term}
    with pytest.raises(SettingError, match=f"^{name}: .*Fundamentals.*custom_loader"):
        steady_run("steady", **terms)


@pytest.mark.slow
def test_a_custom_loader_is_the_remedy():
    column = Fundamentals.cap.specialize(US_EQUITIES)
    caps = pd.DataFrame(1.0, DAYS, range(5))
    zipline = {"custom_loader": {column: DataFrameLoader(column, caps)}}
    perf = steady_run("steady", days=2, universe=Fundamentals.cap.latest > 0, zipline=zipline)
    assert len(rebalances(perf).popitem()[1]["weights"]) == 3


@pytest.mark.parametrize("length", [500, 50_000])
def test_a_term_that_looks_back_past_the_data_is_named(length):
    average = SimpleMovingAverage(inputs=[EquityPricing.close], window_length=length)
    with pytest.raises(DataError, match=f"^members: the term needs {length} sessions"):
        steady_run("steady", universe=EquityPricing.close.latest > 0, members=average > 0)
