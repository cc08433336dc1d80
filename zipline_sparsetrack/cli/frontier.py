"""Show tracking error and fees against the number of stocks, for one account."""

import argparse
from pathlib import Path

from zipline_sparsetrack.cli.options import (
    add_constraints,
    add_settings,
    capital,
    given_constraints,
    given_settings,
)
from zipline_sparsetrack.cli.reading_flags import add_reading, print_findings, reading_options
from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.settings import TAX_SETTINGS, Settings

_SIZES = (5, 10, 20, 30, 40, 60, 80, 100)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("folder", type=Path, help="a market folder")
    parser.add_argument("--capital", type=capital, required=True, help="the account's value")
    parser.add_argument(
        "--k", help=f"values of K to try (default: {','.join(map(str, _SIZES))})", metavar="K,K"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("sparsetrack-frontier"),
        help="folder for frontier.csv and frontier.png (default: sparsetrack-frontier)",
    )
    parser.add_argument("--currency", help="of the prices; GBX is pence")
    add_constraints(parser)
    add_reading(parser)
    add_settings(parser, without=("k", "certify"))


def run(args: argparse.Namespace) -> None:
    """Print the table, and write it with its chart."""
    sizes = sorted({Settings(k=k).k for k in args.k.split(",")}) if args.k else list(_SIZES)
    settings = Settings.parse(given_settings(args) | {"k": sizes[-1]})
    settings.warn_ignored(TAX_SETTINGS, "frontier starts from cash, and does not count tax")
    start_helper_process(settings.method)

    import pandas as pd
    from tqdm import tqdm

    from zipline_sparsetrack.files import write_whole
    from zipline_sparsetrack.market.parts import index_file, refuse_overwrite
    from zipline_sparsetrack.orders.currency import check_unit
    from zipline_sparsetrack.orders.frontier import frontier_point
    from zipline_sparsetrack.orders.market_view import open_market, recent_findings
    from zipline_sparsetrack.report.frontier_chart import frontier_png, frontier_table

    reading, outputs = reading_options(args), [args.out / "frontier.csv", args.out / "frontier.png"]
    lists = (*settings.include, *settings.exclude, args.constraints, args.attributes)
    refuse_overwrite(outputs, [args.folder, index_file(reading.get("index"), args.folder), *lists])
    view = open_market(args.folder, settings, args.currency, reading, **given_constraints(args))
    if not args.k:
        stocks = int(view.snapshot(view.day).universe.investable.sum())
        sizes = sorted({min(k, stocks) for k in sizes})
    points, refusals = [], []
    for k in tqdm(sizes, unit="K", leave=False, disable=None):
        try:
            points.append(frontier_point(view, k, args.capital))
        except MandateError as error:
            refusals.append(f"K={k} is left out: {error}")
    if not points:
        raise MandateError(refusals[-1])

    table = pd.DataFrame(points)
    title = (
        f"An account of {args.capital:,.0f} at {settings.fee:g} an order, on "
        f"{'simulated ' * view.market.simulated}prices of {view.day:%Y-%m-%d}"
    )
    args.out.mkdir(parents=True, exist_ok=True)
    write_whole(outputs[0], table.to_csv(index=False).encode())
    write_whole(outputs[1], frontier_png(table, title))
    print(title, frontier_table(table, args.capital), sep="\n")
    print(f"Chart: {args.out / 'frontier.png'}")
    print_findings(recent_findings(view), brief=True)
    for finding in (*view.findings, *check_unit(view.last_closes, view.currency)):
        print(f"{'note' if finding.level == 'note' else 'warning'}: {finding.message}")
    for warning in refusals:
        print(f"warning: {warning}")
