"""List today's orders for an account. It places none."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from zipline_sparsetrack.cli.options import add_settings, given_settings, money
from zipline_sparsetrack.cli.reading_flags import add_reading, print_findings, reading_options
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import Settings

if TYPE_CHECKING:
    from zipline_sparsetrack.orders.market_view import MarketView
    from zipline_sparsetrack.orders.today import OrderList


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("folder", type=Path, help="a market folder")
    parser.add_argument("--positions", type=Path, help="a broker's export, or symbol,shares")
    parser.add_argument(
        "--cash", type=money, help="a deposit, or all that there is; negative is a withdrawal"
    )
    parser.add_argument("--out", type=Path, required=True, help="file for the orders")
    parser.add_argument(
        "--format", choices=("csv", "ibkr"), default="csv", help="ibkr writes a basket file"
    )
    parser.add_argument("--currency", help="of an ibkr basket (default: USD in New York)")
    add_reading(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    """Write the orders, and print what they will do."""
    settings, currency = Settings.parse(given_settings(args)), _currency(args)
    if args.positions is None and args.cash is None:
        raise SettingError("Say what there is to invest: --positions FILE, --cash AMOUNT, or both.")
    if args.positions and args.out.resolve() == args.positions.resolve():
        raise SettingError(f"--out would overwrite {args.positions}. Name another file.")

    import pandas as pd

    from zipline_sparsetrack.files import write_whole
    from zipline_sparsetrack.market import Positions, read_market, read_positions
    from zipline_sparsetrack.orders.market_view import recent_findings, view_market
    from zipline_sparsetrack.orders.order_files import ibkr_basket, plain_csv
    from zipline_sparsetrack.orders.today import todays_orders

    reading, positions = reading_options(args), Positions(pd.Series(dtype=float), 0.0)
    if args.positions:
        saving = {name: reading[name] for name in ("decimal", "encoding") if name in reading}
        positions = read_positions(args.positions, **saving)
    market = read_market(args.folder, **reading)
    view = view_market(market, settings, args.calendar, pd.Timestamp.now("UTC"))
    cash = positions.cash + (args.cash or 0.0)
    result = todays_orders(view, positions.shares, cash, market.prices.adjusted)

    orders = result.orders
    args.out.parent.mkdir(parents=True, exist_ok=True)
    write_whole(args.out, ibkr_basket(orders, currency) if currency else plain_csv(orders))
    print(
        orders.to_string(index=False, float_format="{:,.2f}".format)
        if len(orders)
        else "No orders."
    )
    _print_summary(result, view, market.simulated)
    print(f"Written to {args.out}. Nothing was sent to a broker.")
    print_findings([*positions.findings, *recent_findings(market, view, args.calendar)], brief=True)
    for warning in result.warnings:
        print(f"warning: {warning}")


def _currency(args: argparse.Namespace) -> str | None:
    if args.format != "ibkr":
        if args.currency:
            raise SettingError("--currency applies only to --format ibkr. Drop it.")
        return None
    from zipline_sparsetrack.market.sessions import calendar_name

    in_new_york = calendar_name(args.calendar) == "XNYS"
    currency = args.currency or ("USD" if in_new_york else "")
    if not re.fullmatch("[A-Za-z]{3}", currency):
        raise SettingError("The basket needs a three-letter currency, such as --currency GBP.")
    return currency.upper()


def _print_summary(result: "OrderList", view: "MarketView", simulated: bool) -> None:
    portfolio, account = result.decision.portfolio, result.decision.account
    before = result.tracking_error_before
    lines = {
        "Prices": f"{'simulated ' * simulated}closes of {view.day:%Y-%m-%d}",
        "Predicted tracking error": (
            f"{'nothing held' if before is None else f'{before:.2%}'} before, "
            f"{portfolio.tracking_error:.2%} after, with {len(portfolio.weights)} stocks"
        ),
        "Fees": f"{len(result.orders) * view.settings.fee:,.2f} for {len(result.orders)} orders",
        "Cash left": f"{account.cash:,.2f} ({account.cash / account.value:.2%})",
    }
    if portfolio.lower_bound is not None:
        lines["Proven lower bound"] = (
            f"{portfolio.lower_bound:.2%}, against {portfolio.fitted_tracking_error:.2%} fitted"
        )
    print()
    for name, value in lines.items():
        print(f"{name:<26}{value}")
