"""Loading a user's TOML file, in whichever encoding it was saved."""

import tomllib
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables import unpacking

_MAX_BYTES = 10**6  # these files are a few pages of text


def read_toml(path: Path, expected: str) -> dict[str, Any]:
    """Return a file's keys. ``expected`` says what it should hold, as in "a layout"."""
    text = unpacking.to_utf8(unpacking.load(path, _MAX_BYTES), path, None, FindingLog()).decode()
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingError(f"{path}: expected {expected} in TOML ({error}). Correct it.") from None
