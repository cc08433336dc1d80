"""What each measure is called, what it means, and how it is written."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    """One figure of ``metrics.json``. The index's own, if it has one, is ``index_`` + its name."""

    label: str
    unit: str
    spec: str  # a format specification
    definition: str

    def show(self, value: float | None) -> str:
        """Write a value of this measure."""
        return show(value, self.spec)


def show(value: float | None, spec: str) -> str:
    """Write a number, or ``n/a`` for one that could not be measured."""
    return "n/a" if value is None or not math.isfinite(value) else format(value, spec)


# This is about a quarter. Scaled to a year from fewer sessions, a return has over twice the chance
# error of a whole year's, and a tracking error is off by a tenth or more.
SHORT_SAMPLE = 60


def is_short_sample(sessions: int) -> bool:
    """Tell whether figures are annualised from too few sessions to be relied on."""
    return 0 < sessions < SHORT_SAMPLE


def short_sample_note(sessions: int) -> str | None:
    """Return what to say beside figures annualised from this many sessions, if anything."""
    if not is_short_sample(sessions):
        return None
    return (
        f"The yearly figures and ratios are annualised from only {sessions} "
        f"session{'s' * (sessions > 1)}. From fewer than {SHORT_SAMPLE}, they are largely chance."
    )


_YEARLY = "% a year"

MEASURES = {
    "tracking_error": Measure(
        "Tracking error",
        _YEARLY,
        ".2%",
        "Standard deviation of the daily return minus the index's, times the root of 252.",
    ),
    "predicted_tracking_error": Measure(
        "Predicted tracking error",
        _YEARLY,
        ".2%",
        "Root mean square of the rebalances' forecasts, each counted for the days that it stood.",
    ),
    "tracking_difference": Measure(
        "Tracking difference",
        _YEARLY,
        "+z.2%",
        "Mean daily return minus the index's, times 252, after fees and slippage.",
    ),
    "information_ratio": Measure(
        "Information ratio", "ratio", "z.2f", "Tracking difference over tracking error."
    ),
    "beta": Measure("Beta", "ratio", "z.3f", "Slope of the daily returns on the index's."),
    "annual_return": Measure("Return", _YEARLY, "z.2%", "Compound growth over 252 sessions."),
    "volatility": Measure(
        "Volatility", _YEARLY, ".2%", "Standard deviation of daily returns, times the root of 252."
    ),
    "sharpe": Measure(
        "Sharpe ratio",
        "ratio",
        "z.2f",
        "Mean daily return times 252, over volatility. The risk-free rate is taken as zero.",
    ),
    "max_drawdown": Measure(
        "Maximum drawdown", "%", "z.1%", "Deepest fall from an earlier peak, by daily values."
    ),
    "turnover": Measure(
        "Turnover",
        _YEARLY,
        ".1%",
        "Half of all purchases and sales after the first day's, each as a share of the account.",
    ),
    "orders": Measure("Orders", "count", ",.0f", "Orders that were filled, in whole or in part."),
    "orders_per_year": Measure(
        "Orders a year", "count", ",.1f", "Orders filled after the first day's, per 252 sessions."
    ),
    "fees": Measure(
        "Fees", "currency", ",.2f", "All commissions, the first day's too. Slippage is not a fee."
    ),
    "fee_rate": Measure(
        "Fee rate", _YEARLY, ".3%", "Each fee as a share of the account, summed, per 252 sessions."
    ),
    "median_names": Measure("Stocks held", "count", "g", "Median of the daily number of holdings."),
    "idle_cash": Measure(
        "Idle cash", "%", ".2%", "Mean size of the cash or overdraft, as a share of the account."
    ),
}

# The paper takes one return per rebalance period, and does not annualise.
PAPER_MEASURES = {
    "mse": Measure(
        "Test MSE",
        "squared log return",
        ".2e",
        "Mean square of the daily log return minus the index's.",
    ),
    "period_volatility": Measure(
        "Period volatility",
        "% a period",
        ".2%",
        "Standard deviation of the returns from one rebalance to the next.",
    ),
    "period_sharpe": Measure(
        "Period Sharpe ratio",
        "ratio",
        "z.3f",
        "Mean of those returns over their standard deviation.",
    ),
    "period_max_drawdown": Measure(
        "Period drawdown",
        "%",
        "z.1%",
        "(Trough - peak) / peak at its worst, by the values on rebalance days.",
    ),
}

# Only a run with tax rates has these.
TAX_MEASURES = {
    "tax_saved": Measure(
        "Tax saved",
        _YEARLY,
        "+z.2%",
        "Losses less gains realised, each at its rate and as a share of the account, per 252 "
        "sessions. It needs other gains to offset, and most of it is only deferred.",
    ),
    "tax_if_sold": Measure(
        "Tax if all is sold",
        "%",
        "z.1%",
        "Tax on the gains still open on the last day, as a share of the account.",
    ),
    "washed": Measure(
        "Losses washed", "%", ".1%", "Share of the losses that the wash sale rule disallowed."
    ),
}
