"""Holdings and members that lack a price or a history. A fault in the data must cause no sale."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, Level, abbreviate
from zipline_sparsetrack.optimize.candidates import days_needed
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.prices import WEEK
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.snapshot import Composition

# Going without one member of the first weight, or without the second weight in all, changes which
# stocks are bought. The trades would have to be undone once the data is complete.
_LARGE_WEIGHT, _MAX_MISSING_WEIGHT = 0.02, 0.05
_REMEDY = "Refresh the folder's prices"


def check_holding_coverage(
    account: ReconciledAccount, view: MarketView, settings: Settings
) -> ReconciledAccount:
    """Freeze the holdings whose data is too poor to trade on, and stop on members with none."""
    held = account.shares.index
    late = held.intersection(account.prices.index).difference(view.closes.iloc[-1].dropna().index)
    account = account.with_frozen(
        {symbol: why_unpriced(symbol, view.closes, view.currency.foreign) for symbol in late}
    )
    short = short_histories(view, settings).intersection(held)
    account = account.with_frozen(dict.fromkeys(short, "its history is too short to judge it by"))

    unpriced = held.difference(account.prices.index)
    faults = _data_faults(view, unpriced.intersection(view.members), short, settings.window)
    if faults := {symbol: why for symbol, why in faults.items() if symbol not in account.keep}:
        named = abbreviate([f"{symbol} ({why})" for symbol, why in faults.items()])
        text = (
            f"You hold {named}. Without the data of a member that is held, other stocks would be "
            f"traded to make up for it. {_REMEDY}, or name it in --keep."
        )
        account = account.with_findings(Finding("stop", "coverage", text, tuple(faults)))
    if others := tuple(unpriced.difference(list(faults))):
        # Whoever names a holding in ``keep`` has seen that it is left alone.
        level: Level = "note" if account.keep.issuperset(others) else "warning"
        text = f"No prices for {', '.join(others)}: left alone, and not counted in the risk."
        if view.downloaded:
            text += f" To count them, run `sparsetrack download` with --also {','.join(others)}."
        text += " If that is as it should be, name them in keep." * (level == "warning")
        account = account.with_findings(Finding(level, "unpriced", text, others))
    # A kept holding still adds to the account's value, at the broker's price.
    valued = account.quotes[account.quotes.index.isin(unpriced.intersection(list(account.keep)))]
    return replace(account, prices=account.prices.combine_first(valued))


def check_index_coverage(
    account: ReconciledAccount, view: MarketView, settings: Settings
) -> ReconciledAccount:
    """Stop where faults in the data rule out buying much of the index."""
    accounted_for = [*settings.exclude, *account.keep, *account.shares.index]
    weights = view.weights.drop(accounted_for, errors="ignore")
    unpriced = weights.index[~weights.index.isin(account.prices.index)]
    short = short_histories(view, settings).intersection(weights.index).difference(unpriced)
    faults = _data_faults(view, unpriced, short, settings.window)
    missing = weights[list(faults)].sort_values(ascending=False, kind="stable")
    # Equal weights are only a substitute for unknown ones, so they cannot show a large member.
    has_large = view.composition.weights is not None and (missing >= _LARGE_WEIGHT).any()
    if not has_large and missing.sum() < _MAX_MISSING_WEIGHT:
        return account
    named = abbreviate([f"{s} ({weight:.1%}; {faults[s]})" for s, weight in missing.items()])
    text = (
        f"{missing.sum():.1%} of the index cannot be bought for lack of data: {named}. "
        f"{_REMEDY}, or name in --exclude what you will go without."
    )
    return account.with_findings(Finding("stop", "coverage", text, tuple(missing.index)))


def short_histories(view: MarketView, settings: Settings) -> pd.Index:
    """Return the priced members that have too few returns for the risk model."""
    returns = view.returns.tail(settings.window)
    counts = returns.count().reindex(view.members.intersection(view.last_closes.index))
    return counts.index[counts < days_needed(len(returns), settings)]


def why_unpriced(symbol: str, closes: pd.DataFrame, foreign: Mapping[str, str]) -> str:
    """Say why a stock has no close to trade at. ``foreign`` has the stocks' other currencies."""
    if symbol in foreign:
        return f"priced in {foreign[symbol]}"
    last = closes[symbol].last_valid_index() if symbol in closes else None
    if last is None:
        return "no prices"
    return f"no close on {closes.index[-1]:%Y-%m-%d}; its last is of {last:%Y-%m-%d}"


def _data_faults(
    view: MarketView, unpriced: pd.Index, short: pd.Index, window: int
) -> dict[str, str]:
    """Return what is wrong with each ``unpriced`` stock, and each ``short`` one that is not new."""
    return {
        symbol: why_unpriced(symbol, view.closes, view.currency.foreign) for symbol in unpriced
    } | {
        symbol: f"only {view.closes[symbol].count()} days of prices, though a member for longer"
        for symbol in short
        if _is_truncated(view.closes[symbol], view.composition, view.weights[symbol], window)
    }


def _is_truncated(closes: pd.Series, composition: Composition, weight: float, window: int) -> bool:
    """Tell a file that has lost its rows from a new listing, which cannot have been a member."""
    symbol, table, priced = closes.name, composition.members, closes.dropna().index
    # A download lists today's members from its first day, so its dated weights are better evidence.
    # They are passed over only for a large stock, which is seldom new.
    if composition.weights is not None and weight < _LARGE_WEIGHT:
        table = composition.weights
    if table is None or symbol not in table:
        return False
    was_member = table[symbol].astype(float).reindex(closes.index, method="ffill") > 0
    return bool(was_member.drop(priced).tail(window).sum() > 2 * WEEK)
