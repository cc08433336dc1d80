"""Comparing today's run with the earlier ones."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.history.deposits import check_deposit
from zipline_sparsetrack.account.history.fills import fills, report_fills, report_other_changes
from zipline_sparsetrack.account.history.periods import Period
from zipline_sparsetrack.account.history.run import Run
from zipline_sparsetrack.account.history.saved_settings import compare_settings
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.costs import TradingCosts


def compare_with_history(record: AccountRecord, costs: TradingCosts) -> Iterator[Finding]:
    """Yield what differs from the last run: the settings, the holdings and the cash."""
    if not record.runs:
        return
    today = record.today
    yield from compare_settings(record.runs[-1], today, record.actions)
    if record.is_outdated:
        text = (
            f"This export is older than the one in the run of {record.exports[-1].day:%Y-%m-%d}, "
            "so these orders ignore the trades since. Export the positions again."
        )
        yield Finding("warning", "fills", text)
        return
    period, repeated = _last_period(record)
    if period is not None and today.has_export:
        yield from _compare_exports(period)
        yield from check_deposit(period, costs)
    if any(run.orders for run in repeated):
        text = (
            "An earlier run today listed orders for the same holdings. Place one list only, and "
            "if you have placed any order already, export the positions again."
        )
        yield Finding("note", "fills", text)


def check_stated_position(record: AccountRecord, day: pd.Timestamp) -> Iterator[Finding]:
    """Warn where the stated gains or carried loss seem out of date for a trade on ``day``."""
    names = ("realized_short", "realized_long")
    settings = record.today.settings
    stated = tuple(name for name in names if settings[name] is not None)
    if stated and (first := _first_with(record, names)):
        words = f"{' and '.join(stated)}: unchanged since the run of {first.day:%Y-%m-%d}"
        since = {*record.runs[record.runs.index(first) + 1 :], record.today}
        later = [period for period in record.periods if period.end in since]
        sold = [t for p in later for t in p.trades if t.shares < 0 and t.latest.year == day.year]
        if first.trade_year < day.year and any(settings[name] for name in stated):
            text = f"{words}, in an earlier year. State the gains of {day.year}."
            yield Finding("warning", "settings", text, stated)
        elif sold:
            symbols = abbreviate(list(dict.fromkeys(trade.symbol for trade in sold)))
            text = f"{words}, though sales of {symbols} have shown up since. Update the figures."
            yield Finding("warning", "settings", text, stated)
    first = _first_with(record, ("loss_carryforward",))
    if settings["loss_carryforward"] and first and first.trade_year < day.year:
        text = (
            f"loss_carryforward: unchanged since the run of {first.day:%Y-%m-%d}. State what is "
            f"left for {day.year}, after last year's gains, losses and deduction."
        )
        yield Finding("warning", "settings", text, ("loss_carryforward",))


def _last_period(record: AccountRecord) -> tuple[Period | None, list[Run]]:
    """Return the period that ends today, and apart from it today's runs with the same holdings."""
    today, period = record.today, record.periods[-1]
    same = () if period.has_changed else period.runs
    repeated = [run for run in same if (run.day, run.ran) == (today.day, today.ran)]
    if not repeated:
        return period, []
    # The period before may be needed, and with it the other lists of its first day.
    first = record.periods[-2:][0].runs[0].day
    runs = [run for run in record.exports if run not in repeated and run.day >= first]
    periods = record.periods_of([*(run for run in runs if run is not today), today])
    return periods[-1] if periods else None, repeated


def _compare_exports(period: Period) -> Iterator[Finding]:
    last, orders = period.followed
    if not orders or any(fill.done or fill.others for fill in fills(period).values()):
        yield from report_fills(period)
        return
    yield from report_other_changes(period)
    count, exported = len(orders), period.end.export_date
    text = (
        f"The holdings are unchanged since the {count} order{'s' * (count > 1)} of "
        f"{last.day:%Y-%m-%d}: not placed, or not filled. "
    )
    if period.has_changed or (exported and exported > last.exported_by):
        text += "Cancel any that are still open before you place new ones."
    else:
        text += "If you did place them, this export is old: export again, or you will trade twice."
    yield Finding("warning", "fills", text, tuple(orders))


def _first_with(record: AccountRecord, names: Sequence[str]) -> Run | None:
    """Return the first of the latest runs that all had today's values of some settings.

    A run with no tax rates states nothing, and is passed over.
    """
    settings = record.today.settings
    taxed = (run for run in reversed(record.runs) if run.has_tax_rates)
    same = list(
        takewhile(lambda run: all(run.settings.get(n) == settings[n] for n in names), taxed)
    )
    return same[-1] if same else None
