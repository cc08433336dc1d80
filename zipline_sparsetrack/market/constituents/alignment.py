"""Give members, weights and sectors their dates, and the symbols of the securities at hand."""

from collections.abc import Mapping

import pandas as pd

from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.market.constituents.weights import RawWeights
from zipline_sparsetrack.market.securities import Securities, latest_symbols, tickers_to_symbols


def align_members(members: pd.DataFrame, securities: Securities) -> pd.DataFrame:
    """Return members by symbol. Those with no start date count from before all other dates."""
    if members.index.hasnans:
        start = min([securities.span()[0], *(members.index[1:2] - pd.Timedelta(days=1))])
        members = members.set_axis(members.index.fillna(start))
    return tickers_to_symbols(members, securities)


def align_weights(raw_weights: RawWeights, securities: Securities, log: FindingLog) -> pd.DataFrame:
    """Return weights by symbol.

    Weights with no date count from the last day of prices. An earlier date would be look-ahead.
    """
    weights, last = raw_weights.weights(securities.lifetimes), securities.span()[1]
    if weights.index.hasnans:
        text = f"no date is given, so they count from the last day of prices, {last:%Y-%m-%d}."
        log.add("warning", "undated", text, "weights")
    return tickers_to_symbols(weights.set_axis(weights.index.fillna(last)), securities)


def align_sectors(by_ticker: Mapping[str, str], securities: Securities) -> pd.Series | None:
    """Return sectors by symbol. A ticker's sector goes to the security that had it last."""
    symbols = latest_symbols(by_ticker, securities)
    sectors = {symbols.get(ticker, ticker): sector for ticker, sector in by_ticker.items()}
    return pd.Series(sectors, name="sector").sort_index() if sectors else None
