"""What the tracker needs of Zipline and can reach only through private attributes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from zipline.assets import Equity
from zipline.pipeline import SimplePipelineEngine


def daily_reader(data_portal: Any) -> Any:
    """Return the reader of the bundle's daily bars, or None if it has none."""
    return _reader(data_portal, "daily", lambda reader: len(reader._first_rows))


def has_minute_bars(data_portal: Any) -> bool:
    """Tell whether any stock of the bundle has minute bars."""

    def has_bars(reader: Any) -> bool:
        return any(path.suffix == ".bcolz" for path in Path(reader._rootdir).glob("*/*/*"))

    return _reader(data_portal, "minute", has_bars) is not None


def _reader(data_portal: Any, frequency: str, has_bars: Callable[[Any], Any]) -> Any:
    reader = data_portal._pricing_readers[frequency]._readers.get(Equity)
    # If the run's calendar is not the bundle's, Zipline wraps the reader in another.
    reader = getattr(reader, "_reader", reader)
    try:
        return reader if reader is not None and has_bars(reader) else None
    except AttributeError:  # a reader of the user's own, which is taken on trust
        return reader


def engine_with(engine: Any, asset_finder: Any, domain: Any) -> Any:
    """Return an engine with the loaders of ``engine``, but another finder and default domain."""
    return SimplePipelineEngine(engine._get_loader, asset_finder, domain)


def pay(metrics_tracker: Any, amount: float) -> None:
    """Add income to the account's cash, as a dividend does."""
    metrics_tracker._ledger._cash_flow(amount)
