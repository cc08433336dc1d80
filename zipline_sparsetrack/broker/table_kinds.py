"""What a broker's table is: positions, lots, realised sales, trades or cash.

No one column decides. "Side" stands in positions and in trades, and "Cost Basis" in all four, so
the signs of each kind are counted and compared.
"""

import re
from typing import Literal

from zipline_sparsetrack.tables.columns import plain
from zipline_sparsetrack.tables.table import Table

Kind = Literal["positions", "lots", "sales", "trades", "cash", "other"]

# Each pattern is one sign, however many columns match it. They see names as ``plain`` gives them.
FEE_NAMES = r"(ib)?comm(issions?|fee)?(andfees)?|fees?(comm.*)?"
_SOLD_ON = r"(transaction)?(closed?|closing|sold|sale|sell|disposal)date|date(sold|closed|ofsale)"
_SALE_SIGNS = (_SOLD_ON, r".*proceeds.*|(sale|sell|selling)price", r"(fifopnl|total)?reali[sz]ed.*")
_TRADE_SIGNS = (
    r"(trade|run|transaction|activity|process|execution|exec|order|fill)(date|time).*",
    r"settle(ment)?date.*",
    FEE_NAMES,
    r"(t|trade|execution|exec|fill)price",
    r"(trade|order|transaction|execution|exec)(id|number|type)",
    r"(net|principal|gross)amount|netcash",
)
_HOLDING_SIGNS = (
    r"(market|mkt|current|position|ending)val.*|netliq.*",
    r".*unreali[sz]ed.*",
    r"(last|current|mark|market)price|mark",
    r"(percent)?of(account|acct|nav|portfolio).*",
    r"(to)?days?(gain|change|chng).*",
    r"purchaseprice|pricepaid|(average|avg)cost.*",
)
_DEAL = re.compile(r"\b(buy|bought|bot|purchased?|reinvest\w*|sell|sold|sld|sale)\b", re.I)
_SIDE = re.compile(r"long|short|", re.IGNORECASE)


def table_kind(table: Table) -> Kind:
    """Say what a table holds, by its columns together and by its words for buying and selling."""
    meanings, names = table.meanings, [plain(name) for name in table.header]
    if "shares" not in meanings:
        return "cash" if "ending_cash" in meanings else "other"
    held, sold, traded = (
        sum(any(re.fullmatch(sign, name) for name in names) for sign in signs)
        for signs in (_HOLDING_SIGNS, _SALE_SIGNS, _TRADE_SIGNS)
    )
    actions = _actions(table)
    deals = any(len(_DEAL.findall(text)) == 1 for text in actions)  # "Buy | Sell" is two buttons
    traded += deals + (bool(actions) and "action" in meanings)
    traded += "date" in meanings and ("amount" in names or _has_sales(table))
    # A lot's day of purchase is sometimes headed "Trade Date", and its cost then stands beside it.
    held += "basis" in meanings and not deals and not sold
    closed = any(re.fullmatch(_SOLD_ON, name) for name in names)
    held += "value" in meanings and not traded and not closed
    # A "Close Date" may be that of the closing price, but a "Date Sold" leaves little doubt.
    sold += closed and not {"closedate", "closingdate"} & set(names)
    if sold > held and (closed or not traded):
        return "sales"
    if traded and traded + sold > held:
        return "trades"
    return "lots" if "acquired" in meanings else "positions"


def _actions(table: Table) -> set[str]:
    """Return the words in the columns that may say what was done, apart from long and short."""
    places = [at for at, name in enumerate(table.header) if plain(name) == "type"]
    words = {
        text
        for place in (*table.meanings.get("action", ()), *places)
        for text in table.texts(place).unique().to_pylist()
    }
    return {word for word in words if not _SIDE.fullmatch(word)}


def _has_sales(table: Table) -> bool:
    """Tell a bare list of trades, whose rows have several dates and whose sales are negative."""
    several = table.varies(table.meanings["date"][0])
    return several and any(re.match(r"-\d", text) for text in table.texts_of("shares"))
