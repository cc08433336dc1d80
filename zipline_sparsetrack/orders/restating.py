"""Restating the shares, prices and bases of earlier days for splits, spin-offs and new tickers.

An export, a stored run and a history of trades are all restated here, so that they can be compared.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack.market.splits import (
    SPLIT_SIZED_MOVE,
    implied_split,
    is_spin_off,
    with_spin_offs_as_payouts,
)
from zipline_sparsetrack.orders.market_view import FolderSymbols, MarketView
from zipline_sparsetrack.tax.lots import ROUNDING
from zipline_sparsetrack.tax.payouts import large_payouts
from zipline_sparsetrack.trading.ticker_lists import renaming_notes

BROKER_DELAY = pd.Timedelta(weeks=1)  # a broker books a split within this time of its ex-date
_LARGE_PAYOUT = 0.02  # of the price; an ordinary dividend moves it less than an ordinary day does
# A lot's cost is recognised if it is this near to the close of its day, with or without a payout.
_MAX_COST_GAP = 0.1
_SAME_BASIS = 0.015  # in money, since exports round to cents
_LATE_SPLIT = pd.Timedelta(days=92)  # a typed list may lag a split by this long

ByDay = dict[pd.Timestamp, float]


class HeldLot(NamedTuple):
    """A tax lot as an export lists it. Its basis is that of all its shares, or NaN."""

    acquired: pd.Timestamp
    shares: float
    basis: float

    @property
    def cost(self) -> float:
        return self.basis / self.shares

    def part(self, shares: float) -> "HeldLot":
        return HeldLot(self.acquired, shares, shares * self.cost)

    def after_split(self, ratio: float) -> "HeldLot":
        return self._replace(shares=self.shares * ratio)

    def has_basis_of(self, other: "HeldLot") -> bool:
        return abs(self.basis - other.basis) < _SAME_BASIS


@dataclass(frozen=True)
class Holding:
    """One stock of a run: what was held of it, and what was ordered."""

    shares: float = 0.0
    lots: tuple[HeldLot, ...] = ()
    ordered: float = 0.0  # negative for a sale
    close: float | None = None  # the folder's, which shows if its prices are adjusted later
    later_split: float = 1.0  # the splits after that close which the shares already reflect

    @cached_property
    def lots_by_day(self) -> dict[pd.Timestamp, HeldLot]:
        """The sum of each day's lots."""
        lots: dict[pd.Timestamp, HeldLot] = {}
        for lot in self.lots:
            if other := lots.get(lot.acquired):
                lot = HeldLot(lot.acquired, other.shares + lot.shares, other.basis + lot.basis)
            lots[lot.acquired] = lot
        return lots

    @property
    def lists_lots(self) -> bool:
        """Whether every share is in a lot."""
        return abs(sum(lot.shares for lot in self.lots) - self.shares) <= ROUNDING

    def after_split(self, ratio: float) -> "Holding":
        """Return the holding after a split. Its lots keep their dates and their basis."""
        if ratio == 1:
            return self
        lots = tuple(lot.after_split(ratio) for lot in self.lots)
        return Holding(self.shares * ratio, lots, self.ordered * ratio)

    def plus(self, other: "Holding") -> "Holding":
        lots = tuple(sorted(self.lots + other.lots))
        return Holding(self.shares + other.shares, lots, self.ordered + other.ordered)


@dataclass(frozen=True)
class CorporateActions:
    """What a market folder knows of each stock's splits, spin-offs and tickers."""

    symbols: FolderSymbols
    pending: Mapping[str, ByDay]  # the ratios that a download lists after a stock's last bar
    _bars: dict[str, pd.DataFrame] = field(default_factory=dict)
    _splits: dict[str, ByDay] = field(default_factory=dict)
    _payouts: dict[str, ByDay] = field(default_factory=dict)
    _closes: dict[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def of(cls, view: MarketView) -> "CorporateActions":
        bars = view.market.prices.bars
        pending = {
            symbol: {
                day: ratio
                for text, ratio in entry.later_splits.items()
                if (day := pd.Timestamp(text)) > bars[symbol].index[-1]
            }
            for symbol, entry in view.downloaded.items()
            if entry.later_splits and symbol in view.last_closes.index
        }
        return cls(view.symbols, pending)

    def has_prices(self, symbol: str) -> bool:
        return symbol in self.symbols.prices.bars

    def bars(self, symbol: str) -> pd.DataFrame:
        """Return the bars of a stock that has prices, with no spin-off among the splits."""
        if symbol not in self._bars:
            self._bars[symbol] = with_spin_offs_as_payouts(self.symbols.prices.bars[symbol])
        return self._bars[symbol]

    def splits(self, symbol: str) -> ByDay:
        """Return the new shares per old on each day of a split, with any after the last bar."""
        if symbol not in self._splits and self.has_prices(symbol):
            bars = self.symbols.prices.bars[symbol]
            ratios = bars["split"].to_numpy()
            listed = {bars.index[row]: ratios[row] for row in np.flatnonzero(ratios != 1)}
            listed |= self.pending.get(symbol, {})
            self._splits[symbol] = {day: r for day, r in listed.items() if not is_spin_off(r)}
        return self._splits.get(symbol, {})

    def payouts(self, symbol: str) -> ByDay:
        """Return the part of the basis that each spin-off takes, by its ex-date."""
        if symbol not in self._payouts and self.has_prices(symbol):
            self._payouts[symbol] = large_payouts(self.bars(symbol)) | self._pending_payouts(symbol)
        return self._payouts.get(symbol, {})

    def basis_kept(self, symbol: str, since: pd.Timestamp) -> float:
        """Return the part of a day's basis that the later spin-offs have left."""
        return math.prod(1 - part for day, part in self.payouts(symbol).items() if day > since)

    def factor(self, symbol: str, day: pd.Timestamp, close: float | None = None) -> float:
        """Return how many of today's shares one share of a day's close has become.

        A folder of adjusted prices lists no split, but its old closes change with each. So give
        the ``close`` that the folder had for that day at the time, if it is known.
        """
        factor = math.prod(ratio for date, ratio in self.splits(symbol).items() if date > day)
        if close and self.has_prices(symbol):
            bars = self.bars(symbol)
            row = int(bars.index.searchsorted(day, "right")) - 1
            move = math.log(bars["close"].iloc[row] / close) if row >= 0 else 0.0
            factor *= implied_split(move) if abs(move) > SPLIT_SIZED_MOVE else 1.0
        return round(factor, 12)

    def missed_split(
        self, symbol: str, old: Holding, new: Holding, applied: float, day: pd.Timestamp
    ) -> float:
        """Return the factor that an earlier export lacks, if a later one of ``day`` shows any.

        The folder may lack a split or list a false one, and a typed list may show one late.
        ``applied`` is the ratio by which ``old`` has been restated, over that of ``new``.
        """
        if not old.shares or (old.shares == new.shares and old.lots == new.lots):
            return 1.0
        was, now = old.lots_by_day, new.lots_by_day
        if was and now:
            # A sale takes its part of a lot's basis. Only a split changes the shares and leaves it.
            whole = [
                d for d in was.keys() & now.keys() if was[d].basis and was[d].has_basis_of(now[d])
            ]
            if not whole:
                return 1.0
            largest = max(whole, key=lambda day: (was[day].shares, day))
            ratio = now[largest].shares / was[largest].shares
            is_a_fraction = applied != 1 and abs(now[largest].shares - was[largest].shares) < 1
            return 1.0 if is_a_fraction or math.isclose(ratio, 1) else ratio
        if any(abs(old.shares + order - new.shares) < 1 for order in (0, old.ordered)):
            return 1.0
        recent = (r for date, r in self.splits(symbol).items() if day - _LATE_SPLIT <= date <= day)
        return next(
            (r for r in (1 / applied, *recent) if abs(old.shares * r - new.shares) < 1), 1.0
        )

    def closes(self, symbol: str) -> pd.Series:
        """Return the closes of one of today's shares, of a stock that has prices."""
        if symbol not in self._closes:
            bars = self.bars(symbol)
            total = bars.split.prod() * self.factor(symbol, bars.index[-1])
            self._closes[symbol] = bars.close * bars.split.cumprod() / total
        return self._closes[symbol]

    def paid_since(self, symbol: str, day: pd.Timestamp) -> float:
        """Return what one of today's shares has paid out since a day's close, if that is much."""
        bars, closes = self.bars(symbol), self.closes(symbol)
        # A dividend is per share held the day before.
        paid = (bars.dividend * (closes / bars.close).shift())[bars.index > day].sum()
        paid += closes.iloc[-1] * sum(self._pending_payouts(symbol).values())
        close = closes[:day].iloc[-1]
        return paid if _LARGE_PAYOUT * close < paid < close else 0.0

    def tickers(self, tickers: Iterable[str], days: Iterable[pd.Timestamp]) -> list[str]:
        """Return what the folder now calls the stock that each ticker named on its day."""
        tickers, known = list(tickers), self.symbols
        if not all(map(self.has_prices, tickers)):
            tickers = list(map(known.spellings(dict.fromkeys(tickers)).__getitem__, tickers))
        return known.on(tickers, days)

    def trades(self, events: pd.DataFrame) -> tuple[pd.DataFrame, list[Finding]]:
        """Return a history in today's symbols and shares, less the splits that the folder has too.

        ``unlisted_splits`` is the product of those later splits that the account's history omits.
        """
        symbols = self.tickers(events.symbol, events.date)
        pairs = zip(events.symbol, symbols, strict=True)
        spelt = self.symbols.spellings(events.symbol.unique())
        notes = renaming_notes("the trades", {spelt[t]: s for t, s in pairs if spelt[t] != s})
        events = events.assign(symbol=pd.Series(symbols, events.index, dtype=object))
        factors, unlisted = np.ones(len(events)), np.ones(len(events))
        is_known = np.zeros(len(events), bool)
        for symbol, rows in events.groupby("symbol").indices.items():
            for date, split in self.splits(symbol).items():
                own = events.iloc[rows]
                lists_it = (own.kind == "split") & ((own.date - date).abs() <= BROKER_DELAY)
                factors[rows] *= np.where(own.date < date, split, 1)
                omits_it = ~own.account.isin(own.account[lists_it])
                unlisted[rows] *= np.where((own.date < date) & omits_it, split, 1)
                is_known[rows] |= lists_it.to_numpy()
        restated = {"shares": events.shares * factors, "price": events.price / factors}
        return events.assign(**restated, unlisted_splits=unlisted)[~is_known], list(notes)

    def basis(
        self, symbol: str, lot: HeldLot, exported: pd.Timestamp | None, log: FindingLog
    ) -> float:
        """Return the basis of a lot of today's shares, lowered for the spin-offs that it lacks.

        A broker does that itself, but a list that was typed from old statements has the price paid.
        So the lot's cost is compared with the close on the day of its purchase.
        """
        kept = {day: 1 - part for day, part in self.payouts(symbol).items() if day > lot.acquired}
        if not kept:
            return lot.basis
        days, parts = list(kept), list(kept.values())
        listed = len(days) if exported is None else sum(day <= exported for day in days)
        paid = self.closes(symbol).asof(lot.acquired) * np.append(1.0, np.cumprod(parts))
        gaps = np.abs(np.log(lot.cost / paid)) if lot.basis > 0 else paid * math.inf
        is_recognised = gaps.min() < _MAX_COST_GAP
        if not is_recognised and listed:
            text = (
                f"the large payout of {days[listed - 1]:%Y-%m-%d} may be a spin-off, which lowers "
                "the basis. The lots' basis is taken to reflect it. If it is the price that was "
                "paid, give the broker's figure instead."
            )
            log.add("warning", "spin-off", text, symbol)
        missing = math.prod(parts[min(int(gaps.argmin()), listed) if is_recognised else listed :])
        if missing < 1:
            text = (
                f"the large payout of {days[-1]:%Y-%m-%d} is taken for a spin-off, so the basis of "
                f"earlier lots is lowered by {1 - missing:.0%}. If it was a cash dividend, the "
                "broker will report a smaller gain."
            )
            log.add("note", "spin-off", text, symbol)
        return lot.basis * missing

    def _pending_payouts(self, symbol: str) -> ByDay:
        pending = self.pending.get(symbol, {}).items()
        return {day: 1 - 1 / ratio for day, ratio in pending if is_spin_off(ratio)}
