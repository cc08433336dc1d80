"""The tables of one run's report: by year, by sector and by rebalance."""

from collections import defaultdict
from typing import Any

import pandas as pd

from zipline_sparsetrack.records import UNKNOWN_SECTOR, RebalanceRecord
from zipline_sparsetrack.report.metrics import root_mean_square, tracking_error
from zipline_sparsetrack.report.result import Result

MIN_SESSIONS = 20  # a shorter period's tracking error is mostly chance, and is not shown
_UNSEEN = 0.00005  # the page rounds tracking errors by up to this much


def _error_if_measurable(active: pd.Series) -> float:
    return tracking_error(active) if len(active) >= MIN_SESSIONS else float("nan")


def by_year(result: Result) -> pd.DataFrame:
    """Return each calendar year's returns, tracking error, orders and fees."""
    daily = result.measured
    year = daily.index.year
    table = ((1 + daily).groupby(year).prod() - 1).reindex(columns=["portfolio", "index"])
    table = table.reindex(result.growth.index.year.unique())
    return table.assign(
        tracking_error=result.active_returns.groupby(year).agg(_error_if_measurable),
        predicted=result.forecasts.predicted.groupby(year).agg(root_mean_square),
        orders=result.filled_orders.date.dt.year.value_counts().reindex(table.index, fill_value=0),
        fees=result.fees.groupby(result.fees.index.year).sum(),
    )


def sector_weights(result: Result, rebalance: RebalanceRecord) -> pd.DataFrame:
    """Return the sectors' weights in the ``portfolio`` and, where known, in the ``index``."""
    if not (result.run and result.run["sectors"]):
        return pd.DataFrame()
    held = pd.Series(rebalance["weights"], dtype=float)
    sectors = [result.run["sectors"].get(symbol, UNKNOWN_SECTOR) for symbol in held.index]
    columns = {"portfolio": held.groupby(sectors).sum()}
    if rebalance["index_sectors"]:
        columns["index"] = pd.Series(rebalance["index_sectors"])
    table = pd.DataFrame(columns).fillna(0.0)
    return table.sort_values(table.columns[-1], ascending=False, kind="stable")


def by_rebalance(result: Result) -> list[dict[str, Any]]:
    """Return each rebalance's record, with the tracking error realised until the next one.

    A week is too short to measure, so a weekly schedule has that of the next ``MIN_SESSIONS``.
    """
    active = result.active_returns
    ends = [each["date"] for each in result.rebalances[1:]] + [None]
    is_weekly = bool(result.run and result.run["settings"].get("schedule") == "weekly")
    rows = []
    for record, end in zip(result.rebalances, ends, strict=False):
        later = active[active.index > record["date"]]
        sectors = sector_weights(result, record)
        gaps = sectors["portfolio"] - sectors["index"] if "index" in sectors else None
        left_out = defaultdict(list)
        for symbol, reason in sorted(record["left_out"].items()):
            left_out[reason].append(symbol)
        rows.append(
            {
                **record,
                "realised": _error_if_measurable(
                    later[:MIN_SESSIONS] if is_weekly else later[:end]
                ),
                "sector_gap": None if gaps is None else gaps.abs().max(),
                "left_out": dict(left_out),
                "charged_cost": result.costs.charged.get(record["date"]),
            }
        )
    return rows


def cost_totals(result: Result) -> dict[str, tuple[float, float, float]]:
    """Return each kind of cost as planned, as charged at rebalances, and as charged between."""
    if result.costs.empty:
        return {}
    sums = result.costs.dropna().sum()
    between = result.costs[result.costs.planned.isna()].sum()
    total = sums.planned, sums.charged, between.charged
    commission = sums.planned_commission, sums.charged_commission, between.charged_commission
    slippage = total[0] - commission[0], total[1] - commission[1], total[2] - commission[2]
    return {"Commission": commission, "Slippage": slippage, "Total": total}


def cap_outcome(result: Result, periods: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Compare the predicted and realised tracking errors with ``max_tracking_error``, if it is set.

    ``periods`` are the rows of ``by_rebalance``.
    """
    limit = result.run and result.run["settings"].get("max_tracking_error")
    if not limit:
        return None
    predicted, realised = (
        pd.Series([row[name] for row in periods], dtype=float).dropna()
        for name in ("predicted_tracking_error", "realised")
    )
    whole_run = _error_if_measurable(result.active_returns)
    above = limit + _UNSEEN
    return {
        "limit": limit,
        "realised": whole_run,
        "kept": None if pd.isna(whole_run) else whole_run <= above,
        "periods": len(realised),
        "periods_above": int((realised > above).sum()),
        "predictions": len(predicted),
        "predictions_above": int((predicted > above).sum()),
        "lowest": predicted.min(),
        "highest": predicted.max(),
    }


def notes(result: Result) -> dict[str, list[str]]:
    """Return each fallback or warning of the rebalances once, with the dates that it was given."""
    dates = defaultdict(list)
    for record in result.rebalances:
        for note in record["notes"]:
            dates[note].append(record["date"])
    return dict(dates)
