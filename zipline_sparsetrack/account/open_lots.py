"""What an account's open lots offer: losses to harvest, and gains that soon turn long-term."""

import pandas as pd

from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.state import MAX_WAIT, TaxState
from zipline_sparsetrack.tax.wash import first_free_day
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.wash_guard import Classes

_SMALLEST = 1.0  # a smaller gain or loss is not worth a line

LOSS_COLUMNS = ["symbol", "shares", "loss", "tax", "barred_until", "whole_sale", "kept"]
TURNING_COLUMNS = ["symbol", "shares", "acquired", "long_term_from", "gain", "tax_saved"]


def lots_at_a_loss(
    account: Account, tax: TaxState, rates: Rates | None, classes: Classes
) -> pd.DataFrame:
    """Return each stock's lots at a loss, the largest loss first.

    ``tax`` is what the loss would save if there are gains to offset. ``barred_until`` is the first
    day on which no recent purchase would wash it. ``whole_sale`` says that selling every share of
    the stock avoids that wash sale.
    """
    rows = []
    for symbol in account.values.index.intersection(list(tax.lots)):
        price = account.prices[symbol]
        losing = [lot for lot in tax.lots[symbol] if lot.cost > price]
        amounts = [lot.basis - lot.shares * price for lot in losing]
        if sum(amounts) < _SMALLEST:
            continue
        others = classes.get(symbol, [])
        outside = [
            tax.bought_elsewhere[s] for s in (symbol, *others) if tax.was_bought_elsewhere(s)
        ]
        outside += [lot.acquired for other in others for lot in tax.recent_lots(other)]
        # Shares that are sold with the loss replace nothing.
        own = [lot.acquired for lot in tax.recent_lots(symbol) if lot.cost <= price]
        saved = rates and sum(
            amount * lot.rate(tax.day, rates) for amount, lot in zip(amounts, losing, strict=True)
        )
        until = first_free_day(max(outside + own)) if outside or own else None
        shares, whole_sale = sum(lot.shares for lot in losing), bool(own) and not outside
        rows.append(
            (symbol, shares, sum(amounts), saved, until, whole_sale, symbol in account.keep)
        )
    table = pd.DataFrame(rows, columns=LOSS_COLUMNS)
    table = table.astype({"loss": float, "tax": float, "barred_until": "datetime64[ns]"})
    return table.sort_values("loss", ascending=False, ignore_index=True)


def turning_long_term(account: Account, tax: TaxState, rates: Rates | None) -> pd.DataFrame:
    """Return the short-term lots with a gain that soon turn long-term, and the tax that saves."""
    rows = []
    for symbol in account.values.index.intersection(list(tax.lots)):
        for lot in tax.lots[symbol]:
            gain, day = lot.shares * account.prices[symbol] - lot.basis, lot.long_term_from
            if gain >= _SMALLEST and tax.day < day <= tax.day + MAX_WAIT:
                saved = rates and gain * (rates.short - rates.long)
                rows.append((symbol, lot.shares, lot.acquired, day, gain, saved))
    table = pd.DataFrame(rows, columns=TURNING_COLUMNS).astype({"gain": float, "tax_saved": float})
    return table.sort_values(["long_term_from", "symbol"], ignore_index=True)
