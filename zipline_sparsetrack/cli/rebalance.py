"""List today's orders for an account. It places none."""

import argparse

from zipline_sparsetrack.cli.account_flags import add_account, given_account
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_account(parser)


def run(args: argparse.Namespace) -> None:
    """Write the orders, and print what they will do."""
    given = given_account(args)
    if args.config is None:
        if "out" not in given:
            args.usage_error("the following arguments are required: --out")
        # The helper process takes long to load torch, so it starts before anything is imported.
        start_helper_process(given.get("method", Settings.method))
    from zipline_sparsetrack.cli.order_screen import print_orders
    from zipline_sparsetrack.orders.outputs import resolve_for_orders
    from zipline_sparsetrack.rebalancing import make_orders

    options = resolve_for_orders(args.config, given)
    if (out := options.path("out")) is None:
        args.usage_error('give --out, or put out = "orders.csv" in the account\'s file')
        return
    result = make_orders(options)
    print_orders(result, out, options.path("report"), options.get("limit") is not None)
