"""The pace of a download: the pause between its requests, and showing the time that is left."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tqdm import tqdm

_LINE_EVERY = 30  # seconds between the lines of a log, where there is no terminal to draw a bar on


@dataclass(frozen=True)
class Progress:
    """Where a download reports its progress. By default it reports nothing."""

    each: Callable[[list[str]], Iterable[str]] = iter  # wraps the items of one stage
    say: Callable[[str], object] = str  # gets a line before each stage

    def stage(self, what: str, items: list[str], seconds_each: float) -> Iterable[str]:
        """Announce a stage, and return its items to loop over."""
        if not items:
            return items
        self.say(f"{what}: {len(items):,} to fetch, {_about(len(items) * seconds_each)}.")
        return self.each(items)


def _print_line(text: str) -> None:
    """Print a line of progress. It goes to stderr, so that a command's result can be piped."""
    print(text, file=sys.stderr, flush=True)


def _show_each(items: list[str]) -> Iterator[str]:
    """Yield the items, with a bar on a terminal and otherwise with an occasional line."""
    if sys.stderr.isatty():
        yield from tqdm(items, unit="request", leave=False)
        return
    began = shown = time.monotonic()
    for done, item in enumerate(items):
        if done and (now := time.monotonic()) - shown >= _LINE_EVERY:
            left, shown = (now - began) / done * (len(items) - done), now
            _print_line(f"  {done:,} of {len(items):,}, {_about(left)} left.")
        yield item


def _about(seconds: float) -> str:
    return (
        f"about {seconds / 60:.0f} minutes" if seconds >= 90 else f"about {max(seconds, 1):.0f} s"
    )


SHOWN = Progress(_show_each, _print_line)


class Pacer:
    """Lets one request run at a time, at least ``seconds`` after the last one has ended."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._ended = -math.inf
        self._lock = threading.Lock()

    @contextmanager
    def request(self) -> Iterator[None]:
        """Wait until the next request may be sent, which the block then does."""
        with self._lock:
            if (left := self._ended + self.seconds - time.monotonic()) > 0:
                time.sleep(left)
            try:
                yield
            finally:
                self._ended = time.monotonic()
