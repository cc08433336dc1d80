"""One account from a file of positions and files of lots."""

import pytest

from tests.samples import warned, write
from zipline_sparsetrack.broker.account_file import open_account_file
from zipline_sparsetrack.broker.positions import read_account
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.options import ReadOptions

POSITIONS = "symbol,shares | AAA,10 | BBB,3 | CASH,500"
LOTS = "symbol,shares,acquired,basis,price | AAA,4,2020-09-24,400,9 | AAA,6,2019-01-02,900,9"


@pytest.fixture
def read(tmp_path):
    def read_texts(*texts, account=None):
        files = [write(tmp_path, f"{number}.csv", text) for number, text in enumerate(texts)]
        return read_account([open_account_file(file, ReadOptions()) for file in files], account)[0]

    return read_texts


@pytest.mark.parametrize("texts", [(POSITIONS, LOTS), (LOTS, POSITIONS)])
def test_a_position_and_its_lots_count_once_in_either_order(read, texts):
    account = read(*texts)
    assert (account.shares.to_dict(), account.cash) == ({"AAA": 10, "BBB": 3}, 500)
    assert account.holdings.shares.tolist() == [10, 3]
    assert account.lots.shares.tolist() == [4, 6]
    assert not warned(account)  # the file of lots has no cash, but the other file has


@pytest.mark.parametrize(
    ("other", "error"),
    [
        ("symbol,shares | CCC,1 | CASH,500", "cash in both"),
        ("symbol,shares | AAA,10", "AAA has 10 shares in .* and 10 in"),
        (LOTS.replace("AAA,6", "AAA,5"), "AAA has 10 shares in .* and 9 in"),
    ],
)
def test_files_that_repeat_or_contradict_each_other_are_refused(read, other, error):
    with pytest.raises(DataError, match=error):
        read(POSITIONS, other)


def test_an_account_is_picked_from_the_files_that_have_several(read):
    both = "account,symbol,shares | Own,AAA,10 | Own,CASH,500 | Roth,BBB,3 | Roth,CASH,70"
    account = read(both, LOTS, account="Own")
    assert (account.shares.to_dict(), account.cash) == ({"AAA": 10}, 500)


@pytest.mark.slow
def test_files_of_two_accounts_keep_their_names(read):
    texts = [f"account,symbol,shares | {row},1" for row in ("Own 111,AAA", "Own 222,BBB", "X111,C")]
    assert read(*texts[:2]).holdings.account.tolist() == ["Own 111", "Own 222"]
    assert read(*texts[::2]).holdings.account.tolist() == ["Own 111", "Own 111"]
