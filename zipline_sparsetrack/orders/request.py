"""What a user asks of ``rebalance`` for one account, other than the settings."""

from dataclasses import dataclass

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack._base.options import OPTIONS
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.broker.trades.household import Household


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
        for name in ("limit", "fractional", "cash_buffer"):
            OPTIONS[name].check(getattr(self, name))
