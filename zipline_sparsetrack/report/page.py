"""Self-contained HTML pages. The templates escape every value, so users' text stays text."""

from pathlib import Path
from typing import Any

import jinja2

from zipline_sparsetrack import __version__
from zipline_sparsetrack.market.checks.coverage import COVERAGE_EFFECT
from zipline_sparsetrack.report import tables
from zipline_sparsetrack.report.after_tax import AfterTax
from zipline_sparsetrack.report.attribution import Attribution, few_days_share
from zipline_sparsetrack.report.charts import attribution_charts, run_charts
from zipline_sparsetrack.report.constraints import constraint_drift, constraint_rows, main_rows
from zipline_sparsetrack.report.metrics import (
    MEASURES,
    TAX_MEASURES,
    root_mean_square,
    short_sample_note,
    show,
)
from zipline_sparsetrack.report.result import Result

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["show"] = show
_TEMPLATES.filters["main_rows"] = main_rows


def render(template: str, **values: Any) -> bytes:
    """Return the page that a template makes of these values."""
    page = _TEMPLATES.get_template(template).render(version=__version__, **values)
    return page.encode(errors="replace")


def run_page(
    result: Result, metrics: dict[str, Any], taxes: AfterTax | None, attribution: Attribution | None
) -> bytes:
    """Return the report of one run."""
    holdings = result.holdings[result.holdings.date == result.value.index[-1]]
    rebalances = tables.by_rebalance(result)
    last: dict[str, Any] = next(
        (each for each in reversed(rebalances) if "constraints" in each), {}
    )
    return render(
        "run.html",
        result=result,
        run=result.run,
        metrics=metrics,
        measures=MEASURES | (TAX_MEASURES if taxes else {}),
        taxes=taxes,
        charts=run_charts(result) | (attribution_charts(attribution) if attribution else {}),
        attribution=attribution,
        short_sample=short_sample_note(metrics["sessions"]),
        coverage_effect=COVERAGE_EFFECT,
        few_days=few_days_share(result),
        likely={end: root_mean_square(result.forecasts[end]) for end in ("low", "high")},
        years=tables.by_year(result).to_dict("index"),
        rebalances=rebalances,
        costs=tables.cost_totals(result),
        constraints=constraint_rows(last.get("constraints", ())),
        constraints_date=last.get("date"),
        drift=constraint_drift(result.rebalances),
        cap=tables.cap_outcome(result, rebalances),
        notes=tables.notes(result),
        holdings=holdings.sort_values(["weight", "symbol"], ascending=False).to_dict("records"),
    )
