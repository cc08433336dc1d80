"""Work spread over an existing Dask cluster."""

from collections.abc import Callable, Generator, Iterable
from typing import Any

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.study.processes import Answer, Task

_PATIENCE = 15  # seconds to wait for the scheduler, and again for its first worker


def on_cluster(
    work: Callable[[Task], Answer], tasks: Iterable[Task], address: str
) -> Generator[tuple[Task, Answer | Exception], None, None]:
    """Yield each task with its answer as it finishes, or with the reason that it has none."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise SettingError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise SettingError(
                f"The scheduler has no workers. Start one with: dask worker {address} --nthreads 1"
            ) from None
        futures: dict[Any, Task] = {client.submit(work, task, pure=False): task for task in tasks}
        for future in as_completed(futures, loop=client.loop):
            try:
                answer = future.result()
            except Exception as error:  # such as a worker that died or lacks this package
                answer = error
            yield futures[future], answer
