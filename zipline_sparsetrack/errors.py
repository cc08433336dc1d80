"""What the package raises and warns. Every message names the cause and the remedy."""

import inspect
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zipline_sparsetrack._base.findings import Finding


class SparseTrackError(Exception):
    """The base of every error that a user can correct.

    Examples:
        >>> from zipline_sparsetrack import SparseTrackError, track
        >>> try:
        ...     track()
        ... except SparseTrackError as error:
        ...     print(error)
        track() has no risk to go by. Pass returns or covariance.
    """


class SettingError(SparseTrackError, ValueError):
    """An option is unknown, out of range, or not supported by the chosen method.

    Examples:
        >>> from zipline_sparsetrack import track
        >>> track(k=0)
        Traceback (most recent call last):
        zipline_sparsetrack.errors.SettingError: k: expected a whole number of 1 or more, got 0.
    """


class DataError(SparseTrackError, ValueError):
    """A file, bundle or table cannot be used as it is.

    Examples:
        >>> from zipline_sparsetrack import track
        >>> track([[100, 50], [101, 52], [99, 51]], [0.0, 0.02, -0.02], k=1)
        Traceback (most recent call last):
        zipline_sparsetrack.errors.DataError: returns: these look like prices. Pass np.log...
    """


class UnknownLayoutError(DataError):
    """An account's file cannot be read for certain until a layout describes it.

    Args:
        message: The explanation for people.
        template: The text of a layout file to finish. It is an attribute too.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import errors, read_positions
        >>> _ = Path("positions.csv").write_text("Symbol,Antal\\nAAA,10\\n")
        >>> try:
        ...     read_positions("positions.csv")
        ... except errors.UnknownLayoutError as error:
        ...     print(error.template.splitlines()[-1])
        "Antal" = "?"  # such as "10"
    """

    def __init__(self, message: str, template: str = "") -> None:
        super().__init__(message)
        self.template = template


class UnsafeOrdersError(DataError):
    """A pre-trade check found something that could cost money. ``force`` overrides it.

    Args:
        message: The explanation for people.
        stops: The findings that stopped the run. It is an attribute too.

    Examples:
        These fractional shares would be traded with whole-share orders.

        >>> from zipline_sparsetrack import rebalance
        >>> rebalance("bundles/example", {"CON000": 0.5, "FIN003": 1.5}, k=10, window=250)
        Traceback (most recent call last):
        zipline_sparsetrack.errors.UnsafeOrdersError: ...
    """

    def __init__(self, message: str = "", stops: "tuple[Finding, ...]" = ()) -> None:
        super().__init__(message)
        self.stops = stops


class MandateError(SparseTrackError, ValueError):
    """No portfolio meets all the limits.

    Examples:
        >>> from zipline_sparsetrack import track
        >>> track(k=10, max_weight=0.05)
        Traceback (most recent call last):
        zipline_sparsetrack.errors.MandateError: k=10 and max_weight=0.05 can invest only 50%...
    """


class InfeasibleError(MandateError):
    """The constraints cannot be met together, or no portfolio was found that meets them.

    ``conflict``, ``relaxations`` and ``proved`` are also attributes of the exception.

    Args:
        message: The explanation for people.
        conflict: The names of a few constraints that conflict.
        relaxations: How far to relax a constraint, by its name. Any one of them is enough.
        proved: Whether it is proved that no portfolio exists.

    Examples:
        Each of three groups must be held, which two stocks cannot do.

        >>> import numpy as np
        >>> from zipline_sparsetrack import GroupLimit, errors, track
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (250, 6))  # simulated
        >>> each_group = GroupLimit(list("aabbcc"), min=0.2)
        >>> try:
        ...     track(returns, returns.mean(axis=1), k=2, constraints=[each_group])
        ... except errors.InfeasibleError as error:
        ...     print(error.proved)
        True
    """

    def __init__(
        self,
        message: str,
        conflict: tuple[str, ...] = (),
        relaxations: dict[str, float] | None = None,
        proved: bool = False,
    ) -> None:
        super().__init__(message)
        self.conflict, self.relaxations, self.proved = conflict, relaxations or {}, proved


class TrackingErrorCapError(MandateError):
    """No portfolio within the other limits is predicted to meet ``max_tracking_error``.

    Args:
        message: The explanation for people.
        lowest: The lowest predicted tracking error that was found. It is an attribute too.

    Examples:
        >>> import numpy as np
        >>> from zipline_sparsetrack import errors, track
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (250, 6))  # simulated
        >>> try:
        ...     track(returns, returns.mean(axis=1), k=2, max_tracking_error=0.01)
        ... except errors.TrackingErrorCapError as error:
        ...     print(error.lowest > 0.01)
        True
    """

    def __init__(self, message: str, lowest: float | None = None) -> None:
        super().__init__(message)
        self.lowest = lowest


class UserCodeError(SparseTrackError, ValueError):
    """Your own method, risk model or loss gave an answer that cannot be used.

    An exception that your code raises is not turned into this one. It keeps its own traceback.

    Examples:
        >>> import numpy as np
        >>> from zipline_sparsetrack import track
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (250, 6))  # simulated
        >>> def every_stock(problem):
        ...     return problem.returns.columns
        >>> track(returns, returns.mean(axis=1), k=2, method=every_stock)
        Traceback (most recent call last):
        zipline_sparsetrack.errors.UserCodeError: method=every_stock: it returned 6 stocks...
    """


class SparseTrackWarning(UserWarning):
    """The work went on, but not quite as asked.

    Examples:
        >>> import warnings
        >>> from zipline_sparsetrack import SparseTrackWarning, track
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", SparseTrackWarning)
        ...     track(method="backward", seed=1)
        Traceback (most recent call last):
        zipline_sparsetrack.errors.SparseTrackWarning: seed is ignored: ...
    """


def warn(message: str) -> None:
    """Issue a ``SparseTrackWarning`` that points at the nearest caller outside this package."""
    package, level, frame = __name__.partition(".")[0], 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SparseTrackWarning, stacklevel=level)
