"""A Zipline algorithm with no optimiser: 40 fixed stocks, reset to equal weights each quarter."""

from zipline import TradingAlgorithm, api, extension_args
from zipline.finance.commission import PerTrade
from zipline.protocol import BarData

STOCKS = 40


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
    step = 1 if extension_args.stocks == "adjacent" else len(lasting) // STOCKS
    context.stocks = lasting[::step][:STOCKS]
    api.set_benchmark(index)
    api.set_commission(PerTrade(5))
    api.schedule_function(rebalance, api.date_rules.month_end())


def rebalance(context: TradingAlgorithm, data: BarData) -> None:
    if api.get_datetime().month % 3 == 0:
        for stock in context.stocks:
            api.order_target_percent(stock, 1 / STOCKS)
