"""A study's runs on an existing Dask cluster, whose workers are sent the data that they lack.

A worker without the data hands its run back. The client then sends the data and submits the run
again. That serves a worker that joins late, or is restarted, just as it does the first ones.
"""

import uuid
from collections.abc import Generator, Iterable
from queue import Empty, SimpleQueue
from typing import Any

from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.study.grid import Run
from zipline_sparsetrack.study.outcome import Failure, Outcome
from zipline_sparsetrack.study.uploads import Upload, pack
from zipline_sparsetrack.study.worker import MissingData, execute_remotely

_TIMEOUT = 15  # seconds to wait for the scheduler, and again whenever it has no worker
_START_TIMEOUT = 600  # seconds more for a worker that a job queue or a cloud has to start

Transfer = tuple[str, Upload]  # a worker's address, and what was sent there


def on_cluster(
    runs: Iterable[Run], address: str
) -> Generator[tuple[Run, Outcome | Failure], None, None]:
    """Yield each run with its outcome as it finishes, or with the reason that it has none."""
    with _connect(address) as client:
        sender, done = _Sender(client), SimpleQueue[Any]()
        # By future: its run, and the transfers that had been made when it was submitted.
        pending: dict[Any, tuple[Run, dict[Transfer, str]]] = {}

        def submit(run: Run) -> None:
            future = client.submit(_at_worker, run, pure=False)
            pending[future] = run, sender.sent
            future.add_done_callback(done.put)

        for run in runs:
            submit(run)
        _wait_for_a_worker(client, address)  # An adaptive cluster starts none until it has tasks.
        while pending:
            try:
                future = done.get(timeout=_TIMEOUT)
                worker, answer = _answer(future)
            except Empty:
                _wait_for_a_worker(client, address)
                continue
            except TimeoutError:  # the answer died with its worker, and Dask is making it again
                future.add_done_callback(done.put)
                continue
            run, sent_before = pending.pop(future)
            if isinstance(answer, MissingData):
                transfers = [(worker, upload) for upload in answer.uploads]
                # Data that was sent before this attempt, and is still missing, is not sent again.
                earlier_errors = [sent_before[each] for each in transfers if each in sent_before]
                if not earlier_errors:
                    sender.send(transfers, run)
                    submit(run)
                    # Until now its result has kept an adaptive cluster from closing the worker.
                    future.release()
                    continue
                answer = Failure(max(earlier_errors) or answer.reason)
            future.release()  # or Dask would make it again whenever its worker died
            yield run, answer


class _Sender:
    """Sends each upload to each worker at most once."""

    def __init__(self, client: Any) -> None:
        self._client = client
        # Each transfer's error, or "". It is replaced and never mutated, so callers may keep it.
        self.sent: dict[Transfer, str] = {}

    def send(self, transfers: list[Transfer], run: Run) -> None:
        for worker, upload in (each for each in transfers if each not in self.sent):
            problem = ""
            try:
                self._transfer(worker, upload, run)
            except Exception as error:  # if the worker has died, no run will come from it again
                problem = (
                    f"The {upload.kind} could not be sent to the worker {worker} ({error}). "
                    "Give it a ZIPLINE_ROOT with room, where it may write."
                )
            self.sent = self.sent | {(worker, upload): problem}

    def _transfer(self, worker: str, upload: Upload, run: Run) -> None:
        def on_worker(*call: Any) -> Any:
            return self._client.run(*call, workers=[worker])[worker]

        if not on_worker(upload.exists):  # it may share its disk with one that was just served
            transfer_id = uuid.uuid4().hex
            for batch in pack(upload, run):
                on_worker(upload.receive, transfer_id, batch)
            on_worker(upload.commit, transfer_id)


def _at_worker(run: Run) -> tuple[str, Outcome | Failure]:
    from distributed import get_worker

    return get_worker().address, execute_remotely(run)


def _answer(future: Any) -> tuple[str, Outcome | Failure]:
    try:
        return future.result(timeout=_TIMEOUT)
    except TimeoutError:
        raise
    except Exception as error:  # such as a run that killed its workers, or a missing package
        remedy = "Check its log, and that it has this version of zipline-sparsetrack."
        return "", Failure(f"Its worker failed ({error}). {remedy}")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise SettingError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        return Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None


def _wait_for_a_worker(client: Any, address: str) -> None:
    if _gets_a_worker(client, _TIMEOUT):
        return
    if _starts_workers_elsewhere(client):
        warn(f"The cluster has no worker yet. Waiting up to {_START_TIMEOUT} seconds for one.")
        if _gets_a_worker(client, _START_TIMEOUT):
            return
    raise SettingError(
        f"The scheduler has no workers. Start one with: dask worker {address} --nthreads 1 "
        "and run the study again. Finished runs are kept."
    )


def _gets_a_worker(client: Any, timeout: float) -> bool:
    try:
        client.wait_for_workers(1, timeout=timeout)
    except TimeoutError:
        return False
    return True


def _starts_workers_elsewhere(client: Any) -> bool:
    """Tell whether a cluster manager, such as dask-jobqueue's, may be starting a worker."""
    manager = client.get_metadata(["cluster-manager-info"], {}).get("type")
    return manager not in (None, "distributed.deploy.local.LocalCluster")
