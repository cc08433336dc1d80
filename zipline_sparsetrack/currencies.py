"""Currency codes, and quotes in a currency's minor unit, such as pence."""

from collections import Counter
from collections.abc import Iterable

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
_MONEY = ("open", "high", "low", "close", "dividend")


def major_unit(code: str) -> tuple[str, int]:
    """Return the currency of a code such as ``GBp``, and how many of the code's units make one."""
    return _MINOR_UNITS.get(code) or _MINOR_UNITS.get(code.upper(), (code.upper(), 1))


def divide_prices(bars: pd.DataFrame, units: int) -> pd.DataFrame:
    """Return bars with every amount of money divided by ``units``."""
    return bars.assign(**{name: bars[name] / units for name in _MONEY if name in bars})


def commonest_currency(codes: Iterable[str]) -> str:
    """Return the code that occurs most often, the earliest on a tie, or "" if there are none."""
    counts = Counter(codes)
    return max(counts, key=counts.__getitem__, default="")
