"""Which currency and unit the prices are in, and whether the account is in the same."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.currencies import QUOTED_IN, commonest_currency, divide_prices, major_unit
from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.market.download.record import FileEntry
from zipline_sparsetrack.market.model import Market
from zipline_sparsetrack.sessions import calendar_name
from zipline_sparsetrack.symbols import suffix_currency

_CALENDARS = {
    "AUD": "XASX",
    "BRL": "BVMF",
    "CAD": "XTSE",
    "CHF": "XSWX",
    "CNY": "XSHG",
    "DKK": "XCSE",
    "EUR": "XAMS XBRU XDUB XETR XFRA XHEL XLIS XMAD XMIL XPAR XWBO",
    "GBP": "XLON",
    "HKD": "XHKG",
    "ILS": "XTAE",
    "INR": "XBOM",
    "JPY": "XTKS",
    "KRW": "XKRX",
    "MXN": "XMEX",
    "NOK": "XOSL",
    "NZD": "XNZE",
    "PLN": "XWAR",
    "SEK": "XSTO",
    "SGD": "XSES",
    "TWD": "XTAI",
    "USD": "XNYS",
    "ZAR": "XJSE",
}
_CURRENCY_ON = {code: name for name, codes in _CALENDARS.items() for code in codes.split()}
# In whole units of these currencies, no index's middle stock costs this much. In pence it does.
_DEAREST_MEDIAN = {"GBP": 200, "ZAR": 1000, "ILS": 1000, "KWD": 20}
_DOUBTFUL_MEDIAN = 0.2  # of that; from here up the prices could be in either unit


@dataclass(frozen=True)
class Denomination:
    """What the folder's prices are in."""

    currency: str  # "" if nothing shows it
    stated: bool = False  # by the user or the download, or as New York's; not merely likely
    unit_known: bool = False
    foreign: Mapping[str, str] = field(default_factory=dict)  # stocks in another currency
    alerts: tuple[Finding, ...] = ()


def denominate(
    market: Market, calendar: str, downloaded: Mapping[str, FileEntry], told: str | None
) -> tuple[Market, Denomination]:
    """Return the market in whole units of its currency, and what is known of that currency."""
    entries = {symbol: downloaded[symbol] for symbol in market.prices.bars if symbol in downloaded}
    recorded = {symbol: entry.currency for symbol, entry in entries.items() if entry.currency}
    by_record = commonest_currency(recorded.values())
    hints = [suffix_currency(entries[s].asked if s in entries else s) for s in market.prices.bars]
    given, units = major_unit(told or "")
    likely = commonest_currency(hints) or _CURRENCY_ON.get(calendar_name(calendar), "")
    currency = by_record or given or likely
    alerts = []
    if given and by_record and given != by_record:
        text = f"--currency says {told}, but the prices were downloaded in {by_record}. Drop it."
        alerts.append(Finding("stop", "currency", text))
    foreign = {symbol: own for symbol, own in recorded.items() if own != currency}
    if units > 1:
        bars = {
            symbol: table if symbol in recorded else divide_prices(table, units)
            for symbol, table in market.prices.bars.items()
        }
        market = replace(market, prices=replace(market.prices, bars=bars))
    elif old := [symbol for symbol, entry in entries.items() if entry.may_be_in_minor_units]:
        if recorded:  # these are the few that could not be fetched again
            foreign |= dict.fromkeys(old, "an unknown unit")
        else:
            text = (
                f"{abbreviate(old)} were downloaded by an earlier version, which left prices in pence or "
                "cents. Run `sparsetrack download` again, which converts them."
            )
            alerts.append(Finding("stop", "units", text))
    stated = bool(given or by_record) or currency == "USD"
    unit_known = units > 1 or bool(by_record) or any(a.kind == "units" for a in alerts)
    return market, Denomination(currency, stated, unit_known, foreign, tuple(alerts))


def check_unit(closes: pd.Series, money: Denomination) -> Iterator[Finding]:
    """Judge by their size prices that nothing else shows to be in pounds rather than pence."""
    if money.unit_known or money.currency not in QUOTED_IN:
        return
    median, dearest = float(np.median(closes)), _DEAREST_MEDIAN[money.currency]
    if median > _DOUBTFUL_MEDIAN * dearest:
        minor = QUOTED_IN[money.currency]
        yield Finding(
            "stop" if median > dearest else "warning",
            "units",
            f"The middle stock costs {median:,.0f}, which suggests prices in the minor unit (pence "
            f"or cents), while cash counts in {money.currency}. If so, pass --currency {minor}.",
        )


def in_currency(positions: Positions, currency: str) -> tuple[Positions, list[Finding]]:
    """Return the part of an account that is in the prices' currency, and say what is left out."""
    own, alerts = major_unit(positions.currency)[0], []
    if own and not currency:
        text = f"The account is in {own}. Nothing shows that the prices are too; pass --currency."
        return positions, [Finding("stop", "currency", text)]
    holdings, _ = _convert(positions.holdings, own or currency, currency)
    balances, elsewhere = _convert(positions.balances, own or currency, currency)
    if own and own != currency:
        text = (
            f"The account is in {own}, with cash of {positions.cash:,.2f} {own}, but the prices "
            f"are in {currency}. Convert the cash and export again, or list what you have in "
            f"{currency} in a symbol,shares file. If the prices are in {own}, pass "
            f"--currency {own}."
        )
        alerts.append(Finding("stop", "currency", text))
    codes = {positions.currency, *holdings.currency, *balances.currency}
    if codes - {"", currency}:  # the reader's sums are then not of just these rows
        shares = holdings.groupby("symbol").shares.sum()
        positions = replace(positions, shares=shares, cash=float(balances.amount.sum()))
    amounts = elsewhere.groupby("currency").amount.sum().round(2)
    if listed := [f"{amount:,.2f} {name}" for name, amount in amounts.items() if amount]:
        text = f"Cash of {', '.join(listed)} is not in {currency}, so it is not counted."
        alerts.append(Finding("warning", "currency", text))
    return replace(positions, holdings=holdings), alerts


def _convert(table: pd.DataFrame, usual: str, currency: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table's rows in a currency, with pence turned into pounds, and its other rows."""
    belongs = np.array([major_unit(code or usual)[0] == currency for code in table.currency], bool)
    rows = table[belongs]
    units = np.array([major_unit(code)[1] for code in rows.currency], float)
    if "amount" in rows:
        return rows.assign(amount=rows.amount / units), table[~belongs]
    # Beside a price in pence, a value may be in either unit.
    return rows.assign(price=rows.price / units, value=rows.value.where(units == 1)), table[
        ~belongs
    ]
