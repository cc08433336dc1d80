"""Holdings and members that lack a price or a history. A fault in the data must cause no sale."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.optimize.universe import days_needed
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.last_close import WEEK
from zipline_sparsetrack.symbols import symbol_key
from zipline_sparsetrack.trading.decision import TOO_DEAR
from zipline_sparsetrack.trading.taxes import COULD_WASH

# Shares of the index. Going without one member this heavy, or without this much in all, changes
# which stocks are bought, and the trades would have to be undone once the data is whole.
_HEAVY, _MUCH = 0.02, 0.05
_NOTICEABLE = 0.005  # a lighter member is seldom chosen anyway
_NAMED_FROM = 0.0005
_SHRUNK = 0.75  # no index loses a quarter of its members at once, but a file that is cut off does
_REFRESH = "Refresh the folder's prices"


def check_holdings(
    standing: ReconciledAccount, view: MarketView, foreign: Mapping[str, str]
) -> ReconciledAccount:
    """Freeze the holdings whose data is too poor to trade on, and stop on those with none."""
    held, members = standing.shares.index, view.members
    late = held.intersection(standing.prices.index).difference(view.closes.iloc[-1].dropna().index)
    standing = standing.freezing({symbol: _last_price(view, symbol) for symbol in late})
    short = _short_histories(view).intersection(held)
    standing = standing.freezing(dict.fromkeys(short, "its history is too short to judge it by"))

    unpriced = held.difference(standing.prices.index)
    faulty = {s: _why_unpriced(view, s, foreign) for s in unpriced.intersection(members)}
    faulty |= {s: _first_price(view, s) for s in short if _is_cut_short(view, s)}
    faulty = {symbol: why for symbol, why in faulty.items() if symbol not in standing.keep}
    if faulty:
        text = (
            f"You hold {_listed(faulty)}. Without the data of a member that is held, other stocks "
            f"would be traded to make up for it. {_REFRESH}, or name it in --keep."
        )
        standing = standing.saying(Finding("stop", "coverage", text))
    if others := list(unpriced.difference(list(faulty))):
        text = f"No prices for {', '.join(others)}: left alone, and not counted in the risk."
        standing = standing.saying(Finding("warning", "unpriced", text))
    # A kept holding still adds to the account's value, at the broker's price.
    valued = standing.quotes[standing.quotes.index.isin(unpriced.intersection(list(standing.keep)))]
    return replace(standing, prices=standing.prices.combine_first(valued))


def check_members(
    standing: ReconciledAccount, view: MarketView, foreign: Mapping[str, str]
) -> ReconciledAccount:
    """Stop where a fault in the data keeps the money out of much of the index."""
    chosen = [*view.settings.exclude, *standing.keep, *standing.shares.index]
    weights = view.weights.drop(chosen, errors="ignore")
    faulty = {s: _why_unpriced(view, s, foreign) for s in weights.index if s not in standing.prices}
    short = _short_histories(view).intersection(weights.index).difference(list(faulty))
    faulty |= {s: _first_price(view, s) for s in short if _is_cut_short(view, s)}
    missing = weights[list(faulty)].sort_values(ascending=False, kind="stable")
    # Equal weights only stand in for unknown ones, so they cannot show that one stock is heavy.
    heavy = view.composition.weights is not None and (missing >= _HEAVY).any()
    if not heavy and missing.sum() < _MUCH:
        return standing
    named = abbreviate(
        [f"{symbol} ({weight:.1%}; {faulty[symbol]})" for symbol, weight in missing.items()]
    )
    text = (
        f"{missing.sum():.1%} of the index cannot be bought for want of data: {named}. "
        f"{_REFRESH}, or name in --exclude what you will go without."
    )
    return standing.saying(Finding("stop", "coverage", text))


def name_omitted(
    standing: ReconciledAccount,
    view: MarketView,
    left_out: Mapping[str, str],
    foreign: Mapping[str, str],
) -> Iterator[Finding]:
    """Name the holdings that are frozen, and the members that could not be bought."""
    frozen = {s: why for s, why in standing.frozen.items() if s not in standing.keep}
    for symbol in standing.shares.index.intersection(list(frozen)):
        # Prices that have moved apart are no fault, unlike a missing one.
        is_whole = pd.notna(view.closes[symbol].iloc[-1]) and symbol not in _short_histories(view)
        text = f"{symbol} is held and counted, but not traded today: {frozen[symbol]}."
        yield Finding("note" if is_whole else "warning", "frozen", text)
    weights = view.weights.drop([*standing.keep, *standing.shares.index], errors="ignore")
    weights = weights[weights.index.isin(list(left_out))].sort_values(
        ascending=False, kind="stable"
    )
    reasons = {
        s: frozen.get(s, left_out[s]) if s in standing.prices else _why_unpriced(view, s, foreign)
        for s in weights.index
    }
    by_choice = [
        s
        for s in weights.index
        if s in view.settings.exclude or left_out[s] in (TOO_DEAR, COULD_WASH)
    ]
    for reason in dict.fromkeys(left_out[symbol] for symbol in by_choice):
        group = weights[[symbol for symbol in by_choice if left_out[symbol] == reason]]
        yield Finding("note", "omitted", f"Not bought ({reason}): {_weighed(group, {}, view)}.")
    if len(rest := weights.drop(by_choice)):
        text = f"Members that could not be bought: {_weighed(rest, reasons, view)}."
        yield Finding("warning" if rest.max() >= _NOTICEABLE else "note", "omitted", text)


def check_departures(view: MarketView, sold: pd.Index) -> Iterator[Finding]:
    """Stop on the sale of a stock that may be out of the index only through a fault in its file."""
    table, gone = view.composition_on(view.day).members, sold.difference(view.members)
    gone = gone.difference(list(view.settings.exclude))
    if table is None or gone.empty:
        return
    remedy = "Correct the folder's weights or members."
    counts = table[: view.day].sum(axis=1).tail(2)
    if counts.iloc[-1] < _SHRUNK * counts.iloc[0]:
        text = (
            f"{abbreviate(list(gone))} would be sold as out of the index, but its latest list has "
            f"{counts.iloc[-1]} members, after {counts.iloc[0]}, as if cut off. {remedy}"
        )
        yield Finding("stop", "members", text)
    spellings = {symbol_key(member): member for member in view.members}
    blank = " ".join(f.message for f in view.market.findings if f.kind == "no-weight")
    for symbol in gone:
        if twin := spellings.get(symbol_key(symbol)):
            text = f"{symbol} would be sold, but the member {twin} may be the same stock."
            yield Finding("stop", "members", f"{text} Keep the price file of only one.")
        elif symbol in re.split(r"[,:]? ", blank):
            text = f"{symbol} would be sold, but only because it is listed without a weight."
            yield Finding("stop", "members", f"{text} {remedy}")


def _short_histories(view: MarketView) -> pd.Index:
    returns = view.returns.tail(view.settings.window)
    counts = returns.count().reindex(view.members.intersection(view.last_closes.index))
    return counts.index[counts < days_needed(len(returns), view.settings)]


def _is_cut_short(view: MarketView, symbol: str) -> bool:
    """Tell a file that has lost its rows from a new listing, which cannot have been a member."""
    table, priced = view.composition.members, view.closes[symbol].dropna().index
    # A download lists today's members from its first day, so its dated weights say more. They are
    # passed over only for a heavy stock, which is seldom new.
    if view.composition.weights is not None and view.weights[symbol] < _HEAVY:
        table = view.composition.weights
    if table is None or symbol not in table:
        return False
    was_member = table[symbol].astype(float).reindex(view.closes.index, method="ffill") > 0
    return bool(was_member.drop(priced).tail(view.settings.window).sum() > 2 * WEEK)


def _first_price(view: MarketView, symbol: str) -> str:
    return f"only {view.closes[symbol].count()} days of prices, though a member for longer"


def _last_price(view: MarketView, symbol: str) -> str:
    last = view.closes[symbol].last_valid_index()
    return f"no close on {view.day:%Y-%m-%d}; its last is of {last:%Y-%m-%d}"


def _why_unpriced(view: MarketView, symbol: str, foreign: Mapping[str, str]) -> str:
    if symbol in foreign:
        return f"priced in {foreign[symbol]}"
    has_prices = symbol in view.closes and view.closes[symbol].notna().any()
    return _last_price(view, symbol) if has_prices else "no prices"


def _listed(reasons: Mapping[str, str]) -> str:
    return abbreviate([f"{symbol} ({why})" for symbol, why in reasons.items()])


def _weighed(weights: pd.Series, reasons: Mapping[str, str], view: MarketView) -> str:
    """List the members of any weight by name, and count the rest."""
    named = weights[weights >= min(_NAMED_FROM, weights.max())]
    parts = []
    for symbol, weight in named.items():
        facts = [f"{weight:.2%}"] if view.composition.weights is not None else []
        facts += [reasons[symbol]] if symbol in reasons else []
        parts.append(f"{symbol} ({'; '.join(facts)})" if facts else symbol)
    lighter = len(weights) - len(named)
    return ", ".join(parts) + (f" and {lighter} under {_NAMED_FROM:.2%} each" if lighter else "")
