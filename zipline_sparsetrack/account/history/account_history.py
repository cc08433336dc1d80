"""A saved account's earlier runs, lined up with today's export."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.history.masking import masked
from zipline_sparsetrack.account.history.periods import Period, ShownTrade, periods_of
from zipline_sparsetrack.account.history.restating import ShareBasis, later_splits, restated
from zipline_sparsetrack.account.history.run import HeldLot, Holding, Run
from zipline_sparsetrack.account.history.saved_settings import saved_settings
from zipline_sparsetrack.account.history.series import in_order, own_runs
from zipline_sparsetrack.account.history.store import config_name, read_runs
from zipline_sparsetrack.account.trade_day import last_export_day
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest


@dataclass(frozen=True, eq=False)
class AccountHistory:
    """Today's run, before it has any orders, and the earlier ones."""

    today: Run
    stored: list[Run]  # every earlier run of this account, as it was saved
    basis: ShareBasis
    findings: tuple[Finding, ...]  # about reading the runs

    @cached_property
    def runs(self) -> list[Run]:
        """The earlier runs in today's symbols and shares."""
        return restated(self.stored, self.basis)

    @cached_property
    def exports(self) -> list[Run]:
        """The runs whose export is not outdated, and last today's unless it is."""
        return in_order([*self.runs, self.today])

    @cached_property
    def periods(self) -> list[Period]:
        return periods_of(self.exports, self.basis)

    @property
    def trades(self) -> list[ShownTrade]:
        return [trade for period in self.periods for trade in period.trades]

    @property
    def is_outdated(self) -> bool:
        """Whether today's export is older than one that an earlier run had."""
        return self.exports[-1] is not self.today


def account_history(
    config: Path,
    options: Mapping[str, Any],
    request: RebalanceRequest,
    prepared: PreparedAccount,
    view: MarketView,
) -> AccountHistory:
    """Read the history beside ``config``. ``options`` are all that the run was given."""
    positions, account = prepared.positions, prepared.reconciled
    basis, now = ShareBasis(view.symbols, account.splits), pd.Timestamp.now().normalize()
    exported_by = last_export_day(positions, view.day, view.calendar, now)
    lots = dict(list(positions.lots.dropna(subset="acquired").groupby("symbol")))
    holdings = {
        symbol: _holding(shares, positions.shares.get(symbol, shares), lots.get(symbol))
        for symbol, shares in account.shares.items()
    }
    names = set(positions.holdings.account) - {""} or set(positions.balances.account) - {""}
    today = Run(
        view.day,
        now,
        account.date if account.date == exported_by else None,
        exported_by,
        tuple(sorted(map(masked, names))),
        round(account.cash - request.deposit, 2),
        request.deposit,
        with_closes(holdings, basis),
        saved_settings(options, request, account.keep, view.constraint_inputs.constraints),
        has_export=options.get("positions") is not None,
        config=config_name(config),
    )
    stored, findings = read_runs(config)
    own, about_series = own_runs(stored, today, basis)
    today = replace(today, series=own[-1].series if own else "")
    return AccountHistory(today, own, basis, (*findings, *about_series))


def with_closes(holdings: dict[str, Holding], basis: ShareBasis) -> dict[str, Holding]:
    """Add to each stock what a later run needs in order to restate it for splits."""
    closes, splits = basis.symbols.last_closes, later_splits(basis.splits, basis.symbols.day)
    return {
        symbol: replace(holding, close=closes.get(symbol), later_split=splits.get(symbol, 1.0))
        for symbol, holding in sorted(holdings.items())
    }


def _holding(shares: float, exported: float, lots: pd.DataFrame | None) -> Holding:
    """Return a holding with its lots, which are restated for a split if its shares were."""
    rows = () if lots is None else zip(lots.acquired, lots.shares, lots.basis, strict=True)
    scale = shares / exported if exported else 1.0
    held = (HeldLot(day, count * scale, basis) for day, count, basis in rows if count > 0)
    return Holding(float(shares), tuple(sorted(held)))
