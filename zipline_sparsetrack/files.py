"""Writing files safely: never half of one, and never a formula where a user gave text."""

import os
import shutil
import uuid
from pathlib import Path


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, keeping its permissions and any link to it."""
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def spreadsheet_text(text: str) -> str:
    """Return a CSV cell that a spreadsheet shows as this text, and does not run."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
