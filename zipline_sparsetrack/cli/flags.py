"""The flags that several commands share, made from the definitions of the options."""

import argparse
import datetime
import math
import sys
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.options import Default, Kind, Option, Tag, parse_columns, tagged
from zipline_sparsetrack.account.options import ACCOUNT, FOLDER
from zipline_sparsetrack.cli.printing import printable
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import CONSTRAINT_INPUTS, SETTINGS
from zipline_sparsetrack.tables.options import READING, ReadOptions

_CONFIG: dict[str, Any] = {
    "metavar": "account.toml",
    "help": "an account's or a household's file, from `sparsetrack init`; a flag overrides it",
}


def add_flags(container: Any, group: str, options: Iterable[Option], **overrides: Any) -> None:
    """Add each option's flag to a parser or a group, spelt ``--max-weight`` or ``--max_weight``.

    ``given_flags`` returns their values by the name of the ``group``, which keeps them apart from a
    command's own flags. ``overrides`` are arguments of ``add_argument``.
    """
    for option in options:
        how = _HOW.get(option.kind, _usual)(option)
        how |= {name: value for name, value in overrides.items() if name in how}
        how = {"dest": f"{group}.{option.name}", "help": option.help} | how
        if how.get("action") in ("append", _JoinLists):
            how["help"] += "; may be repeated"
        own = container
        if option.opposite and option.kind is Kind.SWITCH:
            own = container.add_mutually_exclusive_group()
        own.add_argument(option.flag, **how)
        if "_" in option.name:
            own.add_argument(f"--{option.name}", **how | {"help": argparse.SUPPRESS})
        if option.opposite:
            flag, text = option.opposite
            shared = {"dest": how["dest"], "default": how["default"]}
            own.add_argument(flag, action="store_const", const=False, help=text, **shared)


def given_flags(args: argparse.Namespace, group: str) -> dict[str, Any]:
    """Return the flags of a group that were typed, by their options' names."""
    return {
        dest.removeprefix(f"{group}."): value
        for dest, value in vars(args).items()
        if dest.startswith(f"{group}.") and value is not None and not isinstance(value, Default)
    }


def add_settings(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add a flag for each setting. Its value stays text, which ``Settings`` checks."""
    group = parser.add_argument_group("settings")
    for name, option in SETTINGS.items():
        if name not in without:
            text = option.help + f" (default: {option.default})" * bool(option.default)
            shown = replace(option, help=text, metavar=option.metavar or name.upper())
            add_flags(group, "settings", [shown], type=None, choices=None, default=None)


def add_constraints(parser: argparse.ArgumentParser) -> None:
    """Add the flags for constraints, alpha and expected returns."""
    group = parser.add_argument_group("constraints and alpha")
    add_flags(group, "constraints", CONSTRAINT_INPUTS.values())


def add_reading(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add the flags that resolve what is ambiguous in a file."""
    options = (option for name, option in READING.items() if name not in without)
    add_flags(parser.add_argument_group("reading files"), "reading", options)


def folder_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the reading options of a market folder. A download remembers its calendar."""
    from zipline_sparsetrack.market.download.record import recorded_calendar

    calendar = recorded_calendar(args.folder) or ReadOptions.calendar
    return {"calendar": calendar} | given_flags(args, "reading")


def add_account(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add the market folder, ``--config``, and a flag for every other option and setting.

    ``without`` names those that the command lacks, or defines for itself, such as ``out``.
    """
    if "config" not in without:
        parser.add_argument("--config", type=Path, **_CONFIG)
    if FOLDER.name not in without:
        # With nargs="?", argparse would refuse a folder that follows a flag.
        parser.add_argument("folder", type=Path, help=FOLDER.help).required = False
    add_flags(parser, "account", (o for name, o in ACCOUNT.items() if name not in without))
    add_constraints(parser)
    add_reading(parser)
    add_settings(parser, without)
    parser.set_defaults(usage_error=parser.error)


def add_saved_account(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that reads a saved account, and makes no orders."""
    parser.add_argument("--config", type=Path, required=True, **_CONFIG)
    add_verbose(parser)
    add_account(parser, without=("config", *tagged(ACCOUNT, Tag.OUTPUT)))


def add_verbose(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--verbose", action="store_true", help="show every note, and each file read"
    )


def given_account(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags of ``add_account`` that were typed, as ``resolve_scope`` takes them."""
    values, folder = given_flags(args, "account"), getattr(args, "folder", None)
    needs_folder = hasattr(args, "folder") and getattr(args, "config", None) is None
    for name, value in values.items():
        if isinstance(value, _WordGroups):
            groups = [list(words) for words in value]
            # In ``--force FOLDER`` the flag takes the folder as its word, so it is taken back.
            if needs_folder and folder is None and any(groups):
                last = max(filter(None, groups), key=lambda words: Path(words[-1]).is_dir())
                folder = Path(last.pop())
            values[name] = not all(groups) or ",".join(word for words in groups for word in words)
    if needs_folder and folder is None:
        args.usage_error("the following arguments are required: folder, or --config")
    if folder is not None:
        values[FOLDER.name] = folder
    return (
        values
        | given_flags(args, "constraints")
        | given_flags(args, "reading")
        | given_flags(args, "settings")
    )


def date(text: str) -> datetime.date:
    """Parse an ISO date."""
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a date as YYYY-MM-DD, got {text!r}") from None


def plain_number(text: str, example: float = 80_000) -> float:
    """Parse a number. Commas are refused, since 80,000 is eighty in much of the world."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise argparse.ArgumentTypeError(f"expected a plain amount such as {example}, got {text!r}")
    return number


def capital(text: str) -> float:
    """Parse an amount above zero."""
    amount = plain_number(text)
    if amount <= 0:
        raise argparse.ArgumentTypeError(f"expected an amount above 0, got {text!r}")
    return amount


class _LastList(argparse.Action):
    """Keeps a flag's last list, as earlier releases did, and says that it replaces the others."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        if (earlier := getattr(args, self.dest)) and earlier != text:
            warning = f"only the last {flag} counts, and not {earlier}. Join them with commas."
            print(f"warning: {printable(warning)}", file=sys.stderr)
        setattr(args, self.dest, text)


class _JoinLists(argparse.Action):
    """Joins the lists of every use of a flag."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        setattr(args, self.dest, ",".join(filter(None, [getattr(args, self.dest), text])))


class _WordGroups(tuple[list[str], ...]):
    """The words after each use of a flag."""


class _AddWords(argparse.Action):
    """Keeps the words after each use of a flag."""

    def __call__(self, parser: Any, args: Any, words: Any, flag: str | None = None) -> None:
        earlier = getattr(args, self.dest)
        groups = earlier if isinstance(earlier, _WordGroups) else ()
        setattr(args, self.dest, _WordGroups([*groups, words]))


class _Amounts(argparse.Action):
    """Keeps an amount, or gathers one for each account that is named."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        name, _, number = text.rpartition("=")
        try:
            amount = plain_number(number)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        earlier = getattr(args, self.dest)
        if earlier is not None and (name in earlier if isinstance(earlier, dict) else name):
            raise argparse.ArgumentError(self, "expected one amount for each account")
        if isinstance(earlier, dict) and not name:
            raise argparse.ArgumentError(self, "expected an account's name before each amount")
        setattr(args, self.dest, {**(earlier or {}), name: amount} if name else amount)


class _NameColumns(argparse.Action):
    """Gathers the pairs of every ``--columns`` flag."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        columns = getattr(args, self.dest) or {}
        try:
            for meaning, names in parse_columns(text).items():
                columns.setdefault(meaning, []).extend(names)
        except SettingError as error:
            parser.error(f"--{error}")
        setattr(args, self.dest, columns)


def _usual(option: Option, **how: Any) -> dict[str, Any]:
    """Return the arguments of ``add_argument`` for a flag that takes a value."""
    metavar = option.metavar or (None if option.choices else option.name.upper())
    return {"metavar": metavar, "action": "append" if Tag.MANY in option.tags else "store"} | how


def _left_out(option: Option) -> Default | None:
    return None if option.default is None else Default(option.default)


def _switch(option: Option) -> dict[str, Any]:
    if option.opposite:
        return {"action": "store_const", "const": True, "default": _left_out(option)}
    return {"action": argparse.BooleanOptionalAction, "default": _left_out(option)}


def _words(option: Option) -> dict[str, Any]:
    return _usual(option, action=_JoinLists if Tag.MANY in option.tags else _LastList)


# The arguments of ``add_argument`` for each kind of option, where they are not the usual ones.
_HOW: dict[Kind, Callable[[Option], dict[str, Any]]] = {
    Kind.TEXT: lambda o: _usual(o, choices=o.choices or None, default=_left_out(o)),
    Kind.NUMBER: lambda o: _usual(o, type=partial(plain_number, example=o.example)),
    Kind.AMOUNT: partial(_usual, action=_Amounts, metavar="[NAME=]AMOUNT"),
    Kind.SWITCH: _switch,
    Kind.NAMES: _words,
    Kind.TICKERS: _words,
    Kind.COSTS: partial(_usual, action=_JoinLists),
    Kind.COLUMNS: partial(_usual, action=_NameColumns),
    Kind.STOPS: lambda o: _usual(o, action=_AddWords, nargs="*", default=_left_out(o)),
}
