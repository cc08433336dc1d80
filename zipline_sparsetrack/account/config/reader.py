"""Reading ``account.toml``: its keys are checked, and its paths are joined to its folder."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.options import Kind, Option, Tag, is_number, parse_columns
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack._base.user_code import names_code
from zipline_sparsetrack.account.config.syntax import BACKSLASH_ADVICE, load_document, readable_keys
from zipline_sparsetrack.account.options import ACCOUNT_FILE, OPTIONS
from zipline_sparsetrack.costs import FIELDS
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables.columns import MEANINGS, parse_user_columns
from zipline_sparsetrack.tables.unpacking import is_table
from zipline_sparsetrack.trading.constraint_file import CONSTRAINT_TABLES, parse_constraints

CONFIG_VERSION = 1
ACCOUNTS_KEY = "accounts"  # a file that has it is a household's

_BY_KEY = {option.key: option for option in OPTIONS.values()}
_KEYS = (*_BY_KEY, "version", ACCOUNTS_KEY)
_TRADES_KEYS = ("file", "name", "account", "sheltered")
# The keys of each table, for the kinds of option that may be one, and for the constraints.
_KEYS_OF_KIND = {Kind.TRADES: _TRADES_KEYS, Kind.COLUMNS: tuple(MEANINGS), Kind.COSTS: FIELDS}
_TABLE_KEYS = {
    **{key: _KEYS_OF_KIND[o.kind] for key, o in _BY_KEY.items() if o.kind in _KEYS_OF_KIND},
    **{key: tuple(each.name for each in fields(cls)) for key, cls in CONSTRAINT_TABLES.items()},
}


@dataclass(frozen=True)
class TradeFiles:
    """One entry of ``trades``: a file, a folder or a pattern, and what is said of its account."""

    pattern: Path
    name: str = ""
    sheltered: bool | None = None


def config_path(config: Any) -> Path:
    """Return the full path of an account's file, so that no path depends on where a run starts."""
    if not isinstance(config, str | os.PathLike):
        raise SettingError(f"config: expected the path of an account's file, got {config!r}.")
    path = Path(config).expanduser()
    return path.parent.resolve() / path.name


def read_config(path: Path) -> dict[str, Any]:
    """Return the file's options by the keywords of ``rebalance()``, with patterns as they are.

    ``trades`` is a list of ``TradeFiles``, and ``sheltered`` is still the file's own words.
    """
    document, values = load_document(path), {}
    try:
        _check_version(document.get("version", CONFIG_VERSION))
        _check_keys(document)
        for key, value in document.items():
            if option := _BY_KEY.get(key):
                values[option.name] = _READERS[option.kind](option, value, path.parent)
        if ACCOUNTS_KEY in document:
            values[ACCOUNTS_KEY] = _accounts(document[ACCOUNTS_KEY], path.parent)
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None
    if tables := parse_constraints(document, str(path)):
        values["constraints"] = [*filter(None, [values.get("constraints")]), *tables]
    return values


def readable_paths(config: Any) -> dict[str, Any]:
    """Return ``out``, ``report`` and ``accounts``, as far as a file that was refused shows them."""
    outputs = {}
    with suppress(SettingError):
        path = config_path(config)
        for key, value in readable_keys(path).items():
            option = _BY_KEY.get(key)
            if option and option.kind is Kind.PATH and Tag.OUTPUT in option.tags:
                outputs[option.name] = _paths(option, value, path.parent)
            elif key == ACCOUNTS_KEY:
                outputs[key] = _accounts(value, path.parent)
    return outputs


def joined(folder: Path, text: str) -> Path:
    """Return a path of the file in full. A backslash parts folders on every system."""
    path = Path(text.replace("\\", "/"))
    with suppress(RuntimeError):  # The name begins with ~, but is nobody's home.
        path = path.expanduser()
    return folder / path


def relative(path: str | Path, folder: Path) -> str:
    """Return a path from ``folder``, or in full if the two share no folder but the root."""
    full = Path(path).expanduser()
    full = full.parent.resolve() / full.name
    if full.parts[:2] != folder.parts[:2]:
        return full.as_posix()
    text = Path(os.path.relpath(full, folder)).as_posix()
    return f"./{text}" if text.startswith("~") else text


def names_a_file(word: str, folder: Path) -> bool:
    """Tell a file from a ticker such as BRK/B, which stays one even if a file has its name."""
    path = joined(folder, word)
    return is_table(path) or (word != word.upper() and path.is_file())


def refuse_code(option: Option, value: Any) -> None:
    """Refuse code in an account's file, so that opening someone else's file can never run any."""
    if option.kind is Kind.CODE and names_code(value):
        raise SettingError(
            f"{option.key}: a file of settings may not name code, as {value!r} does. Give "
            f"{option.flag} on each run instead."
        )


def _accounts(value: Any, folder: Path) -> list[Path]:
    """Return the files of a household's accounts. A folder stands for the usual file in it."""
    if value == []:
        raise SettingError(f'accounts: expected their files, as in ["joint/{ACCOUNT_FILE}"].')
    paths = (joined(folder, text) for text in _texts(ACCOUNTS_KEY, value, many=True))
    return [config_path(path / ACCOUNT_FILE if path.is_dir() else path) for path in paths]


def _check_version(version: Any) -> None:
    if type(version) is not int or version < 1:
        raise SettingError(f"version: expected {CONFIG_VERSION}, got {version!r}.")
    if version > CONFIG_VERSION:
        raise SettingError(
            f"this file is of version {version}, and only {CONFIG_VERSION} can be read. "
            "Upgrade this package."
        )


def _check_keys(document: Mapping[str, Any]) -> None:
    for key, value in document.items():
        if key not in _KEYS and key not in CONSTRAINT_TABLES:
            meant = OPTIONS[key].key if key in OPTIONS else key
            near = suggest(meant, (*_KEYS, *CONSTRAINT_TABLES))
            remedy = near or " The keys are the flags of `sparsetrack rebalance --help`."
            raise SettingError(f"unknown key {key}.{remedy}")
        for table in value if isinstance(value, list) else [value]:
            if key in _TABLE_KEYS and isinstance(table, dict):
                _refuse_misplaced(table, key, isinstance(value, list))


def _refuse_misplaced(table: Mapping[str, Any], name: str, in_list: bool) -> None:
    """Refuse a key of the whole file that TOML put in a table, since it was typed below it."""
    heading = f"[[{name}]]" if in_list else f"[{name}]"
    for key, value in table.items():
        # An entry of a list has one value for a key that it shares with the file.
        if key in _KEYS and (key not in _TABLE_KEYS[name] or (in_list and isinstance(value, list))):
            raise SettingError(
                f"{key} is below {heading}, which makes it a part of that table. Move it up, "
                "above the first heading in brackets."
            )


def _text(option: Option, value: Any, _: Path) -> Any:
    texts = _texts(option.key, value, Tag.MANY in option.tags)
    return option.check(texts if Tag.MANY in option.tags else value)


def _account_names(option: Option, value: Any, folder: Path) -> Any:
    if isinstance(value, bool):
        raise SettingError(
            f"{option.key}: expected names of accounts, or their files. Of this account itself, "
            f"write taxable = {str(not value).lower()}."
        )
    return _text(option, value, folder)


def _word(option: Option, value: Any, folder: Path) -> Any:
    refuse_code(option, value)
    return _text(option, value, folder)


def _number(option: Option, value: Any, _: Path) -> Any:
    if isinstance(value, list | dict):
        raise SettingError(f"{option.key}: expected one value, got {value!r}.")
    try:
        return option.check(value)
    except SettingError as error:
        advice = " A number takes no quotes." * isinstance(value, str)
        raise SettingError(f"{error}{advice}") from None


def _switch(option: Option, value: Any, _: Path) -> bool:
    with suppress(SettingError):
        return option.check(value)
    raise SettingError(f"{option.key}: expected true or false, with no quotes, got {value!r}.")


def _names(option: Option, value: Any, _: Path) -> tuple[str, ...]:
    _texts(option.key, value, many=True, numbers=True)
    return option.check(value if isinstance(value, str | list) else [value])


def _tickers(option: Option, value: Any, folder: Path) -> tuple[str, ...]:
    words = _names(option, value, folder)
    return tuple(str(joined(folder, w)) if names_a_file(w, folder) else w for w in words)


def _paths(option: Option, value: Any, folder: Path) -> Any:
    paths = [joined(folder, text) for text in _texts(option.key, value, Tag.MANY in option.tags)]
    return paths if Tag.MANY in option.tags else paths[0]


def _symbol(option: Option, value: Any, folder: Path) -> str | Path:
    word = _text(option, value, folder)
    return joined(folder, word) if names_a_file(word, folder) else word


def _trades(_: Option, value: Any, folder: Path) -> list[TradeFiles]:
    entries = value if isinstance(value, list) else [value]
    return [_trade_files(each, number, folder) for number, each in enumerate(entries, 1)]


def _columns(_: Option, value: Any, __: Path) -> Any:
    columns = parse_columns(value) if isinstance(value, str) else value
    parse_user_columns(columns)
    return columns


def _stops(option: Option, value: Any, _: Path) -> bool | list[str]:
    return value if isinstance(value, bool) else _texts(option.key, value, many=True)


_READERS: dict[Kind, Callable[[Option, Any, Path], Any]] = {
    Kind.TEXT: _text,
    Kind.NUMBER: _number,
    Kind.AMOUNT: _number,
    Kind.SWITCH: _switch,
    Kind.NAMES: _names,
    Kind.TICKERS: _tickers,
    Kind.PATH: _paths,
    Kind.SYMBOL: _symbol,
    Kind.ACCOUNTS: _account_names,
    Kind.TRADES: _trades,
    Kind.COLUMNS: _columns,
    Kind.COSTS: lambda option, value, _: option.check(value),
    Kind.CODE: _word,
    Kind.STOPS: _stops,
}


def _texts(key: str, value: Any, many: bool = False, numbers: bool = False) -> list[str]:
    """Return a text, or a list of them, as a list. Some exchanges' tickers are ``numbers``."""
    texts = value if many and isinstance(value, list) else [value]
    for text in texts:
        if numbers and (text == "" or is_number(text)):
            continue
        if not (isinstance(text, str) and text.strip()):
            expected = 'text in "quotes"' + ", or a list of such" * many
            raise SettingError(f"{key}: expected {expected}, got {value!r}.")
        if any(char < " " for char in text):
            raise SettingError(f"{key}: {text!r} has a control character. {BACKSLASH_ADVICE}")
    return texts


def _trade_files(entry: Any, number: int, folder: Path) -> TradeFiles:
    if not isinstance(entry, dict):
        (text,) = _texts("trades", entry)
        name, _, file = text.partition("=")
        if file and not joined(folder, text).exists():
            return TradeFiles(joined(folder, file.strip()), name.strip())
        return TradeFiles(joined(folder, text))
    where = f"[[trades]] {number}"
    for key in entry:
        if key not in _TRADES_KEYS:
            near = suggest(key, _TRADES_KEYS) or suggest(key, _KEYS)
            raise SettingError(
                f"{where}: unknown key {key}.{near} The table's keys are file, name and sheltered, "
                "and any other goes above the first heading in brackets."
            )
    if "file" not in entry:
        raise SettingError(f'{where}: expected a file, as in file = "History*.csv", got none.')
    names = [
        _texts(f"{where}, {key}", entry[key])[0] for key in ("name", "account") if key in entry
    ]
    if len(names) > 1:
        raise SettingError(
            f"{where}: name and account both name this table's account. If account is the one to "
            "trade, move it up, above the first heading in brackets."
        )
    if not isinstance(sheltered := entry.get("sheltered"), bool | None):
        raise SettingError(f"{where}, sheltered: expected true or false, got {sheltered!r}.")
    (file,) = _texts(f"{where}, file", entry["file"])
    return TradeFiles(joined(folder, file), "".join(names).strip(), sheltered)
