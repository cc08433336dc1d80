"""Findings name all of their subjects plainly, whatever their messages show."""

import pytest

from tests.samples import write
from zipline_sparsetrack import read_positions
from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack.market.checks.market import check_market
from zipline_sparsetrack.market.folder import read_market


def subjects(findings):
    found = {}
    for finding in findings:
        found.setdefault(finding.kind, set()).update(finding.subjects)
    return found


def test_subjects_that_share_a_text_become_one_finding():
    log = FindingLog()
    log.add("warning", "close", "wrong.", "A", "A (2 days)")
    log.add("info", "layout", "wide.", "prices.csv")
    for symbol in "BCDEFGG":
        log.add("warning", "close", "wrong.", symbol)
    assert log.findings() == (
        Finding("warning", "close", "A (2 days), B, C, D, E and 2 more: wrong.", tuple("ABCDEFG")),
        Finding("info", "layout", "prices.csv: wide.", ("prices.csv",)),
    )


@pytest.fixture(scope="module")
def market_subjects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    files = {
        "TWICE": "date,close | 2024-03-11,9 | 2024-03-12,8 | 2024-03-12,9 | 2024-03-13,9",
        "PAYS": "date,close,dividend | 2024-03-11,9,0 | 2024-03-12,9,50",
        "REUSED": "date,close | 2022-03-11,9 | 2024-03-12,9",
        "ADJ": "date,close,adj close,dividend,split | 2024-03-11,90,90,0,1 | 2024-03-12,90,99,0,1",
        "FLAT": "date,close | "
        + " | ".join(f"2024-02-{day:02},9" for day in (1, 2, 5, 6, 7, 8, 9, 12, 13, 14)),
        **{f"JOINED_{year}": f"date,close/last | {year}-03-13,{year}" for year in (2023, 2024)},
    }
    for name, text in files.items():
        write(folder, f"prices/{name}.csv", text)
    rows = "PAYS,PAYS INC,3 | PAYS,OTHER SA,1 | UNPRICED,U INC,1"
    write(folder, "weights/2024-03-11.csv", f"symbol,name,weight | {rows}")
    return subjects(check_market(read_market(folder)))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("duplicates", {"TWICE"}),
        ("impossible-dividend", {"PAYS"}),
        ("reused-ticker", {"REUSED", "JOINED"}),
        ("close", {"ADJ"}),
        ("stale", {"FLAT"}),
        ("no-dividends", {"JOINED_2023.csv", "JOINED_2024.csv"}),
        ("shared-ticker", {"PAYS.OTHERSA"}),
        ("unpriced-members", {"PAYS.OTHERSA", "UNPRICED"}),
    ],
)
def test_a_markets_findings(market_subjects, kind, expected):
    assert market_subjects[kind] == expected


def test_an_accounts_findings(tmp_path):
    rows = "AAA,100,618,6180 | ,5,2,10 | CASH,,,10 | Total,,,9000"
    found = read_positions(write(tmp_path, "p.csv", f"symbol,shares,price,value | {rows}")).findings
    assert subjects(found) == {"unreconciled": {"AAA", "row 5"}, "not-stocks": {"row 3"}}
