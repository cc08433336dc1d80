"""Order lists as files."""

import pandas as pd

from zipline_sparsetrack.files import spreadsheet_text
from zipline_sparsetrack.symbols import ibkr_symbol


def plain_csv(orders: pd.DataFrame) -> bytes:
    """Return the orders as ``symbol,side,shares,price,value``."""
    return _csv(orders.assign(symbol=orders.symbol.map(spreadsheet_text)))


def ibkr_basket(orders: pd.DataFrame, currency: str) -> bytes:
    """Return the orders as a basket of market orders for Interactive Brokers' BasketTrader."""
    basket = {
        "Action": orders.side.map(str.upper),
        "Quantity": orders.shares,
        "Symbol": orders.symbol.map(ibkr_symbol).map(spreadsheet_text),
        "SecType": "STK",
        "Exchange": "SMART",
        "Currency": currency,
        "TimeInForce": "DAY",
        "OrderType": "MKT",
    }
    return _csv(pd.DataFrame(basket))


def _csv(table: pd.DataFrame) -> bytes:
    return table.to_csv(index=False, float_format="%.12g").encode()
