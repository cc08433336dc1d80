"""The benchmark, commission and slippage that the tracker sets unless the algorithm has."""

import math
import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import pandas as pd
from zipline.finance.commission import NoCommission, PerShare, PerTrade
from zipline.finance.slippage import FixedBasisPointsSlippage, NoSlippage

from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.plugin._compat import blotter, simulation
from zipline_sparsetrack.plugin.command_line import has_no_benchmark_flag
from zipline_sparsetrack.plugin.commission import FlatCommission
from zipline_sparsetrack.settings import Settings

_BASIS_POINTS = 10_000


def set_default_benchmark(context: Any, asset: Any, returns: pd.Series | None) -> None:
    """Make the index's asset or returns the benchmark, unless the user has chosen or declined."""
    if simulation.benchmark(context) is not None or has_no_benchmark_flag():
        return
    if asset is not None:
        context.set_benchmark(asset)
    else:  # Zipline will not start with no benchmark at all.
        zeros = pd.Series(0.0, simulation.sessions(context))
        simulation.set_benchmark_returns(context, zeros if returns is None else returns)


def set_default_costs(context: Any, settings: Settings) -> None:
    """Set the commission and the slippage, each unless the user has."""
    commission, slippage = blotter.cost_models(context)
    if _same_model(commission, PerShare()):
        context.set_commission(us_equities=FlatCommission(settings.fee))
    if settings.slippage != Settings.slippage and _same_model(slippage, FixedBasisPointsSlippage()):
        points = settings.slippage * _BASIS_POINTS
        context.set_slippage(us_equities=FixedBasisPointsSlippage(basis_points=points))


def with_actual_costs(context: Any, settings: Settings, named: Collection[str]) -> Settings:
    """Return the settings with the run's own fee and slippage, where its models are that simple.

    This warns if it replaces one of the ``named`` settings with another value.
    """
    commission, slippage = blotter.cost_models(context)
    actual: dict[str, Any] = {}
    if isinstance(commission, PerTrade | NoCommission):
        actual["fee"] = getattr(commission, "cost", 0.0)
    if isinstance(slippage, FixedBasisPointsSlippage | NoSlippage):
        actual["slippage"] = getattr(slippage, "basis_points", 0) / _BASIS_POINTS
    for name, value in actual.items():
        if name in named and not math.isclose(value, asked := getattr(settings, name)):
            warnings.warn(
                f"{name}={asked:g} is ignored, because the algorithm sets a model of its own with "
                f"a {name} of {value:g}. Drop one of the two.",
                SparseTrackWarning,
                stacklevel=1,
            )
    return replace(settings, **actual)


def _same_model(model: Any, default: Any) -> bool:
    return type(model) is type(default) and vars(model) == vars(default)
