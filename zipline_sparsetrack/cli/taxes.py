"""Show a year's realised gains in an account or a household, and write them as Form 8949 does."""

import argparse
from pathlib import Path

from zipline_sparsetrack.cli.flags import add_saved_account, given_account


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("--year", type=int, help="the year (default: that of the last prices)")
    parser.add_argument(
        "--out", type=Path, metavar="gains.csv", help="write the sales, to check against a 1099-B"
    )
    add_saved_account(parser)


def run(args: argparse.Namespace) -> None:
    """Print the year's totals, and write its sales if a file is named."""
    from zipline_sparsetrack._base.files import spreadsheet_csv, write_whole
    from zipline_sparsetrack.account.config.household import resolve_for_reading
    from zipline_sparsetrack.account.outputs import refuse_as_output
    from zipline_sparsetrack.account.tax_year import tax_year
    from zipline_sparsetrack.cli.tax_screen import print_tax_year

    scope, out = resolve_for_reading(args.config, given_account(args)), args.out
    if out := out and out.expanduser():
        refuse_as_output(out, "--out", scope)
    taxes = tax_year(scope, args.year)
    if out:
        sales = taxes.sales.drop(columns="estimate")
        # The file has the form's own columns, so an estimate is marked where it will be read.
        sales["description"] += [text and f" (estimate: {text})" for text in taxes.sales.estimate]
        out.parent.mkdir(parents=True, exist_ok=True)
        write_whole(out, spreadsheet_csv(sales, "%.2f"), private=True)
    print_tax_year(taxes, out, args.verbose)
