"""Write account.toml, which saves an account's options, or household.toml, which joins accounts."""

import argparse
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from zipline_sparsetrack.account.options import ACCOUNT_FILE, FOLDER, HOUSEHOLD_FILE, OPTIONS
from zipline_sparsetrack.cli.flags import add_account, given_account
from zipline_sparsetrack.cli.printing import printable
from zipline_sparsetrack.errors import SettingError, warn

_DEFAULT_PATH = Path(ACCOUNT_FILE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "path",
        type=Path,
        nargs="?",
        default=_DEFAULT_PATH,
        help=f"the file to write, or a folder for it (default: {ACCOUNT_FILE} or {HOUSEHOLD_FILE})",
    )
    parser.add_argument(
        "--accounts",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="write a household's file, which lists these accounts' files or folders",
    )
    parser.add_argument("--market", type=Path, metavar="FOLDER", help=FOLDER.help)
    add_account(parser, without=("folder", "config"))


def run(args: argparse.Namespace) -> None:
    """Write the file, and say what to do next."""
    from zipline_sparsetrack._base.files import write_whole
    from zipline_sparsetrack.account.config.writer import config_text

    given = given_account(args) | ({"folder": args.market} if args.market else {})
    given_path = Path() if args.path is _DEFAULT_PATH else args.path.expanduser()
    path = _new_file(given_path, HOUSEHOLD_FILE if args.accounts else ACCOUNT_FILE)
    accounts = [_account_file(each.expanduser()) for each in args.accounts or ()]
    if path.name == HOUSEHOLD_FILE and not accounts:
        warn(f"{path} is one account's file. For a household's, delete it and give --accounts.")
    text = config_text(given, path.parent.resolve(), accounts)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, text.encode())
    for flag in (OPTIONS[name].flag for name in given if OPTIONS[name].one_off):
        warn(f"{flag} is not saved, since it would apply to every run. Give it to rebalance.")
    if args.market and not args.market.expanduser().is_dir():
        warn(f"There is no folder {args.market} yet. `sparsetrack download` makes one.")
    print(printable(f"Wrote {path}. Next:"))
    for number, step in enumerate(_next_steps(path, given, bool(accounts)), 1):
        print(printable(f"{number}. {step}"))


def _account_file(path: Path) -> Path:
    path = path / ACCOUNT_FILE if path.is_dir() else path
    if not path.is_file():
        raise SettingError(
            f"--accounts: there is no {path}. Make it first, with `sparsetrack init`."
        )
    return path


def _new_file(path: Path, usual_name: str) -> Path:
    from zipline_sparsetrack.market.parts import market_parts

    if path.is_dir() and {"prices", "index"} & set(market_parts(path).values()) and path != Path():
        raise SettingError(f"{path} is a market folder. Give it as --market {path}.")
    if path.is_dir() or not (path.suffix or path.exists()):
        path /= usual_name
    if path.suffix.lower() != ".toml":
        raise SettingError(
            f"{path}: expected a name that ends in .toml, or a folder. If the shell has expanded a "
            'pattern, put it in quotes: --positions "exports/Positions*.csv".'
        )
    if path.exists() or path.is_symlink():
        raise SettingError(f"{path} exists, and is never overwritten. Edit it, or name another.")
    return path


def _next_steps(path: Path, given: Mapping[str, Any], is_household: bool) -> list[str]:
    run = f"Run: sparsetrack rebalance --config {shlex.quote(str(path))}"
    if is_household:
        return [
            "In the file of an account that pays no tax, set taxable = false.",
            "In that of one which gets no orders, such as a 401(k), set traded = false.",
            f"{run} --dry-run",
        ]
    steps = []
    if "folder" not in given:
        steps.append("In it, set market to a folder of prices. `sparsetrack download` makes one.")
    if "positions" not in given:
        steps.append("Set positions to your broker's export. A new account needs only --cash.")
    elif not any("*" in each or Path(each).is_dir() for each in given["positions"]):
        steps.append("If each export has a new name, put a * in positions to take the newest.")
    if "tax_short" not in given and given.get("taxable") is not False:
        steps.append("For a taxable account, set tax_short and tax_long, and add its trades.")
    cash = given.get("cash")
    return [*steps, f"{run} --cash {cash:.15g}" if isinstance(cash, float) else run]
