"""Run the optimiser so that it neither depends on the process's global settings nor alters them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial

from threadpoolctl import ThreadpoolController

from zipline_sparsetrack._base.machine import paused_garbage_collection


@contextmanager
def isolated() -> Iterator[None]:
    """Use one BLAS thread, then restore that, the warning filters and the garbage collector.

    More threads only contend over matrices this small, and their number changes the order of sums,
    which would make the portfolio depend on it. torch and cvxpy add filters when they load, and
    load much faster with the cycle collector paused.
    """
    one_thread = partial(_controller().limit, limits=1, user_api="blas")
    with paused_garbage_collection(), one_thread(), warnings.catch_warnings():
        yield


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes longer than most fits
