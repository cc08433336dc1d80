"""The settings that a run keeps, and what to say when they differ from the last run's."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.options import Kind, Option, Tag, tagged
from zipline_sparsetrack.account.config.reader import relative
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.history.masking import masked
from zipline_sparsetrack.account.history.run import Run
from zipline_sparsetrack.account.options import OPTIONS, TICKER_LISTS
from zipline_sparsetrack.broker.accounts import same_account
from zipline_sparsetrack.constraints import Constraint
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.orders.restating import CorporateActions
from zipline_sparsetrack.settings import SETTINGS
from zipline_sparsetrack.tables.unpacking import is_table

_SAFEGUARDS = (*tagged(OPTIONS, Tag.SAFEGUARD), "household")
_MAX_LISTED = 12  # settings in one line


def saved_settings(
    options: RunOptions,
    request: RebalanceRequest,
    keep: Collection[str],
    constraints: Iterable[Constraint],
) -> dict[str, Any]:
    """Return every lasting option as JSON has it. Lists are as they were read from their files."""
    values, config, household = options.values, options.config, options.household
    accounts = request.household.accounts.values() if request.household else ()
    saved = {
        option.key: _plain(values.get(name, option.default), option)
        for name, option in OPTIONS.items()
        if name not in SETTINGS and Tag.UNRECORDED not in option.tags
    }
    saved |= request.settings.as_dict() | {
        "keep": sorted(keep),
        "trades": sorted({masked(account.name) or "an unnamed account" for account in accounts}),
        "constraints": [masked(_described(each)) for each in constraints],
        "household": relative(household, config.parent) if household and config else None,
    }
    return json.loads(json.dumps(saved, default=str))


def compare_settings(last: Run, today: Run, actions: CorporateActions) -> Iterator[Finding]:
    """Name the settings that differ from the last run's, and warn of a lost safeguard."""
    old, new = dict(last.settings), today.settings
    for name in TICKER_LISTS:
        tickers = list(map(str, _items(old.get(name))))
        old[name] = actions.tickers(tickers, [last.day] * len(tickers))
    differing = [name for name in new if name in old and _differs(name, old[name], new[name])]
    if old.get("tax_short") is not None and new["tax_short"] is None:
        text = (
            f"The last run had tax rates ({_shown(old['tax_short'])} and "
            f"{_shown(old.get('tax_long'))}) and this one has none, so these orders ignore tax "
            "and wash sales."
        )
        yield Finding("warning", "settings", text, ("tax_short", "tax_long"))
        differing = [name for name in differing if name not in ("tax_short", "tax_long", "trades")]
    for name, at_risk, verb in (
        ("exclude", actions.symbols.members, "bought"),
        ("keep", today.shares, "sold"),
    ):
        still = {*new[name], *(new["keep"] if name == "exclude" else ())}
        if dropped := [s for s in old[name] if s not in still and s in at_risk]:
            text = f"Dropped from {name} since the last run, and may now be {verb}: "
            text += f"{abbreviate(dropped)}."
            yield Finding("warning", "settings", text, (name, *dropped))
            if set(old[name]) - set(dropped) == set(new[name]):
                differing.remove(name)
    lost = [name for name in differing if name in _SAFEGUARDS and _is_lost(old[name], new[name])]
    if lost:
        text = f"Dropped since the last run: {_differences(lost, old, new)}."
        yield Finding("warning", "settings", text, tuple(lost))
    if others := [name for name in differing if name not in lost]:
        text = f"Changed since the last run: {_differences(others, old, new)}."
        yield Finding("note", "settings", text, tuple(others))


def _plain(value: Any, option: Option) -> Any:
    """Return an option's value with no folder and no account number in it."""
    if isinstance(value, Mapping):
        return [f"{_plain(key, option)}={_plain(each, option)}" for key, each in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(each, option) for each in value]
    if isinstance(value, str | Path):
        is_path = option.kind in (Kind.PATH, Kind.TRADES, Kind.SYMBOL, Kind.ACCOUNTS)
        return masked(Path(value).absolute().name if is_path else str(value))
    if value is None or isinstance(value, int | float):
        is_name = option.kind in (Kind.TEXT, Kind.ACCOUNTS)
        return masked(str(value)) if is_name and value else value
    return value.item() if getattr(value, "shape", None) == () else f"a {type(value).__name__}"


def _described(limit: Constraint) -> str:
    terms = ((each.name, getattr(limit, each.name)) for each in fields(limit))
    given = (f"{name}={value}" for name, value in terms if name in ("min", "max", "relative"))
    return " ".join([str(limit.name), *(term for term in given if not term.endswith("=None"))])


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _differs(name: str, old: Any, new: Any) -> bool:
    """Tell whether the user has changed a setting. A newer export alone changes none."""
    if name == "trades":  # The files name their accounts, and a later one may name them otherwise.
        lost = [one for one in _items(old) if not any(same_account(one, n) for n in _items(new))]
        return bool(lost and _is_lost(old, new)) or bool(old) != bool(new)
    if name == "sheltered":  # A pattern matches further files as they come.
        old, new = (
            [each for each in _items(value) if not is_table(Path(str(each).partition("=")[0]))]
            for value in (old, new)
        )
    return not _same(old, new)


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, list) or isinstance(new, list):
        return sorted(map(str, _items(old))) == sorted(map(str, _items(new)))
    return old == new


def _is_lost(old: Any, new: Any) -> bool:
    return len(_items(new)) < len(_items(old))


def _differences(names: list[str], old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    texts = []
    for name in names:
        was, now = _items(old[name]), _items(new[name])
        if was and now and isinstance(old[name], list) and isinstance(new[name], list):
            parts = {
                "gained": [each for each in now if each not in was],
                "lost": [each for each in was if each not in now],
            }
            changes = (f"{verb} {_shown(items)}" for verb, items in parts.items() if items)
            texts.append(f"{name} {' and '.join(changes)}")
        else:
            texts.append(f"{name} from {_shown(old[name])} to {_shown(new[name])}")
    rest = f"; and {len(texts) - _MAX_LISTED} more" * (len(texts) > _MAX_LISTED)
    return "; ".join(texts[:_MAX_LISTED]) + rest


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return abbreviate(value) or "none"
    if isinstance(value, Mapping):
        return ",".join(f"{name}={_shown(each)}" for name, each in value.items()) or "zero"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:,.10g}" if isinstance(value, int | float) else str(value)
