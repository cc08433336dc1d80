"""The flags for reading a market folder, and the printing of what was found in it."""

import argparse
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from zipline_sparsetrack._base.options import OPTIONS, READING, Default
from zipline_sparsetrack.cli.flags import add_flag
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import parse_columns

if TYPE_CHECKING:
    from zipline_sparsetrack._base.findings import Finding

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


def add_reading(parser: argparse.ArgumentParser, prices: bool = True, index: bool = True) -> None:
    """Add the flags that resolve what is ambiguous in a file.

    A command that reads no ``prices`` has fewer, and one may have an ``--index`` of its own.
    """
    group = parser.add_argument_group("reading files")
    add_flag(group, OPTIONS["calendar"], default=Default(OPTIONS["calendar"].default))
    order = group.add_mutually_exclusive_group()
    add_flag(order, OPTIONS["dayfirst"], action="store_const", const=True)
    order.add_argument(
        "--monthfirst",
        dest="dayfirst",
        action="store_const",
        const=False,
        help="read 01/02/2024 as 2 January where a file does not show which",
    )
    add_flag(group, OPTIONS["decimal"])
    add_flag(group, OPTIONS["encoding"])
    add_flag(group, OPTIONS["columns"], action=_NameColumns)
    add_flag(group, OPTIONS["layout"])
    if prices and index:
        add_flag(group, OPTIONS["index"], dest="index_source")
    if prices:
        add_flag(group, OPTIONS["close"])


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that were given, as keywords for ``read_market``."""
    given = {option.name: getattr(args, option.name, None) for option in READING}
    given["index"] = getattr(args, "index_source", None)
    return {name: v for name, v in given.items() if v is not None and not isinstance(v, Default)}


def folder_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the reading options of a market folder. A download remembers its calendar."""
    from zipline_sparsetrack.market.download.record import recorded_calendar

    calendar = recorded_calendar(args.folder) or OPTIONS["calendar"].default
    return {"calendar": calendar} | reading_options(args)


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
