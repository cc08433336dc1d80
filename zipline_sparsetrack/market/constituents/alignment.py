"""Give members, weights and sectors their dates, and the symbols of the securities at hand."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, FindingLog
from zipline_sparsetrack.market.constituents.weights import Amounts
from zipline_sparsetrack.market.securities import Securities, latest_owners, respell


def place_members(members: pd.DataFrame, securities: Securities) -> pd.DataFrame:
    """Members with no start date count from before the prices and every other row."""
    if members.index.hasnans:
        start = min([securities.span()[0], *(members.index[1:2] - pd.Timedelta(days=1))])
        members = members.set_axis(members.index.fillna(start))
    return respell(members, securities)


def place_weights(amounts: Amounts, securities: Securities, log: FindingLog) -> pd.DataFrame:
    """Weights with no date are today's. Dating them earlier would let a backtest see ahead."""
    weights, last = amounts.weights(securities.lives), securities.span()[1]
    if weights.index.hasnans:
        text = f"no date is given, so they count from the last day of prices, {last:%Y-%m-%d}."
        log.add("warning", "undated", text, "weights")
    return respell(weights.set_axis(weights.index.fillna(last)), securities)


def place_sectors(by_ticker: Mapping[str, str], securities: Securities) -> pd.Series | None:
    """A ticker's sector goes to the security that bore it last."""
    owners = latest_owners(by_ticker, securities)
    sectors = {owners.get(ticker, ticker): sector for ticker, sector in by_ticker.items()}
    return pd.Series(sectors, name="sector").sort_index() if sectors else None


def align_findings(findings: Iterable[Finding], securities: Securities) -> tuple[Finding, ...]:
    """Spell the stocks with blank weights as the prices do, so that holdings can be looked up."""

    def aligned(finding: Finding) -> Finding:
        symbols = latest_owners(finding.subjects, securities)
        subjects = (symbols.get(ticker, ticker) for ticker in finding.subjects)
        return replace(finding, subjects=tuple(dict.fromkeys(subjects)))

    return tuple(aligned(each) if each.kind == "no-weight" else each for each in findings)
