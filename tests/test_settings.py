"""Every setting, at every entry point, changes the result, is refused, or is said to be ignored."""

import re
import warnings
from dataclasses import fields
from functools import partial

import numpy as np
import pandas as pd
import pytest

from tests.orders.folders import shared_markets  # noqa: F401
from tests.samples import short_search
from zipline_sparsetrack import SparseTrackWarning, rebalance, track
from zipline_sparsetrack.cli import build_parser, main
from zipline_sparsetrack.errors import MandateError, SettingError
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.plugin.runner import plan_backtest
from zipline_sparsetrack.records import REBALANCE_COLUMN
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.settings import Settings

SMALL = {"k": 4, "window": 60}
TAXED = {"tax_short": 0.4, "tax_long": 0.2}
HELD = {"MAT025": 0.2, "CON029": 0.3, "FIN030": 0.3, "MAT012": 0.2}
# Each setting: a value other than its default, and the other settings that it needs.
CHANGES = {
    "k": (3, {}),
    "method": ("largest", {}),
    "risk": ("sample", {}),
    "window": (30, {}),
    "schedule": ("monthly", {}),
    "fee": (200, {}),
    "slippage": (0.03, {}),
    "cost_aversion": (50, {}),
    "seed": (1, {"method": "stochastic"}),
    "max_weight": (0.27, {}),
    "min_weight": (0.24, {}),
    "exclude": ("MAT025", {}),
    "include": ("UTI039", {}),
    "sector_band": (0.1, {}),
    "max_turnover": (0.03, {}),
    "measure": ("downside", {}),
    "certify": (True, {}),
    "device": ("no-such-device", {"method": "stochastic"}),
    "tax_short": (0.9, TAXED),
    "tax_long": (0.9, TAXED),
    "lot_method": ("fifo", TAXED),
    "tax_aversion": (20, TAXED),
    "max_gains": (0, TAXED | {"tax_aversion": 0}),
    "min_names": (9, {"k": 9, "fee": 1500}),
    "exclude_sectors": ("Materials", {}),
    "lot_size": (10, {}),
    "min_order": (15_000, {}),
    "max_participation": (1e-4, {}),
    "max_tracking_error": (0.01, {}),
    "missing_alpha": (0, {}),
    "realized_short": (-500_000, TAXED),
    "realized_long": (-500_000, TAXED),
    "loss_carryforward": (500_000, TAXED),
    "loss_deduction": (1_000_000, TAXED | {"loss_carryforward": 500_000}),
    # With fewer days than stocks there are many local minima, so a longer search ends elsewhere.
    "max_fits": (1, {"k": 15, "window": 20, "risk": "sample", "fee": 0, "slippage": 0}),
    "costs": ("per_order=200", {}),
}
# A setting gets the shortest backtest in which it acts. A long-term gain takes a year.
NEED_A_SALE = ["cost_aversion", "max_turnover", "max_gains", "loss_carryforward", "loss_deduction"]
BACKTESTS = {
    **dict.fromkeys(["seed", "device"], "first purchase"),
    **dict.fromkeys([*NEED_A_SALE, "realized_short", "realized_long"], "longer backtest"),
    "tax_long": "year's backtest",
    "lot_method": "frequent trades",
    "max_fits": "longer backtest",  # In one decision, a short search may find the best by chance.
}
# These apply to every method but the default, which the table above covers.
FOR_BASELINES = {"seed": 1, "schedule": "monthly", "fee": 200, "slippage": 0.3}


@pytest.fixture(scope="module")
def market():
    return simulate_market(44, "2022-03-01", "2023-07-10")  # over 40 stocks get the quick search


@pytest.fixture(scope="module")
def folder(market, tmp_path_factory):
    path = tmp_path_factory.mktemp("market")
    pd.concat(market.prices.bars, names=["symbol", "date"]).to_csv(path / "prices.csv")
    market.index.rename("close").to_csv(path / "index.csv", index_label="date")
    market.weights.to_csv(path / "weights.csv", index_label="date")
    market.sectors.rename("sector").to_csv(path / "sectors.csv", index_label="symbol")
    return path


@pytest.fixture(scope="module")
def lots(market, tmp_path_factory):
    """A file of four holdings, each with an old lot at a gain and a new one at a smaller gain."""
    closes = market.prices.closes().iloc[-1][list(HELD)]
    rows = [
        (symbol, round(value / close), day, value * cost)
        for (symbol, close), value in zip(closes.items(), (4000, 9000, 7000, 5000), strict=True)
        for day, cost in (("2020-03-02", 0.5), ("2023-03-01", 0.93))
    ]
    path = tmp_path_factory.mktemp("lots") / "lots.csv"
    pd.DataFrame(rows, columns=["symbol", "shares", "acquired", "basis"]).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def entry_points(market, folder, lots, tmp_path_factory):
    """Each entry point, as a function from settings to a value that sums up its result."""
    out = tmp_path_factory.mktemp("frontier")
    assert main(["ingest", str(folder), "-b", "settings"]) == 0
    bundle, returns = open_bundle("settings"), np.log1p(market.prices.returns()).tail(100)

    def by_track(options):
        index = np.log(market.index).diff().tail(100)
        known = {"index_weights": market.weights, "sectors": market.sectors}
        portfolio = track(returns, index, current_weights=HELD, capital=20_000, **known, **options)
        return portfolio.weights.to_dict(), portfolio.lower_bound

    def by_rebalance(options):
        result = rebalance(folder, lots, force=True, **options)
        taxes = result.taxes and result.taxes.tax
        return result.orders.to_csv(), result.cash_left, result.portfolio.lower_bound, taxes

    def by_frontier(options):
        flags = [f"--{name}={value}" for name, value in options.items()]
        args = build_parser().parse_args(
            ["frontier", str(folder), "--capital=50000", f"--out={out}", *flags]
        )
        args.run(args)
        return (out / "frontier.csv").read_text()

    def by_backtest(start, end, options):
        perf = plan_backtest(bundle, Settings(**options), start, end, capital=50_000).run()
        return (
            perf.portfolio_value.iloc[-1],
            repr(perf[REBALANCE_COLUMN].iloc[-1]),
            evaluate(perf).metrics,
        )

    return {
        "track": by_track,
        "rebalance": by_rebalance,
        "frontier": by_frontier,
        # This is a first purchase and one quarterly rebalance, with the end of a month between.
        "backtest": partial(by_backtest, "2023-02-24", "2023-04-06"),
        "first purchase": partial(by_backtest, "2023-04-03", "2023-04-06"),
        "longer backtest": partial(by_backtest, "2023-02-15", "2023-07-10"),
        "year's backtest": partial(by_backtest, "2022-06-01", "2023-07-10"),
        # The stocks chosen vary with the processor. Monthly trades that ignore their costs are
        # very likely to sell part of a holding with several lots, whichever stocks are held.
        "frequent trades": lambda options: by_backtest(
            "2023-02-15", "2023-07-10", options | {"schedule": "monthly", "cost_aversion": 0}
        ),
    }


@pytest.fixture(scope="module")
def run(entry_points):
    """Return a function that gives the result or the refusal, and the warnings. It remembers."""
    results = {}

    def run(entry_point, options):
        key = entry_point, *sorted(options.items())
        if key not in results:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", SparseTrackWarning)
                try:
                    result = entry_points[entry_point](options)
                except (SettingError, MandateError) as error:
                    result = error
            results[key] = result, [str(warning.message) for warning in caught]
        return results[key]

    return run


@pytest.mark.parametrize("name", ["exclude", "exclude_sectors"])
def test_a_list_of_names_refuses_what_is_no_list(name):
    with pytest.raises(SettingError, match=f"^{name}: expected"):
        Settings(**{name: object()})


def test_the_table_has_every_setting():
    assert set(CHANGES) == {option.name for option in fields(Settings)}


@pytest.mark.slow
@pytest.mark.parametrize("entry_point", ["track", "rebalance", "frontier", "backtest"])
@pytest.mark.usefixtures("without_charts")
def test_each_setting_acts_or_says_that_it_is_ignored(run, entry_point):
    cases = [(name, value, others) for name, (value, others) in CHANGES.items()]
    cases += [(name, value, {"method": "backward"}) for name, value in FOR_BASELINES.items()]
    wrong = []
    for name, value, others in cases:
        if (entry_point, name) == ("frontier", "certify"):  # it has no such flag
            continue
        before, after = SMALL | others, SMALL | others | {name: value}
        if name != "max_fits":
            before, after = (each | short_search(each) for each in (before, after))
        entry = BACKTESTS.get(name, "backtest") if entry_point == "backtest" else entry_point
        result, said = run(entry, after)
        if isinstance(result, Exception):
            continue
        usual, _ = run(entry, before)
        assert not isinstance(usual, Exception)
        acts = result != usual
        if acts == any(re.match(rf"(\w+, )*{name}(, \w+)* (is|are) ignored", s) for s in said):
            wrong.append((name, others, "acts, yet is said to be ignored" if acts else "silent"))
    assert not wrong, str(wrong)


def test_a_misspelt_reading_option_of_rebalance_gets_its_near_match(folder):
    with pytest.raises(SettingError, match="Did you mean dayfirst"):
        rebalance(folder, cash=1000, day_first=True)
