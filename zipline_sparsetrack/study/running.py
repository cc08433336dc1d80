"""Run a study: reuse the runs that are stored, and store each new one as it ends."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from zipline_sparsetrack._base.machine import usable_cores
from zipline_sparsetrack.study.cluster import on_cluster
from zipline_sparsetrack.study.grid import Run
from zipline_sparsetrack.study.outcome import Failure, Outcome, load_outcome, save_outcome
from zipline_sparsetrack.study.processes import in_processes
from zipline_sparsetrack.study.worker import execute


@dataclass(frozen=True)
class Study:
    """Every run of a grid, in the grid's order, with its outcome or failure."""

    runs: dict[Run, Outcome | Failure]
    reused: int = 0

    @property
    def finished(self) -> dict[Run, Outcome]:
        """The runs that gave a result."""
        return {run: outcome for run, outcome in self.runs.items() if isinstance(outcome, Outcome)}

    @property
    def failed(self) -> dict[Run, Failure]:
        """The runs that gave none."""
        return {run: outcome for run, outcome in self.runs.items() if isinstance(outcome, Failure)}

    @property
    def sessions(self) -> int:
        """The fewest sessions that any run was measured over, or 0 if none was."""
        counts = (outcome.metrics.get("sessions", 0) for outcome in self.finished.values())
        return min(filter(None, counts), default=0)

    def table(self) -> pd.DataFrame:
        """Return a row for each run: method, k, seed, the metrics and any error."""
        rows = [
            {"method": str(run.settings.method), "k": run.settings.k, "seed": run.settings.seed}
            | (outcome.metrics if isinstance(outcome, Outcome) else {})
            for run, outcome in self.runs.items()
        ]
        errors = [
            outcome.reason if isinstance(outcome, Failure) else "" for outcome in self.runs.values()
        ]
        return pd.DataFrame(rows).assign(error=errors)


def run_study(
    runs: Sequence[Run],
    folder: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Study:
    """Execute the runs that ``folder`` lacks, in ``jobs`` processes or on a Dask cluster."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {run: folder / f"{run.name}-{run.key}.npz" for run in runs}
    outcomes: dict[Run, Any] = {run: load_outcome(path) for run, path in paths.items()}
    missing = [run for run in runs if outcomes[run] is None]
    reused = len(runs) - len(missing)
    results = (
        on_cluster(missing, scheduler)
        if scheduler and missing
        else in_processes(execute, missing, jobs or usable_cores())
    )
    bar = tqdm(total=len(runs), initial=reused, unit="run", disable=None if progress else True)
    with closing(results), bar:
        for run, outcome in results:
            if isinstance(outcome, Outcome):
                save_outcome(outcome, paths[run])
            elif isinstance(outcome, Exception):
                outcome = Failure(f"Its worker failed: {outcome}")
            outcomes[run] = outcome
            bar.update()
    return Study(outcomes, reused)
