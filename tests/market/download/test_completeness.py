import datetime

import pytest

from zipline_sparsetrack.market.download.holdings_lists import Holding
from zipline_sparsetrack.market.download.new_holdings import describe_loss, incomplete_dates


def holdings(ranks, renamed=()):
    """Return stocks whose sizes fall with their ranks, about as in the S&P 500."""
    sizes = {rank: 1 / (rank + 1) for rank in ranks}
    total = sum(sizes.values())
    return [
        Holding(f"{'R' if rank in renamed else 'S'}{rank}", size / total, isin=f"I{rank}")
        for rank, size in sizes.items()
    ]


@pytest.mark.parametrize(
    ("old", "new", "is_short"),
    [
        (range(500), range(269), True),
        (range(500), range(470), True),
        (range(500), range(1, 500), True),
        (range(500), range(495), False),
        (range(500), [*range(440), *range(500, 560)], False),
        ([*range(100), *range(100, 900, 2)], [*range(100), *range(141, 937, 2)], False),
        (range(269), range(500), False),
        (range(10), range(6), True),
        (range(10), range(1, 10), False),
        (range(10), range(8), False),
    ],
)
def test_cut_off_lists_and_ordinary_turnover(old, new, is_short):
    assert bool(describe_loss(holdings(new), holdings(old))) == is_short


def test_new_tickers_are_no_loss_but_another_funds_are():
    old, other = holdings(range(50)), holdings(range(50, 100))
    assert not describe_loss(holdings(range(50), renamed=range(20)), old, is_same_fund=False)
    assert (bool(describe_loss(other, old, is_same_fund=False)), describe_loss(other, old)) == (
        True,
        "",
    )


@pytest.mark.parametrize(
    ("sizes", "cut"),
    [([99, 50, 99, 99], [1]), ([99, 50, 60, 99], [1, 2]), ([50, 99, 99], [0]), ([99, 50, 50], [])],
)
def test_an_earlier_list_is_cut_off_only_if_its_stocks_come_back(sizes, cut):
    dates = [datetime.date(2020, month + 1, 1) for month in range(len(sizes))]
    lists = {date: holdings(range(size)) for date, size in zip(dates, sizes, strict=True)}
    assert incomplete_dates(lists) == [dates[at] for at in cut]
