"""The manual's commands and code work as printed."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

import zipline_sparsetrack
from tests.released import surface
from zipline_sparsetrack.cli import COMMANDS
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tables import layout_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- needs the network -->\n)?```(sh|python)\n(.*?)```", re.DOTALL)


def offline(script):
    """Leave out installing, which needs the network, and testing, which is going on."""
    steps = (
        step.strip()
        for line in script.replace("\\\n", " ").splitlines()
        for step in line.split("&&")
    )
    kept = (step for step in steps if not re.search(r"-m venv|pip install|pytest", step))
    return "\n".join(step.removeprefix(".venv/bin/") for step in kept)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("README.md", "sparsetrack-demo/report.html"),
        ("docs/tutorial.md", "orders.csv"),
        ("docs/constraints.md", "orders.csv"),
        ("docs/saved_account.md", "orders.csv"),
        ("docs/taxes.md", "orders-lots.csv"),
        ("docs/accounts.md", "history.csv"),
        ("docs/history.md", "status.html"),
        ("docs/layouts.md", "depot.csv"),
        ("docs/zipline.md", "report/report.html"),
    ],
)
def test_a_page_runs_from_top_to_bottom(page, made, tmp_path):
    for folder in ("bundles", "strategies"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "ZIPLINE_ROOT": str(tmp_path / "zipline")}
    for online, language, code in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
        if online:
            continue
        command = ["sh", "-ec", offline(code)] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
    assert (tmp_path / made).stat().st_size > 50


def test_every_setting_command_and_public_name_is_in_the_manual():
    settings = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
    for name in (*(option.name for option in fields(Settings)), *COMMANDS):
        assert re.search(rf"^\| `{name}\b", settings, re.MULTILINE), name
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name in zipline_sparsetrack.__all__:
        assert getattr(zipline_sparsetrack, name).__name__ in manual


def test_every_key_and_action_of_a_layout_is_in_the_manual():
    page = (ROOT / "docs" / "layouts.md").read_text(encoding="utf-8")
    for word in (*layout_files._KEYS, *layout_files.TRADE_ACTIONS, *layout_files.MEMBER_ACTIONS):
        assert re.search(rf"`\[?{word}\]?`", page), word


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("module", surface.EXPORTING)
def test_the_interface_page_has_every_public_name_with_its_real_signature(module):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    exported = import_module(f"zipline_sparsetrack{module}")
    for name in exported.__all__:
        thing, written = getattr(exported, name), re.search(rf"^\| `{name}(\(.*?\))?`", page, re.M)
        assert written, name
        if written[1] or inspect.isfunction(thing):
            arguments = inspect.signature(thing).parameters.values()
            bare = inspect.Signature([each.replace(annotation=each.empty) for each in arguments])
            assert written[1] == str(bare)
