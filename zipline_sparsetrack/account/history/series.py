"""Which of the stored runs are of the account in today's export, and in what order."""

import math
from collections.abc import Sequence

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.history.changes import changes_between
from zipline_sparsetrack.account.history.periods import earliest_export
from zipline_sparsetrack.account.history.restating import ShareBasis, restated
from zipline_sparsetrack.account.history.run import Run
from zipline_sparsetrack.broker.accounts import same_account

# Two exports are of one account if at least this part of the holdings follows from the earlier.
_SAME_ACCOUNT = 0.5
_CERTAIN = 2.0  # above any part, so that proof beats likeness
_DRIFT = 0.05  # of a holding's shares; reinvested dividends add less between two runs


def own_runs(
    stored: Sequence[Run], today: Run, basis: ShareBasis
) -> tuple[list[Run], list[Finding]]:
    """Return the earlier runs of today's account. ``stored`` may hold those of a renamed file."""
    if not stored:
        text = (
            "The history has no earlier run of this account. If you have moved its TOML file, "
            "move the folder history along with it."
        )
        return [], [Finding("note", "history", text)]
    lasts = list({run.series: run for run in stored}.values())
    lasts.sort(key=lambda run: (run.config == today.config, stored.index(run)), reverse=True)
    likeness = {run.series: _likeness(run, today, basis) for run in restated(lasts, basis)}
    # An export that an earlier run has seen is of that run's account, however old it is.
    seen = (run for run in stored if (run.cash, run.accounts) == (today.cash, today.accounts))
    likeness |= {r.series: _CERTAIN for r in seen if r.shares and r.shares == today.shares}
    best = max(lasts, key=lambda run: likeness[run.series])
    if likeness[best.series] < _SAME_ACCOUNT:
        return [], [_not_compared(lasts[0], today)]
    findings = []
    if best.config != today.config:
        text = f"The history goes on from the runs of {best.config}, a file that is no longer here."
        findings.append(Finding("note", "fills", text))
    elif best is not lasts[0] and lasts[0].has_export:
        text = f"The last run was of another account, so {best.day:%Y-%m-%d}'s is compared instead."
        findings.append(Finding("warning", "fills", text))
    return [run for run in stored if run.series == best.series], findings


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
            is_older, may_be_older = (
                bool(kept) and run.exported_by < earliest_export(kept[-1:]),
                True,
            )
        # Trades hardly ever lead back to the same shares and the same cash.
        went_back = content in seen and content[1:] != _content(kept[-1])[1:] and run.has_export
        if not is_older and not (may_be_older and went_back):
            kept.append(run)
            seen.add(content)
    return kept


def _content(run: Run) -> tuple[float, frozenset[tuple[str, float]]]:
    """Return the cash and the shares as the export had them."""
    shares = ((s, round(count / run.factors.get(s, 1.0), 3)) for s, count in run.shares.items())
    return run.cash, frozenset(shares)


def _likeness(last: Run, today: Run, basis: ShareBasis) -> float:
    """Return from 0 to 1 how well today's export follows from a run, unless the numbers tell."""
    if not today.has_export:
        return float(not last.has_export)
    names = [(one, other) for one in last.accounts for other in today.accounts]
    numbered = [pair for pair in names if all(any(map(str.isdigit, name)) for name in pair)]
    verdicts = [same_account(*pair) for pair in numbered]
    if verdicts and (len(last.accounts) != len(today.accounts) or set(verdicts) == {False}):
        return 0.0
    if any(verdicts):
        return _CERTAIN
    likeness = _holdings_likeness(last, today, basis)
    # A user can rename an account, but then its holdings leave no doubt.
    is_renamed = names and all(same_account(*pair) is False for pair in names)
    return 0.0 if is_renamed and likeness <= _SAME_ACCOUNT else likeness


def _holdings_likeness(last: Run, today: Run, basis: ShareBasis) -> float:
    if not today.shares:
        return _SAME_ACCOUNT if last.shares else 1.0
    if last.exported_by > today.exported_by:
        last, today = today, last
    since = earliest_export([last])
    changes = changes_between(last, today, since, basis)

    def follows(symbol: str) -> float:
        if (change := changes.get(symbol)) is None or change.is_converted:
            return 1.0
        order, margin = last.holding(symbol).ordered, _DRIFT * change.held
        as_listed = min(order, 0) - margin <= change.net <= max(order, 0) + margin
        lots = today.holding(symbol).lots
        if lots and change.has_arrived:
            return 0.0  # No trade makes a lot that is older than the last export.
        if as_listed or (lots and not change.undated and len(change.new_lots) < len(lots)):
            return 1.0
        # A holding that is all in new lots fits any account.
        return _SAME_ACCOUNT if lots and not change.undated else 0.0

    return math.fsum(map(follows, today.shares)) / len(today.shares) if today.shares else 0.0


def _not_compared(last: Run, today: Run) -> Finding:
    if last.config != today.config:
        text = (
            f"The history has runs of {last.config}, a file that is no longer here. They seem to "
            "be of another account, so this one starts anew."
        )
        return Finding("note", "fills", text)
    if not today.has_export:
        text = "No positions were given, so the history of the account's holdings is not used."
    else:
        text = (
            f"This export seems to be of another account than on {last.day:%Y-%m-%d}, so the two "
            "are not compared, and its history starts anew. Give each account its own TOML file."
        )
    return Finding("warning", "fills", text)
