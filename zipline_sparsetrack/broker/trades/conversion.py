"""Bringing a file's prices, fees and gains to one currency, at the file's own rates only."""

import math
from collections.abc import Sequence

from zipline_sparsetrack.broker.account_file import AccountFile
from zipline_sparsetrack.broker.template import refusal
from zipline_sparsetrack.broker.trades.transactions import Transaction
from zipline_sparsetrack.currencies import commonest_currency

_TAX_CURRENCY = "USD"  # the tax rules are those of the US


def convert(trades: Sequence[Transaction], base: str, file: AccountFile) -> str:
    """Convert the trades, and return their currency, or "" if the file does not name it.

    ``base`` is the account's currency, if a title gives it. A rate converts between that and the
    currency of its row's price.
    """
    base = base or next((row.currencies["price"] for row in trades if row.rate == 1), "")
    home = _home_currency(trades, base)
    for row in trades:
        factors = {name: _factor(row, name, home, base) for name in ("price", "gain", "fee")}
        needed = factors["price" if math.isnan(row.gain) else "gain"]
        if row.shares < 0 and math.isnan(needed):
            raise _no_rate_error(row, home)
        row.price, row.gain = row.price * factors["price"], row.gain * factors["gain"]
        if row.fee and math.isnan(factors["fee"]):
            text = "a fee in another currency has no rate, so it is left out."
            file.log.add("note", "currency", text, row.symbol)
        row.fee = row.fee * factors["fee"] if factors["fee"] > 0 else 0.0
        if math.isnan(factors["price"]):
            text = "traded in another currency with no rate, so the price is left unknown."
            file.log.add("warning", "currency", text, row.symbol)
        elif factors["price"] != 1 or (factors["gain"] != 1 and not math.isnan(row.gain)):
            text = f"converted to {home or 'the base currency'} at the file's own rates."
            file.log.add("note" if home else "warning", "currency", text, row.symbol)
    return home


def _home_currency(trades: Sequence[Transaction], base: str) -> str:
    prices = [row.currencies["price"] for row in trades]
    if _TAX_CURRENCY in (base, *prices, *(row.currencies["amount"] for row in trades)):
        return _TAX_CURRENCY
    converted_to_unnamed = any(row.rate > 0 and not _account_currency(row, base) for row in trades)
    if "" in prices or converted_to_unnamed:
        return ""
    return base or commonest_currency(row.currencies["amount"] for row in trades)


def _account_currency(row: Transaction, base: str) -> str:
    own = row.currencies
    return next((own[name] for name in ("amount", "gain") if own[name] != own["price"]), base)


def _factor(row: Transaction, name: str, home: str, base: str) -> float:
    """Return what converts one of a row's amounts to the home currency, or NaN."""
    currency, price, account = (
        row.currencies[name],
        row.currencies["price"],
        _account_currency(row, base),
    )
    if currency in ("", home or _TAX_CURRENCY):
        return 1.0
    if (currency, home) == (price, account):
        return row.rate
    return 1 / row.rate if (currency, home) == (account, price) else math.nan


def _no_rate_error(row: Transaction, home: str) -> Exception:
    currency = row.currencies["price" if math.isnan(row.gain) else "gain"]
    problem = (
        f"{row.where}: the gain on this sale of {row.symbol} is in "
        f"{currency}, and the file gives no rate to {home or 'the currency of the other rows'}. "
        'Add a column headed "FX rate to USD", or export the gains in one currency. In a layout, '
        "fx_rate multiplies the price and inverse_fx_rate divides it."
    )
    header = row.table.header
    rates = [
        col
        for col, name in enumerate(header)
        if "rate" in name.lower() and row.table.is_ignored(col)
    ]
    return refusal(problem, row.table, "gains" if row.in_gains_list else "trades", rates)
