"""What a study keeps of a finished run, and the small file that holds it."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.files import write_whole
from zipline_sparsetrack.errors import DataError

OUTCOME_FORMAT = 1


@dataclass(frozen=True)
class Outcome:
    """A run's metrics, and the growth of 1 in its ``portfolio`` and in the ``index``."""

    metrics: dict[str, Any]
    growth: pd.DataFrame


@dataclass(frozen=True)
class Failure:
    """Why a run has no outcome. It is not stored, so the next study tries the run again."""

    reason: str


def save_outcome(outcome: Outcome, path: Path) -> None:
    """Store an outcome, whole or not at all."""
    file = io.BytesIO()
    np.savez_compressed(
        file,
        format=OUTCOME_FORMAT,
        metrics=json.dumps(outcome.metrics),
        dates=outcome.growth.index.to_numpy("datetime64[ns]"),
        growth=outcome.growth[["portfolio", "index"]].to_numpy(),
    )
    write_whole(path, file.getvalue())


def load_outcome(path: Path) -> Outcome | None:
    """Return a stored outcome, or None if there is none or it is damaged."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            if stored["format"] <= OUTCOME_FORMAT:
                growth = pd.DataFrame(stored["growth"], stored["dates"], ["portfolio", "index"])
                return Outcome(json.loads(stored["metrics"].item()), growth)
    except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError):
        return None
    raise DataError(f"{path} was written by a newer zipline-sparsetrack. Upgrade the package.")
