"""What a user should know about how a portfolio treats funds and share classes."""

from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import other_classes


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
    for fund in model.symbols.intersection(model.looked_through):
        was, now = before.get(fund, 0.0), after.get(fund, 0.0)
        binding = {
            "max_weight": settings.max_weight is not None and was > settings.max_weight,
            "sector_band": settings.sector_band is not None,
        }
        limits = [name for name, binds in binding.items() if binds]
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
