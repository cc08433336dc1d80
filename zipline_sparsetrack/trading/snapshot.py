"""What is known after one day's close. The backtest and today's order list both build it here."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from enum import StrEnum

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.costs import TradingCosts
from zipline_sparsetrack.errors import DataError, MandateError
from zipline_sparsetrack.market.model import average_volumes
from zipline_sparsetrack.optimize.arrays import count_known
from zipline_sparsetrack.optimize.classification import find_companies, with_funds
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.stock_costs import daily_volatilities, liquidity_table
from zipline_sparsetrack.optimize.universe import Universe, drifted_weights, returns_at
from zipline_sparsetrack.settings import SESSIONS_A_YEAR, Settings
from zipline_sparsetrack.trading.constraint_inputs import HALF_SPREAD, DayValues


class Exclusion(StrEnum):
    """The reasons for leaving a stock out that other code acts on. Compare them with ``is``."""

    TOO_EXPENSIVE = "one share costs more than the account may put in a stock"
    COULD_WASH = "buying it could wash a loss"
    HELD_ELSEWHERE = "another account of the household holds it"
    NOT_IN_UNIVERSE = "no longer in the universe"


@dataclass(frozen=True)
class Composition:
    """An index's constituents by date. A row is known after its date's close, until the next."""

    weights: pd.DataFrame | None = None
    members: pd.DataFrame | None = None
    sectors: pd.Series | None = None
    identifiers: pd.DataFrame | None = None  # each symbol's name and CUSIP
    # Like the sectors, these have the values of one day.
    values: DayValues = field(default_factory=DayValues)
    # Given only if ``needs_volumes``: recent sessions x symbols, in the shares of the last one.
    volumes: pd.DataFrame | None = None

    @property
    def first_day(self) -> pd.Timestamp | None:
        """The first day on which the members are known, if they are given at all."""
        return None if self.members is None else self.members.index[0]

    def members_on(self, day: pd.Timestamp) -> pd.Index | None:
        """Return the members, or None if every priced stock counts as one."""
        if self.members is None:
            return None
        row = _row_on(self.members, day)
        return self.members.columns[:0] if row is None else row.index[row.to_numpy(bool)]

    def weights_on(self, day: pd.Timestamp, returns: pd.DataFrame) -> pd.Series | None:
        """Return the members' latest weights, carried forward by the log ``returns`` since."""
        row = None if self.weights is None else _row_on(self.weights, day)
        if row is None:
            return None
        if (members := self.members_on(day)) is not None:
            row = row[row.index.isin(members)]
        row = row[row > 0].sort_index()
        return drifted_weights(row, row.name, returns) if len(row) else None


@dataclass(frozen=True)
class Snapshot:
    """One day's universe, and why each member that is missing from it was left out."""

    universe: Universe
    left_out: dict[str, str]
    findings: tuple[Finding, ...] = ()


def take_snapshot(
    returns: pd.DataFrame,
    index_returns: pd.Series | None,
    prices: pd.Series,
    composition: Composition,
    settings: Settings,
    offered: Collection[str] | None = None,
    held: Collection[str] = (),
    recently_traded: Collection[str] = (),
) -> Snapshot:
    """Return the snapshot on the last day of the log ``returns``, when ``prices`` were the closes.

    ``offered`` are the stocks to choose from, by default the day's members. ``held`` are further
    stocks whose risk must be known, and ``recently_traded`` those whose share classes must be.
    Without ``index_returns``, the day's weights are the index.
    """
    day = returns.index[-1]
    has_return = count_known(returns.to_numpy(float), axis=0) > 0
    priced = returns.columns[has_return].intersection(prices.index)
    listed = composition.members_on(day)
    members = priced if listed is None else listed
    investable = members if offered is None else pd.Index(offered)
    investable = investable.union(list(settings.include))
    columns = members.union(investable).union(list(held)).intersection(priced).sort_values()
    if not columns.isin(members).any():
        raise MandateError(
            "No member of the index has a price. Check that the price and weights files use the "
            "same tickers and cover the same dates."
        )
    values, volumes = composition.values, None
    if composition.volumes is not None and settings.max_participation is not None:
        volumes = average_volumes(composition.volumes)
    liquidity = _liquidity(settings.trading_costs, composition, prices, returns)
    findings = _check_volumes(volumes, columns, day)
    window = returns[columns]
    weights = composition.weights_on(day, window)
    if index_returns is None:
        index_returns = _returns_of_weights(weights, window)
    others = {*settings.exclude, *held, *recently_traded}.difference(columns)
    related = returns.reindex(columns=columns.union(list(others))) if others else window
    with isolated():
        universe = Universe(
            window,
            index_returns,
            members=pd.Series(columns.isin(members), columns),
            investable=pd.Series(columns.isin(investable), columns),
            index_weights=weights,
            sectors=composition.sectors,
            companies=find_companies(related, index_returns, composition.identifiers),
            constraints=values.constraints,
            alpha=values.alpha,
            volumes=volumes,
            alpha_is_return=values.alpha_is_return,
            liquidity=liquidity,
        )
        universe = with_funds(universe, [*held, *settings.include])
    left_out = {
        symbol: "listed today" if symbol in prices.index else "no price on the day"
        for symbol in investable.difference(columns)
    }
    # A fund is bought only if the user asks for it, or lists it as a member.
    funds = investable.intersection(universe.funds).difference(settings.include)
    funds = funds if listed is None else funds.difference(listed)
    universe = replace(universe, investable=universe.investable & ~columns.isin(funds))
    if (funds := funds.difference(list(held)).sort_values()).empty:
        return Snapshot(universe, left_out, findings)
    text = (
        "Left out as funds of the index or of a part of it, since they move just as it does: "
        f"{', '.join(funds)}. To hold one, name it in include."
    )
    findings += (Finding("warning", "decision", text, tuple(funds)),)
    return Snapshot(universe, left_out | dict.fromkeys(funds, "a fund of the index"), findings)


def needs_volumes(settings: Settings) -> bool:
    """Tell whether a decision depends on the stocks' volumes."""
    return settings.max_participation is not None or settings.trading_costs.has_impact


def _liquidity(
    costs: TradingCosts, composition: Composition, prices: pd.Series, returns: pd.DataFrame
) -> pd.DataFrame | None:
    """Return the ``liquidity_table`` of all priced stocks, since a former member may be sold."""
    traded = volatilities = None
    if costs.has_impact and (volumes := composition.volumes) is not None:
        # Zipline's model divides by one day's volume. A few busy days lift the average above that.
        typical = volumes.median() if costs.price_impact else average_volumes(volumes)
        traded, volatilities = typical * prices, daily_volatilities(returns, SESSIONS_A_YEAR)
    half_spreads = composition.values.numbers.get(HALF_SPREAD)
    return liquidity_table(costs, half_spreads, traded, volatilities)


def _check_volumes(
    volumes: pd.Series | None, symbols: pd.Index, day: pd.Timestamp
) -> tuple[Finding, ...]:
    """Refuse ``max_participation`` if no stock has a volume, and warn of those that have none."""
    if volumes is None:
        return ()
    if not volumes.reindex(symbols).any():
        raise DataError(
            f"max_participation needs real volumes, and the data has none up to {day:%Y-%m-%d}. "
            "Add a volume column to the prices, or drop the setting."
        )
    unknown = tuple(symbols.difference(volumes.dropna().index))
    text = (
        f"The recent volume of {abbreviate(unknown)} is not known, so max_participation allows no "
        "trade there. Add it to the prices."
    )
    return (Finding("warning", "volume", text, unknown),) if unknown else ()


def _returns_of_weights(weights: pd.Series | None, returns: pd.DataFrame) -> pd.Series:
    if weights is None or not weights.index.isin(returns.columns).any():
        raise MandateError(
            "No member with a weight has a price, and there is no index series to track instead. "
            "Check that the weights and the prices use the same tickers and dates."
        )
    return returns_at(weights, returns)


def _row_on(table: pd.DataFrame, day: pd.Timestamp) -> pd.Series | None:
    position = table.index.searchsorted(day, side="right")
    return table.iloc[position - 1] if position else None
