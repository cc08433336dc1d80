"""What a table with no layout is: positions, realised gains or trades.

No one column decides. "Side" stands in positions and in trades, and "Cost Basis" in all three, so
the indicators of each kind are counted and compared.
"""

import re
from typing import Literal

from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.table import Table

Kind = Literal["positions", "gains", "trades", "cash", "stock value", "other"]

# Each pattern is one indicator, however many columns match it. They match normalised names.
LIKE_SHARES = "qty|quantity|held|units|shares"  # as a part of a name
FEE_NAMES = r"comm(issions?)?((and)?fees?)?|fees?((and)?comm.*)?"
SOLD_ON = (
    r"(transaction)?(closed?|closing|sold|sale|sell|disposal|disposed|exit|liquidation)date"
    r"|date(sold|closed|ofsale|disposed).*|soldon"
)
_SALE_INDICATORS = (
    SOLD_ON,
    r".*proceeds.*|(sale|sell|selling)price",
    r"(total)?reali[sz]ed.*",
)
_TRADE_INDICATORS = (
    r"(trade|run|transaction|activity|process|execution|exec|order|fill)(date|time).*",
    r"settle(ment)?date.*",
    FEE_NAMES,
    r"(trade|execution|exec|fill)price",
    r"(trade|order|transaction|execution|exec)(id|number|type)",
    r"(net|principal|gross)amount|netcash",
)
_HOLDING_INDICATORS = (
    r"(market|mkt|current|position|ending)val.*|netliq.*",
    r".*unreali[sz]ed.*",
    r"(last|current|mark|market)price|mark",
    r"(percent)?of(account|acct|nav|portfolio).*",
    r"(to)?days?(gain|change|chng).*",
    r"purchaseprice|pricepaid|(average|avg)cost.*",
)
_TRADE_VERB = re.compile(r"\b(buy|bought|bot|purchased?|reinvest\w*|sell|sold|sld|sale)\b", re.I)
_SIDE = re.compile(r"long|short|", re.IGNORECASE)


def table_kind(table: Table) -> Kind:
    """Say what a table holds, by its columns together and by its words for buying and selling."""
    meanings, names = table.meanings, [normalise_name(name) for name in table.header]
    if "shares" not in meanings:
        return "other"
    held, sold, traded = (
        sum(any(re.fullmatch(pattern, name) for name in names) for pattern in indicators)
        for indicators in (_HOLDING_INDICATORS, _SALE_INDICATORS, _TRADE_INDICATORS)
    )
    actions = _actions(table)
    # A cell with two verbs, such as "Buy | Sell", is the text of two buttons.
    has_trade_verbs = any(len(_TRADE_VERB.findall(text)) == 1 for text in actions)
    traded += has_trade_verbs + (bool(actions) and "action" in meanings)
    # A layout may have named these.
    traded, sold = traded + ("fee" in meanings), sold + ("gain" in meanings)
    traded += "date" in meanings and ("amount" in names or _has_sales(table))
    # A lot's day of purchase is sometimes headed "Trade Date", and its cost then stands beside it.
    held += "basis" in meanings and not has_trade_verbs and not sold
    closed = any(re.fullmatch(SOLD_ON, name) for name in names)
    held += "value" in meanings and not traded and not closed
    # A "Close Date" may be that of the closing price, but a "Date Sold" leaves little doubt.
    sold += closed and not {"closedate", "closingdate"} & set(names)
    if sold > held and (closed or not traded):
        return "gains"
    return "trades" if traded and traded + sold > held else "positions"


def _actions(table: Table) -> set[str]:
    """Return the words in the columns that may say what was done, apart from long and short."""
    cols = [at for at, name in enumerate(table.header) if normalise_name(name) == "type"]
    words = {
        text
        for col in (*table.meanings.get("action", ()), *cols)
        for text in table.texts(col).unique().to_pylist()
    }
    return {word for word in words if not _SIDE.fullmatch(word)}


def _has_sales(table: Table) -> bool:
    """Tell whether a table has several dates and negative shares, as a list of trades has."""
    several = table.varies(table.meanings["date"][0])
    return several and any(re.match(r"-\d", text) for text in table.texts_of("shares"))
