"""Sales in the columns of Form 8949, for a backtest and for a real account."""

import pandas as pd


def form_8949(realized: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of ``Ledger.realized``, the short-term ones first, under the same labels."""
    sales = realized.sort_values("term", key=lambda terms: terms != "short", kind="stable")
    money = sales[["proceeds", "basis", "disallowed"]].round(2)
    described = zip(sales.shares, sales.symbol, strict=True)
    table = {
        "description": [f"{n:.10g} sh. {symbol}" for n, symbol in described],
        "acquired": sales.acquired,
        "sold": sales.sold,
        "proceeds": money.proceeds,
        "basis": money.basis,
        "code": ["W" if amount else "" for amount in money.disallowed],
        "adjustment": money.disallowed,
        # A broker may state a gain and no price.
        "gain": (money.proceeds - money.basis + money.disallowed).fillna(sales.gain).round(2),
        "term": sales.term,
    }
    return pd.DataFrame(table)
