"""Show how an account or a household has done, and whether to rebalance. It makes no orders."""

import argparse
from pathlib import Path

from zipline_sparsetrack.cli.flags import add_saved_account, given_account


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("--report", type=Path, metavar="PAGE.html", help="also write a page")
    add_saved_account(parser)


def run(args: argparse.Namespace) -> None:
    """Print the account's status, and write its page if one is asked for."""
    from zipline_sparsetrack._base.files import write_whole
    from zipline_sparsetrack.account.config.household import resolve_for_reading
    from zipline_sparsetrack.account.outputs import refuse_as_output
    from zipline_sparsetrack.account.status import status_of
    from zipline_sparsetrack.cli.status_screen import print_status

    scope = resolve_for_reading(args.config, given_account(args))
    report = args.report and args.report.expanduser()
    if report:
        refuse_as_output(report, "--report", scope)
    status = status_of(scope)
    if report:
        from zipline_sparsetrack.report.account_pages import status_page

        report.parent.mkdir(parents=True, exist_ok=True)
        write_whole(report, status_page(status), private=True)
    print_status(status, report, args.verbose)
