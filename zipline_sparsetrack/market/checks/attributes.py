"""Describing a market folder's attributes, and which of today's members they lack."""

from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import Market
from zipline_sparsetrack.market.securities import Securities, symbols_on
from zipline_sparsetrack.tables.dates import ALWAYS


def check_attributes(market: Market) -> Iterator[Finding]:
    """Describe each column. Nothing here is a warning, since most runs use no attributes."""
    if market.attributes is None:
        return
    name = market.attributes.paths[0].name
    try:
        attributes = market.attributes.read()
    except (DataError, OSError) as error:
        text = f"No constraint or alpha can use the attributes. {error}"
        yield Finding("note", "attributes", text, (name,))
        return
    labels = attributes.labels.sort_index()
    dates, tickers = (labels.index.get_level_values(level) for level in (0, 1))
    span = "no dates" if dates[0] == ALWAYS else f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
    text = f"{name}: attributes of {tickers.nunique():,} stocks, with {span}."
    yield Finding("info", "attributes", text, (name,))
    yield from attributes.findings

    securities = Securities.of(market.prices)
    last_day = securities.span()[1]
    if market.members is None:
        members = pd.Index([s for s, (_, end) in securities.lifetimes.items() if end == last_day])
    else:
        members = market.members.columns[market.members.iloc[-1].to_numpy(bool)]
    symbols = pd.Index(symbols_on(tickers, dates.where(dates != ALWAYS, last_day), securities))
    is_latest = ~symbols.duplicated(keep="last")
    for column in labels:
        is_text = column in attributes.faults
        cells = (labels if is_text else attributes.numbers.sort_index())[column]
        if cells.isna().all():
            text = "empty"
        elif is_text:
            distinct = cells.dropna().unique()
            text = f"{len(distinct):,} label{'s' * (len(distinct) > 1)}, such as "
            text += ", ".join(distinct[:3])
        else:
            text = f"numbers from {cells.min():g} to {cells.max():g}"
        lacking = tuple(members.difference(symbols[is_latest & cells.notna().to_numpy()]))
        if lacking:
            text += f". No latest value for {abbreviate(lacking)}"
        yield Finding("info", "attributes", f'{name}, "{column}": {text}.', lacking)
