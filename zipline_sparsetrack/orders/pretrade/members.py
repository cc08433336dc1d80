"""Checking the orders against the index's members: what is sold, and what could not be traded."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, Level, abbreviate
from zipline_sparsetrack._base.symbols import symbol_key
from zipline_sparsetrack.market.model import Market
from zipline_sparsetrack.market.securities import Securities, latest_symbols
from zipline_sparsetrack.optimize.candidates import OTHER_CLASS
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.coverage import short_histories, why_unpriced
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.snapshot import Exclusion

_WARN_WEIGHT = 0.005  # a smaller member is seldom chosen anyway, so omitting it is only a note
_NAMED_WEIGHT = 0.0005  # smaller members are counted in a message, not named
_MIN_MEMBERS_LEFT = 0.75  # no index loses a quarter of its members at once; a truncated file does
_REMEDY = "Correct the folder's weights or members."


def check_sales(
    sold: pd.Index, held_after: pd.Index, view: MarketView, exclude: Sequence[str]
) -> Iterator[Finding]:
    """Stop on the sale of a stock that may lack an index weight only through a fault in a file."""
    table, sold = view.composition_on(view.day).members, sold.difference(exclude)
    if table is None:
        return
    removed, counts = tuple(sold.difference(view.members)), table[: view.day].sum(axis=1).tail(2)
    if removed and counts.iloc[-1] < _MIN_MEMBERS_LEFT * counts.iloc[0]:
        text = (
            f"{abbreviate(removed)} would be sold as out of the index, but its latest list has "
            f"{counts.iloc[-1]} members, after {counts.iloc[0]}, as if cut off. {_REMEDY}"
        )
        yield Finding("stop", "members", text, removed)
    spellings, blank = {symbol_key(s): s for s in view.members}, _blank_weights(view.market)
    for symbol in sold:
        if symbol in removed and (member := spellings.get(symbol_key(symbol))):
            text = f"{symbol} would be sold, but the member {member} may be the same stock."
            yield Finding("stop", "members", f"{text} Keep the price file of only one.", (symbol,))
        elif symbol in blank and not view.weights.get(symbol):
            text = f"{symbol} would be sold, but only because it is listed without a weight."
            yield Finding("stop", "members", f"{text} {_REMEDY}", (symbol,))
    ever, exits = view.market.members, sold.difference(held_after)
    if ever is not None and (outside := tuple(exits.difference(ever.columns[ever.any()]))):
        text = f"Sold because the index has never held them: {abbreviate(outside)}."
        text += " To hold on to one, name it in --keep."
        yield Finding("warning", "strangers", text, outside)


def _blank_weights(market: Market) -> set[str]:
    """Return the stocks that the weights list without a number, in the prices' spelling."""
    tickers = {ticker for f in market.findings if f.kind == "no-weight" for ticker in f.subjects}
    if not tickers:
        return tickers
    return tickers | set(latest_symbols(tickers, Securities.of(market.prices)).values())


def report_untraded(
    left_out: Mapping[str, str], account: ReconciledAccount, view: MarketView, settings: Settings
) -> Iterator[Finding]:
    """Name the holdings that are frozen, and the members that could not be bought."""
    frozen = {s: why for s, why in account.frozen.items() if s not in account.keep}
    for symbol in account.shares.index.intersection(list(frozen)):
        # Missing data needs the user's attention. A price that has merely moved does not.
        complete = pd.notna(view.closes[symbol].iloc[-1]) and symbol not in short_histories(
            view, settings
        )
        text = f"{symbol} is held and counted, but not traded today: {frozen[symbol]}."
        yield Finding("note" if complete else "warning", "frozen", text, (symbol,))
    weights = view.weights.drop([*account.keep, *account.shares.index], errors="ignore")
    # A company is not missing if another of its classes, or another account, stands for it.
    missing = [
        s for s, why in left_out.items() if why not in (OTHER_CLASS, Exclusion.HELD_ELSEWHERE)
    ]
    weights = weights[weights.index.isin(missing)].sort_values(ascending=False, kind="stable")
    show_weights = view.composition.weights is not None
    expected = [
        symbol
        for symbol in weights.index
        if symbol in settings.exclude
        or left_out[symbol] is Exclusion.TOO_EXPENSIVE
        or left_out[symbol] is Exclusion.COULD_WASH
    ]
    for reason in dict.fromkeys(left_out[symbol] for symbol in expected):
        group = weights[[symbol for symbol in expected if left_out[symbol] == reason]]
        text = f"Not bought ({reason}): {_list_members(group, {}, show_weights)}."
        yield Finding("note", "omitted", text, tuple(group.index))
    if len(rest := weights.drop(expected)):
        reasons = {
            s: frozen.get(s, left_out[s])
            if s in account.prices
            else why_unpriced(s, view.closes, view.currency.foreign)
            for s in rest.index
        }
        text = f"Members that could not be bought: {_list_members(rest, reasons, show_weights)}."
        level: Level = "warning" if rest.max() >= _WARN_WEIGHT else "note"
        yield Finding(level, "omitted", text, tuple(rest.index))


def _list_members(weights: pd.Series, reasons: Mapping[str, str], show_weights: bool) -> str:
    """List the larger members by name, and count the rest."""
    named = weights[weights >= min(_NAMED_WEIGHT, weights.max())]
    parts = []
    for symbol, weight in named.items():
        facts = [f"{weight:.2%}"] if show_weights else []
        facts += [reasons[symbol]] if symbol in reasons else []
        parts.append(f"{symbol} ({'; '.join(facts)})" if facts else symbol)
    smaller = len(weights) - len(named)
    return ", ".join(parts) + (f" and {smaller} under {_NAMED_WEIGHT:.2%} each" if smaller else "")
