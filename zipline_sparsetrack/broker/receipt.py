"""The receipt of an account file: how each column and each row was read."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import pandas as pd

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack.broker.accounts import TaxStatus

_MAX_RANGES = 12  # of row numbers that are shown for one reason


@dataclass(frozen=True, eq=False, repr=False)
class Receipt:
    """How each column and each row of an account file was read. Printing it shows all of this.

    Attributes:
        path: The file.
        kind: What it was read for: ``positions`` or ``trades``.
        layout: The name of the layout that its header matched, or None.
        count: How many positions or trades it gave.
        columns: ``sheet``, ``column``, ``used`` and ``meaning``, for each table that was read.
        rows: ``sheet``, ``row``, ``used`` and ``reason``, for each row that has a number or a
            date. The reason is what the row was used as, or why it was skipped. Rows are numbered
            as in a spreadsheet, and ``sheet`` is "" unless the file has several.
        accounts: For each account's name: ``taxable``, ``sheltered by name`` or ``sheltered by
            type``. The name is "" where the file gives none.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import read_trades
        >>> rows = "date,symbol,shares,price\\n2024-01-02,AAA,10,50\\n2024-03-01,AAA,-4,55\\n"
        >>> _ = Path("trades.csv").write_text(rows)
        >>> read_trades("trades.csv").receipt.rows["used"].tolist()
        [True, True]
    """

    path: Path
    kind: str
    layout: str | None
    count: int
    columns: pd.DataFrame
    rows: pd.DataFrame
    accounts: Mapping[str, TaxStatus]

    def summary(self) -> str:
        """Return the receipt in one line.

        Returns:
            The file's name, its layout, the counts of rows, and each account's tax status.

        Examples:
            >>> from zipline_sparsetrack import read_positions
            >>> print(read_positions("examples/lots.csv").receipt.summary())
            lots.csv: no declared layout; 10 positions used...
        """
        skipped = Counter(self.rows.reason[~self.rows.used])
        counts = f"{_counted(self.count, self.kind.removesuffix('s'))} used"
        if skipped:
            reasons = abbreviate([reason for reason, _ in skipped.most_common()], 4)
            counts += f", {_counted(skipped.total(), 'row')} skipped ({reasons})"
        parts = [self.layout or "no declared layout", counts, *_statuses(self.accounts.items())]
        return f"{self.path.name}: {'; '.join(parts)}."

    def __repr__(self) -> str:
        used, ignored = (self.columns[self.columns.used == flag] for flag in (True, False))
        meanings = [f"{row.column} ({row.meaning})" for row in used.itertuples()]
        lines = [self.summary(), f"Columns used: {', '.join(dict.fromkeys(meanings)) or 'none'}"]
        if len(ignored):
            lines.append(f"Columns ignored: {', '.join(dict.fromkeys(ignored.column))}")
        for flag, label in ((True, "Used as"), (False, "Skipped as")):
            groups = self.rows[self.rows.used == flag].groupby(["reason", "sheet"], sort=False)
            for (reason, sheet), rows in groups:
                where = f' of the sheet "{sheet}"' if sheet else ""
                lines.append(f"{label} {reason}: {_ranges(rows.row.tolist())}{where}")
        return "\n".join(lines)


def summary_of(receipts: Sequence[Receipt]) -> str:
    """Return several receipts in one line. An account with no name is known by its file."""
    parts = []
    for kind in dict.fromkeys(receipt.kind for receipt in receipts):
        files = sum(receipt.kind == kind for receipt in receipts)
        parts.append(f"{_counted(files, 'file')} of {kind}")
    skipped = sum(int((~receipt.rows.used).sum()) for receipt in receipts)
    accounts = (
        (name or receipt.path.name, status)
        for receipt in receipts
        for name, status in receipt.accounts.items()
        if status == "sheltered by name"  # This alone is a guess.
    )
    counts = f"Read {' and '.join(parts)}, with {_counted(skipped, 'row')} skipped"
    return f"{'; '.join([counts, *_statuses(dict.fromkeys(accounts))])}."


def _statuses(accounts: Iterable[tuple[str, TaxStatus]]) -> list[str]:
    statuses: dict[str, list[str]] = {}
    for name, status in accounts:
        statuses.setdefault(status, []).append(f'"{name}"' if name else "the account")
    return [f"{abbreviate(names)} taken as {status}" for status, names in statuses.items()]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _ranges(numbers: list[int]) -> str:
    """Return ``rows 2-4, 7``."""
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    texts = [f"{run[0]}-{run[-1]}" if run[1:] else run[0] for run in runs]
    return f"row{'s' * (len(numbers) > 1)} {abbreviate(texts, _MAX_RANGES)}"
