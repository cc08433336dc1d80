"""Costs and expected returns in today's order list, from Python, flags and a saved account."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

from tests.orders.accounts import NOTHING, export, invested, orders_for, signed
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack import TradingCosts, rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError, SettingError

pytestmark = pytest.mark.slow

MARKET = Path(__file__).parents[2] / "bundles" / "example"
COSTS = TradingCosts(per_share=0.05, minimum=3, per_value=0.004, half_spread=0.001, impact=1)
SMALL = {"cash": 80_000, "k": 6, "window": 250} | SHORT_SEARCH


@pytest.mark.parametrize("limit", [None, 0.03])
@pytest.mark.parametrize("deposit", [None, 20_000, -60_000])
def test_the_fees_are_the_sum_by_hand_and_the_cash_pays_them(deposit, limit):
    positions = export(NOTHING, 1e6) if deposit is None else export(invested().shares)
    result = orders_for(positions, deposit=deposit or 0.0, costs=COSTS, limit=limit)
    orders = result.orders
    fees = (0.05 * orders.shares + 0.004 * orders.value).clip(lower=3).sum()
    assert result.fees == pytest.approx(fees, abs=0.01)
    assert result.cash_flow.fees == round(result.fees, 2)
    spent = signed(result) @ orders.price.to_numpy()
    assert result.cash_left == pytest.approx(result.account.cash - spent - fees, abs=0.01)
    slippage = result.planned_cost - result.fees
    assert slippage > 0.001 * orders.value.sum() / 1.03
    assert result.cash_left >= (0 if limit else slippage)


def test_a_table_a_flag_and_an_object_give_the_same_orders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = [
        "--costs",
        "per_share=0.05,minimum=3",
        "--costs",
        "per_value=0.004,half_spread=0.001,impact=1",
    ]
    assert main(["init", "--market", str(MARKET), "--cash-buffer", "0", *flags]) == 0
    assert TradingCosts(**tomllib.loads(Path("account.toml").read_text())["costs"]) == COSTS
    table = "".join(f"{name} = {value}\n" for name, value in COSTS.as_dict().items())
    Path("own.toml").write_text(f"market = '{MARKET}'\n[costs]\n{table}")
    expected = rebalance(MARKET, costs=COSTS, **SMALL).orders
    for config in ("account.toml", "own.toml"):
        pd.testing.assert_frame_equal(rebalance(config=config, **SMALL).orders, expected)

    changed = rebalance(config="own.toml", costs="per_order=2", **SMALL)
    assert any("impact=1 to per_order=2" in note for note in changed.notes)
    with pytest.raises(SettingError, match="fee and costs are both given"):
        rebalance(config="own.toml", fee=0, **SMALL)
    Path("own.toml").write_text(f"market = '{MARKET}'\n[costs]\n{table}k = 6\n")
    with pytest.raises(SettingError, match=r"k is below \[costs\]"):
        rebalance(config="own.toml", **SMALL)


def test_the_attributes_may_hold_the_forecast_and_the_spreads():
    symbols = pd.read_csv(MARKET / "sectors.csv").symbol
    table = pd.DataFrame({"symbol": symbols, "forecast": 0.0, "spread": 0.0})
    one, other = rebalance(MARKET, **SMALL).orders.symbol[:2]
    table.loc[symbols.isin([one, other]), "forecast"] = 0.02, 0.02
    table.loc[symbols == one, "spread"] = 0.03
    options = {"expected_returns": "forecast", "costs": "half_spread=spread"}
    result = rebalance(MARKET, attributes=table, max_tracking_error=0.5, **options, **SMALL)
    assert list(result.orders.symbol) == [other]
    assert result.portfolio.constraints.constraint[0] == "expected_returns"


def test_a_file_in_percent_gives_the_same_orders_as_one_in_fractions(tmp_path):
    table = pd.read_csv(MARKET.parents[1] / "examples" / "attributes.csv", index_col="symbol")
    table = pd.DataFrame({"forecast": table.score / 100, "spread": table.carbon / 1e5})
    options = {"costs": "half_spread=spread", "max_tracking_error": 0.05} | SMALL
    expected = rebalance(MARKET, attributes=table, expected_returns="forecast", **options)

    table.map("{:.6%}".format).to_csv(file := tmp_path / "percent.csv")
    result = rebalance(MARKET, attributes=file, expected_returns="forecast", **options)
    pd.testing.assert_frame_equal(result.orders, expected.orders)
    assert result.planned_cost == pytest.approx(expected.planned_cost)

    table.rename(columns={"forecast": "forecast (%)"}).to_csv(file)
    with pytest.raises(DataError, match="unit is not known"):
        rebalance(MARKET, attributes=file, expected_returns="forecast (%)", **options)
