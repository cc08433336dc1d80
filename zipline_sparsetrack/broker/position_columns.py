"""The columns of a table of positions, by their names and by what they hold."""

import re

from zipline_sparsetrack.broker import cells
from zipline_sparsetrack.broker.actions import leading_action
from zipline_sparsetrack.broker.column_plan import ColumnPlan
from zipline_sparsetrack.broker.table_kinds import SOLD_ON
from zipline_sparsetrack.tables.table import Table

POSITION_MEANINGS = (
    *("symbol", "name", "shares", "close", "value", "currency", "amount_currency", "date"),
    *("acquired", "basis", "unit_cost", "account", "account_name", "account_type", "asset_class"),
    *("multiplier", "option", "detail", "action", "fx_rate"),
)
_PRICE_CURRENCY = r".*(price|local|trad|quot|instrument|security|listing).*"
_OPINIONS = r"(?!.*(rating|recommend|signal|analyst|opinion|consensus|note|comment|memo|desc)).*"
_NOT_A_TERM = r"(?!.*(term|period|hold|held|time|gain|tax|stlt|ltst)).*"  # also short or long


def position_columns(table: Table) -> Table:
    """Return a table of positions with each column's meaning, or refuse one that is not clear."""
    plan = ColumnPlan(table, "positions")
    if {"basis", "unit_cost"} & table.meanings.keys() and "acquired" not in table.meanings:
        # Beside a cost, these are the days on which the lots were bought.
        plan.find("acquired", "tradedate")
        if any(map(table.varies, plan.unused("date"))):
            plan.find("acquired", "date")
    plan.accept_usual(*POSITION_MEANINGS)
    plan.find_shared_meanings()
    _find_currencies(plan)
    for col in plan.filled(_NOT_A_TERM):
        words = {cell.lower() for cell in cells.distinct(table, col)}
        if "short" in words and words <= {"long", "short"}:
            if "action" in plan.meanings or not re.search("side|dir|pos|long|ls", plan.names[col]):
                raise plan.ask(col, "may mark short positions")
            plan.assign(col, "action")
    _refuse_closed_positions(plan)
    _find_dates_of_repeats(plan)
    return plan.apply()


def _find_currencies(plan: ColumnPlan) -> None:
    """Use a column of currency codes as that of the prices, unless several disagree."""
    found = [col for col in plan.filled() if cells.holds_currencies(plan.table, col)]
    of_prices = [col for col in found if re.fullmatch(_PRICE_CURRENCY, plan.names[col])]
    known = plan.meanings.get("currency", [])
    for col in of_prices or ([] if known else found):
        if "currency" not in plan.meanings:
            plan.assign(col, "currency")
        elif not plan.agree(col, plan.meanings["currency"][0]):
            raise plan.ask(col, "holds other currencies than another column")


def _refuse_closed_positions(plan: ColumnPlan) -> None:
    """Refuse a column which shows that some rows are sales, or are no longer held."""
    for col in plan.filled(SOLD_ON):
        if "value" not in plan.meanings and not re.match("clos", plan.names[col]):
            raise plan.ask(col, "holds dates of sales")
    for col in plan.filled(_OPINIONS):
        words = {cell.lower() for cell in cells.distinct(plan.table, col)[:200]}
        sells = words == {"b", "s"} or any(
            len(w) > 1 and leading_action(w) == "sell" for w in words
        )
        if sells and "hold" not in words and "value" not in plan.meanings:
            raise plan.ask(col, "holds words for selling")
    shares = cells.amounts(plan.table, plan.meanings["shares"][0])
    for col in plan.filled(".*(status|state)"):
        rows = zip(plan.table.texts(col).to_pylist(), shares, strict=True)
        if any(word.lower() in ("closed", "sold") and count > 0 for word, count in rows):
            raise plan.ask(col, "marks some positions as closed")


def _find_dates_of_repeats(plan: ColumnPlan) -> None:
    """Explain a stock's several rows by a column of dates that differ among them.

    They are lots if the dates are those of purchases. Otherwise they may be one holding on several
    days, which must not be added up.
    """
    if {"date", "acquired"} & plan.meanings.keys() or "symbol" not in plan.meanings:
        return
    symbols = plan.table.texts(plan.meanings["symbol"][0]).to_pylist()
    for col in plan.filled():
        if cells.mostly(plan.table, col, cells.is_day):
            days = zip(symbols, plan.table.texts(col).to_pylist(), strict=True)
            dated = {(symbol, day) for symbol, day in days if cells.is_day(day)}
            if re.search("bought|buy|purchase|acq|entry|open|trade", plan.names[col]):
                plan.find("acquired", "(?!last)" + plan.names[col])
            elif len(dated) > len(dict(dated)):
                raise plan.ask(col, "gives several dates for one stock")
