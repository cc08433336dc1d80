"""Real Zipline results to report on, made by a plain algorithm that records as the tracker does."""

import os
from dataclasses import replace
from functools import cache

import pandas as pd
from zipline import api, run_algorithm
from zipline.finance import commission, slippage

from tests.plugin.bundling import ingest_market
from zipline_sparsetrack import records
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.settings import Settings

AWKWARD = ["<b>&", "=1+1", "$^$", "_日本"]
INJECTED = "<script>document.title='run'</script><img src='x.png'>"


@cache
def market():
    plain = simulate_market(24, "2019-01-02", "2020-12-31", seed=2)
    names = dict(zip(plain.weights.min().nlargest(4).index, AWKWARD, strict=True))
    return replace(
        plain,
        prices=Prices({names.get(symbol, symbol): b for symbol, b in plain.prices.bars.items()}),
        weights=plain.weights.rename(columns=names),
        members=None,
        sectors=plain.sectors.rename(names).replace("Energy", "<i>Energy"),
    )


@cache
def _ingest(zipline_root):
    ingest_market(market(), "reported")


def simulate(initialize, handle_data=None, end="2020-12-31", **options):
    _ingest(os.environ["ZIPLINE_ROOT"])
    first, last = pd.Timestamp("2019-01-02"), pd.Timestamp(end)
    return run_algorithm(first, last, initialize, 1e6, handle_data, bundle="reported", **options)


@cache
def tracked():
    """Holds the ten largest stocks. Its third rebalance keeps the holdings."""
    sectors, index_returns = market().sectors, market().index.pct_change().fillna(0)

    def initialize(context):
        api.set_commission(commission.PerTrade(5))
        api.set_slippage(slippage.FixedBasisPointsSlippage(volume_limit=0.0002))  # partial fills
        context.day = 0
        run = {"format": 1, "settings": Settings(k=10).as_dict(), "versions": {"zipline": "3"}}
        run |= {"index": "^INDEX", "simulated": True, "sectors": sectors.to_dict()}
        api.record(**{records.RUN_COLUMN: run | {"data_warnings": [INJECTED]}})

    def handle_data(context, data):
        today = pd.Timestamp(api.get_datetime().date())
        api.record(**{records.INDEX_COLUMN: index_returns[today]})
        number, due = divmod(context.day, 63)
        context.day += 1
        if due or number > 7:
            return
        index = market().weights.loc[:today].iloc[-1]
        weights = index.nlargest(10) / index.nlargest(10).sum()
        if number != 2:
            for asset in {*context.portfolio.positions, *map(api.symbol, weights.index)}:
                target = weights.rename(str.upper).get(asset.symbol, 0)
                api.order_target_percent(asset, 0.99 * target)
        record = {
            "date": f"{today:%Y-%m-%d}",
            "status": "kept" if number == 2 else "rebalanced",
            "weights": weights.to_dict(),
            "orders": {},
            "predicted_tracking_error": None if number == 2 else 0.03 + 0.01 * (number % 2),
            "lower_bound": 0.02,
            "target": "index weights",
            "left_out": {"<b>&": "too young"},
            "index_sectors": index.groupby(sectors).sum().to_dict(),
            "notes": ["No portfolio met the limits."] if number == 2 else [],
        }
        api.record(**{records.REBALANCE_COLUMN: record})

    return simulate(initialize, handle_data, benchmark_returns=index_returns * 0)


@cache
def stock(trades=True, benchmark=True, end="2019-06-28"):
    """A run that knows nothing of this package. It buys one stock and shorts another."""

    def initialize(context):
        if benchmark:
            api.set_benchmark(api.symbol("^INDEX"))

    def handle_data(context, data):
        if trades and not context.portfolio.positions:
            api.order_percent(api.symbol(AWKWARD[0]), 0.9)
            api.order_percent(api.symbol(AWKWARD[1]), -0.1)

    return simulate(initialize, handle_data, end, benchmark_returns=market().index * 0)
