"""The clock, calendar, benchmark and data of a running algorithm.

Relies on these undocumented attributes of ``TradingAlgorithm``: ``asset_finder``,
``benchmark_returns``, ``benchmark_sid``, ``data_portal``, ``datetime``, ``engine``,
``initialized``, ``sim_params`` and ``trading_calendar``. It also relies on the Pipeline engine's
``_get_loader``, and on ``get_algo_instance``. If one of them changes, every run fails at once.

``is_last_bar`` repeats the times at which Zipline's clock ends a session. If those change, a minute
run makes no decision, and the tests of minute runs fail.

``call_every_bar`` relies on ``add_event``, and on Zipline running an event that is added during a
bar within that same bar. If that changes, the tracker misses the first day.
"""

from collections.abc import Callable
from typing import Any

import pandas as pd
from zipline.utils.algo_instance import get_algo_instance
from zipline.utils.events import Always


def running_algorithm() -> Any:
    """Return the algorithm that is running in this thread, or None."""
    return get_algo_instance()


def is_initialized(context: Any) -> bool:
    """Tell whether the algorithm's ``initialize`` has already returned."""
    return context.initialized


def call_every_bar(context: Any, function: Callable[[Any, Any], None]) -> None:
    """Call ``function(context, data)`` in every bar, after all that was scheduled before it."""
    # schedule_function waits 24 hours between calls, and so skips many early closes.
    context.add_event(Always(), function)


def calendar(context: Any) -> Any:
    """Return the run's trading calendar, which need not be the bundle's."""
    return context.trading_calendar


def sessions(context: Any) -> pd.DatetimeIndex:
    """Return the sessions of the run."""
    return context.sim_params.sessions


def is_minute_run(context: Any) -> bool:
    """Tell whether the run has minute bars rather than daily ones."""
    return context.sim_params.data_frequency == "minute"


def today(context: Any) -> pd.Timestamp:
    """Return the session of the current bar."""
    return session_of(context, context.datetime)


def session_of(context: Any, minute: pd.Timestamp) -> pd.Timestamp:
    """Return the session that a minute is in, or else the next."""
    return context.trading_calendar.minute_to_session(minute)


def is_last_bar(context: Any, day: pd.Timestamp) -> bool:
    """Tell whether the current bar closes the session ``day``."""
    if not is_minute_run(context):
        return True
    run_calendar = calendar(context)
    close = run_calendar.session_close(day)
    if run_calendar.name == "us_futures":  # Zipline's clock stops an hour before its close.
        close = run_calendar.execution_time_from_close(close)
    return context.datetime == close


def benchmark_sid(context: Any) -> Any:
    """Return the benchmark's asset or sid, or None if the benchmark is not an asset."""
    return context.benchmark_sid


def benchmark(context: Any) -> Any:
    """Return the run's benchmark as a sid or as returns, or None if it has none."""
    if context.benchmark_sid is not None:
        return context.benchmark_sid
    returns = context.benchmark_returns
    # run_algorithm substitutes zeros for a benchmark that was not given.
    return returns if returns is not None and returns.any() else None


def set_benchmark_returns(context: Any, returns: pd.Series) -> None:
    """Make daily returns the benchmark. Zipline's ``set_benchmark`` takes only an asset."""
    context.benchmark_returns = returns


def asset_finder(context: Any) -> Any:
    """Return the finder of the bundle's assets."""
    return context.asset_finder


def data_portal(context: Any) -> Any:
    """Return the run's ``DataPortal``."""
    return context.data_portal


def daily_value(context: Any, asset: Any, field: str) -> float:
    """Return a field of today's daily bar, even in a minute run."""
    return context.data_portal.get_scalar_asset_spot_value(asset, field, context.datetime, "daily")


def current_price(context: Any, asset: Any) -> float:
    """Return an asset's latest price, or NaN if it has none."""
    frequency = context.sim_params.data_frequency
    return context.data_portal.get_spot_value(asset, "price", context.datetime, frequency)


def pipeline_loaders(context: Any) -> Callable[[Any], Any]:
    """Return the run's function from a Pipeline column to its loader."""
    return context.engine._get_loader
