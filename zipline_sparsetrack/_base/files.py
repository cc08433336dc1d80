"""Listing and writing files safely.

A file is never left half written, and a user's text never becomes a spreadsheet formula.
"""

import os
import shutil
import uuid
from pathlib import Path
from typing import TYPE_CHECKING

from zipline_sparsetrack.errors import DataError

FilePath = str | os.PathLike[str]

if TYPE_CHECKING:
    import pandas as pd

PRIVATE_FILE, PRIVATE_FOLDER = 0o600, 0o700  # permissions for the owner alone
MAX_DEPTH = 50  # levels of folders; partitioned Parquet, the deepest real data, has about five


def files_below(folder: Path) -> list[Path]:
    """Return the files in a folder and below it, sorted. Links to folders are not followed."""
    files = []
    for parent, _, names in os.walk(folder):
        if len(Path(parent).parts) - len(folder.parts) > MAX_DEPTH:
            raise DataError(
                f"{folder}: expected at most {MAX_DEPTH} levels of folders, got more. "
                "Name the folder that holds the data."
            )
        files += [Path(parent, name) for name in names]
    return sorted(files)


def write_whole(path: Path, content: bytes, private: bool = False) -> None:
    """Replace a file in one step, keeping any link to it.

    It keeps its permissions too, unless it is ``private``: then only its owner may read it.
    """
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        draft.touch(PRIVATE_FILE if private else 0o666)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists() and not private:
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(*folders: Path) -> None:
    """Delete what ``write_whole`` left in folders when it was killed. None may be in use."""
    for folder in folders:
        for draft in filter(Path.is_file, folder.glob(f".{'[0-9a-f]' * 32}.draft")):
            draft.unlink()


def spreadsheet_text(text: str) -> str:
    """Return a CSV cell that a spreadsheet shows as this text, and does not run."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def from_spreadsheet_text(cell: str) -> str:
    """Return the text that ``spreadsheet_text`` made a cell of."""
    return cell[1:] if cell[:1] == "'" and spreadsheet_text(cell[1:]) == cell else cell


def spreadsheet_csv(table: "pd.DataFrame", float_format: str | None = None) -> bytes:
    """Return a table as CSV without its index, with no cell that a spreadsheet would run."""
    safe = table.copy()
    for name in table.select_dtypes(["object", "string"]):
        cells = [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in table[name]]
        safe[name] = cells
    headings = [spreadsheet_text(str(name)) for name in table.columns]
    return safe.to_csv(index=False, header=headings, float_format=float_format).encode()
