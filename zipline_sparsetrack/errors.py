"""What the package raises and warns. Every message names the cause and the remedy."""

import inspect
import warnings


class SparseTrackError(Exception):
    """Base of every error that a user can correct."""


class SettingError(SparseTrackError, ValueError):
    """An option is unknown, out of range, or not supported by the chosen method."""


class DataError(SparseTrackError, ValueError):
    """A file, bundle or table cannot be used as it is."""


class UnsafeOrdersError(DataError):
    """A pre-trade check found something that could cost money. ``force`` overrides it."""


class MandateError(SparseTrackError, ValueError):
    """No portfolio meets all the limits."""


class InfeasibleError(MandateError):
    """The constraints cannot be met together, or no portfolio was found that meets them.

    Attributes:
        conflict: The names of a few constraints that conflict.
        relaxations: How far to relax a constraint, by its name. Any one of them is enough.
        proved: Whether it is proved that no portfolio exists.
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
    """No portfolio within the other limits is predicted to meet ``max_tracking_error``."""

    def __init__(self, message: str, lowest: float | None = None) -> None:
        super().__init__(message)
        self.lowest = lowest  # the lowest predicted tracking error that was found


class SparseTrackWarning(UserWarning):
    """The work went on, but not quite as asked."""


def warn(message: str) -> None:
    """Issue a ``SparseTrackWarning`` that points at the nearest caller outside this package."""
    package, level, frame = __name__.partition(".")[0], 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SparseTrackWarning, stacklevel=level)
