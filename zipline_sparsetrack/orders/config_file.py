"""Reading ``account.toml``: its keys are checked, and its paths are joined to its folder."""

from pathlib import Path
from typing import Any

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.option_table import (
    OPTIONS,
    SETTINGS,
    TICKER_LISTS,
    ticker_list,
)
from zipline_sparsetrack.symbols import suggest
from zipline_sparsetrack.tables.toml_files import read_toml
from zipline_sparsetrack.tables.unpacking import is_table
from zipline_sparsetrack.trading.constraint_file import CONSTRAINT_TABLES, parse_constraints

CONFIG_VERSION = 1
_BY_KEY = {option.key: option for option in OPTIONS.values()}
_KEYS = (*_BY_KEY, *SETTINGS, "version")


def config_path(config: Any) -> Path:
    """Return the full path of an account's file, so that no path depends on where a run starts."""
    path = Path(config).expanduser()
    return path.parent.resolve() / path.name


def read_config(path: Path) -> dict[str, Any]:
    """Return the file's options by the keywords of ``rebalance()``."""
    document = read_toml(path, "an account's options")
    values = {}
    for key, value in document.items():
        if key in CONSTRAINT_TABLES or key == "version":
            continue
        if key not in _KEYS:
            raise SettingError(f"{path}: unknown key {key}.{suggest(key, _KEYS)}")
        option = _BY_KEY.get(key)
        if key in TICKER_LISTS:
            words = ticker_list(value, key)
            value = [str(path.parent / w) if is_table(Path(w)) else w for w in words]
        elif option and option.kind == "path":
            each = value if isinstance(value, list) else [value]
            paths = [path.parent / Path(text).expanduser() for text in each]
            value = paths if option.many else paths[0]
        values[option.name if option else key] = value
    if tables := parse_constraints(document, str(path)):
        values["constraints"] = [*filter(None, [values.get("constraints")]), *tables]
    return values
