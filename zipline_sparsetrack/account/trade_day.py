"""The first day on which today's orders can fill, from which wash sale windows and terms count."""

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.errors import DataError

# A trade shortly after the last prices shows that time has passed. A later one may be mistyped,
# and moving to it would end wash sale windows early. Past a whole window it is surely wrong, or
# else the prices are too old to trade at.
_PLAUSIBLE, _TOO_LATE = pd.Timedelta(days=7), pd.Timedelta(days=30)


def trade_day(
    positions: Positions, events: pd.DataFrame | None, last_close: pd.Timestamp, calendar: str
) -> tuple[pd.Timestamp, list[Finding]]:
    """Return the session after the prices, or after a plausible later date in the user's files."""
    lots, holdings = (
        positions.lots.dropna(subset="acquired"),
        positions.holdings.dropna(subset="date"),
    )
    latest = lots.groupby("symbol").acquired.max()
    dated = {f"The lot of {symbol}": date for symbol, date in latest.items()}
    dated |= {"The export": holdings.date.max()} if len(holdings) else {}
    dated |= {} if events is None else dict(zip(events.place, events.date, strict=True))
    for place, date in dated.items():
        if date - last_close > _TOO_LATE:
            raise DataError(
                f"{place}: expected a date near the last prices, of {last_close:%Y-%m-%d}, got "
                f"{date:%Y-%m-%d}. Correct the date, or refresh the prices."
            )
    # A file with market values comes from a broker, so its date is not mistyped.
    known = max([last_close, *holdings.date[holdings.value.notna()]])
    plausible = [date for date in dated.values() if date - known <= _PLAUSIBLE]
    first = max([last_close + pd.Timedelta(days=1), known, *plausible])
    day = sessions_between(calendar, first, first + pd.Timedelta(days=14))[0]
    if later := tuple(place for place, date in dated.items() if date > day):
        text = (
            f"{abbreviate(later)}: dated over a week after the prices. To be safe, wash sale "
            f"windows still count from {day:%Y-%m-%d}. Correct the date, or refresh the prices."
        )
        return day, [Finding("warning", "dates", text, later)]
    return day, []


def last_export_day(
    positions: Positions, last_close: pd.Timestamp, calendar: str, today: pd.Timestamp
) -> pd.Timestamp:
    """Return the last day on which an export can have been made.

    Without a date of its own, that is ``today``. Prices that are too old to trade at belong to a
    replay of the past, whose present is the session after them.
    """
    after = last_close + pd.Timedelta(days=1)
    if not last_close <= today <= last_close + _TOO_LATE:
        today = sessions_between(calendar, after, after + pd.Timedelta(days=14))[0]
    stated = positions.holdings.date.max()
    lots = positions.lots.acquired[positions.lots.acquired <= last_close + _TOO_LATE]
    return max([stated if stated <= last_close + _TOO_LATE else today, *lots.nlargest(1)])
