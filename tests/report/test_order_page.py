from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from tests.report.browser import LAPTOP, PHONE, opened
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack import PositionLimit, SparseTrackError, SparseTrackWarning, rebalance
from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.cli.order_screen import print_orders
from zipline_sparsetrack.report.account_pages import order_page

EXAMPLE = Path(__file__).parents[2] / "bundles" / "example"
SMALL = {"k": 8, "window": 250} | SHORT_SEARCH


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


@pytest.mark.slow
def test_selling_everything_has_a_page(tmp_path):
    price = rebalance(EXAMPLE, {"CON000": 100}, **SMALL).account.value
    rebalance(EXAMPLE, {"CON000": 100}, 5 - price, report=tmp_path / "page.html", **SMALL)
    assert "Sell CON000" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_a_refused_run_leaves_no_page_to_take_for_todays(tmp_path, capsys):
    page = tmp_path / "page.html"
    flags = ["--k=8", "--window=250", "--max-fits=1", "--out", str(tmp_path / "orders.csv")]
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


@pytest.mark.slow
def test_long_names_and_large_amounts_fit_a_small_phone(tmp_path):
    name = "<b>INTERNATIONAL_CONSOLIDATED_AIRLINES_GROUP SOCIEDAD ANONIMA CLASS A"
    (tmp_path / "lots.csv").write_text(
        "symbol,description,shares,acquired,basis\n"
        f"CON000,{name},123456.7891,2022-03-01,19000000\nFIN003,{name},85000,2023-06-01,1900000\n"
    )
    options = SMALL | {"k": 4, "tax_short": 0.4, "tax_long": 0.2, "fractional": True}
    options |= {"constraints": [PositionLimit(max=0.3)], "report": tmp_path / "page.html"}
    result = rebalance(EXAMPLE, tmp_path / "lots.csv", -1_234_567, **options)
    with opened(tmp_path / "page.html", 375) as (page, _):
        overflow = "all => all.map(e => e.scrollWidth - e.clientWidth)"
        assert set(page.eval_on_selector_all("section, .scroll, .card", overflow)) == {0}
        assert "a withdrawal of 1,234,567.00" in page.inner_text(".subtitle")
        assert f"{result.taxes.tax:,.0f}" in page.inner_text(".cards")
        assert name[:40] in page.text_content("#orders .sell")
        assert page.locator("b").count() == 0
        for side, total in result.orders.groupby("side").value.sum().items():
            assert f"{total:,.2f}" in page.inner_text(f".{side} .total")
        outline = "e => getComputedStyle(e).borderTopStyle"
        assert len({page.eval_on_selector(f".{s} .side", outline) for s in ("buy", "sell")}) == 2


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts")
def test_what_to_read_first_and_when_to_come_back_are_not_hidden(taxed, capsys):
    result = taxed[0]
    waiting = pd.Series({"CON006": pd.Timestamp("2024-01-09")})
    alerts = (
        Finding("note", "other", "A lesser note."),
        Finding("note", "long-term", "Waiting saves 3,500."),
        Finding("note", "fills", "All 3 were filled."),
        Finding("warning", "settings", "k was 9."),
    )
    taxes = replace(result.taxes, tax=-1200.0, carried_forward=4321.0, long_term_from=waiting)
    result = replace(result, orders=result.orders[:0], alerts=alerts, taxes=taxes, findings=())
    print_orders(result, Path("orders.csv"), None, limited=False)
    screen, page = capsys.readouterr().out, order_page(result).decode()
    assert screen.startswith("warning: k was 9.\nnote: All 3 were filled.\n")
    unfolded = page[: page.index("<details>")]
    for text in ("k was 9.", "All 3 were filled.", "Waiting saves 3,500.", "2024-01-09", "4,321"):
        assert text in unfolded
        assert screen.count(text) == 1
    assert "No other trade is worth" in page
    # The same saving with no loss carried shows that the phrase is still the one in use.
    result = replace(result, taxes=replace(taxes, carried_forward=None))
    print_orders(result, Path("orders.csv"), None, limited=False)
    uncarried = capsys.readouterr().out, order_page(result).decode()
    for shown, other in zip((screen, page), uncarried, strict=True):
        assert "Loss carried to next year" in shown
        assert ["other gains to offset" in text for text in (shown, other)] == [False, True]
