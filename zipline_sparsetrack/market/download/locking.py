"""Letting one download at a time write to a folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.download.record import RECORD_FILE, DownloadRecord, read_record

LOCK_FILE = ".download.lock"


@contextmanager
def locked(folder: Path, record: DownloadRecord | None) -> Iterator[None]:
    """Hold a folder's lock, which the system frees if this process dies.

    ``record`` is the one by which the run was planned, so it must still be the folder's.
    """
    busy = DataError(
        f"Another download is writing to {folder}. Wait until it has ended, and run again."
    )
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    if created:
        folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK_FILE).acquire(timeout=0)
    except Timeout:
        raise busy from None
    with lock:
        try:
            if read_record(folder) != record:
                raise busy
            yield
        finally:
            if not (folder / RECORD_FILE).exists():  # A run that stored nothing leaves nothing.
                with suppress(OSError):  # Windows deletes no open file, and it does no harm.
                    (folder / LOCK_FILE).unlink()
                    for path in created:
                        path.rmdir()
