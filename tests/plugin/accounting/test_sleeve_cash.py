"""How much cash the tracker spends beside the user's orders, in a market that stands still."""

import pytest
from zipline import api

from tests.plugin.trackers import DAY, held, on, orders, steady_run


def user_order(symbol, shares, **style):
    return lambda context: api.order(api.symbol(symbol), shares, **style)


@pytest.mark.slow
def test_the_proceeds_of_the_users_sale_are_not_spent_before_it_fills():
    def switch(context):
        api.order(api.symbol("USER"), -1000)
        api.order(api.symbol("OTHER"), 300)

    placed = orders(steady_run(daily=on({DAY[0]: user_order("USER", 1000), DAY[3]: switch})))
    assert set(placed.symbol[placed.day == DAY[3]]) == {"USER", "OTHER"}
    assert placed.shares[placed.day == DAY[4]].sum() == pytest.approx(700, abs=15)


@pytest.mark.slow
@pytest.mark.parametrize("day", DAY[:2], ids=["ordered", "filled"])
def test_the_users_short_uses_up_the_leverage_limit(day):
    def short_and_pause(context):
        api.order(api.symbol("USER"), -1000)
        if day != DAY[0]:
            context.tracker.pause()

    actions = {DAY[1]: lambda context: context.tracker.resume(), DAY[0]: short_and_pause}
    perf = steady_run(before=lambda _: api.set_max_leverage(1), daily=on(actions))
    # The short takes 120,000 of the limit, since it must survive a rise of 10%.
    assert held(perf, DAY[7]).drop("USER").sum() == pytest.approx(1800, abs=40)
    assert perf.gross_leverage.max() < 0.95
