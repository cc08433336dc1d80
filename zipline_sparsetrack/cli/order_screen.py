"""What ``sparsetrack rebalance`` prints about an account or a household."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.config.household import Scope
from zipline_sparsetrack.account.household import HouseholdOrders, merged_findings
from zipline_sparsetrack.broker.receipt import Receipt, summary_of
from zipline_sparsetrack.cli.printing import (
    print_alerts,
    print_briefly,
    print_facts,
    print_findings,
    printable,
    say,
)
from zipline_sparsetrack.orders.cash_flow import CashFlow
from zipline_sparsetrack.orders.tax_outcome import TaxOutcome
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.report.status_text import HOUSEHOLD_NOTE

_NAME_LENGTH = 22  # characters of a company's name, which are enough to recognise it
_MAX_RECEIPTS = 3  # an export and two histories; more are summed up in a line
_DRY_RUN = "This is a dry run: no file was changed, and nothing was sent to a broker."
# A household's screen gives these once, or not for each account.
_SHARED_FACTS = ("Prices", "Index weights", "Household's error", "Most quarters end between")


def print_orders(
    result: OrderList, out: Path | None, report: Path | None, limited: bool, verbose: bool = False
) -> None:
    """Print one account's orders, what they will do, and their files. A dry run has no ``out``."""
    print_alerts(result.leading)
    _print_receipts(result.receipts, verbose)
    print(end="\n" * bool(result.receipts or result.leading))
    _print_list(result, limited, _summary(result, limited))
    if result.household_error is not None:
        say(HOUSEHOLD_NOTE)
    print(printable(f"Written to {out}. Nothing was sent to a broker.") if out else _DRY_RUN)
    if out and report:
        print(printable(f"Report: {report}"))
    _print_constraints(result)
    if result.taxes is not None:
        _print_taxes(result.taxes, out)
        print("This is not tax advice.")
    alerts = [alert for alert in result.alerts if alert not in result.leading]
    _print_rest(alerts, result.findings, verbose)


def print_household(household: HouseholdOrders, scope: Scope, verbose: bool) -> None:
    """Print each account's orders, and then how the accounts track together."""
    lists = household.accounts
    print_alerts(merged_findings({name: result.leading for name, result in lists.items()}))
    _print_receipts(household.receipts, verbose)
    for options in (each for each in scope.accounts if each.name in lists):
        result, limited = lists[options.name], options.get("limit") is not None
        out = None if scope.is_dry_run else options.path("out")
        print(f"\n{printable(options.name)}: {result.account.value:,.2f}\n")
        facts = _summary(result, limited)
        facts = {name: text for name, text in facts.items() if verbose or name not in _SHARED_FACTS}
        _print_list(result, limited, facts)
        if out:
            print(printable(f"Written to {out}."))
        _print_constraints(result)
        if result.taxes is not None:
            _print_taxes(result.taxes, out)
    first = next(iter(lists.values()))
    print(f"\nThe household: {household.values.sum():,.2f}\n")
    errors = _errors(household.tracking_error_before, household.tracking_error, True)
    facts = {"Prices": _prices(first), "Predicted tracking error": errors}
    if untraded := [
        f"{n} ({value:,.2f})" for n, value in household.values.items() if n not in lists
    ]:
        facts["Counted, but not traded"] = ", ".join(untraded)
    print_facts(facts)
    say(HOUSEHOLD_NOTE)
    print(_DRY_RUN if scope.is_dry_run else "Nothing was sent to a broker. This is not tax advice.")
    if scope.page and not scope.is_dry_run:
        print(printable(f"Report: {scope.page}"))
    rest = {name: [a for a in r.alerts if a not in r.leading] for name, r in lists.items()}
    _print_rest(
        merged_findings(rest), merged_findings({n: r.findings for n, r in lists.items()}), verbose
    )


def _print_receipts(receipts: Sequence[Receipt], verbose: bool) -> None:
    if verbose or len(receipts) <= _MAX_RECEIPTS:
        for receipt in receipts:
            print(printable(receipt.summary()))
    else:
        say(f"{summary_of(receipts)} --verbose shows each file.")


def _print_list(result: OrderList, limited: bool, facts: Mapping[str, str]) -> None:
    print(_table(result.orders, result.names, limited) if len(result.orders) else "No orders.")
    print()
    print_facts(facts)


def _print_rest(alerts: Sequence[Finding], about_data: Sequence[Finding], verbose: bool) -> None:
    print_findings(about_data, brief=True)
    print_briefly([*alerts, *(f for f in about_data if f.level == "note")], verbose)


def _print_constraints(result: OrderList) -> None:
    from zipline_sparsetrack.records import constraint_records
    from zipline_sparsetrack.report.constraints import constraint_lines, constraint_rows

    if records := constraint_records(result.portfolio and result.portfolio.constraints):
        kept = ", without the kept holdings" if result.account.keep else ""
        print(f"\nConstraints after the orders{kept}:")
        print_facts(constraint_lines(constraint_rows(records)))


def _print_taxes(taxes: TaxOutcome, out: Path | None) -> None:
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
    print_facts(lines)
    for text, days in (
        ("Do not buy before {:%Y-%m-%d}, in any account: {}", taxes.not_before),
        (
            "Run again on {:%Y-%m-%d}, when a deferred sale turns long-term: {}",
            taxes.long_term_from,
        ),
    ):
        for day, symbols in days.groupby(days).groups.items():
            print(printable(text.format(day, ", ".join(symbols))))
    if len(taxes.lots) and out:
        print(f"The lots to sell are in {lots_file(out)}. By default a broker sells the oldest.")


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


def _prices(result: OrderList) -> str:
    unit = f", in {result.currency}" if result.currency else ""
    return f"{'simulated ' * result.simulated}closes of {result.day:%Y-%m-%d}{unit}"


def _errors(before: float | None, after: float | None, may_be_empty: bool) -> str:
    unknown = "nothing held" if may_be_empty else "not known"
    now = unknown if before is None else f"{before:.2%}"
    return (
        f"{now} before, {'nothing left to track with' if after is None else f'{after:.2%} after'}"
    )


def _summary(result: OrderList, limited: bool) -> dict[str, str]:
    portfolio, account = result.portfolio, result.account
    lines = {"Prices": _prices(result)}
    if result.weights_date is not None:
        lines["Index weights"] = f"of {result.weights_date:%Y-%m-%d}"
    errors = _errors(
        result.tracking_error_before, result.tracking_error_after, account.shares.empty
    )
    if portfolio is not None:
        stocks = len(portfolio.weights) + len(account.stuck)
        errors += f", with {stocks} stock{'s' * (stocks > 1)}"
    if result.household_error is None:
        lines["Predicted tracking error"] = errors
    else:
        together = _errors(result.household_error_before, result.household_error, True)
        lines |= {"Household's error": together, "This account's error": errors}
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
    lines |= _cash_facts(result, limited)
    if portfolio is not None and portfolio.lower_bound is not None:
        lines["Proven lower bound"] = (
            f"{portfolio.lower_bound:.2%}, against {portfolio.fitted_tracking_error:.2%} fitted"
        )
    return lines


def _cash_facts(result: OrderList, limited: bool) -> dict[str, str]:
    portfolio, account, lines = result.portfolio, result.account, {}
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
    return lines
