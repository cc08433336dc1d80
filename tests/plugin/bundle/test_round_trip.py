"""Files as vendors write them give the right returns after a trip through a bundle."""

import shutil
from pathlib import Path

import pytest

from tests.plugin.bundling import adjusted_returns
from tests.samples import warned
from zipline_sparsetrack.plugin.bundle.ingest import ingest_folder
from zipline_sparsetrack.plugin.registry import open_bundle

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
LAYOUTS = ROOT / "tests" / "data" / "layouts"

TOTAL = [0.01, 0, 0.02, 0.009804]
PRICE = [0.01, -0.009901, 0.02, 0.009804]  # where the file lacks the dividend
BBB = [0.01, -0.02, 0, 0.020004]
INDEX = [0.01, -0.01, 0.010001, 0.010001]

WITH_DIVIDENDS = [
    "alpha_vantage",
    "crsp_ciz",
    "crsp_legacy",
    "quandl_wiki",
    "stooq_bulk",
    "stooq_web",
    "tiingo",
    "yahoo_classic",
    "yahoo_old",
    "yfinance_download",
    "yfinance_history_adjusted",
    "yfinance_history_unadjusted",
    "zipline_csvdir",
]


def returns_through_a_bundle(folder):
    ingest_folder(folder, "trip")
    return adjusted_returns(open_bundle("trip"))


@pytest.mark.parametrize("layout", [*WITH_DIVIDENDS, "investing_com", "nasdaq_com"])
def test_every_price_layout(tmp_path, layout):
    shutil.copytree(LAYOUTS / layout, tmp_path / "prices")
    shutil.copy(LAYOUTS / "fred" / "SP500.csv", tmp_path / "index.csv")

    returns = returns_through_a_bundle(tmp_path)

    aaa = TOTAL if layout in WITH_DIVIDENDS else PRICE
    for symbol, expected in {"AAA": aaa, "BBB": BBB, "^INDEX": INDEX}.items():
        assert returns[symbol].tolist() == pytest.approx(expected, abs=1e-5)


def test_the_example_folder_is_clean_and_says_that_it_is_simulated():
    summary = ingest_folder(ROOT / "bundles" / "example", "example")
    side = open_bundle("example").side
    assert side.simulated
    assert warned(summary) == set()
    assert side.warnings == []
    assert set(side.members.sum(axis=1)) == {24}
    assert len(side.sectors) == side.index_sid


def test_the_real_sp500(real_market, real_bundle):
    expected = real_market.prices.returns()
    found = adjusted_returns(open_bundle(real_bundle))[expected.columns]
    assert found.count().equals(expected.count())
    assert (found - expected).abs().max().max() < 1e-4
    assert (found - expected).abs().mean().mean() < 1e-6
