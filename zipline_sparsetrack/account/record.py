"""The record of an account: today's export, the earlier ones, and the household's trades.

All of it is in today's symbols and shares, and is worked out afresh at each run.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.history.changes import OWN, Listed, Trade
from zipline_sparsetrack.account.history.corrections import corrected, restated
from zipline_sparsetrack.account.history.masking import masked
from zipline_sparsetrack.account.history.periods import Period, periods_of
from zipline_sparsetrack.account.history.run import Run
from zipline_sparsetrack.account.history.saved_settings import saved_settings
from zipline_sparsetrack.account.history.series import in_order, own_runs
from zipline_sparsetrack.account.history.store import config_name, other_configs, read_runs
from zipline_sparsetrack.account.trade_day import last_export_day
from zipline_sparsetrack.broker.accounts import TaxStatus, same_account
from zipline_sparsetrack.broker.model import account_table
from zipline_sparsetrack.broker.trades.history import EVENT_COLUMNS
from zipline_sparsetrack.broker.trades.household import HouseholdAccount, joined_accounts
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest
from zipline_sparsetrack.orders.reconcile.export import stop_if_unreconciled
from zipline_sparsetrack.orders.restating import CorporateActions, Holding
from zipline_sparsetrack.tax.lots import ROUNDING

# Another account's trades agree with the exports to the share only by rare chance. The account's
# own may well disagree, where an export was cut off.
_MIN_AGREEMENT = 0.25


@dataclass(frozen=True, eq=False)
class AccountRecord:
    """What is known of an account's past, before today's run has any orders."""

    today: Run
    runs: list[Run]  # the earlier runs of this account
    exports: list[Run]  # those whose export is not outdated, and last today's unless it is
    events: pd.DataFrame  # the rows of the household's histories
    accounts: Mapping[int, HouseholdAccount]  # with this one under ``OWN``
    actions: CorporateActions
    findings: tuple[Finding, ...]  # about reading the runs and the histories
    histories: tuple[int, ...]  # the keys that this account had among those of the files
    # The records of the household's other saved accounts, by their keys among ``accounts``.
    others: dict[int, "AccountRecord"] = field(default_factory=dict)

    @property
    def status(self) -> TaxStatus:
        return self.accounts[OWN].status

    @property
    def exported(self) -> dict[int, "AccountRecord"]:
        """The record of each account that has exports. In its own record, each is ``OWN``."""
        return {OWN: self, **self.others}

    @cached_property
    def listed(self) -> Listed:
        """The rows of every account's history."""
        return _by_symbol(self.events)

    @cached_property
    def periods(self) -> list[Period]:
        return self.periods_of(self.exports)

    @property
    def is_outdated(self) -> bool:
        """Whether today's export is older than one that an earlier run had."""
        return self.exports[-1] is not self.today

    def periods_of(self, exports: Sequence[Run]) -> list[Period]:
        """Return the periods between some of the exports."""
        own = _by_symbol(self.events[self.events.account == OWN])
        return periods_of(exports, self.actions, own, self.accounts[OWN].spans)


def account_record(
    request: RebalanceRequest, prepared: PreparedAccount, view: MarketView, options: RunOptions
) -> AccountRecord:
    """Return the record. Only a saved account has earlier runs."""
    actions, household = prepared.reconciled.actions, request.household
    names = set(prepared.positions.holdings.account) - {""}
    names = names or set(prepared.positions.balances.account) - {""}
    today = _todays_run(request, prepared, view, options, names)
    runs, findings = list[Run](), list[Finding]()
    if options.config is not None:
        stored, findings = read_runs(options.config)
        runs, about_series = own_runs(
            restated(stored, actions), today, other_configs(options.config)
        )
        today = replace(today, series=runs[-1].series if runs else "")
        findings += about_series
    kept = in_order([*runs, today])
    exports = corrected(kept, actions)
    corrections = dict(zip(kept, exports, strict=True))
    runs = [corrections.get(run, run) for run in runs]

    events = household.events if household else account_table(EVENT_COLUMNS)
    events, renamed = actions.trades(events.dropna(subset="shares"))
    accounts = dict(household.accounts) if household else {}
    if household is not None:
        findings += renamed
        findings += [stop_if_unreconciled(f) for f in household.findings if f.level != "info"]
    name, is_taxed = min(names, default=""), request.tax_status == "taxable"
    same = {key: same_account(name, each.name) for key, each in accounts.items()}
    # Accounts may have followed like order lists, so another's file could agree with these exports.
    for key, sources in events.groupby("account").source.unique().items():
        if request.listed_by_others.issuperset(Path(source).resolve() for source in sources):
            same[key] = bool(same[key])
    # The user may also call a history by the name that its account has in the household.
    same |= {key: True for key, each in accounts.items() if same_account(options.name, each.name)}
    keys = _own_histories(same, is_taxed, events, accounts, exports, actions)
    own = HouseholdAccount(name, request.tax_status, "")
    accounts[OWN] = reduce(joined_accounts, map(accounts.pop, keys), own)
    events = events.assign(account=events.account.mask(events.account.isin(keys), OWN))
    return AccountRecord(today, runs, exports, events, accounts, actions, tuple(findings), (*keys,))


def linked(records: Mapping[str, AccountRecord]) -> dict[str, AccountRecord]:
    """Return the records of a household's accounts, by name, each with the others' in it."""
    owners: dict[int, str] = {}
    for name, record in records.items():
        for key in (key for key in record.histories if owners.setdefault(key, name) != name):
            raise SettingError(
                f"{abbreviate(record.accounts[OWN].files)} could be the history of "
                f"{owners[key]} or of {name}. List each history only in its own account's file, "
                f'or give it that name, as in trades = "{name}=FILE".'
            )
    keys = {name: OWN - 1 - number for number, name in enumerate(records)}
    result = {}
    for name, record in records.items():
        moved = {key: keys[owner] for key, owner in owners.items() if owner != name}
        accounts = {key: each for key, each in record.accounts.items() if key not in moved}
        for other in records.keys() - {name}:
            accounts[keys[other]] = replace(records[other].accounts[OWN], name=other)
        events = record.events.assign(
            account=record.events.account.map(lambda k, to=moved: to.get(k, k))
        )
        accounts = dict(sorted(accounts.items()))
        result[name] = replace(record, events=events, accounts=accounts, others={})
    for name, record in result.items():
        record.others.update({keys[other]: result[other] for other in result if other != name})
    return result


def with_closes(holdings: Mapping[str, Holding], actions: CorporateActions) -> dict[str, Holding]:
    """Add to each stock what a later run needs in order to restate it for splits."""
    closes, day = actions.symbols.last_closes, actions.symbols.day
    return {
        symbol: replace(holding, close=closes.get(symbol), later_split=actions.factor(symbol, day))
        for symbol, holding in sorted(holdings.items())
    }


def _todays_run(
    request: RebalanceRequest,
    prepared: PreparedAccount,
    view: MarketView,
    options: RunOptions,
    names: Iterable[str],
) -> Run:
    account, now = prepared.reconciled, pd.Timestamp.now().normalize()
    exported_by = last_export_day(prepared.positions, view.day, view.calendar, now)
    holdings = {
        symbol: Holding(float(shares), tuple(sorted(account.lots.get(symbol, ()))))
        for symbol, shares in account.shares.items()
    }
    return Run(
        view.day,
        now,
        account.date if account.date == exported_by else None,
        exported_by,
        tuple(sorted(map(masked, names))),
        round(account.cash - request.deposit, 2),
        request.deposit,
        with_closes(holdings, account.actions),
        saved_settings(options, request, account.keep, view.constraint_inputs.constraints),
        has_export=options.values.get("positions") is not None,
        config=config_name(options.config) if options.config else "",
    )


def _by_symbol(events: pd.DataFrame) -> dict[str, list[Trade]]:
    trades = defaultdict(list)
    codes, days = events.date.factorize(use_na_sentinel=False)
    dates = days.astype(object).to_numpy()[codes]  # A day's trades share one timestamp.
    names = ("kind", "price", "fee", "gain", "account", "place")
    for trade in map(
        Trade, events.symbol, events.shares, dates, dates, dates, *(events[name] for name in names)
    ):
        trades[trade.symbol].append(trade)
    return dict(trades)


def _own_histories(
    same: Mapping[int, bool | None],
    is_taxed: bool,
    events: pd.DataFrame,
    accounts: Mapping[int, HouseholdAccount],
    exports: Sequence[Run],
    actions: CorporateActions,
) -> list[int]:
    """Return the household's accounts that are the one in the exports.

    ``same`` is what the names show. Where they do not tell, a history must agree with the exports
    to the share. Any other counts as another account's, which only blocks trades and raises gains.
    """
    own, scores = [key for key in same if same[key]], {}
    for key, account in accounts.items():
        if same[key] is None and (account.status == "taxable" or not is_taxed):
            checks = _agreements(_by_symbol(events[events.account == key]), exports, actions)
            if any(checks) and sum(checks) >= _MIN_AGREEMENT * len(checks):
                scores[key] = sum(checks) / len(checks)
    for key in sorted(scores, key=lambda key: -scores[key]):
        # Files of successive periods may all be this account's, but two that overlap are not.
        taken = [span for other in own for span in accounts[other].spans]
        if not any(a <= d and c <= b for a, b in accounts[key].spans for c, d in taken):
            own.append(key)
    return own


def _agreements(listed: Listed, exports: Sequence[Run], actions: CorporateActions) -> list[bool]:
    """Check a history's purchases against the exports' lots, and its rows against their changes."""
    periods = periods_of(exports, actions, listed, ())
    changes = [change for period in periods for change in period.changes.values()]
    checks = [
        not change.unexplained
        and {row.day for row in change.listed}.isdisjoint(lot.acquired for lot in change.new_lots)
        for change in changes
        if abs(sum(row.shares for row in change.listed)) > change.slack
    ]
    later = {row.place for change in changes for row in change.listed}
    for symbol, rows in listed.items():
        holding, bought, left = exports[0].holding(symbol), dict[pd.Timestamp, float](), {}
        gone = 0.0  # since the row, up to the first export
        for row in reversed(rows):
            if row.day > exports[0].exported_by or row.place in later:
                continue
            if row.shares > 0 and not row.is_transfer:
                bought[row.day] = bought.get(row.day, 0.0) + row.shares
                left[row.day] = bought[row.day] - gone
            gone += max(-row.shares, 0.0)
        for day in bought if holding.lists_lots else ():
            shares = holding.lots_by_day[day].shares if day in holding.lots_by_day else 0.0
            if shares and min(abs(shares - bought[day]), abs(shares - left[day])) <= ROUNDING:
                checks.append(True)
            elif not left[day] - ROUNDING <= shares <= bought[day]:
                checks.append(False)
    return checks
