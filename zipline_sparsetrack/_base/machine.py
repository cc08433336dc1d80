"""How much of the machine this process may use: its memory and its CPU cores."""

import gc
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# A container's limit, under versions 2 and 1 of Linux's control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_memory() -> float:
    """Return the bytes left under the lowest limit: the machine's, a container's or ``ulimit``'s.

    It is infinite on a system that does not say.
    """
    if sys.platform == "win32":
        return math.inf
    import resource

    page, reserved, resident = os.sysconf("SC_PAGE_SIZE"), 0, 0
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        reserved, resident = int(pages[0]) * page, int(pages[1]) * page
    left = [os.sysconf("SC_PHYS_PAGES") * page - resident]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # the file holds "max" where there is no limit
            left.append(int(Path(file).read_text()) - resident)
    for kind, used in ((resource.RLIMIT_AS, reserved), (resource.RLIMIT_DATA, resident)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(limit - used)
    return max(min(left), 0)


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def paused_garbage_collection() -> Iterator[None]:
    """Keep Python from searching for reference cycles, and then leave it as it was.

    Making many objects, as a long file's rows or an import do, sets off several full searches.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
