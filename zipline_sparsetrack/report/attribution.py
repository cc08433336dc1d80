"""Why a run lagged or led its index: by stock, by sector, by year and on its worst days."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from zipline_sparsetrack.records import UNKNOWN_SECTOR
from zipline_sparsetrack.report.result import Result

_OTHER_SOURCES = {"cash": "(cash)", "costs": "(costs)", "unexplained": "(unexplained)"}

_WORST_DAYS = 5
# The outliers are the worst day in twenty, and at most ten days. With sound data, so few days never
# make up half of the squared active return.
_MAX_OUTLIERS, _DAYS_PER_OUTLIER, _MIN_DAYS = 10, 20, 60


@dataclass(frozen=True)
class Attribution:
    """Contributions to the gap: the daily return less the index's. They are not compounded."""

    table: pd.DataFrame  # period, symbol, sector, contribution; cash and costs are rows too
    days: pd.DataFrame  # gap, stocks, cash, costs, unexplained, and the best and worst stock
    implied: bool  # whether the index's weights were implied by its returns

    def stocks(self, year: int | None = None) -> pd.Series:
        """Return each stock's contribution, from the largest loss to the largest gain."""
        return self._of_stocks(year).groupby("symbol").contribution.sum().sort_values()

    def sectors(self, year: int | None = None) -> pd.Series:
        """Return each sector's contribution, or nothing if no sector is known."""
        contributions = self._of_stocks(year).groupby("sector").contribution.sum().sort_values()
        any_known = set(contributions.index) - {UNKNOWN_SECTOR}
        return contributions if any_known else contributions.iloc[:0]

    def by_year(self) -> pd.DataFrame:
        """Return the gap and its four sources for each year."""
        contributions = self.days[["gap", "stocks", *_OTHER_SOURCES]]
        return contributions.groupby(contributions.index.year).sum()

    def worst_days(self) -> list[dict[str, Any]]:
        """Return the days that were furthest from the index, either way, each with its cause."""
        rows = []
        for day in self.days.gap.abs().nlargest(_WORST_DAYS).index:
            row = self.days.loc[day]
            side = 1 if row.gap > 0 else -1
            symbol, contribution, active = row["best" if side > 0 else "worst"]
            causes = {f"{symbol}, {'over' if active > 0 else 'under'}weight": contribution}
            causes |= {name: row[name] for name in _OTHER_SOURCES}
            cause = max(causes, key=lambda name: side * causes[name])
            rows.append({"day": day, "gap": row.gap, "cause": cause, "contribution": causes[cause]})
        return rows

    def _of_stocks(self, year: int | None) -> pd.DataFrame:
        table = self.table[~self.table.symbol.isin(_OTHER_SOURCES.values())]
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
    gaps = result.active_returns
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
        for symbol, contribution in sorted(stocks.get(year, {}).items(), key=lambda item: item[1]):
            rows.append((year, symbol, sectors.get(symbol, UNKNOWN_SECTOR), contribution))
        rows += [(year, label, "", own[name].sum()) for name, label in _OTHER_SOURCES.items()]
    table = pd.DataFrame(rows, columns=["period", "symbol", "sector", "contribution"])
    return Attribution(table, days, any(record["implied"] for record in records))


def few_days_share(result: Result) -> tuple[int, float] | None:
    """Return the number of outlier days and their share of the squared gap, if it is over half."""
    daily = result.measured
    if "index" not in daily or len(daily) < _MIN_DAYS:
        return None
    squares = result.active_returns**2
    count = min(_MAX_OUTLIERS, len(daily) // _DAYS_PER_OUTLIER)
    share = squares.nlargest(count).sum() / (squares.sum() or 1.0)
    return (count, float(share)) if share > 0.5 else None
