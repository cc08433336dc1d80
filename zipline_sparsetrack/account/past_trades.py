"""What the household's past trades mean today: the year's gains, and the wash sale dates."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.broker.accounts import same_account
from zipline_sparsetrack.broker.trades.history import TRADE_KINDS
from zipline_sparsetrack.broker.trades.household import Household, HouseholdAccount
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.past_sales import PastTrade, Realized, realized_gains
from zipline_sparsetrack.tax.payouts import large_payouts
from zipline_sparsetrack.tax.wash import WINDOW

LOTS_TOLERANCE = 0.01  # shares by which lots may miss their position or purchase, through rounding
_SAME_SPLIT = pd.Timedelta(days=7)  # a broker books a split within days of its ex-date
# The account of the trades that only the exports show. Being no history of the open lots, it lets
# them wash its losses, which are estimated before wash sales.
SHOWN_ACCOUNT = -2
_OWN_LOTS = -1  # the account of the open lots that no history lists


@dataclass(frozen=True)
class PastTrades:
    """The fields of ``TaxState`` that come from past trades, and the findings about them."""

    bought_elsewhere: dict[str, pd.Timestamp]
    sold_at_a_loss: dict[str, pd.Timestamp]
    gains_this_year: float
    findings: list[Finding]


def past_trades(
    household: Household,
    lots: pd.DataFrame,
    day: pd.Timestamp,
    settings: Settings,
    bars: Mapping[str, pd.DataFrame],
    currency: str,
) -> PastTrades:
    """Work out the past sales. ``lots`` are the open lots of the account that is to be traded.

    The household's events are as ``in_todays_shares`` returns them.
    """
    accounts, events = household.accounts, household.events
    own = own_accounts(accounts, next(filter(None, lots.account), ""))
    events = events.assign(still_open=_still_open(events, lots, own))
    is_trade = events.kind.isin(TRADE_KINDS)
    elsewhere = events[is_trade & (events.shares > events.still_open + LOTS_TOLERANCE)]
    elsewhere = elsewhere[~_rest_was_sold(elsewhere, events)]
    since = min(pd.Timestamp(day.year, 1, 1), day - WINDOW)
    recent = events[is_trade & (events.shares < 0) & (events.date >= since)]
    status = recent.account.map(lambda key: accounts[key].status)
    sales = _with_gains(
        recent[status != "sheltered by type"], events, lots, own, accounts, settings, bars
    )
    taxed = sales[(status[sales.index] == "taxable") & (sales.date.dt.year == day.year)]
    _refuse_other_currencies(taxed, accounts, currency)
    unknown = taxed[taxed.gain.isna()]
    # Unnamed files of successive periods are probably one account. That guess may inform the
    # year's total, but it must neither lift a wash sale guard nor make room under max_gains.
    guessed = unknown.iloc[:0]
    if settings.max_gains is None and (pooled := _successive_periods(events, accounts)):
        as_one = events.assign(account=events.account.mask(events.account.isin(pooled), pooled[0]))
        guessed = _with_gains(unknown, as_one, lots, own, accounts, settings, bars).dropna(
            subset="gain"
        )
        unknown = unknown.drop(guessed.index)
    doubtful = _losses_if_restated(recent[recent.date >= day - WINDOW], events)
    losses = sales[sales.may_be_a_loss | sales.index.isin(doubtful)]
    possible = events[["symbol", "loss_by"]].dropna().itertuples(index=False)
    stated = settings.stated_gains is not None
    return PastTrades(
        elsewhere.groupby("symbol").date.max().to_dict(),
        dict(sorted([*losses[["symbol", "date"]].itertuples(index=False), *possible])),
        float(taxed.gain.sum() + guessed.gain.sum() - (unknown.shares * unknown.price).sum()),
        [
            *_unknown_basis(unknown[unknown.date >= day - WINDOW] if stated else unknown, stated),
            *_guessed_basis(guessed[guessed.date >= day - WINDOW] if stated else guessed),
            *(() if stated else _doubled_losses(household, taxed, settings.max_gains)),
        ],
    )


def own_accounts(accounts: Mapping[int, HouseholdAccount], name: str) -> set[int]:
    """Return the accounts whose history is that of the lots, or else those that may be."""
    accounts = {key: account for key, account in accounts.items() if key != SHOWN_ACCOUNT}
    same = {key: same_account(name, account.name) for key, account in accounts.items()}
    possible = {key for key, account in accounts.items() if account.status == "taxable"}
    return {key for key in same if same[key]} or {key for key in possible if same[key] is None}


def _successive_periods(
    events: pd.DataFrame, accounts: Mapping[int, HouseholdAccount]
) -> list[int]:
    """Return the taxable accounts with no name, if there are several and no two overlap in time."""
    unnamed = [key for key, each in accounts.items() if not each.name and each.status == "taxable"]
    spans = events[events.account.isin(unnamed)].groupby("account").date.agg(["min", "max"])
    spans = spans.sort_values("min")
    overlap = (spans["min"] <= spans["max"].shift()).any()
    return [] if overlap or len(spans) < 2 else spans.index.tolist()


def in_todays_shares(events: pd.DataFrame, all_bars: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Restate shares and prices for later splits, and drop the splits that the prices have too.

    ``unlisted_splits`` is the product of those later splits that the account's history omits.
    ``loss_by`` is for a sale that only the exports show: the last day on which it may have been
    made at a loss.
    """
    factors, unlisted = np.ones(len(events)), np.ones(len(events))
    is_known = np.zeros(len(events), bool)
    for symbol, rows in events.groupby("symbol").indices.items():
        own, bars = events.iloc[rows], all_bars.get(symbol)
        for date, split in () if bars is None else bars.split[bars.split != 1].items():
            lists_it = (own.kind == "split") & ((own.date - date).abs() <= _SAME_SPLIT)
            factors[rows] *= np.where(own.date < date, split, 1)
            omits_it = ~own.account.isin(own.account[lists_it])
            unlisted[rows] *= np.where((own.date < date) & omits_it, split, 1)
            is_known[rows] |= lists_it.to_numpy()
    restated = {"shares": events.shares * factors, "price": events.price / factors}
    return events.assign(**restated, unlisted_splits=unlisted, loss_by=pd.NaT)[~is_known]


def _losses_if_restated(sales: pd.DataFrame, events: pd.DataFrame) -> list[Hashable]:
    """Return the sales that are losses if their file has already restated a purchase for a split.

    A history that omits a split may give the earlier prices either as traded or adjusted.
    """
    purchases = events[
        (events.kind == "trade") & (events.shares > 0) & (events.unlisted_splits != 1)
    ]
    worked_out = sales[sales.gain.isna()].reset_index(names="sale")
    pairs = worked_out.merge(purchases, on=["account", "symbol"], suffixes=("", "_bought"))
    splits = pairs.unlisted_splits_bought / pairs.unlisted_splits
    loses = (
        (pairs.date_bought < pairs.date)
        & (splits != 1)
        & (pairs.price_bought * splits > pairs.price)
    )
    return pairs.sale[loses].tolist()


def _still_open(events: pd.DataFrame, lots: pd.DataFrame, own: set[int]) -> pd.Series:
    """Return how many shares of each purchase are among the open lots."""
    left = lots.groupby(["symbol", "acquired"]).shares.sum().to_dict()
    found = pd.Series(0.0, events.index)
    purchases = events[(events.kind == "trade") & (events.shares > 0) & events.account.isin(own)]
    for trade in purchases.itertuples():
        if (available := left.get((trade.symbol, trade.date), 0.0)) > LOTS_TOLERANCE:
            whole = trade.shares <= available + LOTS_TOLERANCE
            found[trade.Index] = trade.shares if whole else available
            left[trade.symbol, trade.date] -= trade.shares
    return found


def _rest_was_sold(purchases: pd.DataFrame, events: pd.DataFrame) -> pd.Series:
    """Mark the purchases that are the account's own lots, but for shares that it has since sold."""
    marks = pd.Series(False, purchases.index)
    for trade in purchases[purchases.still_open > 0].itertuples():
        same = events[(events.symbol == trade.symbol) & (events.account == trade.account)]
        sold = -same.shares[(same.date >= trade.date) & (same.shares < 0)].sum()
        marks[trade.Index] = trade.shares - trade.still_open <= sold + LOTS_TOLERANCE
    return marks


def _with_gains(
    sales: pd.DataFrame,
    events: pd.DataFrame,
    lots: pd.DataFrame,
    own: set[int],
    accounts: Mapping[int, HouseholdAccount],
    settings: Settings,
    bars: Mapping[str, pd.DataFrame],
) -> pd.DataFrame:
    """Return the sales with their gains after wash sales, and whether each may be a loss."""
    results = dict[Hashable, Realized]()
    assert settings.tax_rates is not None
    for symbol, history in events[events.symbol.isin(sales.symbol)].groupby("symbol"):
        trades = {
            row.Index: PastTrade(
                row.date,
                row.account,
                row.shares,
                abs(row.shares) * row.price + math.copysign(row.fee, row.shares),
                row.gain,
                row.still_open,
                accounts[row.account].status == "taxable",
            )
            for row in history[history.kind.isin(TRADE_KINDS)].itertuples()
        }
        unlisted = _unlisted_lots(lots[lots.symbol == symbol], history, own)
        realized = realized_gains(
            [*trades.values(), *unlisted],
            _unknown_since(history),
            settings.lot_method,
            Rates(*settings.tax_rates),
            large_payouts(bars[symbol]) if symbol in bars else None,
        )
        results |= {index: realized[trade] for index, trade in trades.items() if trade in realized}
    found = [results[index] for index in sales.index]
    return sales.assign(
        gain=np.array([each.gain for each in found], float),
        may_be_a_loss=np.array([each.may_be_a_loss for each in found], bool),
    )


def _unlisted_lots(lots: pd.DataFrame, history: pd.DataFrame, own: set[int]) -> Iterator[PastTrade]:
    """Yield the open lots that no history lists, since they can wash a loss too."""
    candidates = own & set(history.account)
    account = min(candidates) if candidates else _OWN_LOTS
    listed = history.groupby("date").still_open.sum()
    for date, shares in lots.groupby("acquired").shares.sum().items():
        if (rest := shares - listed.get(date, 0.0)) > LOTS_TOLERANCE:
            yield PastTrade(date, account, rest, 0.0, still_open=rest)


def _unknown_since(history: pd.DataFrame) -> dict[Hashable, pd.Timestamp]:
    """Return when each account first gained or lost shares other than by a trade.

    Shares that leave and come back on one day have only moved within the account.
    """
    moves = history[~history.kind.isin(TRADE_KINDS)]
    net = moves.groupby(["account", "date"]).shares.sum(min_count=1).reset_index()
    return net[net.shares.round(6) != 0].groupby("account").date.min().to_dict()


def _refuse_other_currencies(
    sales: pd.DataFrame, accounts: Mapping[int, HouseholdAccount], currency: str
) -> None:
    expected = currency or "USD"
    for sale in sales.itertuples():
        if (own := accounts[sale.account].currency) not in ("", expected):
            raise DataError(
                f"{sale.place}: the gain on this sale of {sale.symbol} is in {own}, and the prices "
                f'are in {expected}. Add a column headed "FX rate to base", or convert the file.'
            )


def _unknown_basis(sales: pd.DataFrame, stated: bool) -> Iterator[Finding]:
    if symbols := tuple(sales.symbol.unique()):
        total = "" if stated else ", and as all gain for the year's total"
        text = (
            f"The basis of this year's sales of {abbreviate(symbols)} is unknown. "
            f"To be safe, each counts as a loss for wash sales{total}. "
            "Add their purchases, or the broker's list of realised gains, to --trades. "
            'If one account has several files, give each its name: --trades "Joint=FILE".'
        )
        yield Finding("warning", "trades", text, symbols)


def _guessed_basis(sales: pd.DataFrame) -> Iterator[Finding]:
    if symbols := tuple(sales.symbol.unique()):
        text = (
            f"The gains on {abbreviate(symbols)} assume that an earlier file is of the same "
            "account. To be safe, each sale still counts as a loss for wash sales. Give each file "
            'the name of its account: --trades "Joint=FILE".'
        )
        yield Finding("warning", "trades", text, symbols)


def _doubled_losses(
    household: Household, sales: pd.DataFrame, max_gains: float | None
) -> Iterator[Finding]:
    """Stop where a loss that may be counted twice would let the gains pass their cap."""
    doubled = sales[sales.place.isin(household.possible_repeats.place) & (sales.gain < 0)]
    if max_gains is not None and len(doubled):
        text = (
            f"{abbreviate(doubled.place.tolist())}: these losses may be one sale in two files, and "
            'max_gains depends on them. Name the account of each file: --trades "Joint=FILE".'
        )
        yield Finding("stop", "accounts", text, tuple(doubled.place))
