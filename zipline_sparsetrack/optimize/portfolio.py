"""The optimiser's result, with its table of constraints and the findings about its holdings."""

import html
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.linear import (
    COLUMNS,
    LinearConstraint,
    describe_outliers,
)
from zipline_sparsetrack.optimize.constraints.mandate import PositionConstraint, sector_of
from zipline_sparsetrack.optimize.risk.calibration import likely_range
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import other_classes
from zipline_sparsetrack.records import UNKNOWN_SECTOR

# Whole shares, and the count of stocks in the prediction, keep the error a little under its cap.
_NEAR_CAP = 0.99


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A sparse portfolio, as ``track`` returns it. Tracking errors are yearly fractions.

    Attributes:
        weights: The stocks held, largest first, summing to 1.
        tracking_error: The predicted tracking error, out of sample. It cannot foresee a crash.
        fitted_tracking_error: The in-sample figure, which is usually lower. With ``risk="sample"``
            it is the root of 252 times the paper's mean squared error.
        lower_bound: With ``certify=True``, a figure that the fitted error cannot fall below for
            any K names.
        target: What was tracked: the index's returns, its weights, or implied weights.
        left_out: Why each stock that could not be held was left out.
        notes: The fallbacks that were taken.
        huber_threshold: With ``measure="huber"``, the daily error past which loss grows linearly.
        risk_contributions: The part of ``tracking_error`` that each stock causes, largest first and
            summing to it. Members that are not held count too. None in a pickle from 0.1.0.
        constraints: A row for each constraint, and for each of its groups or named stocks. The
            columns are ``constraint``, ``subject``, the ``portfolio``'s and the ``index``'s values,
            the absolute bounds ``min`` and ``max``, whether one ``binds``, and ``is_weight`` for
            the values that are fractions. None in a pickle from before 0.3.0.

    Examples:
        >>> import numpy as np
        >>> from zipline_sparsetrack import track
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (250, 30))  # simulated
        >>> portfolio = track(returns, returns.mean(axis=1), k=5)
        >>> low, high = portfolio.tracking_error_range
        >>> low < portfolio.tracking_error < high
        True
    """

    weights: pd.Series
    tracking_error: float
    fitted_tracking_error: float
    lower_bound: float | None
    target: str
    left_out: dict[str, str]
    notes: tuple[str, ...]
    huber_threshold: float | None
    risk_contributions: pd.Series | None = None
    constraints: pd.DataFrame | None = None

    @property
    def tracking_error_range(self) -> tuple[float, float]:
        """The range that holds a quarter's realised tracking error about four times in five."""
        return likely_range(self.tracking_error)

    def _repr_html_(self) -> str:
        """Show the portfolio as a table in a notebook."""
        table = self.weights.to_frame("Weight")
        if self.risk_contributions is not None:
            table["Risk contribution"] = self.risk_contributions.reindex(
                table.index, fill_value=0.0
            )
        low, high = self.tracking_error_range
        summary = (
            f"{len(table)} stocks. Predicted tracking error {self.tracking_error:.2%} a year; "
            f"most quarters end between {low:.2%} and {high:.2%}."
        )
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in (summary, *self.notes))
        if self.constraints is not None and len(self.constraints):
            shown = self.constraints.drop(columns="is_weight")
            lines += shown.to_html(index=False, na_rep="", float_format="{:.4g}".format)
        return lines + table.to_html(float_format="{:.2%}".format)


def make_portfolio(model: Model, weights: Floats, left_out: dict[str, str]) -> Portfolio:
    """Return the portfolio that holds ``weights`` of the model's candidates.

    The caller adds ``constraints``, which in an account count holdings that are no candidates too.
    """
    settings = model.settings
    weights = weights / weights.sum()
    bound = None
    if settings.certify:
        from zipline_sparsetrack.optimize.solvers.conic import lower_bound

        bound = float(np.sqrt(lower_bound(model.risk, settings.k, settings.max_weight or 1.0)))
    held = pd.Series(weights, model.symbols, name="weight")[weights > 0]
    error, shares = model.predict(weights), model.risk_shares(weights)
    contributions = (error * shares[shares != 0]).rename("risk_contribution")
    return Portfolio(
        weights=held.sort_values(ascending=False, kind="stable"),
        tracking_error=error,
        fitted_tracking_error=float(np.sqrt(model.risk.variance(weights))),
        lower_bound=bound,
        target=model.target_kind,
        left_out=left_out,
        notes=tuple(model.notes),
        huber_threshold=model.loss.high if model.loss and settings.measure == "huber" else None,
        risk_contributions=contributions.sort_values(ascending=False, kind="stable"),
    )


def constraint_table(
    model: Model,
    values: pd.Series,
    error: float | None = None,
    share_values: pd.Series | None = None,
) -> pd.DataFrame:
    """Return the table for holdings of these ``values``, which may be in any unit.

    ``error`` is their predicted tracking error. With ``share_values``, the value of one share or
    lot of each, a constraint binds if it is within one share of its bound.
    """
    values = values[values > 0]
    weights = values / values.sum()
    unit_weights = (
        0 * weights if share_values is None else share_values[values.index] / values.sum()
    )
    tables = [each.table(weights, unit_weights) for each in model.mandate.constraints]
    rows = [row for table in tables for row in table.itertuples(index=False, name=None)]
    if (alpha := model.alpha) is not None:
        own, index = (alpha.average(each)[0] for each in (weights, model.index_weights))
        rows.append(
            (alpha.name, "", own, index, np.nan, np.nan, False, model.universe.alpha_is_return)
        )
    if (cap := model.settings.max_tracking_error) is not None and error is not None:
        rows.append(
            ("max_tracking_error", "", error, 0, np.nan, cap, error >= _NEAR_CAP * cap, True)
        )
    types = dict.fromkeys(COLUMNS[2:6], float) | dict.fromkeys(COLUMNS[6:], bool)
    cells = zip(COLUMNS, np.array(rows, object).reshape(len(rows), len(COLUMNS)).T, strict=True)
    return pd.DataFrame({name: own.astype(types.get(name, object)) for name, own in cells})


def holding_findings(model: Model, before: pd.Series, after: pd.Series) -> Iterator[Finding]:
    """Yield the findings about a move from the weights ``before`` to those ``after``."""
    universe, settings = model.universe, model.settings
    classes = other_classes(universe.companies)
    for excluded in settings.exclude:
        if held := [symbol for symbol in classes.get(excluded, ()) if after.get(symbol, 0.0)]:
            text = (
                f"{excluded} is excluded, but the portfolio has {abbreviate(held)}, which is a "
                "share class of the same company. To avoid the company, exclude that too."
            )
            yield Finding("warning", "share-class", text, (excluded, *held))
    sectors = sector_of(after.index[after > 0], universe.sectors)
    unknown = list(sectors.index[sectors == UNKNOWN_SECTOR])
    if settings.exclude_sectors and unknown:
        text = (
            f"exclude_sectors cannot judge {abbreviate(unknown)}, which the portfolio has, for "
            f"lack of a sector. Give one, or exclude the sector {UNKNOWN_SECTOR} too."
        )
        yield Finding("warning", "sectors", text, tuple(unknown))
    name = universe.alpha_name
    if universe.alpha is not None and settings.measure != "squared":
        text = (
            f"measure is ignored: {name} is the objective, and the cap is on the predicted error."
        )
        yield Finding("warning", "decision", text)
    if universe.alpha is not None and universe.alpha.reindex(model.symbols).isna().all():
        text = (
            f"{name} has no value for any stock that may be held, so all have missing_alpha and "
            "none is preferred. Check its tickers and its dates."
        )
        yield Finding("warning", "decision", text, (name,))
    linear = (each for each in model.mandate.constraints if isinstance(each, LinearConstraint))
    for values in filter(None, [*(each.values for each in linear), model.alpha]):
        if len(far := values.outliers.filter(model.symbols)):
            text = f"{values.name}: {describe_outliers(far)} If it is one, leave it empty."
            yield Finding("warning", "constraints", text, (values.name, *far.index))
    for fund in model.symbols.intersection(model.looked_through):
        was, now = before.get(fund, 0.0), after.get(fund, 0.0)
        limits = [
            each.name
            for each in model.mandate.constraints
            if isinstance(each, PositionConstraint) and was > each.bounds(pd.Index([fund])).upper[0]
        ]
        if now < was and limits:
            text = (
                f"{fund} is a fund, but counts as one stock for {' and '.join(limits)}, and is cut "
                f"from {was:.1%} to {now:.1%}. To hold on to it, drop that limit or, in "
                "rebalance, name it in keep."
            )
            yield Finding("warning", "fund", text, (fund,))
        elif now:
            text = f"{fund} behaves like a fund, so it has the risk of the stocks that explain it."
            if fund not in settings.include:
                text += " To hold only stocks, name it in exclude."
            yield Finding("note", "fund", text, (fund,))
