"""An account's status as ``sparsetrack status`` prints it."""

import textwrap
from pathlib import Path

import pandas as pd

from zipline_sparsetrack.cli.reading_flags import WIDTH, print_findings, printable
from zipline_sparsetrack.orders.status.account_status import AccountStatus
from zipline_sparsetrack.report import status_text
from zipline_sparsetrack.tax.state import MAX_WAIT

_MAX_ROWS = 10  # of a table; the page has them all


def print_status(status: AccountStatus, report: Path | None) -> None:
    """Print the account's return, its lots, and whether rebalancing is worth it."""
    unit = f" {status.currency}" if status.currency else ""
    _say(
        f"{status.value:,.2f}{unit} at the {'simulated ' * status.simulated}closes of "
        f"{status.day:%Y-%m-%d}: {status.stocks} stock{'s' * (status.stocks != 1)} and cash of "
        f"{status.cash:z,.2f}.\n"
    )
    _print_performance(status)
    _print_lots(status)
    print("\nIs rebalancing today worth it?")
    _say(f"{status_text.verdict(status)}\n{status.refusal}".strip())
    _print_facts(status_text.decision_facts(status))
    print()
    print_findings(status.findings, brief=False)
    if report:
        print(printable(f"Report: {report}"))
    print("No orders were written, and the history is unchanged. This is not tax advice.")


def _print_performance(status: AccountStatus) -> None:
    if (performance := status.performance) is None:
        _say(status_text.no_return(status))
        return
    own, index = performance.account_return, performance.index_return
    errors = {
        "realised": performance.tracking_error,
        "predicted": performance.predicted_tracking_error,
    }
    known = ", ".join(f"{error:.2%} {name}" for name, error in errors.items() if error is not None)
    print(f"Since {performance.start:%Y-%m-%d}:")
    facts = {"Account's return": f"{own:+z.2%}", "Index's return": f"{index:+z.2%}"}
    facts["Difference"] = f"{(own - index) * 100:+z.2f} points"
    _print_facts(facts | ({"Tracking error, a year": known} if known else {}))
    _say(f"{status_text.sample_note(performance)} {status_text.METHOD}".strip())


def _print_lots(status: AccountStatus) -> None:
    if status.sheltered:
        _say(f"\n{status_text.SHELTERED}")
        return
    if (losses := status.losses) is None:
        _say(f"\n{status_text.NO_LOTS}")
    elif status.stocks:
        total = f"{losses.loss.sum():,.0f}" if len(losses) else "none"
        print(f"\nLosses available to harvest: {total}")
        table = losses[["symbol", "shares", "loss", *["tax"] * status.has_rates]]
        _print_table(table, [status_text.loss_remark(row) for row in losses.itertuples()])
        if len(losses):
            _say(status_text.LOSS_VALUE if status.has_rates else status_text.NO_RATES)
        turning = status.turning_long_term.drop(columns=[] if status.has_rates else "tax_saved")
        print(f"\nGains that turn long-term within {MAX_WAIT.days} days:{' none' * turning.empty}")
        names = {"long_term_from": "long-term from", "tax_saved": "waiting saves"}
        _print_table(turning.rename(columns=names), [""] * len(turning))
    print(f"\nWash sale dates:{' none' * status.not_before.empty}")
    for day, symbols in status.not_before.groupby(status.not_before).groups.items():
        _say(f"Do not buy before {day:%Y-%m-%d}, in any account: {', '.join(symbols)}")


def _print_table(table: pd.DataFrame, remarks: list[str]) -> None:
    if table.empty:
        return
    formats = {"shares": lambda shares: f"{round(shares, 4):,.10g}", "symbol": printable}
    text = table.head(_MAX_ROWS).to_string(
        index=False, formatters=formats, float_format="{:,.0f}".format, col_space=8
    )
    for line, remark in zip(text.splitlines(), ["", *remarks], strict=False):
        print(f"{line}  {remark}".rstrip())
    if len(table) > _MAX_ROWS:
        print(f"... and {len(table) - _MAX_ROWS} more, which --report lists.")


def _print_facts(facts: dict[str, str]) -> None:
    for name, value in facts.items():
        print(f"{name:<26}{value}")


def _say(text: str) -> None:
    for line in text.split("\n"):
        print(textwrap.fill(printable(line), WIDTH, break_on_hyphens=False))
