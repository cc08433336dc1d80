"""Run the selector in a helper process, which loads torch while this one reads the data.

torch takes longer to load than a whole decision does to make. A thread would not help, since
loading holds the GIL. The helper process runs the same function with the same seed, so the names
are the same. If anything at all goes wrong with it, the selector runs in this process instead.

This module imports no library, so that the helper can be started before any is loaded.
"""

import atexit
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zipline_sparsetrack._base.machine import usable_cores

if TYPE_CHECKING:
    from zipline_sparsetrack.methods.interface import Method
    from zipline_sparsetrack.optimize.arrays import Names

# multiprocessing would run the user's own script again. This imports ours alone, from their path.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_PIPE_BYTES = 2**20  # A usual question fits, so sending it need not wait for the helper to read.

_lock = threading.Lock()
_helpers: dict[int, subprocess.Popen[bytes]] = {}  # by parent's id, so a fork starts its own


def start_helper_process(method: "Method | None") -> None:
    """Start loading torch in the helper process, if the method needs it and that saves time."""
    # Inside another program, such as a web server, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    helps = method and method.uses_torch and "torch" not in sys.modules and usable_cores() > 1
    if not (helps and is_python):
        return
    with _lock, suppress(OSError):
        if os.getpid() not in _helpers:
            _helpers[os.getpid()] = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                pipesize=_PIPE_BYTES,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # idle threads spin for a while
            )


@atexit.register
def stop_helper_process() -> None:
    """End the helper process, if there is one. It has nothing to save."""
    if process := _helpers.pop(os.getpid(), None):
        with suppress(OSError), process:  # closing a pipe to a dead process fails
            process.kill()


def run_selector(
    *arguments: Any, meanwhile: Callable[[], None] = lambda: None, **keywords: Any
) -> "list[Names]":
    """Return what ``selector.select`` does, having called ``meanwhile`` while it worked."""
    with _lock:
        if "torch" in sys.modules:  # the user has loaded it since
            stop_helper_process()
        if process := _helpers.get(os.getpid()):
            names = None
            try:
                names = _ask(process, (arguments, keywords), meanwhile)
            finally:
                if names is None:
                    stop_helper_process()  # a late answer must not be taken for the next one
            if names is not None:
                return names
    if not process:
        meanwhile()
    from zipline_sparsetrack.optimize.selection.selector import select

    return select(*arguments, **keywords)


def _ask(process: Any, question: object, meanwhile: Callable[[], None]) -> "list[Names] | None":
    """Return the helper's answer, or None if it has died."""
    with suppress(OSError):  # its death shows when the answer is read
        # The newest protocol writes the arrays without copying them first.
        pickle.dump(question, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
    meanwhile()
    try:
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def serve() -> None:
    """Answer until the parent closes the pipe. After an error, the parent repeats the call."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answers
    gc.disable()  # it would only slow the loading, and the selector makes no cycles
    from zipline_sparsetrack.optimize.selection.selector import select

    while True:
        arguments, keywords = pickle.load(sys.stdin.buffer)
        pickle.dump(select(*arguments, **keywords), answers)
        answers.flush()
