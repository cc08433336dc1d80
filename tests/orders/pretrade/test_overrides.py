"""``force`` with kinds of stop and tickers."""

import re
from pathlib import Path

import pandas as pd
import pytest

import zipline_sparsetrack
from tests.cli.test_orders import EXAMPLE, SMALL
from tests.orders.accounts import DAY, export, orders_for, signed, stopped, times
from zipline_sparsetrack import rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SettingError, UnsafeOrdersError
from zipline_sparsetrack.orders.pretrade.overrides import STOP_KINDS


@pytest.fixture
def two_splits(account):
    """An export in which two stocks have split since the folder's close, and their tickers."""
    symbols, shares, prices = list(account.shares.index[:2]), account.shares, account.prices
    for symbol in symbols:
        shares, prices = times(shares, symbol, 10), times(prices, symbol, 0.1)
    return export(shares, account.cash, prices, DAY), *symbols


@pytest.mark.slow
def test_each_stop_is_overridden_by_itself(two_splits):
    positions, one, other = two_splits
    for force, left in [((), [one, other]), (("jump",), [one, other]), ((one.lower(),), [other])]:
        with pytest.raises(UnsafeOrdersError) as caught:
            orders_for(positions, force=force)
        assert [(s.kind, *s.subjects) for s in caught.value.stops] == [("split", s) for s in left]
        assert re.findall(r"\[--force (\w+)]", str(caught.value)) == left
    for force in (True, ("split",), ("SPLIT",), (one, other)):
        result = orders_for(positions, force=force)
        assert [a.subjects for a in result.alerts if a.level == "stop"] == [(one,), (other,)]
        assert not signed(result).index.isin([one, other]).any()


def test_a_ticker_does_not_override_a_stop_about_the_whole_account(account):
    positions = export(account.shares, account.cash, account.prices * 100, DAY)
    with stopped("currency", *account.shares.index) as caught:
        orders_for(positions, force=tuple(account.shares.index))
    assert "[--force currency]" in str(caught.value)


@pytest.mark.parametrize(
    ("force", "message"), [("splits", "Did you mean split"), (2, "expected True, False, kinds")]
)
def test_a_wrong_word_is_refused(force, message):
    with pytest.raises(SettingError, match=message):
        rebalance(EXAMPLE, cash=1e4, k=3, window=250, force=force)


def test_every_kind_of_stop_can_be_named():
    files = Path(zipline_sparsetrack.__file__).parent.rglob("*.py")
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    kinds = re.findall(r'Finding\(\s*"stop"(?: if [^,]+)?,\s*"([\w-]+)"', source)
    assert {*kinds, "unreconciled"} == set(STOP_KINDS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ("FOLDER", 1, "[--force fractions]"),
        ("FOLDER --force split", 1, "[--force fractions]"),
        ("--force FOLDER", 0, "overridden by --force"),
        ("FOLDER --force", 0, "overridden by --force"),
        ("--force fractions FOLDER", 0, "overridden by --force"),
        ("FOLDER --force fractions,split", 0, "force names split, but there is no such stop"),
        ("FOLDER --force con000 --force fractions", 0, "force names CON000"),
    ],
)
def test_the_flag_with_and_without_words(tmp_path, capsys, words, status, said):
    pd.Series(2.5, ["CON000", "FIN003"], name="shares").to_csv(
        tmp_path / "held.csv", index_label="symbol"
    )
    files = ["--positions", str(tmp_path / "held.csv"), "--out", str(tmp_path / "orders.csv")]
    words = [EXAMPLE if word == "FOLDER" else word for word in words.split()]
    assert main(["rebalance", *files, *SMALL, *words]) == status
    assert said in "".join(capsys.readouterr())


def test_the_folder_is_still_required(capsys):
    with pytest.raises(SystemExit):
        main(["rebalance", "--cash", "5", "--out", "orders.csv", "--force"])
    assert "required: folder" in capsys.readouterr().err
