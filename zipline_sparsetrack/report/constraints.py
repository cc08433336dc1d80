"""A portfolio's constraints as rows to show, and how far they drifted between rebalances."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack.optimize.constraints.results import Row
from zipline_sparsetrack.records import ConstraintRecord, RebalanceRecord

MAX_SUBJECTS = 12  # a constraint on more groups or stocks shows only those that bind


@dataclass(frozen=True)
class Drift:
    """How one constraint fared over a backtest. An excess is that of its worst group or stock."""

    name: str
    binding: int  # rebalances at which it bound
    rebalances: int
    outside: int  # periods that ended outside its bounds
    periods: int
    typical: str  # the median excess at the end of a period
    worst: str
    worst_at: str  # the date, and any group or stock


def constraint_rows(
    records: Iterable[ConstraintRecord], before: Iterable[ConstraintRecord] = ()
) -> dict[str, list[Row]]:
    """Return each constraint's rows by its name, with the values ``before`` the orders."""
    earlier = {(r["constraint"], r["subject"]): r["portfolio"] for r in before}
    rows = defaultdict(list)
    for record in records:
        name = record["constraint"]
        rows[name].append(Row(record, earlier.get((name, record["subject"]))))
    return dict(rows)


def main_rows(constraints: dict[str, list[Row]]) -> dict[str, list[Row]]:
    """Shorten each constraint with many subjects to those that bind, or else to the largest."""

    def shortened(rows: list[Row]) -> list[Row]:
        ranked = sorted(rows, key=lambda row: (-row.excess, -(row.record["portfolio"] or 0.0)))
        return [row for row in ranked if row.status][:MAX_SUBJECTS] or ranked[:1]

    return {
        name: rows if len(rows) <= MAX_SUBJECTS else shortened(rows)
        for name, rows in constraints.items()
    }


def constraint_lines(constraints: dict[str, list[Row]]) -> dict[str, str]:
    """Return one line of text for each constraint."""
    lines = {}
    for name, rows in constraints.items():
        if rows[0].record["subject"]:
            parts = [
                f"{status}: {abbreviate(named, 3)}"
                for status in ("outside", "binds")
                if (named := [_beside_index(row) for row in rows if row.status == status])
            ]
            lines[name] = "; ".join(parts) or "does not bind"
        else:
            row = rows[0]
            lines[name] = ", ".join(filter(None, (_beside_index(row), row.bounds, row.status)))
    return lines


def constraint_drift(rebalances: Sequence[RebalanceRecord]) -> list[Drift]:
    """Return how often each constraint bound, and how far outside it was before a rebalance."""
    binds, ends = defaultdict(list), defaultdict(list)
    for record in rebalances:
        for name, rows in constraint_rows(record.get("constraints", ())).items():
            if any(row.bounds for row in rows):
                binds[name].append(any(row.record["binds"] for row in rows))
        for name, rows in constraint_rows(record.get("constraints_before", ())).items():
            ends[name].append((max(rows, key=lambda row: row.excess), record["date"]))
    drifts = []
    for name, bound in binds.items():
        excesses, shown = [row.excess for row, _ in ends[name]], ("n/a", "n/a", "")
        if excesses:
            row, date = max(ends[name], key=lambda end: end[0].excess)
            where = ", ".join(filter(None, (date, row.record["subject"]))) if row.excess else ""
            shown = row.show(median(excesses)), row.show(row.excess), where
        outside = sum(map(bool, excesses))
        drifts.append(Drift(name, sum(bound), len(bound), outside, len(excesses), *shown))
    return drifts


def _beside_index(row: Row) -> str:
    record = row.record
    index = "" if record["index"] is None else f" (index {row.show(record['index'])})"
    return f"{record['subject']} {row.show(record['portfolio'])}{index}".lstrip()
