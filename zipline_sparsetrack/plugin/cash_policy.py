"""The rules for the sleeve's cash: when to invest or raise it, and when that needs a rebalance."""

import pandas as pd

from zipline_sparsetrack.plugin.accounting.sleeve import Sleeve
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account, max_idle_cash

# Orders fill a day after they are sized, so a rebalance often overdraws slightly. Dividends repay
# this share of the sleeve within weeks, and anything more is repaid at once.
_MAX_OVERDRAFT = 0.0025
# Cash of this share of the value is enough to warn of, or to bring a rebalance forward.
_LARGE_CASH = 0.05
# Spending more than this share of the sleeve's value more than doubles its stocks.
_DOUBLING = 0.5
# A sleeve under this share of a shared account is only cash that the user's orders left over.
_MIN_SLEEVE = 0.01


def has_nothing_to_invest(sleeve: Sleeve) -> bool:
    """Tell whether the allocation, or the user's positions and orders, leave the sleeve nothing."""
    if not sleeve.is_shared:
        return False
    if sleeve.allocation == 0:
        return True
    _, value = sleeve.cash_and_value()
    if sleeve.allocation is not None:
        return value <= 0
    return value - sleeve.value_being_sold() < _MIN_SLEEVE * sleeve.account_value()


def is_short_of_allocation(shortfall: float, account_value: float) -> bool:
    """Tell whether the sleeve lacks enough of its allocation to warn of."""
    return shortfall > _LARGE_CASH * account_value


def needs_cash_sweep(cash: float, value: float, fee: float) -> bool:
    """Tell whether the idle cash, or the overdraft, is large enough to trade between rebalances."""
    return not -_MAX_OVERDRAFT * value <= cash <= max_idle_cash(value, fee)


def needs_early_rebalance(
    account: Account,
    sweep: pd.Series,
    investable: pd.Index,
    accepted_cash: float,
    settings: Settings,
) -> bool:
    """Tell whether the stocks that are held cannot take the cash, or should not take so much of it.

    Args:
        account: The sleeve today.
        sweep: The orders that would put the cash into the stocks that are held.
        investable: The stocks that may be bought today.
        accepted_cash: The share of its value that the last rebalance could not invest either.
        settings: For the fee and ``k``.
    """
    if account.value <= 0:
        return False
    left = account.after(sweep, settings.fee).cash / account.value
    spent = account.cash / account.value - left
    leaves_cash = left > accepted_cash + _LARGE_CASH
    # The holdings that may still be bought would grow out of all proportion to the others.
    concentrates = spent > _LARGE_CASH and not account.shares.index.isin(investable).all()
    # A portfolio that was too small for K stocks is a poor one to double.
    too_few_stocks = spent > _DOUBLING and len(account.shares) < settings.k
    return leaves_cash or concentrates or too_few_stocks
