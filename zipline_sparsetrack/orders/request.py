"""What a user asks of ``rebalance`` for one account, other than the settings."""

from dataclasses import dataclass
from numbers import Real

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.broker.trades.household import Household
from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.run_options import RunOptions

# A limit further than this from the close protects nothing, and is probably a percentage.
_MAX_LIMIT = 0.1


@dataclass(frozen=True)
class RebalanceRequest:
    """An account and the checked options for trading it."""

    positions: Positions
    deposit: float = 0.0  # cash to add; negative is a withdrawal
    household: Household | None = None  # the past trades of all its accounts
    keep: tuple[str, ...] = ()  # tickers, or files of them
    fractional: bool = False
    limit: float | None = None
    force: bool | tuple[str, ...] = False  # every stop, or these kinds and tickers
    receipts: tuple[Receipt, ...] = ()
    cash_buffer: float = 0.0  # cash left uninvested: below 1 a share of the account, else money
    findings: tuple[Finding, ...] = ()  # about the options and the choice of files
    options: RunOptions | None = None  # all that was asked for, as the history records it

    def __post_init__(self) -> None:
        limit = self.limit
        is_number = isinstance(limit, Real) and not isinstance(limit, bool)
        if limit is not None and not (is_number and 0 <= limit <= _MAX_LIMIT):
            raise SettingError(
                f"limit: expected a fraction from 0 to {_MAX_LIMIT} (0.5% is 0.005), got {limit!r}."
            )
        if self.fractional not in (True, False):
            raise SettingError(f"fractional: expected True or False, got {self.fractional!r}.")
