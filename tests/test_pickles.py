"""A released pickle's model and problem still compute, although their fields have new names."""

import pickle
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

ORDER_LIST = Path(__file__).parent / "released" / "0.2.0" / "order_list.pkl"


@pytest.fixture
def decision():
    return pickle.loads(ORDER_LIST.read_bytes()).decision


def test_the_model_and_the_problem_give_the_released_figures(decision):
    model, portfolio = decision.model, decision.portfolio
    weights = portfolio.weights.reindex(model.symbols, fill_value=0.0).to_numpy()
    assert model.predict(weights) == pytest.approx(portfolio.tracking_error)
    assert decision.problem.value(weights) == pytest.approx(0.013592291035)  # as 0.2.0 gives it
    # A copy has no cached values, so it computes everything again from the stored universe.
    assert replace(model).predict(weights) == pytest.approx(portfolio.tracking_error)
    assert decision.problem.fit(np.flatnonzero(weights)).weights.sum() == pytest.approx(1)


def test_every_stored_attribute_has_its_present_name(decision):
    model, problem = decision.model, decision.problem
    for each in (model, model.universe, model._target, model.risk, problem, problem.limits):
        names = {field.name for field in fields(each)}
        cached = {n for n, v in vars(type(each)).items() if isinstance(v, cached_property)}
        assert names <= set(vars(each)) <= names | cached, type(each)
