"""Hold an index with few stocks: sparse index tracking for Zipline.

There are three entry points, and ``help()`` on each lists its arguments and settings:

- ``track`` turns returns into the weights of at most K stocks.
- ``SparseTracker`` holds such a portfolio in a Zipline algorithm.
- ``rebalance`` lists today's orders for a real account.

Examples:
    >>> import numpy as np
    >>> from zipline_sparsetrack import track
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (250, 30))  # simulated: days x stocks
    >>> portfolio = track(returns, returns.mean(axis=1), k=5)
    >>> len(portfolio.weights)
    5
"""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from zipline_sparsetrack import _legacy

if TYPE_CHECKING:
    from zipline_sparsetrack import methods as methods
    from zipline_sparsetrack import nn as nn
    from zipline_sparsetrack.account.status import account_status
    from zipline_sparsetrack.account.tax_year import account_taxes
    from zipline_sparsetrack.broker.trades.reader import read_trades
    from zipline_sparsetrack.constraints import ExposureLimit, GroupLimit, PositionLimit
    from zipline_sparsetrack.costs import TradingCosts
    from zipline_sparsetrack.errors import SparseTrackError, SparseTrackWarning
    from zipline_sparsetrack.market import read_positions, read_prices, read_weights
    from zipline_sparsetrack.methods.interface import TrackingProblem
    from zipline_sparsetrack.optimize.portfolio import Portfolio
    from zipline_sparsetrack.optimize.risk.user_model import FactorModel
    from zipline_sparsetrack.plugin.commission import FlatCommission
    from zipline_sparsetrack.plugin.pipeline.factor import TrailingLogReturns
    from zipline_sparsetrack.plugin.pipeline.members import IndexMembers
    from zipline_sparsetrack.plugin.tracker import SparseTracker
    from zipline_sparsetrack.rebalancing import rebalance, rebalance_household
    from zipline_sparsetrack.report.tearsheet import to_pyfolio
    from zipline_sparsetrack.tax.matching import match_lots
    from zipline_sparsetrack.tracking import track

__version__ = "0.4.0"

_legacy.install()

__all__ = [
    "ExposureLimit",
    "FactorModel",
    "FlatCommission",
    "GroupLimit",
    "IndexMembers",
    "Portfolio",
    "PositionLimit",
    "SparseTrackError",
    "SparseTrackWarning",
    "SparseTracker",
    "TrackingProblem",
    "TradingCosts",
    "TrailingLogReturns",
    "account_status",
    "account_taxes",
    "match_lots",
    "read_positions",
    "read_prices",
    "read_trades",
    "read_weights",
    "rebalance",
    "rebalance_household",
    "to_pyfolio",
    "track",
]

# Names load on first use, because Zipline, torch and cvxpy each take seconds to import.
_HOMES = {
    "ExposureLimit": "constraints",
    "FactorModel": "optimize.risk.user_model",
    "FlatCommission": "plugin.commission",
    "GroupLimit": "constraints",
    "IndexMembers": "plugin.pipeline.members",
    "Portfolio": "optimize.portfolio",
    "PositionLimit": "constraints",
    "SparseTrackError": "errors",
    "SparseTrackWarning": "errors",
    "SparseTracker": "plugin.tracker",
    "TrackingProblem": "methods.interface",
    "TradingCosts": "costs",
    "TrailingLogReturns": "plugin.pipeline.factor",
    "account_status": "account.status",
    "account_taxes": "account.tax_year",
    "match_lots": "tax.matching",
    "read_positions": "broker.positions",
    "read_prices": "market",
    "read_trades": "broker.trades.reader",
    "read_weights": "market",
    "rebalance": "rebalancing",
    "rebalance_household": "rebalancing",
    "to_pyfolio": "report.tearsheet",
    "track": "tracking",
}
_SUBMODULES = ("errors", "market", "methods", "nn")  # those that users reach as attributes


def _load(name: str) -> Any:
    if name not in (*_HOMES, *_SUBMODULES):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with warnings.catch_warnings():  # several of those libraries add filters as they load
        module = import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return module if name in _SUBMODULES else getattr(module, name)


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, *(name for name in globals() if name.startswith("__"))]
