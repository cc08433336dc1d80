import pytest

from tests.plugin.trackers import orders, quick_run, small_market
from zipline_sparsetrack.plugin._compat import preload


@pytest.mark.slow
def test_preloading_works_and_changes_no_result(monkeypatch):
    preload_prices, worked = preload.preload_prices, []

    def run_with(portal_of):
        def watched(portal):
            worked.append(preload_prices(portal_of(portal)))
            return worked[-1]

        monkeypatch.setattr(preload, "preload_prices", watched)
        return quick_run(small_market())

    fast = run_with(lambda portal: portal)
    plain = run_with(lambda portal: None)  # It has none of the private attributes.
    assert worked == [True, False]
    assert plain.portfolio_value.equals(fast.portfolio_value)
    assert orders(plain).equals(orders(fast))
