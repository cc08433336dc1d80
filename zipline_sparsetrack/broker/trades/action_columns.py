"""Finding the columns that say what was done, whatever they are called."""

import re
from collections import defaultdict

from zipline_sparsetrack.broker import cells
from zipline_sparsetrack.broker.actions import leading_action, usual_action
from zipline_sparsetrack.broker.column_plan import ColumnPlan
from zipline_sparsetrack.tables.columns import meaning_of

# The patterns for names match plain ones: small letters and digits.
_LIKE_AN_ACTION = (
    r"(trade|order|trans(action)?|txn|activity|event|operation|entry|record)?(sub)?"
    r"(type|kind|code|side)|bs|buyorsell|direction|event|operation|order|trade"
)
_LIKE_A_SIDE = r".*(debit|credit|sold|sell|sale|bought|withdraw|received).*|in|out"
_FREE_TEXT = r".*(desc|note|comment|memo|detail|narrative|remark|reason).*"
_MAY_HAVE_SIDES = r"(?!.*(term|class|box|rating|recommend|signal|method|tif|timeinforce)).*"
# What a column called "Type" or "Order" holds when it is not one of actions.
_NO_ACTION = re.compile(
    r"cash|margin|long|day|gtc|trades?|(market|limit|stop).*|.*\d{3}.*"
    r"|.*\b(stocks?|equit(y|ies)|etfs?|funds?|common|adr|reit)\b.*",
    re.IGNORECASE,
)
_ORDER_STATES = re.compile(r"(partially )?filled|executed|cancell?ed|rejected|working", re.I)
_SIDES = ("buy", "sell", "short", "cover")
_CODE = re.compile(r"[^\d\s]{1,8}")  # a word that may be one for buying in another language
_MAX_WORDS = 1000  # different cells of a column that are looked at


def find_actions(plan: ColumnPlan) -> None:
    """Find the columns of actions, and the one that says whether an order was filled."""
    plan.find("status", r"(order|trade|fill)?(status|state)")
    is_declared = "action" in plan.meanings
    for col in plan.filled(_MAY_HAVE_SIDES):
        words = cells.distinct(plan.table, col)[:_MAX_WORDS]
        if "status" not in plan.meanings and all(map(_ORDER_STATES.fullmatch, words)):
            plan.assign(col, "status")
        elif _holds_actions(plan, col, words, by_name_only=is_declared):
            plan.assign(col, "action")
    plan.accept_usual("action")
    cols = plan.meanings.get("action", ())
    words = [word for col in cols for word in cells.distinct(plan.table, col)]
    if not is_declared and not any(usual_action(word) in _SIDES for word in words):
        _find_actions_in_text(plan)


def refuse_unknown_actions(plan: ColumnPlan) -> None:
    """In a table with no column of actions, refuse one that may have them in unknown words."""
    table = plan.apply()
    has_sales = any(map(_is_negative, cells.texts(table, "shares")))
    for col in plan.filled():
        name, words = plan.names[col], cells.distinct(table, col)
        if all(map(_NO_ACTION.fullmatch, words)) and not re.fullmatch(_LIKE_A_SIDE, name):
            continue
        may_be_sides = re.fullmatch(_LIKE_A_SIDE, name) or _alternates(plan, col, words)
        if re.fullmatch(_LIKE_AN_ACTION, name) or (may_be_sides and not has_sales):
            raise plan.ask(col, "may say which rows are sales, or are no trades")


def _holds_actions(plan: ColumnPlan, col: int, words: list[str], by_name_only: bool) -> bool:
    """Tell by its words whether a column is one of actions. A fitting name needs fewer of them."""
    name, actions = plan.names[col], [usual_action(word) for word in words]
    is_understood = 2 * actions.count("") < len(words)
    if meaning_of(plan.table.header[col]) == "action" or re.fullmatch(_LIKE_AN_ACTION, name):
        moves_shares = set(actions) - {"", "cash", "trade", "dividend"}
        return bool(moves_shares) or (is_understood and "dividend" in actions)
    has_sides = not set(actions).isdisjoint(_SIDES)
    return has_sides and is_understood and not by_name_only and not re.fullmatch(_FREE_TEXT, name)


def _find_actions_in_text(plan: ColumnPlan) -> None:
    """Use a description that begins with what was done, or refuse one that only sometimes does."""
    counts = cells.texts(plan.apply(), "shares")
    for col in (*plan.meanings.get("name", ()), *plan.filled(_MAY_HAVE_SIDES)):
        rows = zip(plan.table.texts(col).to_pylist(), counts, strict=True)
        found = [(leading_action(text), count) for text, count in rows if cells.is_amount(count)]
        if 2 * sum(action in (*_SIDES, "delivery") for action, _ in found) > len(found):
            plan.assign(col, "action")
            return
        for action, count in found if "action" not in plan.meanings else ():
            unsigned_sale = action == "sell" and not _is_negative(count)
            if unsigned_sale or action in ("cancel", "split", "transfer", "merger"):
                raise plan.ask(col, "says of some rows that they are not purchases")


def _alternates(plan: ColumnPlan, col: int, words: list[str]) -> bool:
    """Tell whether a column has just two short words, and has both of them for one stock."""
    if len(words) != 2 or not all(map(_CODE.fullmatch, words)):
        return False
    by_symbol = defaultdict(set)
    columns = (plan.table.texts(each).to_pylist() for each in (plan.meanings["symbol"][0], col))
    for symbol, word in zip(*columns, strict=True):
        by_symbol[symbol].add(word)
    return any(own >= set(words) for own in by_symbol.values())


def _is_negative(cell: str) -> bool:
    return bool(re.search("[-(\u2212\u2013]", cell))
