from pathlib import Path

import pytest

from tests.report.browser import LAPTOP, PHONE, opened
from zipline_sparsetrack import SparseTrackError, SparseTrackWarning, rebalance
from zipline_sparsetrack.cli import main

EXAMPLE = Path(__file__).parents[2] / "bundles" / "example"
SMALL = {"k": 8, "window": 250}


@pytest.fixture(scope="module")
def taxed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "lots.csv").write_text(
        "symbol,shares,acquired,basis\nCON000,120,2022-03-01,4100\nFIN003,85,2023-06-01,19000\n"
        "<b>X,1,2023-06-01,10\n"
    )
    options = SMALL | {"tax_short": 0.4, "tax_long": 0.2, "report": folder / "page.html"}
    return rebalance(EXAMPLE, folder / "lots.csv", 20_000, **options), folder / "page.html"


@pytest.mark.slow
@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_the_verdict_comes_first_and_every_order_has_its_reason(taxed, width):
    result, path = taxed
    with opened(path, width) as (page, figures):
        assert figures == ["Sector weights", "Where the remaining risk lies"]
        parts = ["#verdict", ".cards", "#orders", "#cash", "#taxes", "#portfolio"]
        tops = [page.locator(part).bounding_box()["y"] for part in parts]
        assert tops == sorted(tops)
        rows = page.locator("#orders tbody tr:not(.total)").all_inner_texts()
        for row, order in zip(rows, result.orders.itertuples(), strict=True):
            assert f"{order.side.capitalize()} {order.symbol}" in row
            assert order.reason in row
        for error in (result.portfolio.tracking_error, result.tracking_error_before):
            assert f"{error:.2%}" in page.inner_text(".cards")
        assert f"{result.taxes.tax:,.2f}" in page.inner_text("#taxes")
        assert "<b>x" in page.text_content("body").lower()
        assert page.locator("b, script").count() == 0


def test_selling_everything_has_a_page(tmp_path):
    price = rebalance(EXAMPLE, {"CON000": 100}, **SMALL).account.value
    rebalance(EXAMPLE, {"CON000": 100}, 5 - price, report=tmp_path / "page.html", **SMALL)
    assert "Sell CON000" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_a_refused_run_leaves_no_page_to_take_for_todays(tmp_path, capsys):
    page = tmp_path / "page.html"
    flags = ["--k", "8", "--window", "250", "--out", str(tmp_path / "orders.csv")]
    assert main(["rebalance", str(EXAMPLE), "--cash", "9000", "--report", str(page), *flags]) == 0
    assert "Most quarters end between" in capsys.readouterr().out
    with pytest.warns(SparseTrackWarning, match="earlier run"), pytest.raises(SparseTrackError):
        rebalance(EXAMPLE, cash=3, report=page, **SMALL)
    assert not page.exists()


def test_the_page_overwrites_neither_the_orders_nor_an_input(tmp_path):
    held = tmp_path / "held.csv"
    held.write_text("symbol,shares\nCON000,100\n")
    for report in (held, tmp_path / "orders.csv"):
        with pytest.raises(SparseTrackError, match="would overwrite"):
            rebalance(EXAMPLE, held, out=tmp_path / "orders.csv", report=report, **SMALL)
    assert held.read_text() == "symbol,shares\nCON000,100\n"
