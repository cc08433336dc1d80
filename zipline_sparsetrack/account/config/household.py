"""``household.toml``: which accounts a run is about, and the options of each.

An account that is run alone still belongs to its household. It takes the household's keys, and the
other accounts are read as if they were not traded.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.options import Tag, tagged
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.account.config.reader import (
    ACCOUNTS_KEY,
    config_path,
    read_config,
    readable_paths,
    relative,
)
from zipline_sparsetrack.account.config.run_options import RunOptions, override, resolve_options
from zipline_sparsetrack.account.history.store import last_household
from zipline_sparsetrack.account.options import ACCOUNT_FILE, HOUSEHOLD_FILE, OPTIONS
from zipline_sparsetrack.errors import SettingError, SparseTrackError
from zipline_sparsetrack.settings import COST_SHORTHANDS, TAX_SETTINGS
from zipline_sparsetrack.tables.options import READING

_SHARED = ("trades", "sheltered")  # these are about the whole household, and are read only once
_OF_ONE_ACCOUNT = ("positions", "account", "out", "taxable", "traded")  # no flag can mean them all
_DEFAULT_OUT = "orders.csv"


@dataclass(frozen=True)
class Scope:
    """The accounts that a run reads. If it was asked for one account, that comes first."""

    accounts: tuple[RunOptions, ...]
    shared: RunOptions | None = None  # the household file's own `trades` and `sheltered`
    is_household: bool = False  # whether the run was asked for all of them
    page: Path | None = None  # for the orders of them all

    @property
    def asked(self) -> tuple[RunOptions, ...]:
        return self.accounts if self.is_household else self.accounts[:1]

    @property
    def is_dry_run(self) -> bool:
        return any(options.get("dry_run") for options in self.asked)


@contextmanager
def errors_prefixed_with(name: str) -> Iterator[None]:
    """Begin any error of the block with an account's name, if it has one."""
    try:
        yield
    except SparseTrackError as error:
        if name:
            error.args = (f"{name}: {error}", *error.args[1:])
        raise


def resolve_scope(config: FilePath | None, given: Mapping[str, Any]) -> Scope:
    """Return the accounts of an account's or a household's file, with the options ``given``."""
    # The values are read more than once, which would leave an iterator empty.
    given = {name: list(v) if isinstance(v, Iterator) else v for name, v in given.items()}
    if config is None:
        return Scope((RunOptions(given),))
    path = config_path(config)
    if ACCOUNTS_KEY in (saved := read_config(path)):
        return _whole_household(path, saved, given)
    if (file := _household_of(path)) is None:
        return Scope((resolve_options(path, given),))
    saved = read_config(file)
    configs = _by_name(saved[ACCOUNTS_KEY], file)
    own = next(name for name, each in configs.items() if each.resolve() == path.resolve())
    accounts = [
        _account(name, configs, file, saved, given if name == own else {"traded": False})
        for name in sorted(configs, key=lambda name: name != own)
    ]
    return Scope(tuple(accounts), _shared(file, saved, {}, configs))


def resolve_for_reading(config: FilePath, given: Mapping[str, Any]) -> Scope:
    """Return the same for a command that makes no orders, and needs a saved account."""
    if unused := [name for name in tagged(OPTIONS, Tag.OUTPUT) if name in given]:
        raise SettingError(f"{unused[0]}: this makes no orders, and writes no file. Leave it out.")
    if config is None:
        raise SettingError("config: expected the account's TOML file, from `sparsetrack init`.")
    return resolve_scope(config, given)


def readable_outputs(config: Any, given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return each account's ``out`` and ``report``, as far as files that were refused show them."""
    own, file = readable_paths(config), None
    if ACCOUNTS_KEY in own:
        file = config_path(config)
    elif config is not None:
        with suppress(SparseTrackError):
            file = _household_of(config_path(config))
    if file is None:
        return [own | dict(given)]
    saved = readable_paths(file)
    outputs = {
        each.resolve(): _outputs(each, file, saved) | readable_paths(each)
        for each in saved.get(ACCOUNTS_KEY, ())
    }
    if ACCOUNTS_KEY in own:
        return [*outputs.values(), {"report": given.get("report")}]
    return [outputs.get(config_path(config).resolve(), own) | dict(given)]


def _whole_household(file: Path, saved: Mapping[str, Any], given: dict[str, Any]) -> Scope:
    configs = _by_name(saved[ACCOUNTS_KEY], file)
    for name in (name for name in _OF_ONE_ACCOUNT if given.get(name) is not None):
        raise SettingError(
            f"{OPTIONS[name].flag} is about one account, and {file.name} has several. Set {name} "
            "in that account's file."
        )
    deposits, page = _deposits(given.pop("cash", None), configs), given.pop("report", None)
    flags = {name: value for name, value in given.items() if name not in _SHARED}
    accounts = []
    for name in configs:
        cash = {"cash": deposits[name]} if name in deposits else {}
        accounts.append(_account(name, configs, file, saved, flags | cash, are_shared=True))
        if cash and not accounts[-1].get("traded"):
            raise SettingError(f"cash: {name} is not traded, so it can take no deposit. Drop it.")
    shared = _shared(file, saved, given, configs)
    return Scope(tuple(accounts), shared, True, page and Path(page).expanduser())


def _deposits(cash: Any, configs: Mapping[str, Path]) -> Mapping[str, Any]:
    if not isinstance(cash, Mapping | None):
        raise SettingError(
            "cash: no money moves between accounts, so say whose it is, as in --cash "
            f"{next(iter(configs))}=AMOUNT."
        )
    for name in (name for name in cash or () if name not in configs):
        raise SettingError(
            f"cash: no account is called {name}.{suggest(str(name), configs)} The accounts are "
            f"{', '.join(configs)}."
        )
    return cash or {}


def _account(
    name: str,
    configs: Mapping[str, Path],
    file: Path,
    household: Mapping[str, Any],
    given: Mapping[str, Any],
    are_shared: bool = False,
) -> RunOptions:
    """Return one account's options. ``are_shared`` says that ``given`` is for every account."""
    config = configs[name]
    own = read_config(config)
    if ACCOUNTS_KEY in own:
        raise SettingError(f"{file}: accounts: {config} is a household. List its accounts instead.")
    # An account that states its costs in one form takes none from the household in the other.
    stated = {*own, *given}
    skipped = {ACCOUNTS_KEY, *_SHARED, *own, *COST_SHORTHANDS * ("costs" in stated)}
    skipped |= set() if stated.isdisjoint(COST_SHORTHANDS) else {"costs"}
    defaults = {**household, **_outputs(config, file, household)}
    if name.casefold() in map(str.casefold, household.get("sheltered", ())):
        defaults["taxable"] = False
    defaults = {key: value for key, value in defaults.items() if key not in skipped}
    with errors_prefixed_with(name):
        values, findings = override(defaults | own, given, config)
    inherited = defaults.keys() - given.keys() | (given.keys() if are_shared else set())
    options = RunOptions(values, config, tuple(findings), name, file, frozenset(inherited))
    has_rates = values.get("tax_short") is not None or values.get("tax_long") is not None
    return options if has_rates else without_inherited_taxes(options)


def without_inherited_taxes(options: RunOptions) -> RunOptions:
    """Return an account's options without the tax settings that are meant for its household."""
    dropped = options.inherited.intersection(TAX_SETTINGS)
    return replace(options, values={k: v for k, v in options.values.items() if k not in dropped})


def _outputs(config: Path, file: Path, household: Mapping[str, Any]) -> dict[str, Path]:
    """Return where the household's ``out`` and ``report`` lie for one account: in its folder."""
    folders = [each.parent for each in household[ACCOUNTS_KEY]]
    outputs = {}
    for key, path in ({"out": file.parent / _DEFAULT_OUT} | dict(household)).items():
        if key in ("out", "report"):
            is_relative = path.is_relative_to(file.parent)
            path = config.parent / path.relative_to(file.parent) if is_relative else path
            is_shared = folders.count(config.parent) > 1 or not is_relative
            outputs[key] = path.with_name(f"{_name(config)}-{path.name}") if is_shared else path
    return outputs


def _shared(
    file: Path, saved: Mapping[str, Any], given: Mapping[str, Any], configs: Mapping[str, Path]
) -> RunOptions:
    keys, names = (*_SHARED, *READING), {name.casefold() for name in configs}
    saved, given = ({k: v for k, v in each.items() if k in keys} for each in (saved, given))
    if "sheltered" in saved:  # An account's own name has been applied to it already.
        words = [word for word in saved.pop("sheltered") if word.casefold() not in names]
        saved |= {"sheltered": words} if words else {}
    values, findings = override(saved, given, file)
    return RunOptions(values, file, tuple(findings))


def _name(config: Path) -> str:
    return config.parent.name if config.name == ACCOUNT_FILE else config.stem


def _by_name(configs: Sequence[Path], file: Path) -> dict[str, Path]:
    """Name each account by its file, or by its folder if the file has the usual name."""
    if twice := [path for path, count in Counter(map(Path.resolve, configs)).items() if count > 1]:
        raise SettingError(f"{file}: accounts: {twice[0]} is listed twice. List it once.")
    counts = Counter(map(_name, configs))

    def in_full(config: Path) -> str:
        path = config.parent if config.name == ACCOUNT_FILE else config.with_suffix("")
        return relative(path, file.parent)

    named = {_name(each) if counts[_name(each)] == 1 else in_full(each): each for each in configs}
    if len(named) < len(configs):
        raise SettingError(f"{file}: accounts: two of them have the same name. Rename one's file.")
    return named


def _household_of(config: Path) -> Path | None:
    """Return the household that lists an account: its last run's, or one in a folder above."""
    last = last_household(config)
    for file in filter(None, [last, *(folder / HOUSEHOLD_FILE for folder in config.parents)]):
        # A fault in the last run's file is an error. Any other may be no household's file at all.
        keys = read_config(file) if file is last and file.is_file() else readable_paths(file)
        if config.resolve() in map(Path.resolve, keys.get(ACCOUNTS_KEY, ())):
            return file
    return None
