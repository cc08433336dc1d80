"""The options of a real account, which a backtest does not have."""

import re
from dataclasses import dataclass
from numbers import Real

from zipline_sparsetrack.errors import SettingError

# A limit further than this from the close protects nothing, and is likely a percentage.
_WIDEST_LIMIT = 0.1


@dataclass(frozen=True)
class Instructions:
    """How this account may be traded."""

    keep: tuple[str, ...] = ()  # tickers, or files of them
    fractional: bool = False
    limit: float | None = None
    currency: str | None = None  # of the folder's prices
    force: bool = False

    def __post_init__(self) -> None:
        limit = self.limit
        is_number = isinstance(limit, Real) and not isinstance(limit, bool)
        if limit is not None and not (is_number and 0 <= limit <= _WIDEST_LIMIT):
            raise SettingError(
                f"limit: expected a fraction from 0 to {_WIDEST_LIMIT} (0.5% is 0.005), "
                f"got {limit!r}."
            )
        if self.currency is not None and not re.fullmatch("[A-Za-z]{3}", str(self.currency)):
            raise SettingError(
                f"currency: expected three letters, as in --currency GBP, got {self.currency!r}."
            )
        for name in ("fractional", "force"):
            if getattr(self, name) not in (True, False):
                raise SettingError(f"{name}: expected True or False, got {getattr(self, name)!r}.")
