"""When the tracker rebalances: at the end of each period, and when the algorithm asks."""

from dataclasses import dataclass

import pandas as pd

from zipline_sparsetrack.settings import PERIODS_A_YEAR


@dataclass
class UserRequests:
    """What the algorithm has asked of its tracker. It takes effect at the next close."""

    allocation: float | None = None
    paused: bool = False
    rebalance: bool = False


def period_ends(sessions: pd.DatetimeIndex, schedule: str) -> set[pd.Timestamp]:
    """Return the last session of each month, quarter or year."""
    period = (sessions.year * 12 + sessions.month - 1) // (12 // PERIODS_A_YEAR[schedule])
    return set(sessions[:-1][period[:-1] != period[1:]])
