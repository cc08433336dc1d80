"""The broker's export itself: its totals, accounts, age, currencies and fractional shares."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.currencies import major_unit
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import export_date
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount

# An export may be this many sessions older than the prices without a warning, and without a stop.
# The two allow for last night's export, and for last month's statement.
_WARN_AGE, _STOP_AGE = 1, 25
# Whole-share orders ignore fractions, which is harmless until they are this much of the account.
_MAX_IN_FRACTIONS = 0.1


def stop_if_unreconciled(finding: Finding) -> Finding:
    """Make a stop of a reader's finding that a file does not add up."""
    return replace(finding, level="stop") if finding.kind == "unreconciled" else finding


def check_export(positions: Positions, day: pd.Timestamp, calendar: str) -> Iterator[Finding]:
    """Check that the export adds up, is of one account, and is not much older than ``day``."""
    for finding in positions.findings:
        if finding.level == "warning" or finding.kind == "sold-lots":
            yield stop_if_unreconciled(finding)
    accounts = sorted({*positions.holdings.account, *positions.balances.account} - {""})
    if len(accounts) > 1:
        text = (
            f"The positions are of {len(accounts)} accounts ({', '.join(accounts)}), added up. No "
            "one of them may have the shares or the cash for an order. Pick one with --account."
        )
        yield Finding("warning", "accounts", text, tuple(accounts))
    date = export_date(positions)
    if date is not None and date < day:
        age = len(sessions_between(calendar, date + pd.Timedelta(days=1), day))
        if age > _WARN_AGE:
            text = (
                f"The positions are of {date:%Y-%m-%d}, {age} sessions before the prices, and lack "
                "any trades since. Export them again."
            )
            yield Finding("stop" if age > _STOP_AGE else "warning", "old-export", text)


def check_fractions(account: ReconciledAccount) -> Iterator[Finding]:
    """Report the fractional shares of an account that is to be traded in whole shares."""
    shares = account.shares.drop([*account.keep, *account.frozen], errors="ignore")
    values, fractions = ((part * account.prices).dropna() for part in (shares, shares % 1))
    if not fractions.any():
        return
    symbols = tuple(fractions.index[fractions > 0])
    weight = fractions.sum() / (values.sum() + max(account.cash, 0))
    text = (
        f"The fractions of a share in {abbreviate(symbols)}, {weight:.1%} of the account, are not "
        "counted, and are sold only with the whole holding. To trade fractions, pass --fractional."
    )
    # One expensive stock's fraction can be much of a small account. It takes two to show that the
    # user trades fractions as a rule.
    stop = weight > _MAX_IN_FRACTIONS and len(symbols) > 1
    yield Finding("stop" if stop else "note", "fractions", text, symbols)


def broker_prices(holdings: pd.DataFrame) -> pd.Series:
    """Return each holding's price. Its value is trusted first, as a price may be in pence."""
    # A value under 1.00 is rounded too coarsely to give a price.
    by_value = (holdings.value / holdings.shares).where(holdings.value >= 1)
    prices = by_value.astype(float).fillna(holdings.price.astype(float))
    return prices[prices > 0].groupby(holdings.symbol).median()


def select_currency(positions: Positions, currency: str) -> tuple[Positions, list[Finding]]:
    """Return the part of an account that is in ``currency``, and report what is left out."""
    own, findings = major_unit(positions.currency)[0], []
    if own and not currency:
        text = f"The account is in {own}. Nothing shows that the prices are too; pass --currency."
        return positions, [Finding("stop", "currency", text)]
    holdings, _ = _split_by_currency(positions.holdings, own or currency, currency)
    balances, other_cash = _split_by_currency(positions.balances, own or currency, currency)
    if own and own != currency:
        text = (
            f"The account is in {own}, with cash of {positions.cash:,.2f} {own}, but the prices "
            f"are in {currency}. Convert the cash and export again, or list what you have in "
            f"{currency} in a symbol,shares file. If the prices are in {own}, pass "
            f"--currency {own}."
        )
        findings.append(Finding("stop", "currency", text))
    codes = {positions.currency, *holdings.currency, *balances.currency}
    if codes - {"", currency}:  # the reader's sums are then not of just these rows
        shares = holdings.groupby("symbol").shares.sum()
        positions = replace(positions, shares=shares, cash=float(balances.amount.sum()))
    amounts = other_cash.groupby("currency").amount.sum().round(2)
    if listed := [f"{amount:,.2f} {name}" for name, amount in amounts.items() if amount]:
        text = f"Cash of {', '.join(listed)} is not in {currency}, so it is not counted."
        findings.append(Finding("warning", "currency", text))
    return replace(positions, holdings=holdings), findings


def _split_by_currency(
    table: pd.DataFrame, default: str, currency: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table's rows in ``currency``, with pence turned into pounds, and its other rows."""
    wanted = np.array([major_unit(code or default)[0] == currency for code in table.currency], bool)
    rows, others = table[wanted], table[~wanted]
    units = np.array([major_unit(code)[1] for code in rows.currency], float)
    if "amount" in rows:
        return rows.assign(amount=rows.amount / units), others
    # Where the price is in pence, the value may be in either unit, so it is dropped.
    return rows.assign(price=rows.price / units, value=rows.value.where(units == 1)), others
