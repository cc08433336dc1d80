"""What users can see of the package and of its files, as plain values that two versions share."""

import argparse
import dataclasses
import datetime
import hashlib
import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd

from tools.public import pinned


def public_names():
    """Return ``module:name`` -> where it is defined, its arguments and its attributes."""
    return {name: describe(resolve_name(name)) for name in pinned()}


def describe(thing):
    if not callable(thing):
        return {"value": thing}
    facts = {"home": thing.__module__, "calls": {}, "attributes": [], "bases": []}
    if inspect.isfunction(thing):
        facts["calls"][""] = _arguments(thing)
        return facts
    own = vars(thing)
    facts["calls"] = {
        name: _arguments(getattr(thing, name))
        for name in own
        if (name[0] != "_" or name in ("__init__", "__new__"))
        and inspect.isroutine(getattr(thing, name))
        and not inspect.isdatadescriptor(own[name])
        and callable(getattr(thing, name))
    }
    names = {*own, *own.get("__annotations__", ())}
    facts["attributes"] = sorted(name for name in names if name[0] != "_")
    facts["bases"] = [base.__name__ for base in thing.__bases__]
    return facts


def _arguments(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def flags():
    """Return command -> flag -> what it takes."""
    from zipline_sparsetrack.cli import build_parser

    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: {
                "takes_value": action.nargs != 0,
                "needs_value": action.nargs not in (0, "?", "*"),
                "required": action.required,
                "default": str(action.default),
                "choices": list(action.choices or ()),
            }
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, parser in commands.choices.items()
    }


def columns(folder):
    """Return each CSV file's columns and each JSON file's keys, by the file's name."""
    found = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.suffix == ".csv":
            found[name] = path.read_text().splitlines()[0].split(",")
        elif path.suffix == ".json":
            found[name] = list(json.loads(path.read_text()))
    return found


def plain(value):
    """Return tables, arrays and dataclasses as what JSON holds."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_dict()
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, Path):
        return value.name
    if isinstance(value, datetime.date):
        return str(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if value != value else value  # NaN would equal nothing


def public_values(result):
    """Return what a user reads in the result of a public function."""
    if type(result).__name__ == "Ledger":
        return plain({"realized": result.realized, "lots": result.lots})
    if type(result).__name__ == "AccountStatus":
        return plain(vars(result) | {"orders": public_values(result.orders)})
    if type(result).__name__ == "HouseholdOrders":
        accounts = {name: public_values(each) for name, each in result.accounts.items()}
        return plain(vars(result) | {"accounts": accounts})
    if type(result).__name__ != "OrderList":
        return plain(result)
    names = {*vars(result), "portfolio", "warnings", "notes"} - {"account", "decision"}
    accounts = {"before": result.account, "after": result.decision.account}
    return plain(
        {name: getattr(result, name) for name in sorted(names)}
        | {
            name: {part: getattr(account, part) for part in ("shares", "cash", "value", "keep")}
            for name, account in accounts.items()
        }
    )


def saved_account(config):
    """Return an account file's options and the runs in its history."""
    from zipline_sparsetrack.account.config.reader import read_config
    from zipline_sparsetrack.account.history.store import read_runs

    runs, findings = read_runs(config)
    return plain({"options": read_config(config), "runs": runs, "findings": findings})


def household(config):
    """Return the same for a household's file, and for each account in a folder beside it."""
    files = [config, *sorted(config.parent.glob("*/account.toml"))]
    return {file.parent.name: saved_account(file) for file in files}


def bundle_contents(bundle):
    """Return all that an opened bundle holds, with its bars as digests."""
    data, days = bundle.data, bundle.sessions
    assets = data.asset_finder.retrieve_all(data.asset_finder.sids)
    fields = ["open", "high", "low", "close", "volume"]
    arrays = data.equity_daily_bar_reader.load_raw_arrays(
        fields, days[0], days[-1], [asset.sid for asset in assets]
    )
    events = data.adjustment_reader.unpack_db_to_component_dfs()
    return plain(
        {
            "calendar": bundle.calendar_name,
            "assets": [f"{a.symbol} {a.start_date:%F} {a.end_date:%F}" for a in assets],
            "bars": {
                field: hashlib.sha256(np.nan_to_num(array).astype("<f8").tobytes()).hexdigest()
                for field, array in zip(fields, arrays, strict=True)
            },
            "events": {name: events[name] for name in ("splits", "dividend_payouts")},
            "side": bundle.side,
        }
    )
