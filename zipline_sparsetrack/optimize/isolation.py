"""Run the optimiser so that it neither depends on the process's global settings nor alters them."""

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@contextmanager
def isolated() -> Iterator[None]:
    """Use one BLAS thread, then restore that, the warning filters and the garbage collector.

    More threads only contend over matrices this small, and their number changes the order of sums,
    which would make the portfolio depend on it. torch and cvxpy add filters when they load, and
    load much faster with the cycle collector paused.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        with _controller().limit(limits=1, user_api="blas"), warnings.catch_warnings():
            yield
    finally:
        if collecting:
            gc.enable()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes longer than most fits
