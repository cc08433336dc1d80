"""Which of the stored runs are of the account in today's export, and in what order.

That is worked out afresh from what the exports show. A TOML file's name only breaks a tie.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.history.masking import masked
from zipline_sparsetrack.account.history.run import Run, earliest_export
from zipline_sparsetrack.broker.accounts import same_account
from zipline_sparsetrack.orders.restating import HeldLot, Holding

# How well a holding follows from an earlier run. One that is all in new lots fits any account.
_CERTAIN, _AS_EXPECTED, _LIKELY, _POSSIBLE = 2.0, 1.0, 0.75, 0.5
_COMPARED = 3  # of an account's last runs, since the very last may have had a cut-off export
_DRIFT = 0.05  # of a holding's shares; reinvested dividends add less between two runs


@dataclass(eq=False)
class _Series:
    """Runs that are of one account, and every lot that they have seen, by its day."""

    runs: list[Run] = field(default_factory=list)
    lots: dict[pd.Timestamp, set[HeldLot]] = field(default_factory=lambda: defaultdict(set))

    def add(self, run: Run) -> None:
        self.runs.append(run)
        for lot in (lot for holding in run.holdings.values() for lot in holding.lots):
            self.lots[lot.acquired].add(lot)

    def has_seen_any_lot(self, run: Run) -> bool:
        return any(self.has_seen(lot) for holding in run.holdings.values() for lot in holding.lots)

    def has_seen(self, lot: HeldLot) -> bool:
        """Tell whether a lot is an earlier one, perhaps after a split, a spin-off or a sale."""
        return lot in self.lots[lot.acquired] or any(
            math.isclose(lot.shares, old.shares)
            or lot.has_basis_of(old)
            or (lot.shares < old.shares and lot.has_basis_of(old.part(lot.shares)))
            for old in self.lots[lot.acquired]
        )


def own_runs(
    stored: Sequence[Run], today: Run, other_configs: Collection[str]
) -> tuple[list[Run], list[Finding]]:
    """Return the earlier runs of today's account, among those of any account.

    ``other_configs`` are the names of the other TOML files that share the history.
    """
    every: list[_Series] = []  # in the order of their last runs
    for run in (*stored, today):
        own = _best_series(every, run, other_configs) or _Series()
        own.add(run)
        every = [*(each for each in every if each is not own), own]
    runs, position = every.pop().runs, {run: n for n, run in enumerate((*stored, today))}
    # Where an account held only cash, the exports cannot show what came before. A series that
    # ended there is taken to lead on to today's, unless it is another file's.
    for each in reversed(every):
        last, first = each.runs[-1], runs[0]
        is_free = last.config == first.config or last.config not in other_configs
        if position[last] < position[first] and is_free and _likeness(each, first, ()) >= _POSSIBLE:
            runs = [*each.runs, *runs]
    return runs[:-1], list(filter(None, [_about_series(stored, runs[:-1], today)]))


def _best_series(
    every: Sequence[_Series], run: Run, other_configs: Collection[str]
) -> _Series | None:
    """Return the series that a run goes on from, if the exports show one.

    A number or a shared lot decides. Two accounts may well follow like order lists, so between
    those that are only alike, the TOML file does.
    """
    ranks = {
        each: (fit == _CERTAIN, each.has_seen_any_lot(run), each.runs[-1].config == run.config, fit)
        for each in reversed(every)
        if (fit := _likeness(each, run, other_configs)) > _POSSIBLE
    }
    return max(ranks, key=ranks.__getitem__, default=None)


def in_order(runs: Sequence[Run]) -> list[Run]:
    """Leave out each run that was given an older export than the run before it."""
    kept: list[Run] = []
    seen = set()
    for run in runs:
        content = _content(run)
        if kept and run.export_date and kept[-1].export_date:
            is_older = run.export_date < kept[-1].export_date
            may_be_older = run.export_date == kept[-1].export_date
        else:
            is_older = bool(kept) and run.exported_by < earliest_export(kept[-1:])
            may_be_older = True
        # Trades hardly ever lead back to the same shares and the same cash, but the end of an
        # export that was cut off does.
        went_back = content in seen and run.has_export and not _includes(run, kept[-1])
        if not is_older and not (may_be_older and went_back):
            kept.append(run)
            seen.add(content)
    return kept


def _content(run: Run) -> tuple[float, frozenset[tuple[str, float]]]:
    """Return the cash and the shares as the export had them."""
    shares = ((s, round(count / run.factors.get(s, 1.0), 3)) for s, count in run.shares.items())
    return run.cash, frozenset(shares)


def _includes(run: Run, other: Run) -> bool:
    """Tell whether an export has all the shares of another, which has no cash from selling them."""
    if _content(run)[1] == _content(other)[1]:
        return True
    has_all = all(run.holding(symbol).shares >= count for symbol, count in other.shares.items())
    return has_all and other.cash in (0, run.cash)


def _likeness(series: _Series, run: Run, other_configs: Collection[str]) -> float:
    """Return how well an export follows from a series, unless the accounts' numbers tell."""
    last = series.runs[-1]
    if not run.has_export:
        return _POSSIBLE * (not last.has_export)
    names = [(masked(one), masked(other)) for one in last.accounts for other in run.accounts]
    numbered = [pair for pair in names if all(any(map(str.isdigit, name)) for name in pair)]
    verdicts = [same_account(*pair) for pair in numbered]
    if verdicts and (len(last.accounts) != len(run.accounts) or set(verdicts) == {False}):
        return 0.0
    if any(verdicts):
        return _CERTAIN
    if run.settings.get("traded") is False and last.config == run.config:
        likeness = _AS_EXPECTED  # No order list says how its holdings would change.
    elif not run.shares:
        likeness = _POSSIBLE
    elif any(each.shares == run.shares and each.cash == run.cash for each in reversed(series.runs)):
        likeness = _AS_EXPECTED  # an export that was seen before, however old it is
    else:
        compared = series.runs[-_COMPARED:] if series.has_seen_any_lot(run) else [last]
        likeness = max(_holdings_likeness(series, each, run) for each in compared)
    # A user can rename an account, but then its holdings leave no doubt.
    is_renamed = names and all(same_account(*pair) is False for pair in names)
    is_anothers = last.config != run.config and last.config in other_configs
    return 0.0 if is_renamed and (likeness <= _POSSIBLE or is_anothers) else likeness


def _holdings_likeness(series: _Series, one: Run, other: Run) -> float:
    earlier, later = sorted((one, other), key=lambda run: run.exported_by)
    since = earliest_export([earlier])
    parts = [_follows(series, earlier.holding(s), later.holding(s), since) for s in later.shares]
    return math.fsum(parts) / len(parts) if parts else _POSSIBLE


def _follows(series: _Series, old: Holding, new: Holding, since: pd.Timestamp) -> float:
    """Return how well a holding follows from the one in an export of ``since`` or later."""
    net, margin = new.shares - old.shares, _DRIFT * max(old.shares, new.shares)
    is_expected = min(abs(net), abs(net - old.ordered)) <= margin
    if any(map(series.has_seen, new.lots)):
        return _AS_EXPECTED if is_expected else _LIKELY
    if old.lists_lots and (older := [lot for lot in new.lots if lot.acquired < since]):
        # No trade makes a lot that is older than the last export, but a spin-off keeps the dates.
        return _POSSIBLE * all(series.lots[lot.acquired] for lot in older)
    if is_expected or min(old.ordered, 0) <= net <= max(old.ordered, 0):
        return _AS_EXPECTED if is_expected else _LIKELY
    return _POSSIBLE if new.lots and old.lists_lots else 0.0


def _about_series(stored: Sequence[Run], own: Sequence[Run], today: Run) -> Finding | None:
    """Say where the runs that are compared are not simply the last ones of today's TOML file."""
    last = next((run for run in reversed(stored) if run.config == today.config), None)
    if own and own[-1].config not in ("", today.config):
        text = f"The history goes on from the runs of {own[-1].config}, which had this account."
        return Finding("note", "fills", text)
    if own:
        is_other = last and last.has_export and stored.index(last) > stored.index(own[-1])
        text = (
            f"The last run was of another account, so {own[-1].day:%Y-%m-%d}'s is compared instead."
        )
        return Finding("warning", "fills", text) if is_other else None
    if last is None:
        text = (
            "The history has no earlier run of this account. If you have moved its TOML file, "
            "move the folder history along with it."
        )
        return Finding("note", "history", text)
    if not today.has_export:
        text = "No positions were given, so the history of the account's holdings is not used."
    else:
        text = (
            f"This export seems to be of another account than on {last.day:%Y-%m-%d}, so the two "
            "are not compared, and its history starts anew. If it is the same one, give --trades, "
            "or these orders may make a wash sale. Otherwise give it its own TOML file."
        )
    return Finding("warning", "fills", text)
