"""A Zipline algorithm with no optimiser: fixed stocks, reset to equal weights each quarter.

zipline -x count=40 -x stocks=spread run -f benchmarks/fixed_stocks.py ...

With -x reads=preloaded it reads prices through the tracker's faster replacement for Zipline's
reader, so that the two differ only in the optimiser and the tracker's bookkeeping.
"""

from zipline import TradingAlgorithm, api, extension_args
from zipline.finance.commission import PerTrade
from zipline.protocol import BarData

from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.preload import preload


def initialize(context: TradingAlgorithm) -> None:
    finder, run = context.asset_finder, context.sim_params
    index = api.symbol("^INDEX")
    lasting = [
        asset
        for asset in finder.retrieve_all(finder.equities_sids)
        if asset != index
        and asset.start_date < run.start_session
        and asset.end_date >= run.end_session
    ]
    # Neighbours in a bundle share compressed blocks, so Zipline reads them over twice as fast.
    count = int(getattr(extension_args, "count", 40))
    step = 1 if extension_args.stocks == "adjacent" else len(lasting) / count
    context.stocks = [lasting[int(number * step)] for number in range(count)]
    if getattr(extension_args, "reads", "") == "preloaded":
        preload(context, CorporateActions(context))
    api.set_benchmark(index)
    api.set_commission(PerTrade(5))
    api.schedule_function(rebalance, api.date_rules.month_end())


def rebalance(context: TradingAlgorithm, data: BarData) -> None:
    if api.get_datetime().month % 3 == 0:
        for stock in context.stocks:
            api.order_target_percent(stock, 1 / len(context.stocks))
