"""Show how a saved account has done, and whether to rebalance. It makes no orders."""

import argparse
from pathlib import Path

from zipline_sparsetrack.cli.flags import add_account, given_account


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "--config",
        type=Path,
        required=True,
        metavar="account.toml",
        help="the account's saved options, from `sparsetrack init`; a flag overrides them",
    )
    parser.add_argument("--report", type=Path, metavar="PAGE.html", help="also write a page")
    add_account(parser, without=("config", "out", "format", "report"))


def run(args: argparse.Namespace) -> None:
    """Print the account's status, and write its page if one is asked for."""
    from zipline_sparsetrack._base.files import write_whole
    from zipline_sparsetrack.account.config.run_options import resolve_options
    from zipline_sparsetrack.account.status import refuse_as_page, status_of
    from zipline_sparsetrack.cli.account_screens import print_status

    options = resolve_options(args.config, given_account(args))
    report = args.report and args.report.expanduser()
    if report:
        refuse_as_page(report, options)
    status = status_of(options)
    if report:
        from zipline_sparsetrack.report.account_pages import status_page

        report.parent.mkdir(parents=True, exist_ok=True)
        write_whole(report, status_page(status), private=True)
    print_status(status, report)
