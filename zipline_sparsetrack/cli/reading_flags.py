"""The flags for reading a market folder, and the printing of what was found in it."""

import argparse
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import parse_columns

if TYPE_CHECKING:
    from zipline_sparsetrack.diagnostics import Finding

_BRIEF = 8  # warnings that another command prints before it points to `check`
WIDTH = 100


class _NameColumns(argparse.Action):
    """Gather the pairs of every ``--columns`` flag."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        columns = getattr(args, self.dest) or {}
        try:
            for meaning, names in parse_columns(text).items():
                columns.setdefault(meaning, []).extend(names)
        except SettingError as error:
            parser.error(f"--{error}")
        setattr(args, self.dest, columns)


def add_reading(parser: argparse.ArgumentParser, prices: bool = True, bundle: bool = False) -> None:
    """Add the flags that resolve what is ambiguous in a file.

    A command that runs on a ``bundle`` has its calendar and its layouts from the ingestion.
    """
    group = parser.add_argument_group("reading files")
    if not bundle:
        group.add_argument("--calendar", default="XNYS", help="the exchange's code (default: XNYS)")
    order = group.add_mutually_exclusive_group()
    for flag, dayfirst, day in (
        ("--dayfirst", True, "1 February"),
        ("--monthfirst", False, "2 January"),
    ):
        order.add_argument(
            flag,
            dest="dayfirst",
            action="store_const",
            const=dayfirst,
            help=f"read 01/02/2024 as {day} where a file does not show which",
        )
    group.add_argument(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, . or , where a file does not show which",
    )
    group.add_argument("--encoding", help="the code page of files that are not Unicode")
    group.add_argument(
        "--columns",
        action=_NameColumns,
        metavar="MEANING=NAME,...",
        help="say which column is which in any file, as in date=DATE1,close=Slotkoers",
    )
    if not bundle:
        group.add_argument(
            "--layout",
            action="append",
            metavar="FILE.toml",
            help="describes the files of a broker or a vendor that is not known; may be repeated",
        )
    if prices:
        group.add_argument(
            "--index",
            dest="index_source",  # other commands have an --index that means something else
            metavar="SYMBOL|FILE",
            help="the index's symbol among the prices, or its file (default: index.*)",
        )
        group.add_argument(
            "--close",
            choices=("traded", "split-adjusted", "adjusted"),
            help="what the stocks' closes mean (default: judged from each file's columns)",
        )


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that were given, as keywords for ``read_market``."""
    names = ("calendar", "dayfirst", "decimal", "encoding", "close", "columns", "layout")
    given = {name: getattr(args, name, None) for name in names}
    given["index"] = getattr(args, "index_source", None)
    return {name: value for name, value in given.items() if value is not None}


def print_findings(findings: Sequence["Finding"], brief: bool) -> None:
    """Print every finding, or in brief just the first warnings."""
    warnings = [finding for finding in findings if finding.level == "warning"]
    for finding in warnings[:_BRIEF] if brief else findings:
        label = "warning" if finding.level == "warning" else "note"
        text = f"{label}: {printable(finding.message)}"
        print(textwrap.fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False))
    if brief and len(warnings) > _BRIEF:
        print(f"... and {len(warnings) - _BRIEF} more. `sparsetrack check` lists them all.")


def printable(text: str) -> str:
    """Replace control characters, so that a user's file cannot send commands to the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)
