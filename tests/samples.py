"""Small files and markets for the tests of reading."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.sessions import sessions_between

LAYOUTS = Path(__file__).parent / "data" / "layouts"
FAULTS = LAYOUTS.with_name("faults")
RESAVED = ("as it is", "utf-16", "semicolons", "padded", "xlsx")
WEEK = pd.bdate_range("2024-03-11", "2024-03-15")
TOTAL = [0.01, 0.0, 0.02, 618 / 612 - 1]
PRICE_ONLY = [0.01, 1200 / 1212 - 1, 0.02, 618 / 612 - 1]
BBB = [0.01, -0.02, 0.0, 50.48 / 49.49 - 1]
# This saves time in tests of how a portfolio is traded. Tests of its quality must not use it.
SHORT_SEARCH = {"max_fits": 1}


def write(folder, name, text, encoding="utf-8"):
    """Write a file, in which `` | `` stands for a line end, and return its path."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes((text.replace(" | ", "\n") + "\n").encode(encoding))
    return path


def only(folder):
    (path,) = (LAYOUTS / folder if (LAYOUTS / folder).exists() else FAULTS / folder).iterdir()
    return path


def messages(findings, kind, level=None):
    return " ".join(f.message for f in findings if f.kind == kind and level in (None, f.level))


def subjects(findings, kind, level=None):
    """Return what the findings of one kind are about, or None if there is no such finding."""
    same = [f.subjects for f in findings if f.kind == kind and level in (None, f.level)]
    return {subject for each in same for subject in each} if same else None


def random_bars(seed, days=300, start="2020-01-02"):
    """Traded prices with quarterly dividends and two splits, one of them on a dividend's day."""
    rng = np.random.default_rng(seed)
    dates = sessions_between("XNYS", start, pd.Timestamp(start) + pd.Timedelta(days=2 * days))[
        :days
    ]
    split, rate = np.ones(days), np.zeros(days)
    paydays = np.arange(rng.integers(5, 40), days, 63)
    rate[paydays] = 0.01
    split[[paydays[1], paydays[2] + 7]] = rng.choice([2, 3, 1.5, 0.25], 2)
    gross = 1 + rng.normal(0, 0.01, days)
    close = 100 * np.cumprod((gross - rate) / split)
    dividend = rate * np.r_[100, close[:-1]]
    columns = {"close": close, "volume": 1e6, "dividend": dividend, "split": split}
    return pd.DataFrame(columns, dates.rename("date")), pd.Series(gross - 1, dates).iloc[1:]


def warned(result):
    """Return the kinds of the warnings among a result's findings."""
    return {finding.kind for finding in result.findings if finding.level == "warning"}


def resave(source, how, folder):
    """Return the path of a CSV file after saving it again in one of the ``RESAVED`` ways."""
    if how == "as it is":
        return source
    rows = list(csv.reader(io.StringIO(source.read_text("utf-8-sig"))))
    path = folder / source.name
    if how == "xlsx":
        path = path.with_suffix(".xlsx")
        pd.DataFrame(rows).to_excel(path, header=False, index=False)
        return path
    if how == "padded":
        rows = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    with path.open("w", encoding="utf-16" if how == "utf-16" else "utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=";" if how == "semicolons" else ",").writerows(rows)
    return path


def short_search(options):
    """Return ``SHORT_SEARCH`` if ``options`` use the default method, since the others refuse it."""
    return SHORT_SEARCH if options.get("method", "hybrid") == "hybrid" else {}
