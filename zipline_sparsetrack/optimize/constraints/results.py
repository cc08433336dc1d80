"""How a portfolio meets each of its constraints, in the user's own units and as they are shown."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.records import ConstraintRecord, constraint_records

_DIGITS = 4  # of a value that is not a weight
_TOLERANCE = 1e-6  # the solver's, as a fraction of the account or of a larger bound
_SMALLEST_UNIT = 1e-3  # takes the place of a bound of zero on values that are not weights
_MAX_NAMED = 4  # misses in one warning


@dataclass(frozen=True)
class Row:
    """One bound on one subject, with any value that it had before the orders."""

    record: ConstraintRecord
    before: float | None = None

    @property
    def excess(self) -> float:
        """How far the portfolio lies outside the bounds, or 0."""
        value, low, high = self.record["portfolio"], self.record["min"], self.record["max"]
        unit = 1.0 if self.record["is_weight"] else _SMALLEST_UNIT
        if value is not None:
            for bound, side in ((low, -1), (high, 1)):
                if bound is None:
                    continue
                if side * (value - bound) > _TOLERANCE * max(abs(bound), unit):
                    return abs(value - bound)
        return 0.0

    @property
    def bounds(self) -> str:
        """The bounds in words, or "" for none."""
        low, high = self.record["min"], self.record["max"]
        if low is None:
            return "" if high is None else f"at most {self.show(high)}"
        return (
            f"at least {self.show(low)}"
            if high is None
            else f"{self.show(low)} to {self.show(high)}"
        )

    @property
    def status(self) -> str:
        """Whether it binds, or lies outside its bounds by enough to show."""
        shown = {self.show(self.record["min"]), self.show(self.record["max"])}
        if self.excess and self.show(self.record["portfolio"]) not in shown:
            return "outside"
        return "binds" if self.record["binds"] else ""

    def show(self, value: float | None) -> str:
        """Write a number in this row's unit."""
        if value is None:
            return "n/a"
        if self.record["is_weight"]:
            return f"{value:z.2%}"
        # The row's numbers share their decimals, so that they can be compared at a glance.
        numbers = (
            self.record["portfolio"],
            self.record["index"],
            self.record["min"],
            self.record["max"],
        )
        largest = max(abs(number or 0.0) for number in (*numbers, value))
        if 0 < largest < 0.1 or largest >= 1e9:
            return f"{value:z.3g}"
        whole_digits = len(f"{largest:.0f}")
        return f"{value:z,.{max(_DIGITS - whole_digits, 0)}f}"


def missed_constraints(table: pd.DataFrame, why: str) -> Iterator[Finding]:
    """Warn of each row of ``Portfolio.constraints`` that is outside its bounds as it is shown."""
    missed = [row for row in map(Row, constraint_records(table)) if row.status == "outside"]
    texts = [
        " of ".join(filter(None, (row.record["constraint"], row.record["subject"])))
        + f" ({row.show(row.record['portfolio'])}, and should be {row.bounds})"
        for row in missed
    ]
    if missed:
        names = tuple(dict.fromkeys(row.record["constraint"] for row in missed))
        text = f"The new portfolio misses {abbreviate(texts, _MAX_NAMED)}. {why}"
        yield Finding("warning", "constraints", text, names)
