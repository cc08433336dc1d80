"""The Python interface explains itself to help(), to editors and to mypy."""

import doctest
import inspect
import pydoc
import re
import rlcompleter
import subprocess
import sys
from dataclasses import fields
from importlib import import_module

import pytest

import zipline_sparsetrack
from tests.manual import ROOT, copy_examples
from tools.generate import generated
from tools.public import EXPORTING, NAMES, described, members, public
from zipline_sparsetrack._base import keywords
from zipline_sparsetrack._base.options import Default
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.plugin.bundle.ingest import ingest_demo
from zipline_sparsetrack.plugin.registry import DEMO_BUNDLE
from zipline_sparsetrack.settings import SETTINGS, TAX_SETTINGS
from zipline_sparsetrack.tables.options import ReadOptions

METHODS = [
    f"{name}.{member}"
    for name in NAMES
    if inspect.isclass(public(name))
    for member in members(name)
    if inspect.isfunction(getattr(public(name), member))
]
NEVER_RAISE = {"plugin.registry.register_bundles"}


def help_text(thing):
    return pydoc.render_doc(thing, renderer=pydoc.plaintext)


@pytest.mark.parametrize("module", EXPORTING)
def test_help_describes_every_name_of_a_module(module):
    exported = import_module(module)
    text = help_text(exported)
    for name in exported.__all__:
        thing = getattr(exported, name)
        assert name in text
        if callable(thing):
            assert thing.__doc__.splitlines()[0] in text
            assert thing in map(public, NAMES), f"tools/public.py lacks {name}"


@pytest.mark.parametrize("base", ["TrailingLogReturns", "IndexMembers"])
def test_help_describes_a_users_own_kind_of_our_terms(base):
    class Own(public(base)):
        """Mine."""

    assert "Mine." in help_text(Own)


def test_tab_completion_offers_the_public_names_and_no_imports():
    completer = rlcompleter.Completer({"st": zipline_sparsetrack})
    offered = {re.sub(r"^st\.|\(\)?$", "", match) for match in completer.attr_matches("st.")}
    assert offered == {*zipline_sparsetrack.__all__, "errors", "market", "methods", "nn"}
    assert completer.attr_matches("st.errors.DataE") == ["st.errors.DataError("]
    assert completer.attr_matches("st.TrailingLogReturns.dai") == ["st.TrailingLogReturns.daily("]


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("track(max_w", "max_weight="),
        ("SparseTracker(k=40, sched", "schedule="),
        ("rebalance(tax_s", "tax_short="),
        ("read_prices(dayf", "dayfirst="),
    ],
)
def test_a_notebook_completes_the_options(typed, completed):
    from IPython.core.completer import IPCompleter

    name = typed.partition("(")[0]
    completer = IPCompleter(namespace={name: public(name)}, use_jedi=False)
    completer.text_until_cursor = typed
    assert completer.python_func_kw_matches(re.split(r"\W", typed)[-1]) == [completed]


def arguments(thing):
    """Return the arguments that a function or a class declares, without those of **options."""
    if not inspect.isclass(thing):
        every = inspect.signature(thing).parameters.values()
        return [each for each in every if each.name != "self" and type(each.default) is not Default]
    if issubclass(thing, tuple):
        return list(inspect.signature(thing).parameters.values())
    own = [name for name in ("__init__", "__new__") if name in vars(thing)]
    return arguments(getattr(thing, own[0]))[own[0] == "__new__" :] if own else []


@pytest.mark.parametrize("name", [*NAMES, *METHODS])
def test_a_docstring_has_its_arguments_returns_raises_and_an_example(name):
    thing = public(name)
    docstring = inspect.getdoc(thing)
    assert ">>> " in docstring
    if inspect.ismodule(thing):
        return
    said = described(thing, "Args") | described(thing, "Attributes")
    assert set(said) == {argument.name for argument in arguments(thing)}
    if inspect.isfunction(thing):
        returns = inspect.signature(thing).return_annotation not in (None, "None")
        assert ("\nReturns:\n" in docstring) == returns
        assert "\nRaises:\n" in docstring or name in (*NEVER_RAISE, *METHODS)
    typed = (a for a in arguments(thing) if a.name not in ("args", "kwargs"))
    assert [a.name for a in typed if re.search(r"\bAny\b", str(a.annotation))] == []


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts", "small_demo")
def test_every_example_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(copy_examples(tmp_path))
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    ingest_demo()  # With the next line, this does what the demo does, for a shorter period.
    assert (
        main(["backtest", "-b", DEMO_BUNDLE, "--start", "2023-12-01", "--out", "sparsetrack-demo"])
        == 0
    )
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    parser = doctest.DocTestParser()
    things = {"package": zipline_sparsetrack} | {name: public(name) for name in (*NAMES, *METHODS)}
    for name, thing in things.items():
        runner.run(parser.get_doctest(inspect.getdoc(thing), {}, name, None, 0), out=report.append)
    assert runner.tries > len(things)
    assert not runner.failures, "".join(report)


READING = {option.name for option in fields(ReadOptions)}
OF_ANY_FILE = READING - {"calendar", "close", "index"}


@pytest.mark.parametrize(
    ("name", "accepted"),
    [
        ("track", SETTINGS.keys() - TAX_SETTINGS),
        ("SparseTracker", SETTINGS.keys()),
        ("rebalance", OPTIONS.keys()),
        ("account_status", OPTIONS.keys() - {"out", "report", "format", "dry_run"}),
        ("read_prices", READING),
        ("market.read_market", READING),
        ("read_weights", OF_ANY_FILE | {"calendar"}),
        ("read_positions", OF_ANY_FILE),
        ("read_trades", OF_ANY_FILE),
    ],
)
def test_help_and_the_types_have_every_option_that_takes_effect(name, accepted):
    *named, options = arguments(public(name))
    typed = getattr(keywords, re.fullmatch(r"Unpack\[(\w+)\]", options.annotation)[1])
    assert typed.__optional_keys__ == set(accepted) - {argument.name for argument in named}
    assert described(public(name), "Keyword Args").keys() == typed.__optional_keys__


def test_help_gives_a_settings_type_and_default():
    text = " ".join(help_text(zipline_sparsetrack.SparseTracker).replace(" | ", " ").split())
    assert "for the ``per_order`` of ``costs``. Default: 5.0." in text


@pytest.mark.slow
def test_the_package_works_without_docstrings():
    code = "from zipline_sparsetrack import read_prices; assert read_prices.__doc__ is None"
    assert subprocess.run([sys.executable, "-OO", "-c", code]).returncode == 0


def test_the_generated_files_are_up_to_date():
    stale = [path.name for path, text in generated().items() if path.read_text("utf-8") != text]
    assert stale == [], "Run: python -m tools.generate"


USERS_PROGRAM = """
from pathlib import Path
import numpy as np
import zipline_sparsetrack as st
from zipline_sparsetrack.market import read_market

returns = np.zeros((250, 9))
limits = [st.PositionLimit(max=0.1), st.GroupLimit("sector", max={"Energy": 0.1})]
error: float = st.track(returns, returns[:, 0], max_weight=0.2, constraints=limits).tracking_error
st.track(returns, index_weights=[1.0] * 9, method="backward", exclude=[0, 1], sector_band=None)
st.SparseTracker(k=40, tax_short=0.4, tax_long=0.2, index="SPY", reading={"dayfirst": True})
st.rebalance(Path("market"), {"AAA": 10}, k=5, keep=["AAA"], trades={"Joint": ["a.csv"]})
st.account_status("account.toml", cash=2000, fractional=True, exclude="AAA,BBB")
read_market("market", columns={"close": ["Slot", "Stand"]}, decimal=",")
st.track(returns, method=st.methods.Stochastic(steps=9), risk=lambda past: past.cov())
st.track(returns, method=lambda problem: problem.returns.columns, measure=lambda e: e.std(-1))
st.track(returns, max_wieght=0.2)  # wrong
st.track(returns, max_weight="a fifth")  # wrong
st.track(returns, method="hybird")  # wrong
st.track(returns, tax_short=0.4)  # wrong
st.track(returns, constraints=0.2)  # wrong
st.SparseTracker(shedule="monthly")  # wrong
st.rebalance("market", windw=250)  # wrong
st.account_status("account.toml", out="orders.csv")  # wrong
st.read_prices("prices.csv", day_first=True)  # wrong
st.read_weights("weights.csv", close="traded")  # wrong
st.read_positions("positions.csv", layuot="bank.toml")  # wrong
st.read_trades("trades.csv", encodng="gbk")  # wrong
read_market("market", colums={})  # wrong
st.ExposureLimit("carbon", max=0.5, relative="rato")  # wrong
st.trak(returns)  # wrong
"""


@pytest.mark.slow
def test_mypy_finds_a_users_mistakes_and_nothing_else(tmp_path):
    pytest.importorskip("mypy", reason="install the dev extra to run mypy")
    # In the checkout, mypy can use its cache.
    (tmp_path / "program.py").write_text(USERS_PROGRAM)
    command = [sys.executable, "-m", "mypy", tmp_path / "program.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    found = {int(number) for number in re.findall(r"program\.py:(\d+): error", output)}
    lines = enumerate(USERS_PROGRAM.splitlines(), 1)
    assert found == {number for number, line in lines if line.endswith("# wrong")}, output
