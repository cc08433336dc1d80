"""List today's orders for an account. It places none."""

import argparse
from pathlib import Path
from typing import Any

from zipline_sparsetrack.cli.options import (
    add_constraints,
    add_settings,
    given_constraints,
    given_settings,
    money,
)
from zipline_sparsetrack.cli.reading_flags import (
    add_reading,
    reading_options,
)
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.settings import Settings


class _AddWords(argparse.Action):
    """Keeps the words after each use of a flag, which is False if it is never used."""

    def __call__(self, parser: Any, args: Any, words: Any, flag: str | None = None) -> None:
        setattr(args, self.dest, [*(getattr(args, self.dest) or ()), words])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    # In ``--force FOLDER`` the flag takes the folder as its word, and ``run`` takes it back.
    parser.add_argument("folder", type=Path, help="a market folder").required = False
    parser.set_defaults(usage_error=parser.error)
    parser.add_argument(
        "--positions",
        type=Path,
        action="append",
        help="a broker's export, or symbol,shares; repeat it, or name a folder, for files of lots",
    )
    parser.add_argument(
        "--trades",
        action="append",
        metavar="[NAME=]FILE",
        help="for taxes: recent trades of one of the household's accounts, and its name if the "
        "file lacks it; may be repeated",
    )
    parser.add_argument("--account", metavar="NAME", help="the one to use, in an export of several")
    parser.add_argument(
        "--cash",
        type=money,
        help="cash to add; without --positions, the whole account; negative is a withdrawal",
    )
    parser.add_argument(
        "--keep",
        action="append",
        metavar="TICKERS",
        help="holdings never traded, or a file of them; the rest is built around them",
    )
    parser.add_argument("--fractional", action="store_true", help="trade shares to four decimals")
    parser.add_argument(
        "--limit",
        type=float,
        metavar="FRACTION",
        help="make limit orders this far from the close, such as 0.005",
    )
    parser.add_argument("--out", type=Path, required=True, help="file for the orders")
    parser.add_argument(
        "--format", choices=("csv", "ibkr"), default="csv", help="ibkr writes a basket file"
    )
    parser.add_argument(
        "--currency", help="of the prices; GBX is pence (default: the download's or the exchange's)"
    )
    parser.add_argument(
        "--force",
        action=_AddWords,
        nargs="*",
        default=False,
        metavar="KIND_OR_TICKER",
        help="write the orders even if a pre-trade check fails; with words, override only the "
        "stops of those kinds or stocks",
    )
    parser.add_argument("--report", type=Path, metavar="PAGE.html", help="also write a page")
    add_constraints(parser)
    add_reading(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    """Write the orders, and print what they will do."""
    folder, force = _folder_and_force(args)
    # The helper process takes long to load torch, so it starts before anything else is imported.
    start_helper_process(given_settings(args).get("method", Settings.method))
    from zipline_sparsetrack.cli.order_screen import print_orders
    from zipline_sparsetrack.rebalancing import rebalance

    result = rebalance(
        folder,
        args.positions,
        args.cash,
        account=args.account,
        trades=args.trades,
        keep=",".join(args.keep or ()),
        fractional=args.fractional,
        limit=args.limit,
        currency=args.currency,
        force=force,
        out=args.out,
        format=args.format,
        report=args.report,
        **given_constraints(args),
        **reading_options(args),
        **given_settings(args),
    )
    print_orders(result, args.out, args.report, args.limit is not None)


def _folder_and_force(args: argparse.Namespace) -> tuple[Path, bool | str]:
    """Return the market folder, and True for a bare ``--force`` or else the words after it."""
    folder, groups = args.folder, [list(words) for words in args.force or ()]
    if folder is None:
        with_words = [words for words in groups if words]
        if not with_words:
            args.usage_error("the following arguments are required: folder")
        folder = Path(max(with_words, key=lambda words: Path(words[-1]).is_dir()).pop())
    return folder, not all(groups) or ",".join(word for words in groups for word in words)
