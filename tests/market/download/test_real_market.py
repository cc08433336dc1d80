"""The real S&P 500 through both stand-ins. benchmarks/download.py does all of it, for ten years."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.market.download.real_market import served
from tests.plugin.bundling import ingest_market
from tests.samples import write
from zipline_sparsetrack import read_weights
from zipline_sparsetrack._base.symbols import former_ticker
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market import Prices, read_market


def sample_of(market):
    """Return every tenth stock and all with a reused or dotted ticker, with an index of their own.

    A download's time grows with its stocks, and those tickers are the hard ones to follow.
    """
    symbols = market.weights.columns
    is_hard = symbols.str.contains(".", regex=False) | symbols.isin(map(former_ticker, symbols))
    weights = market.weights.loc["2012-12":, is_hard | symbols.isin(symbols[::10])]
    weights = weights.loc[:, weights.any()].div(weights.sum(axis=1), axis=0)
    prices = Prices({s: bars for s, bars in market.prices.bars.items() if s in weights})
    returns = prices.returns()
    held = weights.reindex(returns.index, method="ffill").shift()
    index = 1000 * (1 + (held * returns).sum(axis=1)["2012-12-31":]).cumprod()
    return replace(market, prices=prices, index=index, weights=weights, members=weights > 0)


@pytest.mark.usefixtures("without_charts")
def test_a_download_without_delisted_stocks_beside_the_full_market(real_market, tmp_path, capsys):
    full, out = sample_of(real_market), tmp_path / "sp500"
    with served(full, tmp_path / "yfinance"):
        assert main(["download", "IVV", "--start", "2013-01-01", "--out", str(out)]) == 0
    assert "2017-01, 2017-02, 2017-03, 2017-04, 2017-05, 2017-06" in capsys.readouterr().out
    assert not (out / "failed.txt").exists()

    market, end = read_market(out), full.index.index[-1]
    assert market.weights.index.equals(full.weights["2013":].index)
    survivors = [symbol for symbol, bars in full.prices.bars.items() if bars.index[-1] == end]
    priced = full.weights["2013":].reindex(columns=survivors).sum(axis=1)
    has_close = market.prices.closes().reindex_like(market.weights).notna()
    np.testing.assert_allclose(market.weights[has_close].sum(axis=1), priced, atol=0.002)

    figures = {}
    ingest_market(full, "full")
    for name, data in (("full", ["-b", "full"]), ("download", [str(out)])):
        flags = ["--start", "2016-01-29", "--end", "2017-03-31", "--out", str(tmp_path / name)]
        assert main(["backtest", *data, *flags]) == 0
        figures[name] = json.loads((tmp_path / name / "metrics.json").read_text())
    with capsys.disabled():
        for name, metrics in figures.items():
            print(
                f"\n{name}: {metrics['tracking_error']:.2%}, {metrics['tracking_difference']:+.2%}"
            )
    lowest = figures["download"]["lowest_price_coverage"]
    assert lowest == pytest.approx(priced["2016"].mean(), abs=0.002)
    assert figures["full"]["lowest_price_coverage"] > 0.99
    assert figures["download"]["tracking_error"] < 1.2 * figures["full"]["tracking_error"]


def test_the_providers_own_files(real_data, fund, tmp_path, capsys):
    files = real_data / "fund-files"
    ishares, spdr = files / "IVV_holdings_2023-04-06.csv", files / "holdings-daily-us-en-spy.xlsx"
    assert fund.download(ishares, "--holdings-only") == 0
    np.testing.assert_allclose(read_weights(fund.out), read_weights(ishares), rtol=1e-8)
    lines = ishares.read_text("utf-8-sig").replace("Apr 06", "Jul 06").splitlines()
    assert (
        fund.download(write(tmp_path, "cut.csv", " | ".join(lines[:279])), "--holdings-only") == 1
    )
    assert "lists 267 of 503 stocks" in capsys.readouterr().err  # Two rows are cash.

    fund.provider.special[spdr.name] = spdr.read_bytes()
    assert fund.download("SPY", "--holdings-only") == 0
    weights = read_weights(fund.out)
    assert list(weights.index.strftime("%F")) == ["2023-04-06", "2024-05-10"]
    assert (weights["BRK.B"] > 0).all()
