"""What a study keeps of a finished run, and the small file that holds it."""

import io
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.files import write_whole
from zipline_sparsetrack.errors import DataError

OUTCOME_FORMAT = 2

_COLUMNS = ["portfolio", "index"]


@dataclass(frozen=True)
class Outcome:
    """A run's metrics, and tables with a column for its ``portfolio`` and for the ``index``."""

    metrics: dict[str, Any]
    growth: pd.DataFrame  # of 1, from the day of the first fill
    returns: pd.DataFrame  # on the days that were measured
    seconds: float = math.nan  # the median time of a decision

    @property
    def active_returns(self) -> pd.Series:
        """Each measured day's return less the index's."""
        return self.returns["portfolio"] - self.returns["index"]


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
        # Under NumPy 1, unpickled dates have dtype metadata, and saving them gives a warning.
        dates=outcome.growth.index.as_unit("ns").asi8.view("datetime64[ns]"),
        growth=outcome.growth[_COLUMNS].to_numpy(),
        returns=outcome.returns.reindex(outcome.growth.index)[_COLUMNS].to_numpy(),
        seconds=outcome.seconds,
    )
    write_whole(path, file.getvalue())


def load_outcome(path: Path) -> Outcome | None:
    """Return a stored outcome, or None if there is none or it is damaged."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            if stored["format"] <= OUTCOME_FORMAT:
                metrics = json.loads(stored["metrics"].item())
                growth = pd.DataFrame(stored["growth"], stored["dates"], _COLUMNS)
                if stored["format"] == 1:  # It had neither returns nor times.
                    return Outcome(metrics, growth, growth.pct_change().dropna())
                returns = pd.DataFrame(stored["returns"], growth.index, _COLUMNS).dropna()
                return Outcome(metrics, growth, returns, float(stored["seconds"]))
    except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError):
        return None
    raise DataError(f"{path} was written by a newer zipline-sparsetrack. Upgrade the package.")
