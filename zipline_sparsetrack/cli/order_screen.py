"""An order list as ``sparsetrack rebalance`` prints it."""

from pathlib import Path

import pandas as pd

from zipline_sparsetrack.cli.reading_flags import print_findings, printable
from zipline_sparsetrack.orders.tax_outcome import TaxOutcome
from zipline_sparsetrack.orders.today import OrderList

_LABELS = {"stop": "warning: overridden by --force:", "warning": "warning:", "note": "note:"}


def print_orders(result: OrderList, out: Path, report: Path | None, limited: bool) -> None:
    """Print the orders, what they will do, and the files that they were written to."""
    for receipt in result.receipts:
        print(printable(receipt.summary()))
    print(end="\n" * bool(result.receipts))
    print(_table(result.orders, limited) if len(result.orders) else "No orders.")
    print()
    for name, value in _summary(result, limited).items():
        print(f"{name:<26}{value}")
    print(f"Written to {out}. Nothing was sent to a broker.")
    if report:
        print(f"Report: {report}")
    _print_constraints(result)
    if result.taxes is not None:
        _print_taxes(result.taxes, out)
    for level, label in _LABELS.items():
        for message in result.said(level):
            print(label, printable(message))
    print_findings(result.findings, brief=True)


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

    lines = {
        "Short-term gain": f"{taxes.short:z,.2f}",
        "Long-term gain": f"{taxes.long:z,.2f}",
        "Tax on these": f"{taxes.tax:z,.2f}" + ", given other gains to offset" * (taxes.tax < 0),
        f"Net gain in {taxes.day.year}": f"{taxes.gains_this_year:z,.2f}, with these orders",
    }
    print(f"\nIf the orders fill on {taxes.day:%Y-%m-%d}:")
    for name, value in lines.items():
        print(f"{name:<26}{value}")
    for day, symbols in taxes.not_before.groupby(taxes.not_before).groups.items():
        print(f"Do not buy before {day:%Y-%m-%d}, in any account: {', '.join(symbols)}")
    if len(taxes.lots):
        print(f"The lots to sell are in {lots_file(out)}. By default a broker sells the oldest.")
    print("This is not tax advice.")


def _table(orders: pd.DataFrame, limited: bool) -> str:
    decimals = 4 if (orders.shares % 1).any() else 0
    table = orders.drop(columns="reason").rename(columns={"price": "limit"} if limited else {})
    formats = {"shares": f"{{:,.{decimals}f}}".format}
    lines = table.to_string(index=False, formatters=formats, float_format="{:,.2f}".format)
    rows = zip(lines.splitlines(), ["reason", *orders.reason], strict=True)
    return "\n".join(f"{line}  {reason}" for line, reason in rows)


def _summary(result: OrderList, limited: bool) -> dict[str, str]:
    portfolio, account, before = result.portfolio, result.account, result.tracking_error_before
    unit = f", in {result.currency}" if result.currency else ""
    lines = {"Prices": f"{'simulated ' * result.simulated}closes of {result.day:%Y-%m-%d}{unit}"}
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
    lines["Cash left"] = f"{result.cash_left:,.2f}"
    if portfolio is not None:
        lines["Cash left"] += f" ({result.cash_left / (account.value - result.fees):.2%})"
    if limited:
        lines["Cash left"] += ", if every order fills at its limit"
    if portfolio is not None and portfolio.lower_bound is not None:
        lines["Proven lower bound"] = (
            f"{portfolio.lower_bound:.2%}, against {portfolio.fitted_tracking_error:.2%} fitted"
        )
    return lines
