"""The flags that describe a real account, for each command that opens one."""

import argparse
from collections.abc import Collection
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.options import ACCOUNT, Default, Option
from zipline_sparsetrack.cli.flags import add_flag, money
from zipline_sparsetrack.cli.options import (
    add_constraints,
    add_settings,
    given_constraints,
    given_settings,
)
from zipline_sparsetrack.cli.reading_flags import add_reading, reading_options


class _AddWords(argparse.Action):
    """Keeps the words after each use of a flag."""

    def __call__(self, parser: Any, args: Any, words: Any, flag: str | None = None) -> None:
        earlier = getattr(args, self.dest)
        setattr(args, self.dest, [*(earlier if isinstance(earlier, list) else ()), words])


def add_account(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add the market folder, ``--config``, and a flag for every other option and setting.

    ``without`` names those that the command lacks, or defines for itself, such as ``out``.
    """
    if "config" not in without:
        parser.add_argument(
            "--config",
            type=Path,
            metavar="account.toml",
            help="the account's saved options, from `sparsetrack init`; a flag overrides them",
        )
    options = [option for option in ACCOUNT if option.name not in without]
    for option in options:
        _add_option(parser, option)
    add_constraints(parser)
    add_reading(parser)
    add_settings(parser, without)
    parser.set_defaults(
        usage_error=parser.error,
        account_options=[option.name for option in options],
    )


def given_account(args: argparse.Namespace, needs_folder: bool = True) -> dict[str, Any]:
    """Return the flags of ``add_account`` that were typed, as ``resolve_options`` takes them."""
    flags = {name: getattr(args, name) for name in args.account_options} | given_constraints(args)
    given = {name: v for name, v in flags.items() if v is not None and not isinstance(v, Default)}
    needs_folder &= "folder" in flags and getattr(args, "config", None) is None
    if groups := [list(words) for words in given.get("force") or ()]:
        # In ``--force FOLDER`` the flag takes the folder as its word, so it is taken back.
        with_words = [words for words in groups if words]
        if needs_folder and "folder" not in given and with_words:
            last = max(with_words, key=lambda words: Path(words[-1]).is_dir())
            given["folder"] = Path(last.pop())
        given["force"] = not all(groups) or ",".join(word for words in groups for word in words)
    if needs_folder and "folder" not in given:
        args.usage_error("the following arguments are required: folder, or --config")
    if "keep" in given:
        given["keep"] = ",".join(given["keep"])
    return given | reading_options(args) | given_settings(args)


def _add_option(parser: argparse.ArgumentParser, option: Option) -> None:
    left_out = Default(option.default)
    if option.name == "folder":
        # With nargs="?", argparse would refuse a folder that follows a flag.
        parser.add_argument("folder", type=Path, help=option.help).required = False
    elif option.name == "force":
        add_flag(
            parser, option, action=_AddWords, nargs="*", default=left_out, metavar=option.metavar
        )
        parser.add_argument(
            "--no-force",
            dest="force",
            action="store_false",
            default=left_out,
            help="keep every check, whatever the account's file says",
        )
    elif option.kind == "switch":
        add_flag(parser, option, action=argparse.BooleanOptionalAction, default=left_out)
    elif option.choices:
        add_flag(parser, option, default=left_out)
    elif option.kind == "number":
        add_flag(parser, option, type=money if option.name == "cash" else float)
    else:
        add_flag(parser, option)
