"""What a check has to say, and the account as the checks have understood it so far."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.errors import UnsafeOrdersError


@dataclass(frozen=True)
class ReconciledAccount:
    """An account in the folder's symbols and currency. Each check returns it corrected."""

    shares: pd.Series
    cash: float
    prices: pd.Series  # to trade at, or for a holding that is not traded, to value it at
    quotes: pd.Series  # the broker's price of each holding that has one
    date: pd.Timestamp | None  # of the broker's export
    splits: pd.DataFrame  # symbol, date, ratio: the recent ones, and any after the last close
    keep: frozenset[str] = frozenset()
    frozen: Mapping[str, str] = field(default_factory=dict)  # symbol -> why it is not traded today
    alerts: tuple[Finding, ...] = ()

    def saying(self, *alerts: Finding) -> "ReconciledAccount":
        return replace(self, alerts=(*self.alerts, *alerts))

    def freezing(self, reasons: Mapping[str, str]) -> "ReconciledAccount":
        return replace(self, frozen={**reasons, **self.frozen})


def refuse_stops(alerts: Iterable[Finding], force: bool) -> None:
    """Raise one error with every reason to stop, unless the user has overridden them."""
    stops = [f"\n- {alert.message}" for alert in alerts if alert.level == "stop"]
    if stops and not force:
        raise UnsafeOrdersError(
            f"The check before trading stopped the run, so there are no orders.{''.join(stops)}\n"
            "If you have made sure that the data is right, --force overrides the check."
        )
