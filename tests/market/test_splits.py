"""The split detector, on moves whose cause is known."""

import numpy as np
import pytest

from zipline_sparsetrack.market.checks.jumps import check_jumps
from zipline_sparsetrack.market.splits import detect_split, is_split_or_bad_price


@pytest.mark.parametrize(
    ("price_ratio", "volatility", "split", "suspect"),
    [
        (0.51, 0.01, 2, True),
        (0.66, 0.02, 1.5, True),
        (10.2, 0.02, 0.1, True),
        (0.8, 0.01, None, False),  # smaller than any common split
        (0.58, 0.01, None, False),  # between two common ratios
        (0.5, 0.08, None, False),  # a volatile stock can halve
        (0.22, 0.01, None, True),  # abrupt, and too large for news
        (0.22, 0.2, None, False),
        (0.11, 0.3, None, True),  # too large for any stock
    ],
)
def test_a_move_is_judged_by_its_ratio_and_the_volatility(price_ratio, volatility, split, suspect):
    assert detect_split(np.log(price_ratio), volatility) == split
    assert is_split_or_bad_price(np.log(price_ratio), volatility) == suspect


def test_real_splits_are_found_when_their_record_is_removed(real_market):
    found = []
    for symbol, bars in real_market.prices.bars.items():
        for day in bars.index[np.abs(np.log(bars.split)) > np.log(1.49)]:
            around = bars[day - np.timedelta64(60, "D") : day + np.timedelta64(14, "D")]
            findings = check_jumps({symbol: around.assign(split=1.0)})
            found.append(any(finding.level == "warning" for finding in findings))
    assert len(found) > 250
    assert np.mean(found) > 0.9
