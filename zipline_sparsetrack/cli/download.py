"""Build a market folder from a fund's holdings file and Yahoo's prices."""

import argparse
from functools import partial
from pathlib import Path

from zipline_sparsetrack.cli.options import date
from zipline_sparsetrack.cli.reading_flags import add_reading, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("holdings", type=Path, help="a fund's holdings file, or a folder of them")
    parser.add_argument(
        "--index",
        metavar="SYMBOL",
        help="Yahoo's symbol for the total-return index, such as ^SP500TR, or for the fund "
        "(default: the folder's own, or else the weights are the index)",
    )
    parser.add_argument("--out", required=True, type=Path, help="folder to write or refresh")
    parser.add_argument("--start", type=date, help="first day (default: ten years back)")
    parser.add_argument("--suffix", default="", help="Yahoo's code for the exchange, such as .L")
    add_reading(parser, prices=False)


def run(args: argparse.Namespace) -> None:
    """Download what is missing or stale, and say what failed."""
    from tqdm import tqdm

    from zipline_sparsetrack.diagnostics import abbreviate
    from zipline_sparsetrack.market.download.refresh import download_market

    progress = partial(tqdm, unit="ticker", disable=None, leave=False)
    done = download_market(
        args.holdings,
        args.index,
        args.out,
        args.start,
        args.suffix,
        progress,
        **reading_options(args),
    )
    print(
        f"{args.out}: prices to {done.through}; {len(done.fetched)} downloaded, "
        f"{len(done.current)} already up to date, {len(done.failed)} failed."
    )
    if not done.has_index:
        print("There is no index series, so the fund's weights are the index.")
    if done.failed:
        print(
            f"warning: no new prices for {abbreviate(list(done.failed))}, "
            f"{done.failed_weight:.2%} of the fund. The reasons are in {args.out / 'failed.txt'}; "
            "run again to retry."
        )
    print(
        "warning: the fund's members are taken to have been members all along, and Yahoo drops\n"
        "  delisted stocks. So a backtest has survivorship bias. Today's orders are not affected."
    )
