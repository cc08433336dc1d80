"""Show tracking error against the number of stocks, or against the tax of a transition."""

import argparse
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from zipline_sparsetrack.account.options import ACCOUNT
from zipline_sparsetrack.cli.flags import add_account, capital, given_account
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.methods import BUILT_IN
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.settings import TAX_SETTINGS, Settings

_SIZES = (5, 10, 20, 30, 40, 60, 80, 100)
# These describe an account's holdings and orders, so they mean nothing for a plain amount.
_OF_HOLDINGS = ACCOUNT.keys() - {"currency", "refresh"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("--capital", type=capital, help="an amount, in place of --positions")
    parser.add_argument(
        "--k",
        help=f"values of K to try (default: {','.join(map(str, _SIZES))}); with --positions and "
        "tax rates, the one K",
        metavar="K,K",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("sparsetrack-frontier"),
        help="folder for frontier.csv and frontier.png (default: sparsetrack-frontier)",
    )
    add_account(
        parser,
        without=("k", "certify", "out", "format", "report", "dry_run", "cash_only", "traded"),
    )


def run(args: argparse.Namespace) -> None:
    """Print the table, and write it with its chart."""
    given = given_account(args)
    sizes = sorted({Settings(k=k).k for k in args.k.split(",")}) if args.k else []
    _check_flags(args, given)
    if args.config is None:
        # The helper process takes long to load torch, so it starts before anything is imported.
        start_helper_process(BUILT_IN.get(given.get("method", Settings.method)))
    from zipline_sparsetrack.account.config.household import Scope, resolve_scope
    from zipline_sparsetrack.account.history.store import is_in_history
    from zipline_sparsetrack.account.opening import open_accounts, own_options
    from zipline_sparsetrack.account.outputs import input_paths
    from zipline_sparsetrack.account.preparing import prepare_account
    from zipline_sparsetrack.cli.frontier_screen import FILES, show_sizes, show_transition
    from zipline_sparsetrack.cli.printing import print_alerts
    from zipline_sparsetrack.market.parts import refuse_overwrite
    from zipline_sparsetrack.orders.currency import check_unit

    if args.capital is not None:
        # The file's patterns need not match any export, since none is read.
        given |= {"positions": None, "trades": None}
    scope = resolve_scope(args.config, given)
    if scope.is_household:
        raise SettingError(f"{args.config}: frontier takes one account's file, not a household's.")
    options, *others = scope.accounts
    options = own_options(scope) if others and args.capital is None else options
    of_rebalance = [options.path("out"), options.path("report")]
    refuse_overwrite([args.out / name for name in FILES], [*input_paths(scope), *of_rebalance])
    if options.config and is_in_history(args.out, options.config):
        raise SettingError(f"--out {args.out} is in the account's history. Name another folder.")
    values = dict(options.values)
    is_taxed = any(values.get(name) is not None for name in ("tax_short", "tax_long"))
    is_transition = args.capital is None and is_taxed and values.get("positions") is not None
    if is_transition and sizes[1:]:
        raise SettingError(f"k: expected one value for a transition, got {args.k}. Pick one.")
    if sizes or not is_transition:
        values["k"] = max(sizes or _SIZES)
    if not is_transition:
        values = _without_taxes(values, given)
    if args.capital is not None:
        values = {name: value for name, value in values.items() if name not in _OF_HOLDINGS}
        values["cash"] = args.capital
    # The replay against K follows the schedule with any method, so it is set after the account is
    # opened, which would warn that some methods ignore it.
    schedule = Settings(schedule=values.get("schedule", Settings.schedule)).schedule
    if not is_transition:
        values.pop("schedule", None)
    options = replace(options, values=values | {"certify": False, "cash_only": False})
    scope = replace(scope, accounts=(options, *others)) if is_transition else Scope((options,))
    options, request, view = open_accounts(scope)[0]
    request = replace(request, settings=replace(request.settings, schedule=schedule))
    if args.capital is not None:
        show_sizes(view, request.settings, args.capital, sizes, _SIZES, args.out)
        found = (*view.findings, *check_unit(view.last_closes, view.currency))
        # No order is made here, so nothing is stopped.
        print_alerts([f if f.level == "note" else replace(f, level="warning") for f in found])
        return
    prepared, _ = prepare_account(request, view, options)
    if is_transition:
        show_transition(options, request, view, prepared.account, args.out)
    else:
        show_sizes(view, request.settings, prepared.account.value, sizes, _SIZES, args.out)
        print(
            "note: Each K is bought from cash of the account's value, with nothing kept and in "
            "whole shares. For the tax of changing the holdings, give their lots and tax rates."
        )
    # A frontier against K changes the settings itself, so it does not compare them with the last.
    print_alerts([f for f in prepared.findings if is_transition or f.kind != "settings"])


def _check_flags(args: argparse.Namespace, given: Mapping[str, Any]) -> None:
    """Check that the flags give an amount or an account, and not both."""
    if args.capital is None and args.config is None and not {"positions", "cash"} & given.keys():
        args.usage_error("the following arguments are required: --capital, --positions or --config")
    if args.capital is not None and (extra := sorted(_OF_HOLDINGS & given.keys())):
        flag = ACCOUNT[extra[0]].flag
        raise SettingError(f"--capital starts from cash, so it cannot go with {flag}. Drop one.")


def _without_taxes(values: Mapping[str, Any], typed: Collection[str]) -> dict[str, Any]:
    """Drop the tax options. A file has them for other commands, so only flags are warned of."""
    settings = Settings.parse({name: values[name] for name in TAX_SETTINGS if name in values})
    names = [name for name in TAX_SETTINGS if name in typed]
    settings.warn_ignored(names, "frontier starts from cash, and does not count tax")
    return {name: value for name, value in values.items() if name not in (*TAX_SETTINGS, "trades")}
