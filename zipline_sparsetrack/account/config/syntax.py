"""Loading ``account.toml``, with advice on the mistakes that people make in TOML."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from zipline_sparsetrack.errors import SettingError, SparseTrackError
from zipline_sparsetrack.tables.toml_files import parse_toml, read_toml, toml_text

BACKSLASH_ADVICE = (
    'In "double quotes" a backslash starts an escape. Write a Windows path with forward slashes, '
    "or in 'single quotes'."
)
_MAX_SHOWN = 80  # characters of a line
_ONE_LINE = re.compile(r"\s*[\w-]+\s*=(?!.*\[[^\]]*$)")  # a key whose list does not go on below
_LONG_LIST = re.compile(r"^[ \t]*accounts[ \t]*=[ \t]*\[[^\[\]]*\]", re.MULTILINE)
_ADVICE = (
    (r'^[^#]*"[^"]*\\', BACKSLASH_ADVICE),
    (r"^[^#]*[\u201c\u201d\u201e\u2018\u2019]", 'Use plain "quotes", not curly ones.'),
    (r"=\s*-?[\d.]+\s*%", "Write a percentage as a fraction: 35% is 0.35."),
    (r"=\s*-?[$.\d]", "Write a number plainly, as 12000 or 0.35."),
    (r"(?i)=\s*(true|false|yes|no)\s*(#|$)", "Write true or false, in lower case."),
    (r"", 'Text goes in "quotes", and a list in brackets, as ["ABC", "XYZ"].'),
)


def load_document(path: Path) -> dict[str, Any]:
    """Return the file's keys, unchecked."""
    if not path.is_file():
        raise SettingError(
            f"{path}: expected an account's file, got {'a folder' if path.is_dir() else 'none'}. "
            "Check the path, or make one with `sparsetrack init`."
        )
    try:
        return read_toml(path, "an account's options")
    except SettingError:
        _explain(path)
        raise


def readable_keys(path: Path) -> dict[str, Any]:
    """Return the keys that can be read, if need be line by line, of a file that may be absent."""
    keys: dict[str, Any] = {}
    with suppress(SparseTrackError, OSError):
        if whole := _parsed(text := toml_text(path)):
            return whole
        for line in reversed([*_LONG_LIST.findall(text), *text.splitlines()]):
            keys |= _parsed(line) or {}
    return keys


def _explain(path: Path) -> None:
    """Raise an error for the first line that is wrong in a known way."""
    seen: dict[str, int] = {}
    for number, line in enumerate(toml_text(path).splitlines(), 1):
        if line.lstrip().startswith("["):
            seen.clear()
        parsed, advice = _parsed(line), ""
        if parsed is None and (_ONE_LINE.match(line) or re.search(_ADVICE[0][0], line)):
            advice = next(text for pattern, text in _ADVICE if re.search(pattern, line))
        elif parsed and _ONE_LINE.match(line):
            key = next(iter(parsed))
            if seen.setdefault(key, number) != number:
                advice = f"Line {seen[key]} sets {key} already. Keep one of them."
        if advice:
            shown = line.strip()[:_MAX_SHOWN]
            raise SettingError(f"{path}, line {number}: cannot read {shown}\n{advice}") from None


def _parsed(line: str) -> dict[str, Any] | None:
    try:
        return parse_toml(line)
    except tomllib.TOMLDecodeError:
        return None
    except OverflowError:
        return {}  # This is valid TOML, and the error about the whole file names the limit.
