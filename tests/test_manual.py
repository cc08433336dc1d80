"""The manual's commands and code work as printed, and its links lead somewhere."""

import os
import re
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from tests.manual import PAGES, ROOT, Block, blocks, copy_examples, missing_lines, run_block
from tests.market.download.real_market import served
from zipline_sparsetrack import __version__
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.tables import layout_files

DOCS = ROOT / "docs"
WITH_CODE = [page for page in PAGES if any(b.language in ("sh", "python") for b in blocks(page))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def simulated_fund(page, cache):
    """Stand in for iShares and Yahoo. A page that trades needs the default k and window."""
    stocks, start = (12, "2022-07-01") if page.name == "download.md" else (45, "2020-07-01")
    market = simulate_market(stocks, start, "2023-12-29")
    return served(replace(market, names=pd.Series(dtype=object)), cache)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """Work in a folder that has a clone's examples, with this environment active."""
    monkeypatch.chdir(copy_examples(tmp_path / "clone"))
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.mark.slow
@pytest.mark.usefixtures("clone", "small_demo", "without_charts", "without_workers")
@pytest.mark.parametrize("page", WITH_CODE, ids=name_of)
def test_a_page_runs_from_top_to_bottom_and_prints_what_it_shows(page, tmp_path):
    names, is_online = {}, any(block.note == "needs the network" for block in blocks(page))
    with simulated_fund(page, tmp_path / "yfinance") if is_online else nullcontext():
        for block in blocks(page):
            printed = run_block(block, names)
            assert missing_lines(block.output or "", printed) == [], f"{block.code}\n{printed}"


@pytest.mark.parametrize(
    ("shown", "missing"),
    [
        ("Fees  45.00 for 9 orders\n...\nCON000, FIN003: sold", []),
        ("Fees ... orders", []),
        ("Fee  50.00 for 10 orders", ["Fee  50.00 for 10 orders"]),
        ("ENE017: bought", ["ENE017: bought"]),
    ],
)
def test_output_may_differ_only_in_numbers_and_tickers(shown, missing):
    assert missing_lines(shown, "Fees 1,050.00 for 10 orders\nENE017: sold\n") == missing


@pytest.mark.parametrize(
    ("note", "command"),
    [(None, "exit 1"), ("fails", "echo"), (None, "sparsetrack check no-such-folder")],
)
def test_a_command_with_an_unexpected_status_fails_its_page(note, command):
    with pytest.raises(AssertionError, match=command):
        run_block(Block(note, "sh", command, None), {})


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_block_escapes_the_tests(page):
    found = blocks(page)
    fences = len(re.findall(r"^\s*```", page.read_text("utf-8"), re.MULTILINE))
    assert fences == sum(2 if block.output is None else 4 for block in found)
    for block in found:
        assert re.fullmatch(r"|fails|needs the network|not run: .+|file: \S+", block.note or "")
        is_file = (block.note or "").startswith("file: ")
        is_diagram = page.name == "architecture.md" and block.language == "text"
        assert is_file or is_diagram or re.fullmatch(r"sh|python|\{\w+\}", block.language), block


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor and not anchor.startswith("zipline_sparsetrack."):  # Sphinx checks those.
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_key_and_action_of_a_layout_is_in_the_manual():
    page = (DOCS / "reference" / "layouts.md").read_text(encoding="utf-8")
    for word in (*layout_files._KEYS, *layout_files.TRADE_ACTIONS, *layout_files.MEMBER_ACTIONS):
        assert re.search(rf"`\[?{word}\]?`", page), word


def test_the_changelog_and_the_citation_are_of_this_version():
    assert (
        re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[0] == __version__
    )
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def run_notebook(file, tmp_path, monkeypatch):
    """Return what the last cell shows, having checked that no cell warns."""
    import nbformat
    from nbclient import NotebookClient

    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("MPLBACKEND")  # The kernel then draws into the notebook.
    notebook = nbformat.read(f"examples/{file}", 4)
    for cell in notebook.cells:  # Half a year is enough for a tear sheet.
        cell.source = cell.source.replace("sessions[WINDOW]", "sessions[-125]")
    NotebookClient(notebook, resources={"metadata": {"path": "examples"}}).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    assert [out.text for cell in outputs for out in cell if out.get("name") == "stderr"] == []
    return [out.get("data", {}) for out in outputs[-1]]


@pytest.mark.slow
@pytest.mark.usefixtures("clone")
def test_the_second_notebook_backtests_a_new_method(tmp_path, monkeypatch):
    shown = run_notebook("own_method.ipynb", tmp_path, monkeypatch)
    assert any("image/png" in data for data in shown)
    assert any("stratified" in data.get("text/html", "") for data in shown)


@pytest.mark.slow
@pytest.mark.usefixtures("clone")
def test_the_notebook_runs_to_its_tear_sheet(tmp_path, monkeypatch):
    shown = run_notebook("index_tracking.ipynb", tmp_path, monkeypatch)
    assert any("image/png" in data for data in shown)
    assert any("Sharpe ratio" in data.get("text/html", "") for data in shown)
