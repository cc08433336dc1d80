"""A run after tax: its gains and tax by year, and its final wealth beside an index fund's."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from zipline_sparsetrack.report.result import Result
from zipline_sparsetrack.settings import SESSIONS_A_YEAR, TAX_POSITION, Settings
from zipline_sparsetrack.tax.form_8949 import form_8949
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates, is_long_term
from zipline_sparsetrack.tax.netting import (
    TaxPosition,
    gains_by_year,
    net_years,
    tax_beside_other_gains,
)

_ROUNDING = 0.01  # less money than this is no withdrawal


@dataclass(frozen=True)
class AfterTax:
    """A run's tax ledger, rebuilt from its records. The backtest itself paid no tax."""

    result: Result
    ledger: Ledger
    basis_paid_out: pd.Series  # by day: what the spin-offs that came as cash took from the lots

    @cached_property
    def realized(self) -> pd.DataFrame:
        return self.ledger.realized

    @property
    def opening(self) -> TaxPosition:
        """The tax position that the settings state for the run's first day."""
        assert self.result.run is not None
        settings = self.result.run["settings"]
        return TaxPosition.stated(*(settings.get(n, getattr(Settings, n)) for n in TAX_POSITION))

    @cached_property
    def open_gains(self) -> pd.Series:
        """The ``short`` and ``long`` gain that selling everything on the last day would make."""
        prices, last = self.result.tax_records[-1]["prices"], self.result.value.index[-1]
        gains = pd.Series({"short": 0.0, "long": 0.0})
        for symbol, lots in self.ledger.open_lots().items():
            for lot in lots:
                gain = lot.shares * prices.get(symbol, lot.cost) - lot.basis
                gains[_term(lot.held_since, last)] += gain
        return gains

    def figures(self) -> dict[str, float]:
        """Return the measures of ``TAX_MEASURES``."""
        sales, value, rates = self.realized, self.result.value, self.ledger.rates
        taxes = sales.gain * sales.term.map(rates._asdict()).astype(float)
        losses = (sales.basis - sales.proceeds).clip(lower=0).sum()
        years = len(value) / SESSIONS_A_YEAR
        return {
            "tax_saved": -(taxes / value[sales.sold].to_numpy()).sum() / years,
            "tax_if_sold": (self.open_gains @ pd.Series(rates._asdict())) / value.iloc[-1],
            "washed": sales.disallowed.sum() / losses if losses else 0.0,
        }

    def by_year(self) -> pd.DataFrame:
        """Return each year's losses and gains, their net by term, and the tax.

        The tax is given for an investor ``with_gains`` elsewhere to offset, and for one ``alone``.
        """
        sales, gains, rates = self.realized, self._gains, self.ledger.rates
        amounts = {
            "losses": -sales.gain.clip(upper=0),
            "gains": sales.gain.clip(lower=0),
            "washed": sales.disallowed,
        }
        table = pd.DataFrame(amounts).groupby(sales.sold.dt.year).sum()
        alone = self._alone(gains)
        return table.reindex(gains.index, fill_value=0.0).assign(
            **gains,
            tax_with_gains=tax_beside_other_gains(gains, rates),
            tax_alone=alone.tax,
            carried=alone.carried_short + alone.carried_long,
        )

    def wealth(self) -> pd.DataFrame:
        """Return the final wealth after tax, ``held`` and ``sold``, of the tracker and of a fund.

        The rows are an investor ``with_gains`` elsewhere to offset, and one ``alone``.
        """
        fund = _fund(self.result, self._gains.index, self.basis_paid_out)
        tracker = self.result.value.iloc[-1], self._gains, self.open_gains
        rows = {}
        for investor in ("with_gains", "alone"):
            rows[investor] = {
                f"{name}_{state}": self._wealth(account, investor, sold=state == "sold")
                for name, account in (("tracker", tracker), ("fund", fund))
                for state in ("held", "sold")
            }
        return pd.DataFrame(rows).T

    def form_8949(self) -> pd.DataFrame:
        """Return each lot sold in the columns of Form 8949, the short-term ones first."""
        return form_8949(self.realized)

    @cached_property
    def _gains(self) -> pd.DataFrame:
        years = self.result.value.index.year
        return gains_by_year(self.realized, range(years[0], years[-1] + 1))

    def _alone(self, gains: pd.DataFrame) -> pd.DataFrame:
        """Return ``net_years`` from any stated position, with the tax that these gains add."""
        opening, rates = self.opening, self.ledger.rates
        table = net_years(gains, rates, opening)
        return table.assign(tax=table.tax - net_years(0 * gains, rates, opening).tax)

    def _wealth(
        self, account: tuple[float, pd.DataFrame, pd.Series], investor: str, sold: bool
    ) -> float:
        """Return an account's final wealth after tax, given its value, yearly and open gains.

        Each year's tax is paid from a separate holding of the index, and each saving is added to
        it. If everything is ``sold``, that holding's growth is taxed too.
        """
        (value, gains, open_gains), rates = account, self.ledger.rates
        if sold:
            gains = gains.copy()
            gains.iloc[-1] += open_gains
        alone = investor == "alone"
        taxes = self._alone(gains).tax if alone else tax_beside_other_gains(gains, rates)
        level = (1 + _index_returns(self.result)).cumprod()
        growth = level.iloc[-1] / level.groupby(level.index.year).last()
        tax_account = -(taxes * growth).sum()
        return value + tax_account - (rates.long * (tax_account + taxes.sum()) if sold else 0.0)


def after_tax(result: Result) -> AfterTax | None:
    """Return a result's taxes, or None if it was run without rates."""
    if not (result.run and result.tax_records):
        return None
    settings = result.run["settings"]
    ledger = Ledger(settings["lot_method"], Rates(settings["tax_short"], settings["tax_long"]))
    paid_out = pd.Series(0.0, result.value.index)
    for entry in (entry for record in result.tax_records for entry in record["entries"]):
        if entry["kind"] == "spin-off" and not entry["shares"]:
            paid_out[entry["date"]] += entry["price"] * ledger.basis(entry["parent"])
        ledger.enter([entry])
    return AfterTax(result, ledger, paid_out)


def _index_returns(result: Result) -> pd.Series:
    """Return the index's returns on the days that the tracker was invested, and else 0."""
    return result.measured["index"].reindex(result.value.index, fill_value=0.0)


def _fund(
    result: Result, years: pd.Index, basis_paid_out: pd.Series
) -> tuple[float, pd.DataFrame, pd.Series]:
    """Return the final value, the gains by year and the open gains of a fund with no costs.

    It gets the tracker's deposits and withdrawals. It also gets the tracker's dividend yield, which
    adds to its basis when reinvested, just as the tracker's own dividends do. The part of a payout
    that only returns basis is no yield.
    """
    value, days = result.value, result.value.index
    flows = (value - value.shift() * (1 + result.returns.fillna(0.0))).fillna(value.iloc[0])
    paid = pd.Series({pd.Timestamp(r["date"]): r["dividends"] for r in result.tax_records})
    yields = (paid.reindex(days, fill_value=0.0) - basis_paid_out) / value
    gains = pd.DataFrame(0.0, years, ["short", "long"])
    worth = basis = 0.0
    for day, gain, flow, income in zip(days, _index_returns(result), flows, yields, strict=True):
        worth *= 1 + gain
        basis += income * worth + max(flow, 0.0)
        if flow < -_ROUNDING and worth > 0:
            part = min(-flow / worth, 1.0)
            gains.loc[day.year, _term(days[0], day)] += part * (worth - basis)
            basis *= 1 - part
        worth += flow
    open_gains = pd.Series({"short": 0.0, "long": 0.0})
    open_gains[_term(days[0], days[-1])] = worth - basis
    return worth, gains, open_gains


def _term(bought: pd.Timestamp, sold: pd.Timestamp) -> str:
    return "long" if is_long_term(bought, sold) else "short"
