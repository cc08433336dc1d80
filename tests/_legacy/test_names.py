"""The import hook serves the names of earlier releases, and changes nothing else."""

import inspect
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

from zipline_sparsetrack._legacy.names import MOVED, SOLVER_STATE, Retired

RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_live_object(old):
    live = resolve_name(f"zipline_sparsetrack.{MOVED[old]}")
    assert resolve_name(f"zipline_sparsetrack.{old}") is live


def test_what_no_release_had_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("zipline_sparsetrack.orders.status.lots")
    with pytest.raises(ImportError, match="Findings"):
        from zipline_sparsetrack.diagnostics import Findings  # noqa: F401
    assert not hasattr(import_module("zipline_sparsetrack.market.model"), "Spells")


def test_a_listed_module_keeps_its_source_for_tracebacks():
    module = import_module("zipline_sparsetrack.orders.today")
    assert module.__loader__.get_source(module.__name__) == inspect.getsource(module)


def test_old_pickles_open_when_every_class_of_the_solver_has_gone(monkeypatch):
    for name in SOLVER_STATE:
        module, _, cls = f"zipline_sparsetrack.{name}".partition(":")
        monkeypatch.setitem(vars(import_module(module)), cls, Retired)
    # From 0.4.0 on, an order list's pickle holds no solver state.
    files = [file for file in RELEASED.rglob("*order_list.pkl") if file.parent.name < "0.4"]
    assert len(files) >= 3
    for file in files:
        result = pickle.loads(file.read_bytes())
        assert type(result.decision.model) is Retired
        assert result.portfolio.weights.sum() == pytest.approx(1)
        assert result.decision.account.value == pytest.approx(result.account.value - result.fees)


@pytest.mark.slow
def test_a_new_process_opens_an_old_pickle_with_no_import_of_its_own():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).decision.warnings)"
    file = RELEASED / "0.2.0" / "order_list.pkl"
    done = subprocess.run([sys.executable, "-c", code, file], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout[0]) == (0, "", "(")
