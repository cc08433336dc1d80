"""Carrying out a study: reuse the runs that are stored, and store each new one as it ends."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from zipline_sparsetrack.cores import usable_cores
from zipline_sparsetrack.study.cluster import on_cluster
from zipline_sparsetrack.study.grid import Run
from zipline_sparsetrack.study.outcome import Failure, Outcome, load_outcome, save_outcome
from zipline_sparsetrack.study.processes import in_processes
from zipline_sparsetrack.study.worker import execute


@dataclass(frozen=True)
class Study:
    """Every run of a grid, in the grid's order, with what came of it."""

    runs: dict[Run, Outcome | Failure]
    reused: int = 0

    @property
    def finished(self) -> dict[Run, Outcome]:
        """The runs that gave a result."""
        return {run: end for run, end in self.runs.items() if isinstance(end, Outcome)}

    @property
    def failed(self) -> dict[Run, Failure]:
        """The runs that did not."""
        return {run: end for run, end in self.runs.items() if isinstance(end, Failure)}

    def table(self) -> pd.DataFrame:
        """Return a row for each run: method, k, seed, the metrics and any error."""
        rows = [
            {name: getattr(run.settings, name) for name in ("method", "k", "seed")}
            | (end.metrics if isinstance(end, Outcome) else {})
            for run, end in self.runs.items()
        ]
        errors = [end.reason if isinstance(end, Failure) else "" for end in self.runs.values()]
        return pd.DataFrame(rows).assign(error=errors)


def run_study(
    runs: Sequence[Run],
    folder: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Study:
    """Carry out the runs that ``folder`` lacks, in ``jobs`` processes or on a Dask cluster."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {run: folder / f"{run.name}-{run.key}.npz" for run in runs}
    ends: dict[Run, Any] = {run: load_outcome(path) for run, path in paths.items()}
    missing = [run for run in runs if ends[run] is None]
    reused = len(runs) - len(missing)
    answers = (
        on_cluster(missing, scheduler)
        if scheduler and missing
        else in_processes(execute, missing, jobs or usable_cores())
    )
    bar = tqdm(total=len(runs), initial=reused, unit="run", disable=None if progress else True)
    with closing(answers), bar:
        for run, end in answers:
            if isinstance(end, Outcome):
                save_outcome(end, paths[run])
            ends[run] = Failure(f"Its worker failed: {end}") if isinstance(end, Exception) else end
            bar.update()
    return Study(ends, reused)
