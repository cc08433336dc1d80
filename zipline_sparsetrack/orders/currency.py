"""The currency and unit of a market folder's prices."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.currencies import (
    CALENDAR_CURRENCY,
    QUOTED_IN,
    commonest_currency,
    divide_prices,
    major_unit,
)
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.sessions import calendar_name
from zipline_sparsetrack._base.symbols import suffix_currency
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market.download.record import FileEntry
from zipline_sparsetrack.market.model import Market

# In the major unit of these currencies, no index's median stock costs this much. In pence it does.
_MAX_MEDIAN_PRICE = {"GBP": 200, "ZAR": 1000, "ILS": 1000, "KWD": 20}
_AMBIGUOUS_FROM = 0.2  # from this fraction of that price up, the prices could be in either unit


@dataclass(frozen=True)
class PriceCurrency:
    """What is known of the currency that a folder's prices are in."""

    code: str  # "" if nothing shows it
    certain: bool  # given by the user or the download, or New York's, and so more than a guess
    unit_known: bool  # whether the prices are known to be in pounds rather than pence
    foreign: Mapping[str, str]  # symbol -> currency, for the stocks that are in another
    findings: tuple[Finding, ...]


def resolve_currency(
    market: Market, calendar: str, downloaded: Mapping[str, FileEntry], stated: str | None
) -> tuple[Market, PriceCurrency]:
    """Return the market in the major unit of its currency, and what is known of that currency.

    The download record comes first, then the currency that the user ``stated``, then the tickers'
    exchange suffixes, and last the calendar.
    """
    if stated is not None and not re.fullmatch("[A-Za-z]{3}", str(stated)):
        raise SettingError(
            f"currency: expected three letters, as in --currency GBP, got {stated!r}."
        )
    entries = {symbol: downloaded[symbol] for symbol in market.prices.bars if symbol in downloaded}
    recorded = {symbol: entry.currency for symbol, entry in entries.items() if entry.currency}
    by_record = commonest_currency(recorded.values())
    by_user, units = major_unit(stated or "")
    by_suffix = commonest_currency(
        suffix_currency(entries[s].asked if s in entries else s) for s in market.prices.bars
    )
    code = by_record or by_user or by_suffix or CALENDAR_CURRENCY.get(calendar_name(calendar), "")
    findings = []
    if by_user and by_record and by_user != by_record:
        text = f"--currency says {stated}, but the prices were downloaded in {by_record}. Drop it."
        findings.append(Finding("stop", "currency", text))
    foreign = {symbol: own for symbol, own in recorded.items() if own != code}
    old = tuple(symbol for symbol, entry in entries.items() if entry.may_be_in_minor_units)
    if units > 1:
        bars = {
            symbol: table if symbol in recorded else divide_prices(table, units)
            for symbol, table in market.prices.bars.items()
        }
        market = replace(market, prices=replace(market.prices, bars=bars))
    elif old and recorded:  # these are the few files that could not be downloaded again
        foreign |= dict.fromkeys(old, "an unknown unit")
    elif old:
        text = (
            f"{abbreviate(old)} were downloaded by an earlier version, which left prices in pence "
            "or cents. Run `sparsetrack download` again, which converts them."
        )
        findings.append(Finding("stop", "units", text, old))
    certain = bool(by_user or by_record) or code == "USD"
    unit_known = units > 1 or bool(by_record or old)
    return market, PriceCurrency(code, certain, unit_known, foreign, tuple(findings))


def check_unit(closes: pd.Series, currency: PriceCurrency) -> Iterator[Finding]:
    """Judge from their size whether prices are in pence, where nothing else shows their unit."""
    if currency.unit_known or currency.code not in QUOTED_IN:
        return
    median, highest = float(np.median(closes)), _MAX_MEDIAN_PRICE[currency.code]
    if median > _AMBIGUOUS_FROM * highest:
        minor = QUOTED_IN[currency.code]
        yield Finding(
            "stop" if median > highest else "warning",
            "units",
            f"The median stock costs {median:,.0f}, which suggests prices in the minor unit (pence "
            f"or cents), while cash counts in {currency.code}. If so, pass --currency {minor}.",
        )
