"""Whether a row is a stock, by the asset class that its file gives and by its figures."""

import re
from functools import lru_cache

from zipline_sparsetrack._base.symbols import is_money_fund, is_stock_ticker
from zipline_sparsetrack.broker.cells import CURRENCY_CODES, distinct, mostly, without_plain_numbers
from zipline_sparsetrack.tables.columns import NOT_EQUITY
from zipline_sparsetrack.tables.table import Table

# What an error says was expected, and its remedy, where ``is_other_asset`` returns None.
UNCLEAR_CLASS = (
    "an asset class that tells a stock or an ETF from a bond",
    'Write "Stock" or "Bond" there.',
)

_OTHER_CODES = r"OPT|FOP|IOPT|OPTN|FUT|WAR|BILL|CMDTY|CFD|FX"
_OTHER_ASSET = re.compile(
    rf"{_OTHER_CODES}|((us|equity|stock|index|call|put|corporate|municipal|treasury)[ _])?"
    r"(options?|bonds?|futures?|warrants?|calls?|puts?|forex|fixed income|crypto(currenc\w+)?)",
    re.IGNORECASE,
)
_STOCK = re.compile(r"\b(stocks?|stk|eq|equit(y|ies)|shares?|etfs?)\b", re.IGNORECASE)
# As in "Bond ETF" and "Stocks / Options", but not in "Equity and Index Options".
_INCLUDES_STOCKS = re.compile(
    r"(?<!\bon )\b(funds?|etfs?|stocks|equities|shares|(stock|equity) ?[/&,]|hedged)(?!\w)", re.I
)
# These may say what a fund invests in, or that a stock was not bought on margin.
_ALLOCATION = re.compile(r"fixed income|cash|money market|treasur|bond", re.IGNORECASE)
# A stock's value is within this factor of its shares times its price. A bond's is off by ten or
# more, since its price is for 100 of face value.
_MAX_VALUE_RATIO = 5
_NEAR_PAR = 1.5  # a price below this may be a bond's, quoted for 1 of face value


def is_other_asset(
    asset_class: str, symbol: str, name: str, price: float, worth_per_share: float
) -> bool | None:
    """Tell whether a row is anything but a stock or a fund's shares, or return None if unclear."""
    if not names_other_assets(asset_class):
        return False
    is_currency = not CURRENCY_CODES.isdisjoint(re.split("[./]", symbol))
    if not is_stock_ticker(symbol) or is_money_fund(symbol) or is_currency or price == 1:
        return True
    if _INCLUDES_STOCKS.search(asset_class):
        return False
    if not _ALLOCATION.search(asset_class) or names_other_assets(_ALLOCATION.sub("", asset_class)):
        return True
    if re.search(r"\bETF\b", name):
        return False
    is_exact = bool(_OTHER_ASSET.fullmatch(asset_class))
    is_a_bond = is_exact and "bond" in asset_class.lower()
    if price > _NEAR_PAR and worth_per_share > 0 and not is_a_bond:
        return not 1 / _MAX_VALUE_RATIO < worth_per_share / price < _MAX_VALUE_RATIO
    return is_exact or None


@lru_cache(maxsize=256)
def names_other_assets(asset_class: str) -> bool:
    """Tell whether an asset class has a word for anything but stocks."""
    return bool(_OTHER_ASSET.fullmatch(asset_class) or re.search(NOT_EQUITY, asset_class, re.I))


def holds_asset_classes(table: Table, col: int) -> bool:
    """Tell whether a column marks some rows as options, bonds or the like.

    "Bonds" among words that are no asset classes is the sector of a fund.
    """
    words = without_plain_numbers(table.texts(col)).unique().to_pylist()
    others = list(filter(_OTHER_ASSET.fullmatch, words))
    if all(re.search("bond|income", cell, re.IGNORECASE) for cell in others):
        return bool(others) and mostly(
            table, col, lambda cell: names_other_assets(cell) or _STOCK.search(cell)
        )
    return True


def mixes_asset_classes_with_margin(table: Table, col: int) -> bool:
    """Tell whether "Cash" in such a column may mean a stock that is not bought on margin."""
    cells = {cell.lower() for cell in distinct(table, col)}
    return "cash" in cells and ("margin" in cells or not any(map(_STOCK.search, cells)))
