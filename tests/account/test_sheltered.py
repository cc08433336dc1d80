"""``sheltered`` overrides the guess of which accounts are taxed, both ways."""

from pathlib import Path

import pytest

from tests.samples import write
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.account import opening
from zipline_sparsetrack.account.config.household import resolve_scope
from zipline_sparsetrack.errors import SettingError

EXAMPLE = Path(__file__).parents[2] / "bundles" / "example"
RATES = {"tax_short": 0.4, "tax_long": 0.2}
LOTS = "symbol,shares,acquired,basis,account | CON000,100,2022-03-01,8000,{}"
FILES = {
    "lots.csv": LOTS.format("Individual 123"),
    "ira lots.csv": LOTS.format("Roth IRA 456"),
    "cost.csv": "symbol,shares,basis | CON000,100,8000",
    "roth.csv": "date,symbol,shares,price | 2023-12-28,FIN003,10,50 | 2024-01-02,FIN003,-10,60",
    "named.csv": "date,symbol,shares,price,account | 2023-02-01,HEA001,10,50,Roth IRA 456"
    " | 2024-01-02,HEA001,-10,53,Roth IRA 456",
    "short.csv": "date,symbol,shares,price,account | 2023-04-03,HEA010,1,50,XXXX-0456",
    "typed.csv": "date,symbol,shares,price,account,account type | 2023-04-03,UTI005,1,50,Old,IRA",
    "mixed.csv": "date,symbol,shares,price,account | 2023-04-03,UTI005,1,50,Joint"
    " | 2023-04-03,UTI005,2,50,Rollover IRA",
    "quiet.csv": "date,symbol,shares,price",
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        write(tmp_path, name, text)


@pytest.fixture
def opened(monkeypatch):
    """Open an account without the market, on which none of this depends."""
    monkeypatch.setattr(opening, "read_folder", lambda *_: lambda settings, **_: (None, settings))

    def run(positions="lots.csv", **given):
        given |= {"folder": EXAMPLE, "positions": positions, "method": "largest"}
        return opening.open_accounts(resolve_scope(None, given))[0].request

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheltered", "expected", "noted"),
    [
        (None, {"named", "typed"}, []),
        ("roth.csv", {"roth", "typed"}, ["Roth IRA 456"]),
        (["roth ira"], {"named", "short", "typed"}, []),
        (["456", Path("roth.csv")], {"roth", "named", "short", "typed"}, []),
        (["short.csv", "Spare"], {"named", "short", "typed"}, []),
        ([], {"typed"}, ["Roth IRA 456"]),
        ({"typed.csv": False, "Roth IRA": True}, {"named", "short"}, ["Old"]),
    ],
)
def test_each_account_is_taken_as_stated(opened, sheltered, expected, noted):
    trades = ["roth.csv", "named.csv", "short.csv", "typed.csv", "Spare=quiet.csv"]
    request = opened(trades=trades, sheltered=sheltered, **RATES)
    found = {r.path.stem for r in request.receipts if set(r.accounts.values()) - {"taxable"}}
    assert found == expected
    assert [f.subjects[0] for f in request.findings if f.kind == "sheltered"] == noted
    doubts = [f.subjects for f in request.household.findings if f.kind == "account-type"]
    assert doubts == ([] if "roth" in expected else [("roth.csv",)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheltered", "gains"),
    [(None, 100), ("roth.csv", 30), (["roth.csv", "Roth IRA"], 0), ([], 130)],
)
def test_only_taxed_accounts_gains_count(sheltered, gains):
    quick = {"k": 4, "window": 60, "method": "largest", **RATES}
    trades = ["roth.csv", "named.csv"]
    taxes = rebalance(EXAMPLE, "lots.csv", trades=trades, sheltered=sheltered, **quick).taxes
    assert taxes.gains_this_year - taxes.short - taxes.long == pytest.approx(gains)


@pytest.mark.parametrize(
    ("sheltered", "words"),
    [
        ("Roht IRA 456", "Did you mean Roth IRA 456"),
        ("Roth", 'The accounts are .*"Roth IRA 456"'),
        ("elsewhere/named.csv", r"Did you mean named\.csv"),
        ("mixed.csv", '"Joint" seems to be taxed'),
        ({"named.csv": False, "456": True}, "both sheltered and taxed"),
        ("Individual", "the account to be traded"),
        ("lots.csv", "the account to be traded"),
        (True, "expected names"),
        ([""], "expected names"),
    ],
)
def test_refusals(opened, sheltered, words):
    with pytest.raises(SettingError, match=words):
        opened(trades=["named.csv", "mixed.csv"], sheltered=sheltered, **RATES)


def test_an_account_of_the_export_that_is_not_picked_may_be_named(opened, tmp_path):
    write(tmp_path, "all.csv", FILES["lots.csv"] + " | FIN003,1,2022-03-01,9,Roth IRA 456")
    request = opened("all.csv", account="Individual", sheltered="Roth IRA", **RATES)
    assert request.receipts[0].accounts == {"Individual 123": "taxable"}


def test_the_traded_account_is_known_by_its_history_too(opened):
    with pytest.raises(SettingError, match="the account to be traded"):
        opened("ira lots.csv", trades="short.csv", sheltered="short.csv", **RATES)


@pytest.mark.parametrize(
    ("positions", "given", "warns"),
    [
        ("lots.csv", {}, True),
        ("lots.csv", RATES, False),
        ("lots.csv", {"sheltered": "Individual"}, False),
        ("ira lots.csv", {}, False),
        ("ira lots.csv", {"sheltered": []}, True),
        ("cost.csv", {}, False),
    ],
)
def test_lots_of_a_taxable_account_want_tax_rates(opened, positions, given, warns):
    kinds = [finding.kind for finding in opened(positions, **given).findings]
    assert ("no-tax-rates" in kinds) == warns
