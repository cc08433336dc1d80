"""Each kind of constraint in ``track``, against sums by hand."""

import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import sectors_of, simulate
from zipline_sparsetrack import ExposureLimit, GroupLimit, PositionLimit, SparseTrackWarning, track
from zipline_sparsetrack.errors import (
    DataError,
    InfeasibleError,
    MandateError,
    SettingError,
    TrackingErrorCapError,
)
from zipline_sparsetrack.optimize.constraints import integer

RETURNS, INDEX, WEIGHTS = simulate(48)
CARBON = pd.Series(np.random.default_rng(5).lognormal(5, 1, 48), RETURNS.columns, name="carbon")
SECTORS = sectors_of(RETURNS.columns, 4).rename("sector")
LARGEST = WEIGHTS.idxmax()


def held(*constraints, k=10, **options):
    return track(RETURNS, INDEX, k, index_weights=WEIGHTS, constraints=list(constraints), **options)


def average(values, weights):
    return values[weights.index] @ weights / weights.sum()


@pytest.mark.slow
def test_the_table_has_each_constraint_beside_the_index():
    portfolio = held(
        ExposureLimit(CARBON, max=0.5, relative="ratio"),
        ExposureLimit(CARBON, min=1, max=np.inf),
        GroupLimit(SECTORS, max={"sector 1": 0.05}),
        PositionLimit(min={"S007": 0.2}),
        max_weight=0.9,
    )
    weights, carbon = portfolio.weights, CARBON @ WEIGHTS
    in_sector = WEIGHTS[SECTORS == "sector 1"].sum()
    expected = [
        (
            "max_weight",
            weights.idxmax(),
            weights.max(),
            WEIGHTS[weights.idxmax()],
            np.nan,
            0.9,
            False,
        ),
        ("carbon", "", carbon / 2, carbon, np.nan, carbon / 2, True),
        ("carbon 2", "", carbon / 2, carbon, 1, np.nan, False),
        ("sector", "sector 1", 0.05, in_sector, np.nan, 0.05, True),
        ("position", "S007", 0.2, WEIGHTS["S007"], 0.2, np.nan, True),
    ]
    found = portfolio.constraints.drop(columns="is_weight").itertuples(index=False, name=None)
    assert list(found) == [pytest.approx(row, nan_ok=True) for row in expected]
    assert average(CARBON, weights) == pytest.approx(carbon / 2)
    assert held().constraints.empty


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_the_values_changes_nothing(unit):
    usual, scaled = (held(ExposureLimit(CARBON * u, max=80 * u)).weights for u in (1, unit))
    assert scaled.to_dict() == pytest.approx(usual.to_dict())
    assert average(CARBON, scaled) == pytest.approx(80, rel=1e-9)


@pytest.mark.slow
def test_the_names_are_chosen_with_the_constraint_in_view():
    limit, names = ExposureLimit(CARBON, max=0.4, relative="ratio"), held().weights.index
    refitted = held(limit, exclude=RETURNS.columns.difference(names))
    assert held(limit).fitted_tracking_error < 0.9 * refitted.fitted_tracking_error


def test_an_active_weight_limit_forces_in_the_largest_members():
    weights = held(PositionLimit(min=-0.03, max=0.05, relative="difference"), k=16).weights
    assert weights.sub(WEIGHTS, fill_value=0).between(-0.03 - 1e-9, 0.05 + 1e-9).all()
    with pytest.raises(MandateError, match=f"in {LARGEST}, which is excluded"):
        held(PositionLimit(min=-0.03, relative="difference"), exclude=[LARGEST])


def test_a_stock_whose_cap_is_below_the_least_weight_is_not_held():
    weights = held(PositionLimit(max=4, relative="ratio"), min_weight=0.06).weights
    assert weights.min() >= 0.06 - 1e-9
    assert (weights <= 4 * WEIGHTS[weights.index] + 1e-9).all()


@pytest.mark.slow
def test_a_stock_with_no_value_is_named_filled_or_excluded():
    gaps, bounds = CARBON.drop(LARGEST), {"max": 0.6, "relative": "ratio"}
    with pytest.raises(DataError, match=f"carbon: there is no value for {LARGEST}"):
        held(ExposureLimit(gaps, **bounds))
    with pytest.raises(DataError, match=LARGEST):  # It still counts in the index's value.
        held(ExposureLimit(gaps, **bounds), exclude=[LARGEST])
    filled = held(ExposureLimit(gaps, missing=CARBON[LARGEST], **bounds)).weights
    assert filled.equals(held(ExposureLimit(CARBON, **bounds)).weights)
    without = held(ExposureLimit(gaps, missing="exclude", **bounds))
    assert without.left_out == {LARGEST: "no value for carbon"}
    assert average(gaps, without.weights) == pytest.approx(0.6 * average(gaps, WEIGHTS[gaps.index]))


@pytest.mark.slow
def test_stocks_with_no_label_can_form_a_group():
    labels = SECTORS[SECTORS != "sector 0"]
    with pytest.raises(DataError, match="no label for S000"):
        held(GroupLimit(labels, max=0.5))
    weights = held(GroupLimit(labels, max={"other": 0.01}, missing="other")).weights
    assert weights.drop(labels.index, errors="ignore").sum() <= 0.01 + 1e-9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ExposureLimit(CARBON), "carbon: the limit has no bound"),
        (lambda: ExposureLimit(CARBON, min=2, max=1), "min=2 is above max=1"),
        (lambda: ExposureLimit(CARBON, max="0.5"), "expected a number for max"),
        (lambda: ExposureLimit(CARBON, max={"A": 1}), "got a dict"),
        (lambda: ExposureLimit(CARBON, max=1, relative=True), '"difference" or "ratio"'),
        (lambda: ExposureLimit(CARBON, max=1, missing="drop"), 'a number or "exclude"'),
        (lambda: GroupLimit(SECTORS, max={"CN": 10}), r"5% is 0.05\) for max of CN"),
        (lambda: PositionLimit(max=3, relative="difference"), "5% is 0.05"),
        (lambda: held(GroupLimit(SECTORS, max={"Sector 1": 0.1})), "Did you mean sector 1"),
        (lambda: held(ExposureLimit(-CARBON, max=1, relative="ratio")), "needs one above 0"),
        (lambda: held(PositionLimit(max=0.5), method="largest"), "cannot honour constraints"),
        (lambda: held(alpha=CARBON), "alpha needs max_tracking_error"),
        (lambda: held(max_tracking_error=3), "5% is 0.05"),
        (lambda: held(exclude_sectors="sector 1"), "needs each stock's sector"),
        (lambda: held(exclude_sectors="sectr 1", sectors=SECTORS), "Did you mean sector 1"),
    ],
)
def test_a_mistake_is_refused(make, message):
    with pytest.raises(SettingError, match=message):
        make()


@pytest.mark.slow
def test_a_conflict_names_only_what_takes_part_and_how_far_to_relax_it():
    dirty = (SECTORS == "sector 0").astype(float).rename("dirty")
    with pytest.raises(InfeasibleError, match="proved impossible for any number") as refusal:
        held(
            ExposureLimit(CARBON, max=2, relative="ratio"),
            ExposureLimit(dirty, max=0.1),
            GroupLimit(SECTORS, min={"sector 0": 0.25, "sector 1": 0.1}),
            max_weight=0.3,
        )
    assert refusal.value.conflict == ("dirty", "sector")
    assert refusal.value.relaxations == {"dirty": 0.15, "sector": 0.15}
    assert ") in sector 0 cannot be met together" in str(refusal.value)


@pytest.mark.slow
def test_too_few_names_are_told_from_a_search_that_gave_up(monkeypatch):
    # Matching six exposures exactly takes seven stocks, but to prove that takes many nodes.
    scores = np.random.default_rng(0).normal(size=(6, 48))
    exact = [ExposureLimit(values, min=0, max=0, relative="difference") for values in scores]
    monkeypatch.setitem(integer._OPTIONS, "mip_max_nodes", 1)
    with pytest.raises(InfeasibleError, match=r"not proved impossible.*raise k to") as refusal:
        held(*exact, k=4)
    assert not refusal.value.proved
    assert len(held(*exact, k=4 + int(refusal.value.relaxations["k"])).weights) >= 7
    with pytest.raises(InfeasibleError, match=r"at least 4 stocks but k=3\. This is proved"):
        held(GroupLimit(SECTORS, min=0.1), k=3)


def test_min_names_holds_where_fewer_would_be_best():
    given = {"alpha": CARBON, "max_tracking_error": 0.5}
    assert held(**given).weights.to_dict() == {CARBON.idxmax(): 1}
    weights = held(min_names=5, **given).weights
    assert set(weights.index) == set(CARBON.nlargest(5).index)
    assert weights.to_list() == pytest.approx([0.996] + [0.001] * 4)
    with pytest.raises(MandateError, match="min_names=11 is above k=10"):
        held(min_names=11)


@pytest.mark.slow
def test_an_excluded_sector_is_not_held_and_a_stock_with_none_is_reported():
    portfolio = held(exclude_sectors="SECTOR 1", sectors=SECTORS)
    assert set(SECTORS[portfolio.weights.index]) == {"sector 0", "sector 2", "sector 3"}
    with pytest.warns(SparseTrackWarning, match=f"cannot judge {LARGEST}"):
        held(exclude_sectors=["sector 1"], sectors=SECTORS.drop(LARGEST))


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["factor", "sample"])
def test_the_cap_is_on_the_predicted_error(risk):
    with pytest.raises(TrackingErrorCapError) as refusal:
        held(alpha=CARBON, max_tracking_error=0.001, risk=risk)
    lowest = refusal.value.lowest
    assert f"is {lowest:.2%}" in str(refusal.value)
    assert lowest == pytest.approx(held(risk=risk).tracking_error, rel=0.02)
    caps = [lowest * ratio for ratio in (1.0001, 1.2, 2)]
    found = [held(alpha=CARBON, max_tracking_error=cap, risk=risk) for cap in caps]
    assert all(each.tracking_error <= cap for each, cap in zip(found, caps, strict=True))
    assert [each.tracking_error for each in found] == pytest.approx(caps, rel=0.01)
    assert (np.diff([average(CARBON, each.weights) for each in found]) > 0).all()


@pytest.mark.slow
def test_an_alpha_that_is_a_weak_factor_of_its_own_keeps_to_the_cap_afterwards():
    # Thirty stronger factors keep this one out of the model's principal components.
    random, (returns, _, weights) = np.random.default_rng(0), simulate(300, 1500)
    scores = random.normal(size=300)
    returns += random.normal(0, 0.003, (1500, 30)) @ random.normal(size=(30, 300))
    returns += random.normal(0, 0.002, (1500, 1)) * scores
    portfolio = track(
        returns[:750], k=100, index_weights=weights, alpha=scores, max_tracking_error=0.05
    )
    later = returns[750:] @ portfolio.weights.sub(weights, fill_value=0)
    assert later.std() * np.sqrt(252) == pytest.approx(0.05, rel=0.1)


def test_a_stock_with_no_alpha_is_named_filled_or_excluded():
    given = {"alpha": CARBON.drop(LARGEST), "max_tracking_error": 0.5}
    with pytest.raises(DataError, match=f"no value for {LARGEST}.*missing_alpha"):
        held(**given)
    assert held(missing_alpha=1e6, **given).weights.to_dict() == {LARGEST: 1}
    assert held(missing_alpha="exclude", **given).left_out == {LARGEST: "no value for alpha"}
