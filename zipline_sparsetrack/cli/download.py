"""Build or refresh a market folder from a fund's holdings and Yahoo's prices."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zipline_sparsetrack._base.options import Tag, tagged
from zipline_sparsetrack.cli.flags import add_reading, date, given_flags
from zipline_sparsetrack.cli.printing import print_findings, printable
from zipline_sparsetrack.tables.options import READING

if TYPE_CHECKING:
    from zipline_sparsetrack.market.download.refresh import Download


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    # With nargs="?", argparse would refuse a fund that follows a flag.
    parser.add_argument(
        "holdings",
        metavar="[FUND|FILE]",
        help="a fund's ticker such as IVV or SPY, the address of an iShares product page, or a "
        "holdings file or folder (default: the fund that the folder was made from)",
    ).required = False
    parser.add_argument("--out", required=True, type=Path, help="folder to write or refresh")
    parser.add_argument("--start", type=date, help="first day (default: ten years back)")
    parser.add_argument(
        "--index",
        metavar="SYMBOL",
        help="Yahoo's symbol for the index, such as ^SP500TR (default: the folder's own; for a "
        "fund its total-return index, or else itself; for a file, the weights are the index)",
    )
    parser.add_argument("--suffix", default="", help="Yahoo's code for the exchange, such as .L")
    parser.add_argument("--holdings-only", action="store_true", help="fetch no prices")
    parser.add_argument(
        "--force", action="store_true", help="take a list of holdings even if it looks cut off"
    )
    group = parser.add_argument_group("what you hold outside the index; the folder remembers it")
    many: dict[str, Any] = {"action": "append", "default": []}
    group.add_argument("--also", metavar="TICKERS", help="fetch these too, as in VOO,VTI", **many)
    group.add_argument(
        "--positions", type=Path, metavar="FILE", help="fetch all that this export holds", **many
    )
    group.add_argument("--forget", metavar="TICKERS", help="take these out again", **many)
    add_reading(parser, without=tagged(READING, Tag.PRICES))


def run(args: argparse.Namespace) -> None:
    """Download what is missing or stale, and say what the folder has and lacks."""
    from zipline_sparsetrack.account.download import download_with_positions
    from zipline_sparsetrack.market.download.other_stocks import parse_tickers
    from zipline_sparsetrack.market.download.record import download_command

    out = args.out.expanduser()
    done = download_with_positions(
        args.holdings,
        args.index,
        out,
        [path.expanduser() for path in args.positions],
        start=args.start,
        suffix=args.suffix,
        also=parse_tickers(args.also, "--also"),
        forget=parse_tickers(args.forget, "--forget"),
        holdings_only=args.holdings_only,
        force=args.force,
        **given_flags(args, "reading"),
    )
    _print_holdings(done, out)
    if args.holdings_only:
        print(printable(f"No prices were fetched. For those: {download_command(out)}"))
        print_findings(done.findings, brief=False)
    else:
        _print_prices(done, out)


def _print_holdings(done: "Download", out: Path) -> None:
    first, last = done.dates[0], done.dates[-1]
    dates = f"on {len(done.dates):,} dates, {first} to {last}" if first < last else f"of {last}"
    print(printable(f"{out}: holdings {f'of {done.fund.name} ' if done.fund else ''}{dates}."))
    if done.fund:
        print(f"The data belongs to {done.fund.provider}, whose terms of use apply to you.")


def _print_prices(done: "Download", out: Path) -> None:
    from zipline_sparsetrack._base.findings import abbreviate
    from zipline_sparsetrack.account.download import failure_warning
    from zipline_sparsetrack.market.download.record import DELISTED_FILE
    from zipline_sparsetrack.market.download.refresh import summary_findings

    print(
        f"Prices to {done.through}: {len(done.fetched):,} downloaded, "
        f"{len(done.current):,} already up to date, {len(done.failed):,} failed."
    )
    if done.delisted:
        where = out / DELISTED_FILE
        print(printable(f"Delisted, and not asked for again: {len(done.delisted):,}. See {where}."))
    if not done.has_index:
        print("There is no index series, so the fund's weights are the index. --index names one.")
    elif done.index:
        print(f"The index is {done.index}.")
    if done.others:
        print(
            f"Kept up to date for your account: {abbreviate(done.others, 10)}.\n"
            "  `rebalance` may sell what is not in the index, unless --keep names it."
        )
    failures = [failure_warning(done, out)] if done.failed else []
    print_findings([*failures, *done.findings, *summary_findings(done, out)], brief=False)
