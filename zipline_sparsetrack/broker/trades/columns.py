"""The columns of a table of trades, by their names and by what they hold.

A column that no meaning is found for is looked at too. If it could change a trade, it is refused.
"""

import re
from collections import defaultdict

import numpy as np

from zipline_sparsetrack.broker import cells
from zipline_sparsetrack.broker.actions import leading_action, usual_action
from zipline_sparsetrack.broker.blocks import Block
from zipline_sparsetrack.broker.column_plan import ColumnPlan
from zipline_sparsetrack.broker.table_kinds import FEE_NAMES, SOLD_ON
from zipline_sparsetrack.tables.columns import meaning_of
from zipline_sparsetrack.tables.date_formats import parse_both_orders
from zipline_sparsetrack.tables.header import has_digit
from zipline_sparsetrack.tables.table import Table

TRADE_MEANINGS = (
    *("date", "symbol", "name", "action", "status", "shares", "close", "amount", "fee", "gain"),
    *("short_gain", "long_gain", "proceeds", "basis", "unit_cost", "disallowed", "acquired"),
    *("currency", "amount_currency", "gain_currency", "fee_currency", "fx_rate", "inverse_fx_rate"),
    *("account", "account_name", "account_type", "asset_class", "option", "detail"),
    *("identifier", "effect"),
)
FILLED_SHARES = r"(filled|executed|exec|fill)(qty|quantity|shares)?|(qty|quantity)(filled|executed)"

# All patterns match plain names: small letters and digits, with no unit. The likeliest is first.
_DATES = (
    rf"{SOLD_ON}|sold|closed",
    r"(trade|exec(ution|uted)?|fill(ed)?|deal)(date|time|day|on|at).*|date(executed|oftrade)|td",
    r"(run|trans(action)?|txn|activity)(date|time).*|dateoftransaction",
    r"date(and)?time|date|time(stamp)?(utc)?",
)
_OTHER_DATES = (  # that say nothing of when the trade was made
    r".*(settle|process|post|report|record|pay|exdiv|exdate|expir|matur|placed|order|creat|updat"
    r"|modif|entered|grant|award|offer|acqui|open|holding|asof|statement|booking|valuedate).*|sd"
)
_NO_OTHER_DATE = rf"(?!({_OTHER_DATES})$).*"
_SHARES = (
    r"(no|num|number)(of)?(shares|units)|(shares?|qty|quantity|units)(sold|qty|quantity|traded)"
)
_PRICES = (
    r"(trade|exec(ution|uted)?|fill(ed)?|avgfill|sale|sell(ing)?|exit|share)price|proceedspershare",
    r"(avg|average)(fill(ed)?)?price",  # beside it, a bare "Price" is the order's limit
    r"price",
    r"unitprice|price(per)?(share|unit)|(sale|sell)price(per)?share",
)
_AMOUNTS = (
    r"(fill(ed)?|executed)(amount|value)",
    r"net(amount|cash(amount)?|proceeds|value|total)|amount|total(amount)?",
    r"(net|total)?proceeds",
)
_GROSS = r"(gross|principal|trade|transaction|total)(amount|value)|principal|value|consideration"
_FEES = (
    rf"{FEE_NAMES}|brokerage"
    r"|(sec|taf|reg(ulatory)?|trad(e|ing)|transaction|other|broker(age)?)fees?"
)
_GAIN = r"(gain(or)?(loss)?s?|gl|pl|pnl|profit(or)?(loss)?)"
_TOTAL_GAINS = (
    rf"(total|net)?reali[sz]ed{_GAIN}?|reali[sz]edgain.*",
    rf"(total|net|gross)?{_GAIN}|result",
)
_PROCEEDS = (r"(net|total|sales?)?proceeds(amount)?", r"grossproceeds|sale(amount|value)", "amount")
_DISALLOWED = r".*disallowed.*|deferredloss|washsale(loss|adj(ustment)?|amount)"
_LIKE_A_GAIN = (
    r"(?!.*(unreal|mtm|day|pct|percent|type|term$|status))"
    r"(.*(gain|profit|pnl|reali[sz]ed|wash).*|pl|gl(short|long|amt|amount)?|result)"
)
_RATE_FIT = 0.04  # a rate this near to 1 cannot be told from its inverse, or from a fee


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


def has_trade_columns(table: Table) -> bool:
    """Tell whether a table has dates, tickers and numbers of shares."""
    return not _lacking(_find_required(table, "trades"))


def trade_columns(block: Block) -> tuple[Table, bool]:
    """Return the table with each column's meaning, and whether it is a list of realised gains."""
    plan = _find_required(block.table, "gains" if block.kind == "gains" else "trades")
    candidates = plan.filled(_NO_OTHER_DATE)
    dated = [col for col in candidates if cells.mostly(plan.table, col, _is_written_date)]
    if "date" not in plan.meanings and len(dated) == 1:
        plan.assign(dated[0], "date")
    plan.find("date", *_DATES[:3])  # so that the error can name a cell that is no date
    if lacking := _lacking(plan):
        raise plan.ask_for(lacking, "trades under date, symbol, shares and price")
    plan.accept_usual("name", "account", "account_name", "asset_class")
    plan.find("account_name", "account|portfolio(name)?|owner|acctname")
    plan.find("account", "acct(no|num|number|id)?")
    plan.find("effect", r"pos(ition)?effect|open(or)?close(indicator)?")
    find_actions(plan)  # first, since "IRA contribution" and "Call" are no account or asset class
    plan.find_shared_meanings()
    plan.kind = "gains" if _lists_gains(plan, block) else "trades"
    _find_amounts(plan)
    _find_currencies(plan)
    _refuse_other_dates(plan)
    _refuse_other_gains(plan)
    if plan.kind == "trades" and "action" not in plan.meanings:
        refuse_unknown_actions(plan)
    return plan.apply(), plan.kind == "gains"


def _find_required(table: Table, kind: str) -> ColumnPlan:
    plan = ColumnPlan(table, kind)
    plan.accept_usual("symbol")
    plan.find("shares", FILLED_SHARES, holding=cells.is_amount)
    plan.accept_usual("shares")
    plan.find("shares", _SHARES, holding=cells.is_amount)
    plan.find(
        "date", *_DATES, holding=lambda cell: cells.is_day(cell) or any(parse_both_orders(cell))
    )
    plan.accept_usual("date")
    return plan


def _lacking(plan: ColumnPlan) -> list[str]:
    return [meaning for meaning in ("date", "symbol", "shares") if meaning not in plan.meanings]


def _lists_gains(plan: ColumnPlan, block: Block) -> bool:
    """Tell a list of closed lots, in which every row is a sale, from a history."""
    layout, date = plan.table.layout, plan.meanings["date"][0]
    if layout and layout.kind in ("gains", "trades"):
        return layout.kind == "gains"
    actions = {
        usual_action(cell)
        for col in plan.meanings.get("action", ())
        for cell in cells.distinct(plan.table, col)
    }
    counts_sales = plan.names[plan.meanings["shares"][0]].endswith("sold")
    if not counts_sales and not re.fullmatch(_DATES[0], plan.names[date]):
        return block.kind == "gains" and not actions - {"sell"}
    if {"buy", "sell"} <= actions:
        col = plan.meanings["shares"][0] if counts_sales else date
        raise plan.ask(col, "is named for sales, though some rows are purchases")
    return True


def _find_amounts(plan: ColumnPlan) -> None:
    def find(meaning: str, *patterns: str) -> None:
        plan.find(meaning, *patterns, holding=has_digit)

    find("close", *_PRICES)
    find("gain", *_TOTAL_GAINS)
    if "gain" not in plan.meanings:
        find("short_gain", rf"(short(term)?|st)(reali[sz]ed)?{_GAIN}", rf"{_GAIN}short.*")
        find("long_gain", rf"(long(term)?|lt)(reali[sz]ed)?{_GAIN}", rf"{_GAIN}long.*")
    find("disallowed", _DISALLOWED)
    if plan.kind == "gains":
        find("proceeds", *_PROCEEDS)
        plan.accept_usual("basis", "unit_cost", "acquired")
        find("basis", r"cost(orother)?(basis)?.{0,2}|(acquisition|purchase)cost")
        find("unit_cost", r"(buy|entry|open(ing)?)price")
        plan.find("acquired", r"(entry|bought)date|datebought")
    else:
        # Beside today's price, a value is today's too.
        find("amount", *_AMOUNTS, *([] if plan.unused("(current|last|market)price") else [_GROSS]))
        find("close", r"purchaseprice|pricepaid|costpershare")
    if "fee" not in plan.meanings or (plan.table.layout and not plan.table.layout.section):
        for col in plan.unused("total(fees|comm.*)") or plan.unused(_FEES):
            if plan.is_blank(col) or any(map(cells.is_amount, cells.distinct(plan.table, col))):
                plan.assign(col, "fee")
    if not {"close", "amount", "proceeds", "gain"} & plan.meanings.keys():
        for col in plan.filled("(?!.*(id|no|number|ref|cusip)$).+"):
            if cells.mostly(plan.table, col, cells.is_amount):
                raise plan.ask(col, "may hold the prices, which no other column does")


def _find_currencies(plan: ColumnPlan) -> None:
    """Find which amounts each column of currency codes belongs to, and the exchange rate."""
    plan.accept_usual("currency")
    plan.find("fx_rate", r"(fx|exchange)(rate)?to(base|usd)|rateto(base|usd)")
    if not {"fx_rate", "inverse_fx_rate"} & plan.meanings.keys():
        _find_rate_by_amounts(plan)
    for col in plan.filled("(?!.*(tax|duty)).*"):
        if not cells.holds_currencies(plan.table, col):
            continue
        name = plan.names[col]
        if re.search("fee|comm|charge", name):
            meaning = "fee_currency"
        elif re.search("gain|result|profit|pnl", name):
            meaning = "gain_currency"
        elif re.search("total|amount|net|account|base|settle|proceeds|value", name):
            meaning = "amount_currency"
        else:
            meaning = "currency"
        if meaning not in plan.meanings:
            plan.assign(col, meaning)
        elif meaning != "fee_currency" and not plan.agree(col, plan.meanings[meaning][0]):
            raise plan.ask(col, "holds other currencies than another column")


def _find_rate_by_amounts(plan: ColumnPlan) -> None:
    """Use a column of exchange rates if the amounts show whether it multiplies or divides."""
    table = plan.apply()
    for col in plan.filled("(fx|exchange|conversion)(rate)?"):
        shares, price, amount = (
            np.abs(cells.amounts(table, table.find_first(m))) for m in ("shares", "close", "amount")
        )
        rate = cells.amounts(table, col)
        shown = (shares * price * amount * rate > 0) & (np.abs(rate - 1) > _RATE_FIT)
        ratios = amount[shown] / (shares * price)[shown]
        for meaning, factors in (("fx_rate", rate[shown]), ("inverse_fx_rate", 1 / rate[shown])):
            if len(ratios) and np.median(np.abs(ratios / factors - 1)) < _RATE_FIT / 2:
                plan.assign(col, meaning)
                return


def _refuse_other_dates(plan: ColumnPlan) -> None:
    """Refuse a second column of dates, unless its name or its values show it to be harmless."""
    table, date = plan.table, plan.meanings["date"][0]
    is_plain = re.fullmatch(_DATES[-1], plan.names[date]) and date not in table.declared
    for col in plan.filled(_NO_OTHER_DATE):
        is_second_best = not is_plain and any(re.fullmatch(p, plan.names[col]) for p in _DATES[1:])
        is_purchase = plan.kind == "gains" and re.search("purchase|buy|vest", plan.names[col])
        if is_second_best or is_purchase or not cells.mostly(table, col, _is_written_date):
            continue
        pairs = zip(*(table.texts(each).to_pylist() for each in (date, col)), strict=True)
        if any(
            _is_written_date(b) and parse_both_orders(a) != parse_both_orders(b) for a, b in pairs
        ):
            raise plan.ask(col, "holds a second date for each trade")


def _refuse_other_gains(plan: ColumnPlan) -> None:
    """Refuse a filled column that is named for gains or wash sales, if it adds to the others."""
    for col in plan.filled(_LIKE_A_GAIN):
        words = {cell.lower().strip("$-.,0 ") for cell in cells.distinct(plan.table, col)}
        needed = {"disallowed"} if "wash" in plan.names[col] else {"gain", "short_gain"}
        if words - {"", "n", "no", "false"} and needed.isdisjoint(plan.meanings):
            raise plan.ask(col, "may hold gains or wash sales")
        gain = plan.meanings.get("gain", [col])[0]
        is_adjusted = re.fullmatch(rf"adj(usted)?{_GAIN}", plan.names[col])
        if is_adjusted and gain not in plan.table.declared and not plan.agree(col, gain):
            raise plan.ask(col, "holds other gains than another column")


def _is_written_date(cell: str) -> bool:
    """Tell a date from a long number, such as an order's, that could be read as Unix time."""
    return cells.is_day(cell) and not re.fullmatch(r"\d{9,}|\d{5}(\.\d*)?", cell)


def find_actions(plan: ColumnPlan) -> None:
    """Find the columns of actions, and the one that says whether an order was filled."""
    plan.find("status", r"(order|trade|fill)?(status|state)")
    is_declared = "action" in plan.meanings
    for col in plan.filled(_MAY_HAVE_SIDES):
        words = cells.distinct(plan.table, col, _MAX_WORDS)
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
    name = plan.names[col]
    is_named = meaning_of(plan.table.header[col]) == "action" or re.fullmatch(_LIKE_AN_ACTION, name)
    if not is_named and (by_name_only or re.fullmatch(_FREE_TEXT, name)):
        return False
    actions = [usual_action(word) for word in words]
    is_understood = 2 * actions.count("") < len(words)
    if is_named:
        moves_shares = set(actions) - {"", "cash", "trade", "dividend"}
        return bool(moves_shares) or (is_understood and "dividend" in actions)
    return is_understood and not set(actions).isdisjoint(_SIDES)


def _find_actions_in_text(plan: ColumnPlan) -> None:
    """Use a description that begins with what was done, or refuse one that only sometimes does."""
    table = plan.apply()
    has_count = cells.are_amounts(table, table.meanings["shares"][0])
    counts = cells.texts(table, "shares")[has_count]
    for col in (*plan.meanings.get("name", ()), *plan.filled(_MAY_HAVE_SIDES)):
        column = table.texts(col)
        says_something = has_count & ~cells.is_plain_number(column)
        found = cells.each(leading_action, np.array(column, object)[says_something])
        if 2 * np.isin(found, (*_SIDES, "delivery")).sum() > len(counts):
            plan.assign(col, "action")
            return
        is_signed = all(map(_is_negative, counts[says_something[has_count]][found == "sell"]))
        others = np.isin(found, ("cancel", "split", "transfer", "merger"))
        if "action" not in plan.meanings and (others.any() or not is_signed):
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
