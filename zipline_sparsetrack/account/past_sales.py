"""The gains on the household's past sales, from entering an account's record in a ledger.

Where the record leaves a gain open, the safe side is taken: it is never too low, and the sale
counts as a loss for wash sales.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import pandas as pd

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.account.history.changes import OWN, Trade
from zipline_sparsetrack.account.history.run import Run
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.orders.restating import ByDay, CorporateActions, HeldLot, Holding
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import ROUNDING, TOP_RATES, Lot, Rates
from zipline_sparsetrack.tax.matching import in_order_of_entry
from zipline_sparsetrack.tax.wash import WINDOW, Sale, basis_includes_washes

_BELOW_THE_CLOSE = 0.05  # a sale may have filled this far under the lowest close of its days
CENT = 0.01  # two amounts that differ by no more than this are the same

# A trade, with the number of the first export that reflects it. Some accounts have no exports.
_Entry = tuple[int, Trade]


@dataclass(frozen=True)
class PastSale:
    """What a sale came to."""

    trade: Trade
    gain: float  # after wash sales, and on the safe side
    estimate: float  # the likeliest gain, which is NaN if the basis is not known
    may_be_a_loss: bool  # on any of its lots, before wash sales
    more_if_oldest: float = 0.0  # what the gain rises by if its account sells the oldest lots first
    sales: tuple[Sale, ...] = ()  # as the ledger has them, or none if the lots are not known
    lots: tuple[Lot, ...] = ()
    has_uncertain_wash: bool = False  # a trade that is only inferred may change its loss or basis

    def may_be_in(self, year: int) -> bool:
        trade = self.trade
        if trade.day.year <= year or trade.earliest.year > year:
            return trade.day.year <= year <= trade.latest.year
        return (trade.earliest + pd.offsets.BDay()).year <= year <= trade.latest.year


def past_sales(
    record: AccountRecord, settings: Settings, oldest_first: bool = False
) -> tuple[list[PastSale], dict[str, list[HeldLot]]]:
    """Return the sales of every account that is not known to be sheltered.

    Return also what the wash sales between accounts add to the basis of this account's lots.
    ``oldest_first`` takes the place of each account's ``lot_method``.
    """
    exported = record.exported
    entries: dict[str, list[_Entry]] = defaultdict(list)
    for key, each in exported.items():
        for number, period in enumerate(each.periods, 1):
            rows = (row for change in period.changes.values() for row in change.listed)
            for trade in (*rows, *(trade for trade in period.trades if trade.kind == "inferred")):
                entries[trade.symbol].append((number, trade._replace(account=key)))
    for symbol, listed in record.listed.items():
        places = {(trade.account, trade.place) for _, trade in entries[symbol]}
        for row in (row for row in listed if (row.account, row.place) not in places):
            own = exported.get(row.account)
            is_later = own is not None and row.day > own.exports[0].exported_by
            entries[symbol].append((len(own.periods) + 1 if own and is_later else 0, row))
    taxed = {key for key, each in record.accounts.items() if each.status != "sheltered by type"}
    sales, adjustments = [], {}
    for symbol, every in entries.items():
        mergers = (t for _, t in every if t.kind == "merger" and t.account in taxed)
        sales += [_unvalued(merger, record.actions) for merger in mergers]
        if any(t.shares < 0 and not t.is_transfer and t.account in taxed for _, t in every):
            stock = _StockTrades(symbol, every, exported, record, settings)
            sold, lots = stock.sales_and_lots(oldest_first)
            unsure = [sale.trade.account not in exported for sale in sold]
            if settings.lot_method != "fifo" and any(unsure):
                sold = list(map(_allow_for_fifo, sold, stock.sales_and_lots(True)[0], unsure))
            sales += sold
            if stock.has_other_accounts:
                alone = [entry for entry in every if entry[1].account == OWN]
                stock = _StockTrades(symbol, alone, {OWN: record}, record, settings)
                adjustments[symbol] = _differences(lots, stock.sales_and_lots(oldest_first)[1])
    return sales, adjustments


def _unvalued(merger: Trade, actions: CorporateActions) -> PastSale:
    """Count all that a merger brought as gain: its cash, or the old shares' worth if more."""
    worth = -merger.shares * possible_prices(merger, actions)[1]
    gain = worth if worth > merger.gain else merger.gain
    # The shares may be unknown, and so 0. A negative fee gives the proceeds where no price could.
    sale = merger._replace(shares=-abs(merger.shares), price=0.0, fee=-gain, gain=math.nan)
    return PastSale(sale, gain, math.nan, True)


def _differences(lots: Iterable[Lot], alone: Iterable[Lot]) -> list[HeldLot]:
    """Return by how much each lot's basis exceeds what its broker, who sees one account, gives it.

    Only the days on which that matters are listed, each with all its lots.
    """
    own, seen = (
        Holding(
            lots=tuple(HeldLot(x.acquired, x.shares, x.basis) for x in each if x.account == OWN)
        )
        for each in (lots, alone)
    )
    return [
        lot._replace(basis=lot.basis - lot.shares * seen.lots_by_day[lot.acquired].cost)
        for lot in own.lots
        if lot.acquired in seen.lots_by_day
        and abs(own.lots_by_day[lot.acquired].basis - seen.lots_by_day[lot.acquired].basis) > CENT
    ]


def _allow_for_fifo(sale: PastSale, oldest_first: PastSale, has_no_exports: bool) -> PastSale:
    """Allow for another account's broker having sold the oldest lots, as it does unless told."""
    if not has_no_exports:
        return sale
    may_be_a_loss = sale.may_be_a_loss or oldest_first.may_be_a_loss
    return replace(sale, may_be_a_loss=may_be_a_loss, more_if_oldest=oldest_first.gain - sale.gain)


class _StockTrades:
    """One stock's trades in all the accounts."""

    def __init__(
        self,
        symbol: str,
        entries: Sequence[_Entry],
        exported: Mapping[int, AccountRecord],
        record: AccountRecord,
        settings: Settings,
    ) -> None:
        self._symbol, self._settings, self._exported = symbol, settings, exported
        self._accounts, self._actions = record.accounts, record.actions
        # From which day an account's gains are unknown, by the account and the export's number.
        self._unknown_from: dict[tuple[int, int], pd.Timestamp] = {}
        # By account: the shares of each day's lots in its export of each number, or in a later one.
        self._still_held: dict[int, list[ByDay]] = {}
        entries = self._with_net_transfers(entries)
        for key, own in exported.items():
            still_held, largest = self._still_held.setdefault(key, [{}]), dict[pd.Timestamp, Run]()
            for runs in (own.exports[-1:], *(period.runs for period in reversed(own.periods))):
                held = dict(still_held[0])
                for run in reversed(runs):
                    for day, lot in run.holding(symbol).lots_by_day.items():
                        if lot.shares > held.get(day, 0.0):
                            held[day], largest[day] = lot.shares, run
                still_held.insert(0, held)
            entries = self._with_lots(entries, key, largest)
        self._entries = sorted(entries, key=lambda entry: entry[1].latest)

    @property
    def has_other_accounts(self) -> bool:
        return any(trade.account != OWN for _, trade in self._entries)

    def sales_and_lots(self, oldest_first: bool) -> tuple[list[PastSale], list[Lot]]:
        """Return the sales and the open lots. Where a sale proves unknown, it takes two passes."""
        known_before = dict(self._unknown_from)
        result = self._enter_all(oldest_first)
        return result if self._unknown_from == known_before else self._enter_all(oldest_first)

    def _with_net_transfers(self, entries: Sequence[_Entry]) -> list[_Entry]:
        """Net each day's transfers, and take note of those that leave later gains unknown."""
        kept, net = [], defaultdict[tuple[int, pd.Timestamp], float](float)
        for _, trade in entries:
            net[trade.account, trade.day] += trade.shares * trade.is_transfer
        # The folder lacks these splits, so only the exports' lots are in today's shares.
        splits = [t for _, t in entries if t.kind == "split" and t.account in self._exported]
        for number, trade in entries:
            key = trade.account, number
            if trade.is_transfer:
                shares = net.pop((trade.account, trade.day), 0.0)
                if shares < -ROUNDING and trade.kind != "split":
                    kept.append((number, trade._replace(shares=shares, price=math.nan)))
                elif trade.account not in self._exported and abs(shares) > ROUNDING:
                    self._unknown_from.setdefault(key, trade.day)
            elif any(split.account == trade.account and trade.day < split.day for split in splits):
                kept.append((number, trade._replace(price=math.nan) if trade.shares > 0 else trade))
                if trade.shares < 0:
                    self._unknown_from[key] = pd.Timestamp.min
            else:
                kept.append((number, trade))
        return kept

    def _with_lots(
        self, entries: list[_Entry], key: int, largest: dict[pd.Timestamp, Run]
    ) -> list[_Entry]:
        """Use an account's exported lots for each day on which its history prices fewer shares."""
        actions, symbol = self._actions, self._symbol
        listed: ByDay = defaultdict(float)
        for _, trade in entries:
            if trade.account == key and trade.shares > 0 and math.isfinite(trade.price):
                listed[trade.day] += trade.shares
        days = {
            day for day, held in self._still_held[key][0].items() if held > listed[day] + ROUNDING
        }
        lots = []
        for day in sorted(days):
            run = largest[day]
            for lot in (lot for lot in run.holding(symbol).lots if lot.acquired == day):
                # The ledger applies each spin-off itself, so it needs the basis from before them.
                basis = actions.basis(symbol, lot, run.exported_by, FindingLog())
                lot = lot._replace(basis=basis / actions.basis_kept(symbol, day))
                lots.append((0, Trade.of_lot(symbol, lot)._replace(account=key)))
        return lots + [
            (number, trade)
            for number, trade in entries
            if not (trade.account == key and trade.shares > 0 and trade.day in days)
        ]

    def _enter_all(self, oldest_first: bool) -> tuple[list[PastSale], list[Lot]]:
        settings, symbol = self._settings, self._symbol
        ledger = Ledger(rates=Rates(*settings.tax_rates or TOP_RATES))
        payouts, sold = sorted(self._actions.payouts(symbol).items()), []

        def lacks_shares(entry: _Entry) -> bool:
            needed = -entry[1].shares
            return needed > 0 and needed > sum(self._among(ledger, entry).values()) + ROUNDING

        for day, entries in groupby(self._entries, lambda entry: entry[1].latest):
            while payouts and payouts[0][0] <= day:
                ledger.spin_off(symbol, "", 0.0, payouts.pop(0)[1])
            for entry in in_order_of_entry(entries, lacks_shares):
                if (trade := entry[1]).shares > 0:
                    key, is_lot = trade.account, trade.kind == "lot"
                    ledger.buy(day, symbol, trade.shares, trade.paid, account=key, is_stated=is_lot)
                    continue
                own = self._exported.get(trade.account)
                method = own.today.settings["lot_method"] if own else settings.lot_method
                ledger.lot_method = "fifo" if oldest_first else method
                if (found := self._sell(ledger, entry)) is not None:
                    sold.append((trade, *found))
        lots = ledger.open_lots().get(symbol, [])  # This also applies the last day's wash sales.
        outcomes, unentered = [], list[Trade]()
        inferred = [t for _, t in self._entries if t.kind == "inferred" and t.shares > 0]
        for trade, sales, taken in sold:
            outcome = replace(self._outcome(trade, sales), sales=tuple(sales), lots=tuple(taken))
            if any(_may_replace(sale.lot, other) for sale in sales for other in unentered):
                outcome = replace(outcome, may_be_a_loss=True, has_uncertain_wash=True)
            is_near = (t.earliest - WINDOW <= trade.day <= t.latest + WINDOW for t in inferred)
            if any(sale.loss for sale in sales) and any(is_near):
                outcome = replace(outcome, has_uncertain_wash=True)
            if outcome.may_be_a_loss and (trade.kind == "inferred" or math.isnan(outcome.estimate)):
                unentered.append(trade)
            outcomes.append(outcome)
        return outcomes, lots

    def _among(self, ledger: Ledger, entry: _Entry) -> ByDay:
        """Return the shares of each day's purchases that a sale can have taken."""
        number, trade = entry
        held = ledger.shares_by_day(self._symbol, trade.account)
        if trade.account not in self._still_held:
            return held
        kept = self._still_held[trade.account][number]
        return {day: max(shares - kept.get(day, 0.0), 0.0) for day, shares in held.items()}

    def _sell(self, ledger: Ledger, entry: _Entry) -> tuple[list[Sale], list[Lot]] | None:
        """Return a sale by lot, and the lots that it took, or None if it cannot be taxed.

        What is not known is empty. A gain that the broker states is one sale, whatever the lots.
        """
        (number, trade), symbol = entry, self._symbol
        day, shares, price = trade.latest, -trade.shares, trade.paid / trade.shares
        if trade.kind == "inferred":
            price = possible_prices(trade, self._actions)[1]
        among, status = self._among(ledger, entry), self._accounts[trade.account].status
        lots = ledger.remove(day, symbol, shares, price, account=trade.account, among=among)
        if sum(lot.shares for lot in lots) < shares - ROUNDING:
            # There were other shares than the record shows, and any sale may have taken those.
            self._unknown_from[trade.account, number] = pd.Timestamp.min
        if trade.is_transfer or status == "sheltered by type":
            return None
        if day >= self._unknown_from.get((trade.account, number), pd.Timestamp.max):
            lots = []
        sales = [Sale(symbol, lot, day, lot.shares * price) for lot in lots]
        if math.isfinite(trade.gain):
            lot = Lot(shares, -trade.gain, day, day, -1, account=trade.account)
            sales = [Sale(symbol, lot, day, 0.0, is_stated=True)]
        # An inferred loss is not entered, since a wash sale would carry it into another basis.
        if status == "taxable" and trade.kind != "inferred":
            ledger.realize(sales)
        return sales, lots

    def _outcome(self, trade: Trade, sales: Sequence[Sale]) -> PastSale:
        gain, is_capped = sum(sale.gain for sale in sales), self._settings.max_gains is not None
        if sales and math.isfinite(gain) and trade.kind != "inferred":
            return PastSale(trade, gain, gain, any(sale.loss for sale in sales))
        lowest, likeliest, highest = possible_prices(trade, self._actions)
        if not sales or math.isnan(gain):
            prices = trade.price, highest if is_capped else likeliest, 0.0
            return PastSale(
                trade, -trade.shares * next(filter(math.isfinite, prices)), math.nan, True
            )

        def gains(lots: Iterable[Lot], price: float, day: pd.Timestamp) -> list[float]:
            # The ledger had the bases as of the latest day, and a spin-off may lie between.
            kept, since = (self._actions.basis_kept(trade.symbol, d) for d in (trade.latest, day))
            return [lot.shares * price - lot.basis * kept / since for lot in lots]

        lots = [sale.lot for sale in sales]
        fee = self._settings.trading_costs.commission(-trade.shares, -trade.shares * likeliest)
        estimates = gains(lots, likeliest + fee / trade.shares, trade.day)
        counted = gains(lots, highest, trade.latest) if is_capped else estimates
        # Of several lots of one day, any may have been the one that was sold.
        days = {lot.acquired for lot in lots}
        alike = (lot for _, lot in self._entries if lot.kind == "lot" and lot.day in days)
        lots += [replace(lots[0], shares=lot.shares, basis=lot.paid) for lot in alike]
        may_be_a_loss = not min(gains(lots, lowest, trade.earliest)) > 0
        # A lot's estimated loss counts as 0, since it must not lower tax or make room under a cap.
        return PastSale(trade, sum(max(n, 0.0) for n in counted), sum(estimates), may_be_a_loss)


def possible_prices(trade: Trade, actions: CorporateActions) -> tuple[float, float, float]:
    """Return the lowest, the likeliest and the highest price of a sale by its days, or NaNs."""
    if not actions.has_prices(trade.symbol):
        return math.nan, math.nan, math.nan
    bars, closes = actions.bars(trade.symbol), actions.closes(trade.symbol)
    lows = closes * (bars.low / bars.close).clip(upper=1 - _BELOW_THE_CLOSE)
    days, close = slice(trade.earliest, trade.latest), closes.asof(trade.day)
    return min([lows.asof(trade.day), *lows[days]]), close, max([close, *closes[days]])


def _may_replace(lot: Lot, sale: Trade) -> bool:
    """Tell whether a lot's true basis may hold a loss that the ledger lacks."""
    is_counted = basis_includes_washes(lot, sale.account)
    return sale.earliest - WINDOW <= lot.acquired <= sale.latest + WINDOW and not is_counted
