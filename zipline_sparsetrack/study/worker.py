"""One run of a study, as a local process or a Dask worker carries it out."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from zipline_sparsetrack.errors import DataError, SparseTrackError, SparseTrackWarning
from zipline_sparsetrack.plugin.runner import run_backtest
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.settings import SEEDED_METHODS
from zipline_sparsetrack.study.grid import Run, code_digest, files_digest, plain_versions
from zipline_sparsetrack.study.outcome import Failure, Outcome
from zipline_sparsetrack.study.parcels import Parcel, has_data, localise

# Zipline's calendars and the thread limits belong to the whole process.
_one_at_a_time = threading.Lock()
_OTHER_DATA = (
    "The bundle {}, or a file that it reads, is not the one that the study began with. "
    "Leave them unchanged, and run the study again."
)


@dataclass(frozen=True)
class Lacking(Failure):
    """A worker's answer when it needs data before it can carry out a run."""

    parcels: tuple[Parcel, ...]


def execute(run: Run) -> Outcome | Failure:
    """Run one backtest on one core. An error is returned, so that it costs no other run."""
    return _guarded(_on_own_data, run)


def execute_remotely(run: Run) -> Outcome | Failure:
    """Do as ``execute``, on a machine that may have other code installed, and none of the data."""
    return _guarded(_on_any_data, run)


def _guarded(work: Callable[[Run], Outcome | Failure], run: Run) -> Outcome | Failure:
    tqdm.set_lock(threading.RLock())  # its own would leak a semaphore when the worker is ended
    try:
        with _one_at_a_time:
            return work(run)
    except SparseTrackError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _on_own_data(run: Run) -> Outcome | Failure:
    if not (has_data(run.bundle, run.data) and files_digest(run.named) == run.files):
        return Failure(_OTHER_DATA.format(run.bundle))
    return _backtest(run)


def _on_any_data(run: Run) -> Outcome | Failure:
    own = plain_versions()
    others = [f"{name} {own.get(name)}, not {v}" for name, v in run.versions if own.get(name) != v]
    if not others and code_digest() != run.code:
        others = ["zipline-sparsetrack with other source code"]
    if others:
        return Failure(
            f"The worker has other versions: {'; '.join(others)}. Install the client's on it."
        )
    here, lacking = localise(run)
    return Lacking(_OTHER_DATA.format(run.bundle), lacking) if lacking else _backtest(here)


def _backtest(run: Run) -> Outcome:
    if run.settings.method in SEEDED_METHODS:
        import torch  # noqa: F401 (a limit reaches only the libraries that are loaded)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", SparseTrackWarning)  # they are counted below
        perf = run_backtest(
            run.bundle,
            run.settings,
            start=run.start,
            end=run.end,
            capital=run.capital,
            given=run.given,
        )
    evaluation = evaluate(perf)
    result = evaluation.result
    counts = {
        "rebalances_kept": sum(each["status"] == "kept" for each in result.rebalances),
        "rebalances_noted": sum(bool(each["notes"]) for each in result.rebalances),
    }
    if result.first_fill is None:
        raise DataError(
            "The run made no trades. Run it alone with sparsetrack backtest to see why."
        )
    return Outcome(evaluation.metrics | counts, result.growth)
