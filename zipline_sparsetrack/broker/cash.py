"""Telling cash from stocks, and one currency from another."""

import math
import re
from functools import lru_cache

from zipline_sparsetrack._base.currencies import major_unit
from zipline_sparsetrack._base.symbols import is_money_fund
from zipline_sparsetrack.tables.columns import normalise_name

# A row named for one of these is cash. Other codes, such as NOK and PEN, are stocks' tickers.
_CURRENCIES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|HKD"
_CASH = re.compile(
    rf"\$?(CASH|{_CURRENCIES})|\$|\$CASH\$|CASH[ _&].*|({_CURRENCIES}|CORE)[ _]CASH"
    r"|U\.?S\.? DOLLARS?"
)
_SWEEP = re.compile(r"sweep|\bdeposits?\b|\bfdic\b|settlement fund|\bcore\b", re.IGNORECASE)
_MONEY_FUND = re.compile(r"money (market|fund|mkt)|\bmm(kt|f|da)\d*\b|\bcash\b", re.IGNORECASE)
_BANK_OR_FUND = re.compile(
    r"\b(bank|savings|insured|reserves?|liquid\w*|prime|gov(ernmen)?t|treasury|mm|fund)\b", re.I
)
_TERM_DEPOSIT = re.compile(r"certificate|\bcd\b", re.IGNORECASE)
_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR"}  # $ and ¥ each stand for several currencies
_MENTION = re.compile(rf"(?<![A-Z])({_CURRENCIES})(?![A-Z])|[{''.join(_SIGNS)}]")
NO_CURRENCY = "XXX"  # the ISO code for a currency that cannot be named


def is_cash_label(label: str) -> bool:
    """Tell whether a row's ticker or name, in capitals, is a word for cash."""
    return bool(_CASH.fullmatch(label))


def is_sweep(description: str) -> bool:
    """Tell whether a fund's name says that the broker settles trades from it."""
    return bool(_SWEEP.search(description))


def is_fund_at_par(ticker: str, description: str, shares: float, price: float) -> bool:
    """Tell a money fund or a deposit from a stock that happens to cost 1.00.

    A price of NaN is one that the file does not give.
    """
    if _TERM_DEPOSIT.search(description):
        return False
    if math.isnan(price):
        return is_money_fund(ticker) or (not ticker and _describes_cash(description))
    named = _describes_cash(description) or bool(_BANK_OR_FUND.search(description))
    has_fraction = shares % 1 > 0
    return price == 1 and (is_money_fund(ticker) or named or has_fraction)


@lru_cache(maxsize=256)
def currency_code(cell: str) -> str:
    """Return the ISO code in a column of currencies, with pounds for pence, or ""."""
    currency, units = major_unit(cell)
    code = currency if units > 1 else normalise_name(cell).upper()
    return code if re.fullmatch("[A-Z]{3}", code) else _SIGNS.get(cell, "")


def currency_within(*texts: str) -> str:
    """Return the first currency that a label, an amount or a column's name mentions, or ""."""
    for text in texts:
        if found := _MENTION.search(text):
            return _SIGNS.get(found[0], found[0])
    return ""


def _describes_cash(description: str) -> bool:
    return is_sweep(description) or bool(_MONEY_FUND.search(description))
