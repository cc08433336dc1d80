"""Each input of a tracker, and each reading option, either acts or warns that it is ignored."""

import inspect
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import zipline
from zipline import api
from zipline.finance.commission import PerShare, PerTrade
from zipline.finance.slippage import NoSlippage
from zipline.pipeline.data import EquityPricing

from tests.plugin.trackers import rebalances, steady_market, steady_run
from zipline_sparsetrack import SparseTracker
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.market.constituents.attributes import AttributesFile
from zipline_sparsetrack.records import RUN_COLUMN
from zipline_sparsetrack.settings import SETTINGS, TRACKER_INPUTS
from zipline_sparsetrack.tables.options import READING_OPTIONS, ReadOptions

# The text of a file, or else the value itself.
INPUTS = {
    "index": "A",
    "members": "date,symbol\n2020-01-02,A\n2020-01-02,B\n",
    "index_weights": "date,A,B,C\n2020-01-02,70,20,10\n",
    "sectors": "symbol,sector\nA,Energy\nB,Energy\nC,Utilities\n",
    "allocation": "0.5",
}
# These act only together, and only with the default method.
TOGETHER = {
    "constraints": '[[group]]\nlabels = "region"\nmax = { north = 0.4 }\n',
    "alpha": "score",
    "attributes": "date,symbol,score,region\n2020-01-02,A,1,north\n2020-01-02,B,2,north\n"
    "2020-01-02,C,0,south\n",
}
ELSEWHERE = ["expected_returns"]  # in test_costs.py
# The value of each option, and a file of weights that gives A 70% only if it is read with that.
READING = {
    "columns": ("weight=two", "date,symbol,one,two\n2020-01-02,A,1,70\n2020-01-02,B,1,30\n"),
    "dayfirst": ("true", "date,A,B\n02/01/2020,70,30\n01/02/2020,10,90\n"),
    "decimal": (",", "date;A;B\n2020-01-02;1,400;0,600\n"),
    "encoding": ("cp037", "date,A,B\n2020-01-02,70,30\n"),
}


@pytest.fixture
def keys(monkeypatch):
    """The ``-x sparsetrack.KEY=VALUE`` keys, as Zipline's command would set them."""
    namespace = SimpleNamespace()
    monkeypatch.setattr(zipline.extension_args, "sparsetrack", namespace, raising=False)
    return vars(namespace)


def value_of(name, folder):
    if "\n" not in INPUTS[name]:
        return INPUTS[name]
    (folder / "input.csv").write_text(INPUTS[name])
    return str(folder / "input.csv")


def first_decision(**options):
    return rebalances(steady_run(days=2, **options)).popitem()[1]


@cache
def default_decision():
    return first_decision()


def test_the_tables_here_are_complete():
    assert ({*INPUTS, *TOGETHER, *ELSEWHERE}, set(READING)) == (
        set(TRACKER_INPUTS),
        set(READING_OPTIONS),
    )
    arguments = set(inspect.signature(SparseTracker).parameters)
    assert arguments == {
        *INPUTS,
        *TOGETHER,
        *ELSEWHERE,
        "universe",
        "reading",
        "options",
        *SETTINGS,
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", INPUTS)
def test_an_input_acts_alike_as_an_argument_and_as_a_key(name, keys, tmp_path):
    default, as_argument = default_decision(), first_decision(**{name: value_of(name, tmp_path)})
    keys[name] = value_of(name, tmp_path)
    assert first_decision() == as_argument != default


@pytest.mark.slow
def test_constraints_act_alike_from_arguments_from_keys_and_from_the_bundle(keys, tmp_path):
    given = {"alpha": TOGETHER["alpha"]}
    for name in ("constraints", "attributes"):
        given[name] = tmp_path / f"{name}.txt"
        given[name].write_text(TOGETHER[name])
    options = {"method": "hybrid", "max_tracking_error": 0.5}
    as_arguments = first_decision(**given, **options)
    assert as_arguments["weights"] == pytest.approx({"B": 0.4, "C": 0.6}, abs=0.001)
    keys.update({name: str(value) for name, value in given.items()})
    assert first_decision(**options) == as_arguments
    file = AttributesFile((Path(keys.pop("attributes")),), ReadOptions())
    market = replace(steady_market(), attributes=file)
    assert first_decision(market=market, **options) == as_arguments


@pytest.mark.slow
def test_the_universe_acts():
    close = EquityPricing.close.latest
    closes = steady_market().prices.closes().iloc[19]
    assert list(first_decision(universe=close.top(1))["weights"]) == [closes.idxmax()]


@pytest.mark.parametrize("name", [name for name in INPUTS | TOGETHER if name != "allocation"])
def test_data_that_a_key_replaces_is_warned_of(name, keys):
    keys[name] = "other.csv"
    with pytest.warns(SparseTrackWarning, match=f"argument {name} is ignored.*other.csv"):
        SparseTracker(**{name: pd.Series([1.0])})


@pytest.mark.slow
@pytest.mark.parametrize("as_key", [False, True])
@pytest.mark.parametrize("name", READING)
def test_a_reading_option_acts_on_a_file_and_warns_without_one(name, as_key, keys, tmp_path):
    value, text = READING[name]
    (tmp_path / "w.csv").write_text(text, value if name == "encoding" else "utf-8")
    reading = {}
    (keys if as_key else reading)[name] = value
    decision = first_decision(index_weights=tmp_path / "w.csv", reading=reading)
    assert decision["weights"]["A"] == pytest.approx(0.7, abs=0.01)
    with pytest.warns(SparseTrackWarning, match=f"{name}: ignored.*no file to read"):
        first_decision(index="A", reading=reading)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "value", "set_model"),
    [
        ("fee", 5, lambda _: api.set_commission(PerTrade(1))),
        ("fee", 2, lambda _: api.set_commission(PerShare(0.01))),
        ("slippage", 0.002, lambda _: api.set_slippage(NoSlippage())),
    ],
)
@pytest.mark.parametrize("when", ["before", "after"])
def test_a_cost_that_the_users_model_replaces_is_warned_of(name, value, set_model, when):
    with pytest.warns(SparseTrackWarning, match=f"{name}={value} is ignored"):
        first_decision(**{name: value, when: set_model})


@pytest.mark.slow
@pytest.mark.filterwarnings("error::zipline_sparsetrack.errors.SparseTrackWarning")
@pytest.mark.parametrize("before", [None, lambda _: api.set_commission(PerTrade(2))])
def test_costs_that_act_are_not_warned_of(before):
    perf = steady_run(days=2, fee=2, slippage=0.0007, before=before)
    settings = perf[RUN_COLUMN].iloc[0]["settings"]
    assert (settings["fee"], settings["slippage"]) == pytest.approx((2, 0.0007))
