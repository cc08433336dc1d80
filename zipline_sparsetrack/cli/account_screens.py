"""What ``sparsetrack rebalance`` and ``sparsetrack status`` print about an account."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.status import AccountStatus
from zipline_sparsetrack.cli.printing import WIDTH, print_findings, printable
from zipline_sparsetrack.orders.cash_flow import CashFlow
from zipline_sparsetrack.orders.tax_outcome import TaxOutcome
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.report import status_text
from zipline_sparsetrack.tax.state import MAX_WAIT

_LABELS = {"stop": "warning: overridden by --force:", "warning": "warning:", "note": "note:"}
_NAME_LENGTH = 22  # characters of a company's name, which are enough to recognise it


_MAX_ROWS = 10  # of a table; the page has them all


def print_orders(result: OrderList, out: Path, report: Path | None, limited: bool) -> None:
    """Print the orders, what they will do, and the files that they were written to."""
    print_alerts(result.leading)
    for receipt in result.receipts:
        print(printable(receipt.summary()))
    print(end="\n" * bool(result.receipts or result.leading))
    print(_table(result.orders, result.names, limited) if len(result.orders) else "No orders.")
    print()
    for name, value in _summary(result, limited).items():
        print(printable(f"{name:<26}{value}"))
    print(f"Written to {out}. Nothing was sent to a broker.")
    if report:
        print(f"Report: {report}")
    _print_constraints(result)
    if result.taxes is not None:
        _print_taxes(result.taxes, out)
    print_alerts([alert for alert in result.alerts if alert not in result.leading])
    print_findings(result.findings, brief=True)


def print_alerts(alerts: Sequence[Finding]) -> None:
    """Print the overridden stops, the warnings and the notes, in that order."""
    for level, label in _LABELS.items():
        for alert in alerts:
            if alert.level == level:
                print(label, printable(alert.message))


def _print_constraints(result: OrderList) -> None:
    from zipline_sparsetrack.records import constraint_records
    from zipline_sparsetrack.report.constraints import constraint_lines, constraint_rows

    if records := constraint_records(result.portfolio and result.portfolio.constraints):
        kept = ", without the kept holdings" if result.account.keep else ""
        print(f"\nConstraints after the orders{kept}:")
        for name, line in constraint_lines(constraint_rows(records)).items():
            print(printable(f"{name:<25} {line}"))


def _print_taxes(taxes: TaxOutcome, out: Path) -> None:
    from zipline_sparsetrack.orders.order_files import lots_file

    needs_gains = taxes.tax < 0 and taxes.carried_forward is None
    lines = {
        "Short-term gain": f"{taxes.short:z,.2f}",
        "Long-term gain": f"{taxes.long:z,.2f}",
        "Tax on these": f"{taxes.tax:z,.2f}" + ", given other gains to offset" * needs_gains,
        f"Net gain in {taxes.day.year}": f"{taxes.gains_this_year:z,.2f}, with these orders",
    }
    if taxes.carried_forward is not None:
        lines["Loss carried to next year"] = f"{taxes.carried_forward:z,.2f}"
    print(f"\nIf the orders fill on {taxes.day:%Y-%m-%d}:")
    for name, value in lines.items():
        print(f"{name:<26}{value}")
    for text, days in (
        ("Do not buy before {:%Y-%m-%d}, in any account: {}", taxes.not_before),
        (
            "Run again on {:%Y-%m-%d}, when a deferred sale turns long-term: {}",
            taxes.long_term_from,
        ),
    ):
        for day, symbols in days.groupby(days).groups.items():
            print(printable(text.format(day, ", ".join(symbols))))
    if len(taxes.lots):
        print(f"The lots to sell are in {lots_file(out)}. By default a broker sells the oldest.")
    print("This is not tax advice.")


def _table(orders: pd.DataFrame, names: Mapping[str, str], limited: bool) -> str:
    decimals = 4 if (orders.shares % 1).any() else 0
    table = orders.drop(columns="reason").rename(columns={"price": "limit"} if limited else {})
    formats = {"shares": f"{{:,.{decimals}f}}".format}
    text = table.to_string(index=False, formatters=formats, float_format="{:,.2f}".format)
    columns = [text.splitlines(), ["reason", *orders.reason]]
    companies = [names.get(symbol, "")[:_NAME_LENGTH] for symbol in orders.symbol]
    if any(companies):
        width = max(map(len, ["name", *companies]))
        columns.insert(1, [name.ljust(width) for name in ("name", *companies)])
    lines = [printable("  ".join(cells)) for cells in zip(*columns, strict=True)]
    # The sales come first, and an empty line sets them apart from the purchases.
    if 0 < (sales := int((orders.side == "sell").sum())) < len(orders):
        lines.insert(1 + sales, "")
    return "\n".join(lines)


def _cash_sum(flow: CashFlow) -> str:
    """Return the line that leads from the cash in the export to the cash that is left."""
    (name, amount), *rest = flow.terms().items()
    # The sign of a zero tells purchases and fees from sales.
    terms = (f"{'-' if math.copysign(1, n) < 0 else '+'} {abs(n):,.2f} {what}" for what, n in rest)
    return f"{amount:,.2f} {name} {' '.join(terms)} = {flow.left:,.2f} left"


def _summary(result: OrderList, limited: bool) -> dict[str, str]:
    portfolio, account, before = result.portfolio, result.account, result.tracking_error_before
    unit = f", in {result.currency}" if result.currency else ""
    lines = {"Prices": f"{'simulated ' * result.simulated}closes of {result.day:%Y-%m-%d}{unit}"}
    if result.weights_date is not None:
        lines["Index weights"] = f"of {result.weights_date:%Y-%m-%d}"
    after = "nothing left to track with"
    if portfolio is not None:
        stocks = len(portfolio.weights) + len(account.stuck)
        after = f"{portfolio.tracking_error:.2%} after, with {stocks} stock{'s' * (stocks > 1)}"
    unknown = "not known" if len(account.shares) else "nothing held"
    lines["Predicted tracking error"] = (
        f"{unknown if before is None else f'{before:.2%}'} before, {after}"
    )
    if portfolio is not None:
        lines["Most quarters end between"] = "{:.2%} and {:.2%}".format(
            *portfolio.tracking_error_range
        )
    kept = account.values[account.values.index.isin(account.keep)]
    if len(kept):
        shares = (f"{symbol} ({value / account.value:.1%})" for symbol, value in kept.items())
        lines["Kept besides"] = ", ".join(shares)
    lines["Fees"] = f"{result.fees:,.2f} for {len(result.orders)} orders"
    if result.planned_cost and len(result.orders):
        lines["Planned cost"] = f"{result.planned_cost:,.2f}, with the expected slippage"
    if flow := result.cash_flow:
        lines["Cash"] = _cash_sum(flow)
    lines["Cash left"] = f"{result.cash_left:z,.2f}"
    if portfolio is not None:
        lines["Cash left"] += f" ({result.cash_left / (account.value - result.fees):z.2%})"
    if limited:
        lines["Cash left"] += ", if every order fills at its limit"
    if flow and flow.buffer:
        lines["Cash buffer"] = f"{flow.buffer:,.2f}"
        if flow.left < flow.buffer:
            lines["Cash buffer"] += ", not all there: nothing is sold just to refill it"
    if portfolio is not None and portfolio.lower_bound is not None:
        lines["Proven lower bound"] = (
            f"{portfolio.lower_bound:.2%}, against {portfolio.fitted_tracking_error:.2%} fitted"
        )
    return lines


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
