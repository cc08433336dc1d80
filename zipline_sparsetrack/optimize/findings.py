"""What a user should know about how a portfolio treats funds, classes and sectors."""

from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.optimize.constraints.mandate import sector_of
from zipline_sparsetrack.optimize.constraints.positions import PositionConstraint
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import other_classes
from zipline_sparsetrack.records import UNKNOWN_SECTOR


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
    if universe.alpha is not None and settings.measure != "squared":
        text = "measure is ignored: alpha is the objective, and the cap is on the predicted error."
        yield Finding("warning", "decision", text)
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
