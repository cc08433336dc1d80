"""List today's orders for an account or a household. It places none."""

import argparse

from zipline_sparsetrack.account.config.syntax import readable_keys
from zipline_sparsetrack.cli.flags import add_account, add_verbose, given_account
from zipline_sparsetrack.cli.printing import print_findings
from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.methods import BUILT_IN
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_verbose(parser)
    add_account(parser)


def run(args: argparse.Namespace) -> None:
    """Write the orders, and print what they will do."""
    given = given_account(args)
    if args.config is None and "out" not in given and not given.get("dry_run"):
        args.usage_error("the following arguments are required: --out")
    saved = readable_keys(args.config.expanduser()) if args.config else {}
    # The helper process takes long to load torch, so it starts before anything else is imported.
    start_helper_process(BUILT_IN.get(str((saved | given).get("method", Settings.method))))
    from zipline_sparsetrack.account.outputs import resolve_for_orders
    from zipline_sparsetrack.cli.order_screen import print_household, print_orders
    from zipline_sparsetrack.rebalancing import make_orders

    scope = resolve_for_orders(args.config, given)
    options = scope.accounts[0]
    if options.path("out") is None and not scope.is_dry_run:
        args.usage_error('give --out, or put out = "orders.csv" in the account\'s file')
    try:
        household = make_orders(scope)
    except SparseTrackError:
        # The cause may be the export that was picked, or a list that a flag replaced.
        print_findings([f for each in scope.asked for f in each.findings], brief=False)
        raise
    if scope.is_household:
        print_household(household, scope, args.verbose)
    else:
        out, report = None if scope.is_dry_run else options.path("out"), options.path("report")
        limited = options.get("limit") is not None
        print_orders(household.accounts[options.name], out, report, limited, args.verbose)
