"""A study's runs on an existing Dask cluster, whose workers are sent the data that they lack.

A worker without the data hands its run back. The client then sends the data and submits the run
again. That serves a worker that joins late, or is restarted, just as it does the first ones.
"""

import uuid
from collections.abc import Generator, Iterable
from queue import Empty, SimpleQueue
from typing import Any

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.study.grid import Run
from zipline_sparsetrack.study.outcome import Failure, Outcome
from zipline_sparsetrack.study.parcels import Parcel, pack
from zipline_sparsetrack.study.worker import Lacking, execute_remotely

_PATIENCE = 15  # seconds to wait for the scheduler, and again whenever it has no worker

Delivery = tuple[str, Parcel]  # a worker's address, and what was sent there


def on_cluster(
    runs: Iterable[Run], address: str
) -> Generator[tuple[Run, Outcome | Failure], None, None]:
    """Yield each run with its outcome as it finishes, or with the reason that it has none."""
    with _connect(address) as client:
        _wait_for_a_worker(client, address)
        courier, done = _Courier(client), SimpleQueue[Any]()
        # By future: its run, and the deliveries that had been made when it was submitted.
        pending: dict[Any, tuple[Run, dict[Delivery, str]]] = {}

        def submit(run: Run) -> None:
            future = client.submit(_at_worker, run, pure=False)
            pending[future] = run, courier.made
            future.add_done_callback(done.put)

        for run in runs:
            submit(run)
        while pending:
            try:
                future = done.get(timeout=_PATIENCE)
                worker, answer = _answer(future)
            except Empty:
                _wait_for_a_worker(client, address)
                continue
            except TimeoutError:  # the answer died with its worker, and Dask is making it again
                future.add_done_callback(done.put)
                continue
            run, made_before = pending.pop(future)
            future.release()  # or Dask would make it again whenever its worker died
            if isinstance(answer, Lacking):
                deliveries = [(worker, parcel) for parcel in answer.parcels]
                if not (in_vain := [made_before[d] for d in deliveries if d in made_before]):
                    courier.deliver(deliveries, run)
                    submit(run)
                    continue
                answer = Failure(max(in_vain) or answer.reason)
            yield run, answer


class _Courier:
    """Sends each parcel to each worker at most once."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self.made: dict[Delivery, str] = {}  # with what went wrong, if anything; never changed

    def deliver(self, deliveries: list[Delivery], run: Run) -> None:
        for worker, parcel in (each for each in deliveries if each not in self.made):
            fault = ""
            try:
                self._send(worker, parcel, run)
            except Exception as error:  # if the worker has died, no run will come from it again
                fault = (
                    f"The {parcel.kind} could not be sent to the worker {worker} ({error}). "
                    "Give it a ZIPLINE_ROOT with room, where it may write."
                )
            self.made = self.made | {(worker, parcel): fault}

    def _send(self, worker: str, parcel: Parcel, run: Run) -> None:
        def there(*call: Any) -> Any:
            return self._client.run(*call, workers=[worker])[worker]

        if not there(parcel.is_here):  # it may share its disk with one that was just served
            delivery = uuid.uuid4().hex
            for batch in pack(parcel, run):
                there(parcel.receive, delivery, batch)
            there(parcel.keep, delivery)


def _at_worker(run: Run) -> tuple[str, Outcome | Failure]:
    from distributed import get_worker

    return get_worker().address, execute_remotely(run)


def _answer(future: Any) -> tuple[str, Outcome | Failure]:
    try:
        return future.result(timeout=_PATIENCE)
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
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None


def _wait_for_a_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise SettingError(
            f"The scheduler has no workers. Start one with: dask worker {address} --nthreads 1 "
            "and run the study again. Finished runs are kept."
        ) from None
