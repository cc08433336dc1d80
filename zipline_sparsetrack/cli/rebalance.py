"""List today's orders for an account. It places none."""

import argparse

from zipline_sparsetrack.account.config.syntax import readable_keys
from zipline_sparsetrack.cli.flags import add_account, given_account
from zipline_sparsetrack.cli.printing import print_findings
from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.methods import BUILT_IN
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_account(parser)


def run(args: argparse.Namespace) -> None:
    """Write the orders, and print what they will do."""
    given = given_account(args)
    if args.config is None and "out" not in given:
        args.usage_error("the following arguments are required: --out")
    saved = readable_keys(args.config.expanduser()) if args.config else {}
    # The helper process takes long to load torch, so it starts before anything else is imported.
    start_helper_process(BUILT_IN.get(str((saved | given).get("method", Settings.method))))
    from zipline_sparsetrack.account.outputs import resolve_for_orders
    from zipline_sparsetrack.cli.account_screens import print_orders
    from zipline_sparsetrack.rebalancing import make_orders

    options = resolve_for_orders(args.config, given)
    if (out := options.path("out")) is None:
        args.usage_error('give --out, or put out = "orders.csv" in the account\'s file')
        return
    try:
        result = make_orders(options)
    except SparseTrackError:
        # The cause may be the export that was picked, or a list that a flag replaced.
        print_findings(options.findings, brief=False)
        raise
    print_orders(result, out, options.path("report"), options.get("limit") is not None)
