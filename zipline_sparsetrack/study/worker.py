"""One run of a study, as a local process or a Dask worker carries it out."""

import threading
import warnings

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from zipline_sparsetrack.errors import DataError, SparseTrackError, SparseTrackWarning
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.plugin.runner import run_backtest
from zipline_sparsetrack.report.metrics import measure
from zipline_sparsetrack.report.result import read_result
from zipline_sparsetrack.settings import SEEDED_METHODS
from zipline_sparsetrack.study.grid import Run, code_digest, files_digest
from zipline_sparsetrack.study.outcome import Failure, Outcome

# Zipline's calendars and the thread limits belong to the whole process.
_one_at_a_time = threading.Lock()


def execute(run: Run) -> Outcome | Failure:
    """Run one backtest on one core. An error is returned, so that it costs no other run."""
    tqdm.set_lock(threading.RLock())  # its own would leak a semaphore when the worker is ended
    try:
        if run.settings.method in SEEDED_METHODS:
            import torch  # noqa: F401 (a limit reaches only the libraries that are loaded)
        with _one_at_a_time, threadpool_limits(1):
            return _backtest(run)
    except SparseTrackError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def execute_remotely(run: Run) -> Outcome | Failure:
    """Do as ``execute``, on a machine that may have other code installed."""
    if code_digest() != run.code:
        return Failure("The worker has other versions of the packages. Install the client's on it.")
    return execute(run)


def _backtest(run: Run) -> Outcome:
    bundle = open_bundle(run.bundle)
    with bundle.data:
        if (bundle.fingerprint, files_digest(run.settings, run.given)) != (run.data, run.files):
            raise DataError(
                f"The worker's bundle {run.bundle}, or a file that it reads, is not the one that "
                "the study began with. Give the worker the same files, and run the study again."
            )
    with warnings.catch_warnings(action="ignore", category=SparseTrackWarning):  # counted below
        perf = run_backtest(
            run.bundle,
            run.settings,
            start=run.start,
            end=run.end,
            capital=run.capital,
            given=run.given,
        )
    result = read_result(perf)
    counts = {
        "rebalances_kept": sum(each["status"] == "kept" for each in result.rebalances),
        "rebalances_noted": sum(bool(each["notes"]) for each in result.rebalances),
    }
    if result.first_fill is None:
        raise DataError(
            "The run made no trades. Run it alone with sparsetrack backtest to see why."
        )
    return Outcome(measure(result) | counts, result.growth)
