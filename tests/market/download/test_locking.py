"""Two downloads into one folder, and what a killed one leaves."""

import pytest

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.download.locking import locked
from zipline_sparsetrack.market.download.record import read_record

pytestmark = pytest.mark.slow

DRAFT = f".{'0a' * 16}.draft"


def test_a_second_download_is_refused_and_touches_nothing(fund, capsys):
    with locked(fund.out, None):
        (fund.out / DRAFT).touch()
        assert (fund.download("IVV"), fund.download("IJH")) == (1, 1)
        assert (fund.out / DRAFT).exists()
    assert capsys.readouterr().err.count(f"Another download is writing to {fund.out}") == 2
    assert fund.provider.requests == []


def test_a_run_that_was_planned_before_another_wrote_is_refused(fund):
    fund.shrink("2021-02-01")
    planned_by = read_record(fund.out)
    fund.download("IVV", "--holdings-only")
    with pytest.raises(DataError, match="Another download"), locked(fund.out, planned_by):
        pytest.fail("locked")


def test_only_our_own_drafts_are_deleted(fund):
    fund.shrink("2021-02-01")
    fund.download("IVV", "--holdings-only")
    ours = [fund.out / folder / DRAFT for folder in ("", "prices", "fund_holdings")]
    others = [fund.out / name for name in (".notes.draft", DRAFT[1:], f"mine/{DRAFT}")]
    (fund.out / "mine").mkdir()
    for path in ours + others:
        path.touch()
    assert fund.download("--holdings-only") == 0
    assert set(fund.out.rglob("*.draft")) == set(others)


def test_a_refused_run_leaves_nothing_behind(fund, tmp_path):
    fund.out.mkdir()
    theirs = {fund.out / "notes.txt", fund.out / DRAFT}
    for path in theirs:
        path.touch()
    assert fund.download("IVV") == 1
    assert set(fund.out.iterdir()) == theirs
    fund.out = tmp_path / "new" / "out"
    assert fund.download("VOO") == 1
    assert not fund.out.parent.exists()
