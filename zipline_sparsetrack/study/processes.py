"""Work spread over local processes, where the death of one loses only the task that it held.

The standard library's pool gives up every task when one worker dies, and its workers outlive a
parent that is killed.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, TypeVar

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def in_processes(
    work: Callable[[Task], Answer], tasks: Iterable[Task], jobs: int
) -> Generator[tuple[Task, Answer | ChildProcessError], None, None]:
    """Yield each task with its answer as it finishes. Workers go on from one task to the next."""
    waiting = deque(tasks)
    workers: dict[Any, Any] = {}  # pipe -> process
    running: dict[Any, Task] = {}  # pipe -> the task that it is running

    def assign(pipe: Any) -> None:
        running[pipe] = waiting.popleft()
        with suppress(OSError):  # a dead worker shows when its answer is read
            pipe.send(running[pipe])

    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                pipe, process = _start(work)
                workers[pipe] = process
                assign(pipe)
            ready: list[Any] = wait(list(running))
            for pipe in ready:
                task = running.pop(pipe)
                try:
                    answer = pipe.recv()
                except (EOFError, OSError):
                    workers[pipe].join()
                    answer = ChildProcessError(f"exit status {workers[pipe].exitcode}")
                else:
                    if waiting:
                        assign(pipe)
                yield task, answer
    finally:
        for pipe, process in workers.items():
            process.kill()
            process.join()
            pipe.close()


def _start(work: Callable[[Any], Any]) -> tuple[Any, Any]:
    context = multiprocessing.get_context("spawn")  # torch's threads do not survive a fork
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(work, theirs), daemon=True)
    process.start()
    theirs.close()
    return ours, process


def _serve(work: Callable[[Any], Any], pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send(work(pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
