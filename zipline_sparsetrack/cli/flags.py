"""Making a flag from a row of the table of options."""

import argparse
import math
from typing import Any

from zipline_sparsetrack._base.options import Option


def add_flag(group: Any, option: Option, **how: Any) -> None:
    """Add an option's flag to a parser or a group. ``how`` overrides what the table implies."""
    usual: dict[str, Any] = {"help": option.help, "dest": option.name}
    if option.kind != "switch":
        usual |= {"metavar": option.metavar, "choices": option.choices or None}
    if option.many and "action" not in how:
        usual |= {"action": "append", "help": f"{option.help}; may be repeated"}
    group.add_argument(f"--{option.name.replace('_', '-')}", **usual | how)
    if "_" in option.name:
        group.add_argument(f"--{option.name}", **usual | how | {"help": argparse.SUPPRESS})


def money(text: str) -> float:
    """Parse an amount. Commas are refused, since 80,000 is eighty in much of the world."""
    try:
        amount = float(text)
    except ValueError:
        amount = math.nan
    if not math.isfinite(amount):
        raise argparse.ArgumentTypeError(f"expected a plain amount such as 80000, got {text!r}")
    return amount
