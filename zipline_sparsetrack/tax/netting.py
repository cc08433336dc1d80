"""Net each year's gains and losses, and carry an unused loss forward."""

from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.lots import Rates

# A loss that waits this many years for its deduction is taken to be worth half. That allows for
# interest, and for the chance that the shares are sold first and the loss only offsets their gain.
_HALF_LIFE = 5


@dataclass(frozen=True)
class TaxPosition:
    """One year's net gains by term, for an investor who has no others.

    A loss that was carried into the year is part of its term's figure.
    """

    short: float = 0.0
    long: float = 0.0
    max_deduction: float = Settings.loss_deduction  # of a net loss, from the year's other income

    @classmethod
    def stated(
        cls, short: float | None, long: float | None, carryforward: float, max_deduction: float
    ) -> "TaxPosition":
        """Return the position that the settings state.

        The loss carried forward is taken as long-term, which never understates the tax.
        """
        return cls(short or 0.0, (long or 0.0) - carryforward, max_deduction)

    def plus(self, short: float, long: float) -> "TaxPosition":
        """Return the position after further gains."""
        return replace(self, short=self.short + short, long=self.long + long)

    @property
    def deducted(self) -> float:
        """The net loss that is deducted from ordinary income."""
        return min(max(-self.short - self.long, 0.0), self.max_deduction)

    @property
    def carried(self) -> float:
        """The net loss that is left for later years."""
        return max(-self.short - self.long - self.max_deduction, 0.0)

    @property
    def marginal_share(self) -> float:
        """The share of its usual tax that one more dollar of gain costs, or of loss saves.

        While a loss is carried forward, that dollar changes no tax this year. It changes only the
        last of the yearly deductions, which may be far off.
        """
        return float(0.5 ** (self.carried / self.max_deduction / _HALF_LIFE))

    def tax(self, rates: Rates) -> float:
        """Return the year's tax. The deduction saves the short-term rate, so it can be negative."""
        short, long = self._netted
        return rates.short * (max(short, 0.0) - self.deducted) + rates.long * max(long, 0.0)

    def next_year(self) -> "TaxPosition":
        """Return the position on the next 1 January. A loss keeps its term."""
        short = min(self._netted[0] + self.deducted, 0.0)  # short-term losses are deducted first
        return replace(self, short=short, long=-self.carried - short)

    @property
    def _netted(self) -> tuple[float, float]:
        """The two figures once a loss of one term has offset a gain of the other."""
        if self.short * self.long >= 0:
            return self.short, self.long
        net = self.short + self.long
        return (net, 0.0) if abs(self.short) > abs(self.long) else (0.0, net)


def gains_by_year(realized: pd.DataFrame, years: range) -> pd.DataFrame:
    """Return each year's net ``short`` and ``long`` gain, before any netting across them."""
    net = realized.groupby([realized.sold.dt.year, "term"]).gain.sum().unstack()
    return net.reindex(index=years, columns=["short", "long"]).fillna(0.0).rename_axis(columns=None)


def positions_by_year(gains: pd.DataFrame, opening: TaxPosition) -> list[TaxPosition]:
    """Return the position at the end of each year. ``opening`` comes before the first's gains."""
    positions = []
    for year in gains.itertuples():
        positions.append(opening.plus(year.short, year.long))
        opening = positions[-1].next_year()
    return positions


def net_years(
    gains: pd.DataFrame, rates: Rates, opening: TaxPosition | None = None
) -> pd.DataFrame:
    """Return each year's ``tax``, ``deducted`` loss, ``carried_short`` and ``carried_long``.

    This is for an investor with no other gains than those of the ``opening`` position.
    """
    rows = [
        (end.tax(rates), end.deducted, abs(end.next_year().short), abs(end.next_year().long))
        for end in positions_by_year(gains, opening or TaxPosition())
    ]
    return pd.DataFrame(rows, gains.index, ["tax", "deducted", "carried_short", "carried_long"])


def tax_beside_other_gains(gains: pd.DataFrame, rates: Rates) -> pd.Series:
    """Return each year's tax for an investor whose other gains, of each term, use every loss."""
    return rates.short * gains.short + rates.long * gains.long
