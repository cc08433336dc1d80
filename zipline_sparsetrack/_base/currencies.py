"""Currency codes, and quotes in a currency's minor unit, such as pence."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# The codes that Yahoo and brokers use, each with its currency and how many make one of that.
_MINOR_UNITS = {
    "GBp": ("GBP", 100),
    "GBX": ("GBP", 100),
    "ZAc": ("ZAR", 100),
    "ZAC": ("ZAR", 100),
    "ILA": ("ILS", 100),
    "KWF": ("KWD", 1000),
    "USX": ("USD", 100),
}
# The currencies whose stock exchanges quote in the minor unit, and that unit's code.
QUOTED_IN = {"GBP": "GBX", "ZAR": "ZAC", "ILS": "ILA", "KWD": "KWF"}
# The exchanges on which most stocks trade in a currency: their calendars, and Yahoo's suffixes.
# Cairo's .CA is left out, since other vendors use that for Canada.
_EXCHANGES = {
    "AED": ("", "AE"),
    "ARS": ("XBUE", "BA"),
    "AUD": ("XASX", "AX XA"),
    "BRL": ("BVMF", "SA"),
    "CAD": ("XTSE", "TO V NE CN"),
    "CHF": ("XSWX", "SW"),
    "CLP": ("XSGO", "SN"),
    "CNY": ("XSHG", "SS SZ"),
    "COP": ("", "CL"),
    "CZK": ("XPRA", "PR"),
    "DKK": ("XCSE", "CO"),
    "EUR": (
        "XAMS XBRU XDUB XETR XFRA XHEL XLIS XMAD XMIL XPAR XWBO",
        "AS AT BE BM BR DE DU F HA HE HM IR LS MC MI MU NX PA RG SG TI TL VI VS",
    ),
    "GBP": ("XLON", "L AQ XC"),
    "HKD": ("XHKG", "HK"),
    "HUF": ("XBUD", "BD"),
    "IDR": ("XIDX", "JK"),
    "ILS": ("XTAE", "TA"),
    "INR": ("XBOM", "NS BO"),
    "ISK": ("XICE", "IC"),
    "JPY": ("XTKS", "T"),
    "KRW": ("XKRX", "KS KQ"),
    "KWD": ("", "KW"),
    "MXN": ("XMEX", "MX"),
    "MYR": ("XKLS", "KL"),
    "NOK": ("XOSL", "OL"),
    "NZD": ("XNZE", "NZ"),
    "PHP": ("XPHS", "PS"),
    "PLN": ("XWAR", "WA"),
    "QAR": ("", "QA"),
    "RON": ("XBSE", "RO"),
    "SAR": ("XSAU", "SR"),
    "SEK": ("XSTO", "ST"),
    "SGD": ("XSES", "SI"),
    "THB": ("XBKK", "BK"),
    "TRY": ("XIST", "IS"),
    "TWD": ("XTAI", "TW TWO"),
    "USD": ("XNYS", "IL"),
    "VES": ("", "CR"),
    "VND": ("", "VN"),
    "ZAR": ("XJSE", "JO"),
}
CALENDAR_CURRENCY = {x: code for code, (names, _) in _EXCHANGES.items() for x in names.split()}
SUFFIX_CURRENCY = {f".{x}": code for code, (_, names) in _EXCHANGES.items() for x in names.split()}
_MONEY = ("open", "high", "low", "close", "dividend")


def major_unit(code: str) -> tuple[str, int]:
    """Return the currency of a code such as ``GBp``, and how many of the code's units make one."""
    return _MINOR_UNITS.get(code) or _MINOR_UNITS.get(code.upper(), (code.upper(), 1))


def divide_prices(bars: "pd.DataFrame", units: int) -> "pd.DataFrame":
    """Return bars with every amount of money divided by ``units``."""
    return bars.assign(**{name: bars[name] / units for name in _MONEY if name in bars})


def commonest_currency(codes: Iterable[str]) -> str:
    """Return the code that occurs most often, the earliest on a tie, or "" if there are none."""
    counts = Counter(codes)
    return max(counts, key=counts.__getitem__, default="")
