"""A result as pyfolio takes it, and pyfolio's tear sheet as a page."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.records import UNKNOWN_SECTOR
from zipline_sparsetrack.report.drawing import data_url
from zipline_sparsetrack.report.metrics import short_sample_note
from zipline_sparsetrack.report.page import render
from zipline_sparsetrack.report.result import Result, read_result
from zipline_sparsetrack.report.round_trips import consistent_fills, in_large_lots


class PyfolioInputs(NamedTuple):
    """The arguments of pyfolio's tear sheets, under pyfolio's names and all in UTC.

    Attributes:
        returns: The account's daily returns, from the day after its first fill.
        positions: The value of each holding, and the cash, on those days.
        transactions: Each fill with its commission, in its stock's latest shares.
        benchmark_rets: The tracked index's returns, or else the run's benchmark's, or None.

    Examples:
        >>> import pandas as pd
        >>> from zipline_sparsetrack import to_pyfolio
        >>> perf = pd.read_pickle("sparsetrack-demo/perf.pkl")  # after sparsetrack demo
        >>> list(to_pyfolio(perf)._asdict())
        ['returns', 'positions', 'transactions', 'benchmark_rets']
    """

    returns: pd.Series
    positions: pd.DataFrame
    transactions: pd.DataFrame
    benchmark_rets: pd.Series | None


def to_pyfolio(perf: pd.DataFrame) -> PyfolioInputs:
    """Convert a backtest's result into the arguments of pyfolio's tear sheets.

    They describe the whole account, even if the tracker had only a sleeve of it. As in the report,
    the days count from the one after the first fill, since the account is cash until then. Each
    transaction has its commission, which Zipline leaves blank. One from before a split is restated
    in the later shares, so that each stock's round trips add up to its purchases and sales. Pass
    them on with ``pyfolio.create_full_tear_sheet(**to_pyfolio(perf)._asdict())``.

    Args:
        perf: What ``run_algorithm`` returns, or ``zipline run -o`` writes. It is not changed.

    Returns:
        The returns, positions, transactions and benchmark returns.

    Raises:
        DataError: ``perf`` is no result of Zipline, or a newer release of this package made it.

    Examples:
        >>> import pandas as pd
        >>> from zipline_sparsetrack import to_pyfolio
        >>> perf = pd.read_pickle("sparsetrack-demo/perf.pkl")  # after sparsetrack demo
        >>> returns, positions, transactions, benchmark = to_pyfolio(perf)
        >>> print(returns.index.tz, transactions["commission"].max())
        UTC 5.0
    """
    return _inputs(read_result(perf, whole_account=True))


def tearsheet_page(perf: pd.DataFrame) -> bytes:
    """Return pyfolio's full tear sheet, with the tables that it shows only in a notebook."""
    result = read_result(perf, whole_account=True)
    inputs = _inputs(result)
    if inputs.transactions.empty:
        raise DataError("A tear sheet needs trades, and this run made none. Drop --tearsheet.")
    sectors = _sectors(result)
    options = {"sector_mappings": sectors, "estimate_intraday": False}
    # pyfolio closes the last positions just after midnight, which must follow that day's fills.
    by_day = in_large_lots(inputs.transactions).set_axis(inputs.transactions.index.normalize())
    tables: list[Any] = []
    labels = (*inputs.positions, *(sectors or {}).values())
    dollars = any("$" in label for label in labels)  # would be read as mathematics
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        import pyfolio

        warnings.simplefilter("ignore")  # the user cannot fix pyfolio's deprecated calls
        with (
            _new_figures({"text.parse_math": not dollars}) as images,
            mock.patch.object(pyfolio.utils, "display", tables.append),
        ):
            try:
                pyfolio.create_full_tear_sheet(**inputs._asdict(), **options)
                pyfolio.create_round_trip_tear_sheet(*inputs[:2], by_day, **options)
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise DataError(
                    f"pyfolio cannot make a tear sheet of these {len(inputs.returns)} days "
                    f"({error}). Run for longer, or drop --tearsheet."
                ) from error
    simulated = bool(result.run and result.run["simulated"])
    return render(
        "tearsheet.html",
        tables=[t.data for t in tables],
        images=images,
        simulated=simulated,
        short_sample=short_sample_note(len(inputs.returns)),
    )


def _sectors(result: Result) -> dict[str, str] | None:
    """Return the sector of each stock that was held, or None if the run recorded no sectors."""
    if not (known := result.run and result.run["sectors"]):
        return None
    return {symbol: known.get(symbol, UNKNOWN_SECTOR) for symbol in result.holdings.symbol.unique()}


def _inputs(result: Result) -> PyfolioInputs:
    days = result.measured.index
    positions = result.holdings.pivot(index="date", columns="symbol", values="value")
    positions = positions.reindex(days).fillna(0.0).assign(cash=result.cash)
    fills = consistent_fills(result).drop(columns=["date", "ordered"])
    fills = fills.assign(txn_dollars=-fills.amount * fills.price)
    benchmark = result.measured.get("index")
    return PyfolioInputs(
        returns=result.returns[days].tz_localize("UTC"),
        positions=positions.rename_axis(index=None, columns=None).tz_localize("UTC"),
        transactions=fills.set_axis(pd.to_datetime(list(fills["dt"]), utc=True)),
        benchmark_rets=None if benchmark is None else benchmark.tz_localize("UTC").rename("Index"),
    )


@contextlib.contextmanager
def _new_figures(style: Any) -> Iterator[list[str]]:
    """Collect the figures that pyplot is asked for as images, and leave the user's as they were.

    This also restores numpy's random state, which pyfolio seeds to pick the round trips to draw.
    """
    import matplotlib.pyplot as plt

    images: list[str] = []
    theirs, random_state = plt.get_fignums(), np.random.get_state()  # noqa: NPY002
    current = plt.gcf() if theirs else None
    with plt.ioff(), plt.rc_context(style):
        try:
            yield images
            for number in sorted(set(plt.get_fignums()) - set(theirs)):
                file = io.BytesIO()
                plt.figure(number).savefig(file, format="png", dpi=80, bbox_inches="tight")
                images.append(data_url(file.getvalue(), "image/png"))
        finally:
            np.random.set_state(random_state)  # noqa: NPY002
            for number in set(plt.get_fignums()) - set(theirs):
                plt.close(number)
            if current:
                plt.figure(current)
