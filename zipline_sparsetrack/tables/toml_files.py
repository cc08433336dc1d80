"""Loading a user's TOML file, in whichever encoding it was saved, and within limits."""

import re
import tomllib
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables import unpacking

_MAX_BYTES = 10**6  # these files are a few pages of text
_MAX_DEPTH = 20  # of keys and lists within each other; our own settings need five
_MAX_KEY = 1000  # characters, which is more than any column's name or phrase has
_MAX_DIGITS = 20  # of a whole number, as TOML itself promises only 64 bits
_MAX_SHOWN = 40  # characters of a key in a message
# The parser's time and memory grow with the square of a key's dots, so they are counted first.
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{_MAX_DEPTH}}}")
_TOO_DEEP = f"over {_MAX_DEPTH} levels of keys or lists"
_TOO_LARGE = f"a number of over {_MAX_DIGITS} digits"


def read_toml(path: Path, expected: str) -> dict[str, Any]:
    """Return a file's keys. ``expected`` says what it should hold, as in "a layout"."""
    try:
        return parse_toml(toml_text(path))
    except tomllib.TOMLDecodeError as error:
        raise SettingError(f"{path}: expected {expected} in TOML ({error}). Correct it.") from None
    except OverflowError as error:
        raise SettingError(f"{path}: expected {expected}, got {error}. Correct it.") from None


def toml_text(path: Path) -> str:
    """Return a file's text."""
    return unpacking.to_utf8(unpacking.load(path, _MAX_BYTES), path, None, FindingLog()).decode()


def parse_toml(text: str) -> dict[str, Any]:
    """Return the keys. This raises TOMLDecodeError, or OverflowError past one of the limits."""
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise OverflowError(f"{_TOO_DEEP} in line {line}")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except (RecursionError, ValueError) as error:  # Python refuses thousands of digits itself
        raise OverflowError(_TOO_LARGE if isinstance(error, ValueError) else _TOO_DEEP) from None
    _check_limits(document, "", 0)
    return document


def _check_limits(value: Any, key: str, depth: int) -> None:
    if len(key) > _MAX_KEY:
        raise OverflowError(f"a key of over {_MAX_KEY:,} characters, {key[:_MAX_SHOWN]}...")
    if depth > _MAX_DEPTH or (isinstance(value, int) and abs(value) >= 10**_MAX_DIGITS):
        problem = _TOO_DEEP if depth > _MAX_DEPTH else _TOO_LARGE
        raise OverflowError(f"{problem} for {key[:_MAX_SHOWN]}")
    for name, each in value.items() if isinstance(value, dict) else ():
        _check_limits(each, name, depth + 1)
    for each in value if isinstance(value, list) else ():
        _check_limits(each, key, depth + 1)
