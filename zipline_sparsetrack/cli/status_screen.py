"""What ``sparsetrack status`` prints."""

from pathlib import Path

import pandas as pd

from zipline_sparsetrack.account.status import AccountStatus
from zipline_sparsetrack.cli.printing import print_briefly, print_facts, printable, say
from zipline_sparsetrack.report import status_text
from zipline_sparsetrack.tax.state import MAX_WAIT

_MAX_ROWS = 10  # of a table; the page has them all


def print_status(status: AccountStatus, report: Path | None, verbose: bool) -> None:
    """Print the money, the return, the lots, and whether rebalancing is worth it."""
    unit = f" {status.currency}" if status.currency else ""
    say(
        f"{status.value:,.2f}{unit} at the {'simulated ' * status.simulated}closes of "
        f"{status.day:%Y-%m-%d}: {status.stocks} stock{'s' * (status.stocks != 1)} and cash of "
        f"{status.cash:z,.2f}."
    )
    figures = status_text.money_figures(status).items()
    print_facts({name: f"{figure}, {remark}" for name, (figure, remark) in figures})
    print()
    if status.accounts:
        table = status_text.account_table(status).rename(index=printable)
        print(table.to_string(col_space=8), end="\n\n")
    _print_performance(status)
    _print_lots(status)
    print("\nIs rebalancing today worth it?")
    say(f"{status_text.verdict(status)}\n{status.refusal}".strip())
    print_facts(status_text.decision_facts(status))
    print()
    print_briefly(status.findings, verbose)
    if report:
        print(printable(f"Report: {report}"))
    print("No orders were written, and the history is unchanged. This is not tax advice.")


def _print_performance(status: AccountStatus) -> None:
    if (performance := status.performance) is None:
        say(status_text.no_return(status))
        return
    print(f"Since {performance.start:%Y-%m-%d}:")
    print_facts(status_text.return_facts(status))
    say(f"{status_text.sample_note(performance)} {status_text.METHOD}".strip())


def _print_lots(status: AccountStatus) -> None:
    if status.sheltered:
        say(f"\n{status_text.SHELTERED}")
        return
    if (losses := status.losses) is None:
        say(f"\n{status_text.NO_LOTS}")
    elif status.stocks:
        total = f"{losses.loss.sum():,.0f}" if len(losses) else "none"
        print(f"\nLosses available to harvest: {total}")
        large, _ = status_text.by_stake(losses, "loss", "tax")
        remarks = [status_text.loss_remark(row) for row in large.itertuples()]
        _print_table(large.drop(columns=["barred_until", "whole_sale", "kept"]), losses, remarks)
        if len(losses):
            say(status_text.LOSS_VALUE if status.has_rates else status_text.NO_RATES)
        turning = status.turning_long_term
        print(f"\nGains that turn long-term within {MAX_WAIT.days} days:{' none' * turning.empty}")
        large, _ = status_text.by_stake(turning, "gain", "tax_saved")
        names = {"long_term_from": "long-term from", "tax_saved": "waiting saves"}
        _print_table(large.rename(columns=names), turning, [""] * len(large))
    print(f"\nWash sale dates:{' none' * status.not_before.empty}")
    for day, symbols in status.not_before.groupby(status.not_before).groups.items():
        say(f"Do not buy before {day:%Y-%m-%d}, in any account: {', '.join(symbols)}")


def _print_table(large: pd.DataFrame, whole: pd.DataFrame, remarks: list[str]) -> None:
    shown = large.head(_MAX_ROWS).dropna(axis=1, how="all")
    if len(shown):
        formats = {"shares": lambda shares: f"{round(shares, 4):,.10g}"}
        text = shown.to_string(
            index=False,
            formatters=formats | {"symbol": printable, "account": printable},
            float_format="{:,.0f}".format,
            col_space=8,
        )
        for line, remark in zip(text.splitlines(), ["", *remarks], strict=False):
            print(f"{line}  {remark}".rstrip())
    if rest := len(whole) - len(shown):
        print(f"... and {rest} smaller, which --report lists.")
