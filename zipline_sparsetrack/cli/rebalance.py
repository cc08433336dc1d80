"""List today's orders for an account. It places none."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zipline_sparsetrack.cli.options import (
    add_constraints,
    add_settings,
    given_constraints,
    given_settings,
    money,
)
from zipline_sparsetrack.cli.reading_flags import (
    add_reading,
    print_findings,
    printable,
    reading_options,
)
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

    from zipline_sparsetrack.orders.tax_outcome import TaxOutcome
    from zipline_sparsetrack.orders.today import OrderList

_LABELS = {"stop": "warning: overridden by --force:", "warning": "warning:", "note": "note:"}


class _AddWords(argparse.Action):
    """Keeps the words after each use of a flag, which is False if it is never used."""

    def __call__(self, parser: Any, args: Any, words: Any, flag: str | None = None) -> None:
        setattr(args, self.dest, [*(getattr(args, self.dest) or ()), words])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    # In ``--force FOLDER`` the flag takes the folder as its word, and ``run`` takes it back.
    parser.add_argument("folder", type=Path, help="a market folder").required = False
    parser.set_defaults(usage_error=parser.error)
    parser.add_argument(
        "--positions",
        type=Path,
        action="append",
        help="a broker's export, or symbol,shares; repeat it, or name a folder, for files of lots",
    )
    parser.add_argument(
        "--trades",
        action="append",
        metavar="[NAME=]FILE",
        help="for taxes: recent trades of one of the household's accounts, and its name if the "
        "file lacks it; may be repeated",
    )
    parser.add_argument("--account", metavar="NAME", help="the one to use, in an export of several")
    parser.add_argument(
        "--cash",
        type=money,
        help="cash to add; without --positions, the whole account; negative is a withdrawal",
    )
    parser.add_argument(
        "--keep",
        action="append",
        metavar="TICKERS",
        help="holdings never traded, or a file of them; the rest is built around them",
    )
    parser.add_argument("--fractional", action="store_true", help="trade shares to four decimals")
    parser.add_argument(
        "--limit",
        type=float,
        metavar="FRACTION",
        help="make limit orders this far from the close, such as 0.005",
    )
    parser.add_argument("--out", type=Path, required=True, help="file for the orders")
    parser.add_argument(
        "--format", choices=("csv", "ibkr"), default="csv", help="ibkr writes a basket file"
    )
    parser.add_argument(
        "--currency", help="of the prices; GBX is pence (default: the download's or the exchange's)"
    )
    parser.add_argument(
        "--force",
        action=_AddWords,
        nargs="*",
        default=False,
        metavar="KIND_OR_TICKER",
        help="write the orders even if a pre-trade check fails; with words, override only the "
        "stops of those kinds or stocks",
    )
    parser.add_argument("--report", type=Path, metavar="PAGE.html", help="also write a page")
    add_constraints(parser)
    add_reading(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    """Write the orders, and print what they will do."""
    folder, force = _folder_and_force(args)
    # The helper process takes long to load torch, so it starts before anything else is imported.
    start_helper_process(given_settings(args).get("method", Settings.method))
    from zipline_sparsetrack.rebalancing import rebalance

    result = rebalance(
        folder,
        args.positions,
        args.cash,
        account=args.account,
        trades=args.trades,
        keep=",".join(args.keep or ()),
        fractional=args.fractional,
        limit=args.limit,
        currency=args.currency,
        force=force,
        out=args.out,
        format=args.format,
        report=args.report,
        **given_constraints(args),
        **reading_options(args),
        **given_settings(args),
    )
    for receipt in result.receipts:
        print(printable(receipt.summary()))
    print(end="\n" * bool(result.receipts))
    print(_table(result.orders, args.limit is not None) if len(result.orders) else "No orders.")
    print()
    for name, value in _summary(result, args.limit is not None).items():
        print(f"{name:<26}{value}")
    print(f"Written to {args.out}. Nothing was sent to a broker.")
    if args.report:
        print(f"Report: {args.report}")
    _print_constraints(result)
    if result.taxes is not None:
        _print_taxes(result.taxes, args.out)
    for level, label in _LABELS.items():
        for message in result.said(level):
            print(label, printable(message))
    print_findings(result.findings, brief=True)


def _folder_and_force(args: argparse.Namespace) -> tuple[Path, bool | str]:
    """Return the market folder, and True for a bare ``--force`` or else the words after it."""
    folder, groups = args.folder, [list(words) for words in args.force or ()]
    if folder is None:
        with_words = [words for words in groups if words]
        if not with_words:
            args.usage_error("the following arguments are required: folder")
        folder = Path(max(with_words, key=lambda words: Path(words[-1]).is_dir()).pop())
    return folder, not all(groups) or ",".join(word for words in groups for word in words)


def _print_constraints(result: "OrderList") -> None:
    from zipline_sparsetrack.records import constraint_records
    from zipline_sparsetrack.report.constraints import constraint_lines, constraint_rows

    if records := constraint_records(result.portfolio and result.portfolio.constraints):
        kept = ", without the kept holdings" if result.account.keep else ""
        print(f"\nConstraints after the orders{kept}:")
        for name, line in constraint_lines(constraint_rows(records)).items():
            print(printable(f"{name:<25} {line}"))


def _print_taxes(taxes: "TaxOutcome", out: Path) -> None:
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


def _table(orders: "pd.DataFrame", limited: bool) -> str:
    decimals = 4 if (orders.shares % 1).any() else 0
    table = orders.drop(columns="reason").rename(columns={"price": "limit"} if limited else {})
    formats = {"shares": f"{{:,.{decimals}f}}".format}
    lines = table.to_string(index=False, formatters=formats, float_format="{:,.2f}".format)
    rows = zip(lines.splitlines(), ["reason", *orders.reason], strict=True)
    return "\n".join(f"{line}  {reason}" for line, reason in rows)


def _summary(result: "OrderList", limited: bool) -> dict[str, str]:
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
