"""A real market folder served through both stand-ins, with the stocks that end early withheld."""

from contextlib import contextmanager

import pandas as pd
import pytest

from tests.market.download.services import Provider, Yahoo, ishares_answer
from zipline_sparsetrack._base.symbols import former_ticker


@contextmanager
def served(market, cache):
    """Serve the market as IVV, and yield each symbol's ISIN, which is made up.

    An earlier owner of a ticker, such as DELL.2013, is listed under that ticker. Where the later
    owner was a member at the same time, it is given another ticker until then.
    """
    bars, weights, end = market.prices.bars, market.weights, market.index.index[-1]
    isins = {symbol: f"US{number + 100:06}1015" for number, symbol in enumerate(weights)}
    lasts = {symbol: weights.index[weights[symbol] > 0][-1] for symbol in weights}
    owners = {}
    for symbol in sorted(weights, key=lambda s: (lasts[s], not former_ticker(s))):
        owners.setdefault(former_ticker(symbol) or symbol, []).append(symbol)

    def ticker_on(symbol, day):
        ticker = former_ticker(symbol) or symbol
        rank = owners[ticker].index(symbol)
        is_taken = rank and day <= lasts[owners[ticker][rank - 1]]
        return f"{ticker}ZZ{'XY'[rank - 1]}" if is_taken else ticker.replace(".", "")

    def holdings(day):
        day = weights.index[-1] if day is None else day
        if day not in weights.index:
            return {}
        rows = [
            {
                "ticker": ticker_on(symbol, day),
                "issueName": market.names.get(symbol),
                "sectorName": market.sectors.get(symbol),
                "marketValue": weight * 1e11,
                "unitPrice": bars[symbol].close.get(day) if symbol in bars else None,
                "isin": isins[symbol],
            }
            for symbol, weight in weights.loc[day].items()
            if weight > 0
        ]
        return ishares_answer(day, rows)

    made = {
        (former_ticker(symbol) or symbol).replace(".", "-"): (table,)
        for symbol, table in bars.items()
        if table.index[-1] == end
    }
    index = pd.DataFrame({"close": market.index, "volume": 0.0, "dividend": 0.0, "split": 1.0})
    with pytest.MonkeyPatch.context() as patch, Provider(holdings) as provider:
        Yahoo(made | {"^SP500TR": (index,)}, end).install(patch, cache)
        provider.install(patch)
        yield isins
