"""Running the code blocks of the manual's pages, and comparing their output with the page's.

docs/contributing.md describes the comments that may stand before a block.
"""

import io
import re
import shlex
import shutil
import subprocess
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from tests.plugin.forks import Python
from zipline_sparsetrack.cli import build_parser, main
from zipline_sparsetrack.errors import SparseTrackWarning

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(
    r"^(?:<!-- (?P<note>[^\n]*) -->\n)?```(?P<language>\S*)[^\n]*\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
# The tests are running in an environment that these commands have already made.
_SETTING_UP = re.compile(r"(python3 -m venv|source \.venv|pip install|uv pip install|pytest)\b")
# Zipline's command, with the demo market of the ``small_demo`` fixture.
_ZIPLINE = """
from functools import partial
from zipline.__main__ import main
from zipline_sparsetrack.market import simulate
simulate.simulate_market = partial(simulate.simulate_market, 60)
main()
"""
# These must find the package and its bundles by themselves, so each gets a process of its own.
_FORKED = {"python": [], "zipline": ["-c", _ZIPLINE]}


@dataclass(frozen=True)
class Block:
    note: str | None
    language: str
    code: str
    output: str | None


def blocks(page):
    return [Block(**match.groupdict()) for match in _BLOCK.finditer(page.read_text("utf-8"))]


def copy_examples(target):
    """Give a folder the files of a clone that the examples use."""
    for name in ("bundles", "examples", "strategies"):
        shutil.copytree(ROOT / name, target / name)
    return target


def commands(script):
    lines = re.sub(r"\\\n\s*", "", script).splitlines()
    steps = (step.strip() for line in lines for step in line.split("&&"))
    return [step.removeprefix(".venv/bin/") for step in steps if step]


def run_block(block, names):
    """Do what a reader would do with a block, and return what it prints.

    ``names`` are the variables of the page's Python blocks so far.
    """
    note = block.note or ""
    if note.startswith("file: "):
        Path(note.removeprefix("file: ")).write_text(block.code, encoding="utf-8")
        return ""
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed):
        if block.language == "python":
            exec(block.code, names)
        elif block.language == "sh":
            for command in commands(block.code):
                status = _run_command(command, only_parse=note.startswith("not run"))
                assert status == (note == "fails"), f"{command}\n{printed.getvalue()}"
    return printed.getvalue()


def _run_command(command, only_parse):
    program, *words = shlex.split(command, comments=True)
    if program == "sparsetrack" and only_parse:
        build_parser().parse_args(words)
    elif program == "sparsetrack":  # It runs in this process, which saves seconds of imports.
        # These make many decisions. Fewer and quicker ones change only numbers, which may differ.
        if words[0] in ("backtest", "frontier") and "--method" not in words:
            words += ["--max-fits", "1"]
        if words[0] == "compare":
            words += ["--start", "2023-10-02"]
        with warnings.catch_warnings(action="always", category=SparseTrackWarning):
            return main(words)
    if only_parse or _SETTING_UP.match(command):
        return 0
    if program in _FORKED:
        status, output = Python(*_FORKED[program], *words).finish()
        print(output)
        return status
    done = subprocess.run(
        command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    print(done.stdout)
    return done.returncode


def missing_lines(shown, printed):
    """Return the lines of a page's output that were not printed. ``...`` stands for any text.

    Numbers and simulated tickers may differ, since another machine may round its way to another
    portfolio.
    """

    def plain(text):
        text = re.sub(r"\b[A-Z]{3}\d{3}\b(, [A-Z]{3}\d{3}\b)*", "TICKER", text)
        return " ".join(re.sub(r"[-+]?\d([\d,.]*\d)?(e-\d+)?", "0", text).split())

    printed = plain(printed)
    return [
        line
        for line in shown.splitlines()
        if not all(plain(part) in printed for part in line.split("..."))
    ]
