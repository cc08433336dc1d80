"""Constraints, alpha, lots and volumes in today's orders, and on the command line."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from zipline.pipeline.factors import Returns

from tests.orders.accounts import DAY, WINDOW, export, market_today, orders_for, view_of, with_bars
from tests.report.browser import PHONE, opened
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack import SparseTrackWarning, read_weights, rebalance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.orders.market_view import view_market
from zipline_sparsetrack.orders.pretrade.checks import check_executable, check_participation
from zipline_sparsetrack.orders.reconcile.steps import reconcile
from zipline_sparsetrack.settings import Settings

EXAMPLE = Path(__file__).parents[2] / "bundles" / "example"
SMALL = ["--k", "8", "--window", "250", "--max-fits", "1"]
LIMITS = """
[[exposure]]
values = "carbon"
max = 0.7
relative = "ratio"
name = "<b>carbon"

[[group]]
labels = "country"
max = { "<script>" = 0.1 }

[[position]]
max = 0.15
relative = "difference"
"""


@pytest.fixture(scope="module")
def scores():
    symbols = read_weights(EXAMPLE).columns
    numbers = np.random.default_rng(0).uniform(1, 9, (2, len(symbols))).round(2)
    countries = np.resize(["US", "<script>"], len(symbols))
    table = {"carbon": numbers[0], "momentum": numbers[1], "country": countries}
    return pd.DataFrame(table, symbols.rename("symbol"))


@pytest.fixture(scope="module")
def folder(scores, tmp_path_factory):
    path = tmp_path_factory.mktemp("constrained") / "market"
    shutil.copytree(EXAMPLE, path)
    dated = scores.assign(date="31.12.2021")
    dated.to_csv(path / "attributes.csv", sep=";", decimal=",", encoding="utf-8-sig")
    (path.parent / "limits.toml").write_text(LIMITS)
    return path


@pytest.mark.slow
def test_the_orders_meet_a_file_of_constraints_and_the_screen_shows_them(folder, scores, capsys):
    out, limits = folder.parent / "orders.csv", folder.parent / "limits.toml"
    flags = ["--cash", "1e6", "--constraints", str(limits), "--out", str(out), *SMALL]
    assert main(["rebalance", str(folder), *flags]) == 0
    values = pd.read_csv(out, index_col="symbol").value
    carbon = values @ scores.carbon[values.index] / values.sum()
    index = read_weights(EXAMPLE).iloc[-1] @ scores.carbon
    assert carbon == pytest.approx(0.7 * index, rel=0.01)
    assert values[scores.country[values.index] == "<script>"].sum() / values.sum() < 0.101
    said = capsys.readouterr().out
    (line,) = (line for line in said.splitlines() if line.startswith("<b>carbon"))
    assert f"{carbon:.2f}" in line
    assert "new, to track the index within the constraints" in said


@pytest.mark.slow
def test_the_page_shows_the_constraints_as_text(folder, tmp_path):
    result = rebalance(
        folder,
        {"CON000": 1000, "FIN003": 850},
        500_000,
        keep=["CON000"],
        constraints=folder.parent / "limits.toml",
        alpha="momentum",
        max_tracking_error=0.12,
        report=tmp_path / "page.html",
        k=8,
        window=250,
        **SHORT_SEARCH,
    )
    assert not result.orders.reason.str.contains("to track the index|track better").any()
    assert result.orders.reason.str.contains("alpha").any()
    carbon = result.portfolio.constraints.set_index("constraint").loc["<b>carbon"]
    with opened(tmp_path / "page.html", PHONE) as (page, _):
        rows = page.locator("#constraints tbody tr:visible").all_inner_texts()
        assert f"{carbon.portfolio:.3f}\t{carbon['index']:.3f}" in rows[0]
        assert any(row.startswith("country: <script>") for row in rows)
        assert "kept holdings (CON000) lie outside" in page.inner_text("#constraints")
        assert page.locator("b, script").count() == 0


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts")
def test_frontier_leaves_out_a_k_that_cannot_meet_the_cap(folder, tmp_path, capsys):
    flags = ["--k", "1,12", "--window", "250", "--capital", "1e6", "--out", str(tmp_path)]
    flags += ["--alpha", "momentum", "--max-tracking-error", "0.05", "--schedule", "yearly"]
    assert main(["frontier", str(folder), *flags, "--max-fits", "1"]) == 0
    (point,) = pd.read_csv(tmp_path / "frontier.csv").itertuples()
    assert (point.k, point.tracking_error) == (12, pytest.approx(0.05, rel=0.02))
    assert point.orders_a_year > 0
    assert "K=1 is left out" in capsys.readouterr().out


def test_the_newest_values_up_to_today_count_and_later_ones_do_not():
    days = pd.to_datetime(["2020-01-02", "2020-01-31", "2020-02-03"])
    alpha = pd.DataFrame(dict.fromkeys(market_today().prices.bars, (1.0, 2.0, 3.0)), days)
    settings = Settings(window=WINDOW, max_tracking_error=0.1)
    for now, expected, notes in (("2020-01-30 22:00", 1, 0), ("2020-01-31 15:00", 2, 1)):
        view, _ = view_market(
            market_today(), settings, "XNYS", pd.Timestamp(now, tz="UTC"), alpha=alpha
        )
        assert set(view.snapshot(DAY, settings).universe.alpha) == {expected}
        assert set(view.snapshot(pd.Timestamp("2020-01-29"), settings).universe.alpha) == {1}
        assert [f.kind for f in view.findings] == ["attributes"] * notes


def test_volumes_are_averaged_in_todays_shares():
    def change(bars):
        bars = bars.assign(volume=100.0, split=1.0)
        bars.loc[bars.index[-5], "split"] = 3.0
        bars.loc[bars.index[-5:], "volume"] = 500.0
        return bars.drop(bars.index[-10])

    symbol = market_today().weights.iloc[-1].idxmax()
    view, settings = view_of(with_bars(market_today(), symbol, change), max_participation=0.1)
    assert view.snapshot(DAY, settings).universe.volumes[symbol] == (14 * 300 + 5 * 500) / 20
    for shares, stops in ((33, []), (34, [("stop", "volume", (symbol,))])):
        orders = pd.DataFrame({"symbol": [symbol], "shares": shares})
        found = check_participation(orders, view.market.prices.bars, view.closes.index, 0.1)
        assert [(f.level, f.kind, f.subjects) for f in found] == stops


@pytest.mark.slow
def test_a_sale_that_the_volume_cuts_short_says_so_and_an_unknown_volume_is_named(account, big):
    unknown = market_today().weights.iloc[-1].drop(account.shares.index).idxmax()
    market = with_bars(market_today(), big, lambda bars: bars.assign(volume=200.0))
    market = with_bars(market, unknown, lambda bars: bars.assign(volume=np.nan))
    result = orders_for(export(account.shares), market, exclude=[big], max_participation=0.1)
    sale = result.orders.set_index("symbol").loc[big]
    assert sale.shares == 20
    assert sale.reason == "excluded; max_participation leaves the rest for another day"
    assert [a.subjects for a in result.alerts if a.kind == "volume"] == [(unknown,)]


def test_max_participation_is_refused_without_volumes():
    market = market_today()
    for symbol in market.prices.bars:
        market = with_bars(market, symbol, lambda bars: bars.assign(volume=0.0))
    view, settings = view_of(market, max_participation=0.1)
    with pytest.raises(DataError, match="max_participation needs real volumes"):
        view.snapshot(DAY, settings)


@pytest.mark.parametrize(
    ("side", "shares", "passes"),
    [("buy", 100, True), ("buy", 50, False), ("sell", 250, True), ("sell", 50, False)],
)
def test_the_audit_allows_an_odd_lot_only_for_a_full_exit(side, shares, passes):
    view, settings = view_of(market_today(), lot_size=100)
    symbol = view.weights.idxmax()
    account = reconcile(export(pd.Series({symbol: 250.0}), 1e6), view, settings, 0.0, (), False)
    orders = pd.DataFrame([{"symbol": symbol, "side": side, "shares": shares, "price": 1.0}])
    found = check_executable(orders.assign(value=shares), account, view.members, settings, False)
    assert [finding.subjects for finding in found] == ([] if passes else [(symbol,)])


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"lot_size": 100, "fractional": True}, "lot_size=100 and fractional"),
        ({"alpha": Returns(window_length=5)}, "only SparseTracker can compute a Pipeline term"),
        ({"attributes": "scores.csv", "out": "scores.csv"}, "would overwrite"),
        ({"constraint": "limits.toml"}, "Did you mean constraints"),
    ],
)
def test_refusals(options, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SettingError, match=text):
        rebalance(EXAMPLE, cash=1e5, window=250, **options)


@pytest.mark.slow
def test_inputs_with_no_effect_are_warned_of(scores):
    with pytest.warns(SparseTrackWarning, match="missing_alpha is ignored"):
        result = rebalance(
            EXAMPLE, cash=1e5, k=3, window=250, method="forward", attributes=scores, missing_alpha=0
        )
    assert ("warning", "attributes") in [(alert.level, alert.kind) for alert in result.alerts]
