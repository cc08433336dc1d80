import exchange_calendars
import pandas as pd
import pytest

from zipline_sparsetrack._base.sessions import last_closed_session, sessions_between
from zipline_sparsetrack.errors import DataError, SettingError

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("XNYS", "2001-09-08", "2002-07-04"),  # closed after the attacks
        ("XNYS", "1968-01-02", "1970-06-30"),  # before pandas lists holidays
        ("XLON", "2011-04-01", "2012-06-30"),  # a wedding and a jubilee
        ("XTAE", "2025-10-01", "2026-03-31"),  # its weekend moves
    ],
)
def test_sessions_are_those_of_a_calendar_built_for_the_days(name, first, last):
    expected = exchange_calendars.get_calendar(name, start=first, end=last).sessions
    assert list(sessions_between(name, first, last)) == list(expected)
    assert sessions_between(name, last, first).empty


def test_days_before_an_exchanges_known_holidays_are_refused():
    with pytest.raises(DataError, match="does not cover 1980 to 2020"):
        sessions_between("XBOM", "1980-01-01", "2020-01-01")


def test_closures_misspelt_calendars_and_the_last_close():
    assert list(sessions_between("XNYS", "1985-09-26", "1985-09-30").day) == [26, 30]  # a hurricane
    with pytest.raises(SettingError, match="Did you mean XLON"):
        sessions_between("XLNO", "2024-01-01", "2024-02-01")
    for hour, day in ((19, 14), (20, 15)):
        now = pd.Timestamp(f"2024-03-15 {hour}:30", tz="UTC")
        assert last_closed_session("XNYS", now).day == day
