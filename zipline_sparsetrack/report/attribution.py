"""Why a run lagged or led its index: by stock, by sector, by year and on its worst days."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from zipline_sparsetrack.records import UNKNOWN_SECTOR
from zipline_sparsetrack.report.result import Result

OTHER_PARTS = {"cash": "(cash)", "costs": "(costs)", "unexplained": "(unexplained)"}

_WORST_DAYS = 5
# A handful is one day in twenty, and at most ten. Ordinary days never give so few half the error.
_HANDFUL, _DAYS_PER_HAND, _FEWEST_DAYS = 10, 20, 60


@dataclass(frozen=True)
class Attribution:
    """Parts of the daily return less the index's. They are summed over days, not compounded."""

    table: pd.DataFrame  # period, symbol, sector, contribution; the other parts are rows too
    days: pd.DataFrame  # gap, stocks, cash, costs, unexplained, and the best and worst stock
    implied: bool

    def stocks(self, year: int | None = None) -> pd.Series:
        """Return each stock's part, from the largest loss to the largest gain."""
        return self._of_stocks(year).groupby("symbol").contribution.sum().sort_values()

    def sectors(self, year: int | None = None) -> pd.Series:
        """Return each sector's part, or nothing if no sector is known."""
        parts = self._of_stocks(year).groupby("sector").contribution.sum().sort_values()
        return parts if set(parts.index) - {UNKNOWN_SECTOR} else parts.iloc[:0]

    def by_year(self) -> pd.DataFrame:
        """Return the gap and its four parts for each year."""
        parts = self.days[["gap", "stocks", *OTHER_PARTS]]
        return parts.groupby(parts.index.year).sum()

    def worst_days(self) -> list[dict[str, Any]]:
        """Return the days that were furthest from the index, either way, each with its cause."""
        rows = []
        for day in self.days.gap.abs().nlargest(_WORST_DAYS).index:
            row = self.days.loc[day]
            side = 1 if row.gap > 0 else -1
            symbol, part, active = row["best" if side > 0 else "worst"]
            causes = {f"{symbol}, {'over' if active > 0 else 'under'}weight": part}
            causes |= {name: row[name] for name in OTHER_PARTS}
            cause = max(causes, key=lambda name: side * causes[name])
            rows.append({"day": day, "gap": row.gap, "cause": cause, "part": causes[cause]})
        return rows

    def _of_stocks(self, year: int | None) -> pd.DataFrame:
        table = self.table[~self.table.symbol.isin(OTHER_PARTS.values())]
        return table if year is None else table[table.period == year]


def attribute(result: Result) -> Attribution | None:
    """Return a result's attribution, or None if it recorded none."""
    records = [record for record in result.attribution_records if record["days"]]
    if not records or not result.run or result.measured.empty:
        return None
    columns = {
        "stocks": "of_stocks",
        "cash": "of_cash",
        "costs": "of_costs",
        "best": "best",
        "worst": "worst",
    }
    days = pd.concat(
        pd.DataFrame(
            {name: dict(record)[key] for name, key in columns.items()},
            pd.DatetimeIndex(record["days"]),
        )
        for record in records
    )
    gaps = result.measured.portfolio - result.measured["index"]
    # A day that only the run or only the report counts has all of its gap unexplained.
    days = days.reindex(days.index.union(gaps.index)).assign(gap=gaps)
    days = days.fillna(dict.fromkeys(["gap", "stocks", "cash", "costs"], 0.0))
    for side in ("best", "worst"):
        days[side] = [
            each if isinstance(each, tuple) else ("no stock", 0.0, 0.0) for each in days[side]
        ]
    days["unexplained"] = days.gap - days.stocks - days.cash - days.costs

    sectors, rows = result.run["sectors"], []
    stocks = {int(record["date"][:4]): record["stocks"] for record in records}
    for year, own in days.groupby(days.index.year):
        parts = sorted(stocks.get(year, {}).items(), key=lambda item: item[1])
        rows += [(year, s, sectors.get(s, UNKNOWN_SECTOR), part) for s, part in parts]
        rows += [(year, label, "", own[name].sum()) for name, label in OTHER_PARTS.items()]
    table = pd.DataFrame(rows, columns=["period", "symbol", "sector", "contribution"])
    return Attribution(table, days, any(record["implied"] for record in records))


def few_days_share(result: Result) -> tuple[int, float] | None:
    """Return a handful of days' number and share of the squared gap, if they make most of it."""
    daily = result.measured
    if "index" not in daily or len(daily) < _FEWEST_DAYS:
        return None
    squares = (daily.portfolio - daily["index"]) ** 2
    count = min(_HANDFUL, len(daily) // _DAYS_PER_HAND)
    share = squares.nlargest(count).sum() / (squares.sum() or 1.0)
    return (count, float(share)) if share > 0.5 else None
