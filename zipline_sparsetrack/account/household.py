"""Every account's orders, decided in turn so that the household tracks as one portfolio.

There is no second optimiser. Each account takes the usual decision, with what the others will hold
counted in its risk, and their orders in its wash sale guard.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, Level
from zipline_sparsetrack.account.config.household import errors_prefixed_with
from zipline_sparsetrack.account.history.comparison import compare_with_history
from zipline_sparsetrack.account.history.fills import open_orders
from zipline_sparsetrack.account.preparing import RecordedAccount
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.deciding import decide_for
from zipline_sparsetrack.orders.prepare import PreparedAccount
from zipline_sparsetrack.orders.today import OrderList, checked_orders, household_errors
from zipline_sparsetrack.trading.decision import Decision
from zipline_sparsetrack.trading.wash_guard import NEAR_LOSS

# The first account decides before the others have, so it needs further rounds to allow for their
# orders. More rounds than these lowered the tracking error by only about 1% of its value.
_ROUNDS = 3
# These kinds of finding affect only an account's own orders, and not what it is known to hold.
_ONLY_IF_TRADED = ("coverage", "fractions", "settings", "config", "export-file")


@dataclass(frozen=True, eq=False, repr=False)
class HouseholdOrders:
    """The order lists of a household's accounts, as ``rebalance_household`` returns them.

    Attributes:
        accounts: The ``OrderList`` of each account that is traded, by its name. The tracking
            errors in one are those of that account alone.
        tracking_error: The prediction for all the accounts together, after the orders.
        tracking_error_before: The same for the stocks now held, or None if there are none.
        values: The value of every account, traded or not, by its name.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import rebalance_household
        >>> _ = Path("one.toml").write_text("k = 6"), Path("two.toml").write_text("k = 4")
        >>> shared = 'accounts = ["one.toml", "two.toml"]\\nmarket = "bundles/example"'
        >>> _ = Path("both.toml").write_text(shared)  # The market is simulated.
        >>> cash = {"one": 60_000, "two": 40_000}
        >>> household = rebalance_household("both.toml", cash, window=250, dry_run=True)
        >>> household.tracking_error < household.accounts["one"].portfolio.tracking_error
        True
    """

    accounts: Mapping[str, OrderList]
    tracking_error: float | None
    tracking_error_before: float | None
    values: pd.Series

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Each alert and finding once, after the names of its accounts unless it concerns all."""
        return merged_findings({n: (*r.alerts, *r.findings) for n, r in self.accounts.items()})

    @property
    def receipts(self) -> tuple[Receipt, ...]:
        """How each file was read. Every account reads all the histories, which count once."""
        return tuple(dict.fromkeys(r for each in self.accounts.values() for r in each.receipts))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs the user's attention, in any account."""
        return tuple(f.message for f in self.findings if f.level in ("stop", "warning"))

    def __repr__(self) -> str:
        return "\n\n".join(f"{name}:\n{result!r}" for name, result in self.accounts.items())


def merged_findings(by_account: Mapping[str, Sequence[Finding]]) -> tuple[Finding, ...]:
    """Return each finding once, after the names of its accounts unless it concerns them all."""
    owners: dict[Finding, list[str]] = {}
    for name, findings in by_account.items():
        for finding in dict.fromkeys(findings):
            owners.setdefault(finding, []).append(name)
    return tuple(
        finding if len(names) == len(by_account) else _named(", ".join(names), finding)
        for finding, names in owners.items()
    )


@dataclass(frozen=True, eq=False)
class _PlannedAccount:
    """An account with its orders, as the household's others see it."""

    is_taxed: bool
    shares: pd.Series  # after the orders
    held: frozenset[str]  # before or after them
    bought: frozenset[str]
    sold_at_a_loss: frozenset[str]
    gains: float  # the most that the orders may realise


def household_orders(accounts: Sequence[RecordedAccount]) -> HouseholdOrders:
    """Return the checked orders of the accounts that are traded, or raise for the first refused."""
    by_name = {each.options.name: each for each in accounts}
    values = pd.Series({name: each.prepared.account.value for name, each in by_name.items()})
    # The largest account goes first, so the result does not depend on the order of the list.
    traded = [name for name, each in by_name.items() if each.options.get("traded")]
    turns = sorted(traded, key=lambda name: (-values[name], name))
    if not traded:
        raise SettingError("traded is false, so there are no orders. To get some, take it out.")
    prepared = {name: each.prepared for name, each in by_name.items()}
    for name in traded:
        with errors_prefixed_with(name):
            prepared[name] = by_name[name].with_taxes()
    planned, decisions = _decide_in_turn(by_name, prepared, turns)
    about_others = about_untraded([each for name, each in by_name.items() if name not in traded])
    results: dict[str, OrderList] = {}
    for name in turns:
        account = _with_earlier_gains(
            _with_other_accounts(prepared[name], name, planned), list(results.values())
        )
        account = replace(account, findings=(*account.findings, *about_others))
        with errors_prefixed_with(name):
            request, view = by_name[name].request, by_name[name].view
            results[name] = checked_orders(account, request, view, decisions[name])
    first = results[turns[0]]
    before, after = first.tracking_error_before, first.tracking_error_after
    if accounts[1:]:
        later = {name: each.shares for name, each in planned.items()}
        now = later | {name: prepared[name].account.shares for name in traded}
        view, settings = by_name[turns[0]].view, by_name[turns[0]].request.settings
        before, after = household_errors(view, settings, [[*now.values()], [*later.values()]])
        results = {
            name: replace(result, household_error_before=before, household_error=after)
            for name, result in results.items()
        }
    return HouseholdOrders({name: results[name] for name in traded}, after, before, values)


def _decide_in_turn(
    accounts: Mapping[str, RecordedAccount],
    prepared: Mapping[str, PreparedAccount],
    turns: Sequence[str],
) -> tuple[dict[str, _PlannedAccount], dict[str, Decision | None]]:
    """Decide for each account in ``turns``, and again if another's orders have changed since."""
    earlier = {
        name: open_orders(each.record) if accounts.keys() - {name} else []
        for name, each in accounts.items()
    }
    # Today's orders replace an account's open ones. Those may have filled, so they still count for
    # wash sales.
    orders = {name: {} if name in turns else next(iter(own), {}) for name, own in earlier.items()}
    planned = {
        n: _planned_account(accounts[n], prepared[n], orders[n], earlier[n]) for n in accounts
    }
    decisions, due = dict[str, Decision | None](), set(turns)
    for name in (name for name in [*turns] * _ROUNDS if name in due):
        own = accounts[name]
        with errors_prefixed_with(name):
            decision = decide_for(
                _with_other_accounts(prepared[name], name, planned), own.request, own.view
            )
        decisions[name] = decision
        free = prepared[name].account.tradable
        new = decision.orders if decision else -free.shares[free.values.index]
        if new.to_dict() != orders[name]:
            orders[name], due = new.to_dict(), set(turns)
            planned[name] = _planned_account(own, prepared[name], orders[name], earlier[name])
        due.remove(name)
    return planned, decisions


def _planned_account(
    own: RecordedAccount,
    prepared: PreparedAccount,
    orders: Mapping[str, float],
    earlier: Sequence[Mapping[str, float]],
) -> _PlannedAccount:
    """Return an account after its ``orders``. Any of the ``earlier`` lists may have been placed."""
    account, status = prepared.account, own.record.status
    signed = pd.Series(orders, dtype=float)
    shares = account.shares.add(signed, fill_value=0.0)
    every = [order for each in (orders, *earlier) for order in each.items()]

    def costs(symbol: str) -> list[float]:
        """Return the cost of a share in each lot, or the extremes if some are not known."""
        holding = own.record.today.holding(symbol)
        known = [lot.cost for lot in holding.lots if lot.basis >= 0]
        is_whole = holding.lists_lots and len(known) == len(holding.lots) > 0
        return known if is_whole else [0.0, float("inf")]

    prices = {symbol: account.prices.get(symbol, 0.0) for symbol, _ in every}
    losses = {s for s, n in every if n < 0 and max(costs(s)) * (1 + NEAR_LOSS) > prices[s]}
    if account.tax is not None:
        sales = account.tax.sales_of(signed, account.prices, own.request.settings.trading_costs)
        gains = sum(sale.gain for sale in sales)
    else:
        gains = sum(-n * max(prices[s] - min(costs(s)), 0.0) for s, n in orders.items() if n < 0)
    is_taxed = status != "sheltered by type"
    return _PlannedAccount(
        is_taxed,
        shares[shares > 0],
        frozenset(shares.index),
        frozenset(symbol for symbol, n in every if n > 0),
        frozenset(losses if is_taxed else ()),
        max(gains, 0.0) if status == "taxable" else 0.0,
    )


def _with_other_accounts(
    prepared: PreparedAccount, name: str, planned: Mapping[str, _PlannedAccount]
) -> PreparedAccount:
    """Return an account with what the household's others hold and order."""
    others, account = [each for other, each in planned.items() if other != name], prepared.account
    if not others:
        return prepared
    shares = pd.concat([each.shares for each in others]).groupby(level=0).sum()
    avoided = frozenset[str]().union(*(each.held for each in others if each.is_taxed))
    if planned[name].is_taxed:  # The other account could no longer add to what this one bought.
        avoided |= set().union(*(each.held for each in others)) - set(account.shares.index)
    losses = frozenset[str]().union(*(each.sold_at_a_loss for each in others))
    if (tax := account.tax) is not None:
        bought = [symbol for each in others for symbol in each.bought]
        gains = sum(each.gains for each in others)
        tax = replace(
            tax,
            bought_elsewhere={**tax.bought_elsewhere, **dict.fromkeys(bought, tax.day)},
            sold_at_a_loss={**tax.sold_at_a_loss, **dict.fromkeys(losses, tax.day)},
            possible_gains=tax.possible_gains + gains,
        )
    values = (shares * account.prices).dropna()
    no_buy = account.no_buy | losses
    account = replace(account, others=values, avoided=avoided, no_buy=no_buy, tax=tax)
    return replace(prepared, account=account)


def _with_earlier_gains(prepared: PreparedAccount, earlier: Sequence[OrderList]) -> PreparedAccount:
    """Add other accounts' gains to the year's, so that the taxes of all the lists add up."""
    tax = prepared.account.tax
    for taxes in (result.taxes for result in earlier if result.taxes is not None):
        if tax is not None:
            position = tax.position and tax.position.plus(taxes.short, taxes.long)
            gains = tax.other_gains + taxes.short + taxes.long
            tax = replace(tax, position=position, other_gains=gains)
    return replace(prepared, account=replace(prepared.account, tax=tax))


def about_untraded(accounts: Sequence[RecordedAccount]) -> list[Finding]:
    """Return the ``untraded_findings`` of some accounts, each after its account's name."""
    return [_named(each.options.name, f) for each in accounts for f in untraded_findings(each)]


def untraded_findings(account: RecordedAccount) -> Iterator[Finding]:
    """Say what is in doubt about an account that is not traded. That never stops the others."""
    record = account.record
    found = [f for f in account.prepared.findings if f not in account.view.findings]
    found += [finding for finding in record.findings if finding.kind == "history"]
    if record.is_outdated:
        found += compare_with_history(record, account.request.settings.trading_costs)
    for finding in (f for f in found if f.kind not in _ONLY_IF_TRADED):
        is_urgent = finding.level == "stop" or finding.kind in ("unpriced", "fills", "history")
        level: Level = "warning" if is_urgent and finding.level != "note" else "note"
        yield replace(finding, level=level)
    if orders := next(iter(open_orders(record)), None):
        text = f"No export shows {len(orders)} of its last orders as filled. They count as placed."
        yield Finding("note", "fills", text, tuple(orders))


def _named(name: str, finding: Finding) -> Finding:
    return replace(finding, message=f"{name}: {finding.message}")
