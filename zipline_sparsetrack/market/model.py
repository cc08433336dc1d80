"""The clean tables that every reader produces and everything else consumes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pandas as pd

BAR_COLUMNS = ("open", "high", "low", "close", "volume", "dividend", "split")


@dataclass(frozen=True)
class Finding:
    """One thing that a user should know about their files."""

    level: Literal["info", "warning"]
    kind: str
    message: str


class Spell(NamedTuple):
    """A time during which a ticker, or a PERMNO, named one security."""

    ticker: str
    symbol: str
    first: pd.Timestamp
    last: pd.Timestamp


@dataclass(frozen=True)
class Prices:
    """Daily bars by security.

    Each table has ``BAR_COLUMNS``, a sorted, naive, unique date index, and a row only where there
    is a positive close. ``split`` is new shares per old, 1 on other days. ``dividend`` is cash per
    share held the day before, 0 on other days. ``volume`` is NaN where the file has none. Whatever
    the source, the day's total return is ``(close * split + dividend) / previous close - 1``.
    """

    bars: Mapping[str, pd.DataFrame]
    adjusted: frozenset[str] = frozenset()  # securities whose closes are not prices as traded
    findings: tuple[Finding, ...] = ()
    spells: tuple[Spell, ...] = ()  # other names of the securities, where the files give them

    def returns(self) -> pd.DataFrame:
        """Return simple daily total returns, dates x symbols. The bar after a gap spans the gap."""
        columns = {
            symbol: (bars.close * bars.split + bars.dividend) / bars.close.shift() - 1
            for symbol, bars in self.bars.items()
        }
        return pd.DataFrame(columns).sort_index().iloc[1:]


@dataclass(frozen=True)
class Market:
    """A market folder, read. All tables spell a security as ``prices.bars`` does.

    A row of ``weights`` or ``members`` is known after that date's close and holds until the next.
    """

    prices: Prices
    index: pd.Series | None = None  # levels by date; total return where the file allows
    weights: pd.DataFrame | None = None  # dates x symbols, rows sum to 1, 0 for non-members
    members: pd.DataFrame | None = None  # dates x symbols, bool; None: every priced stock
    sectors: pd.Series | None = None  # symbol -> sector, known ones only
    simulated: bool = False
    findings: tuple[Finding, ...] = field(default=())


@dataclass(frozen=True)
class Positions:
    """What an account holds."""

    shares: pd.Series  # symbol -> shares, perhaps fractional
    cash: float
    findings: tuple[Finding, ...] = ()  # such as options and bonds, which are left out
