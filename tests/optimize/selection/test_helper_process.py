"""The selector in its second process. Each script begins without torch, as a command does."""

import pytest

from tests.plugin.bundling import finish, start
from zipline_sparsetrack._base.machine import usable_cores

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(usable_cores() < 2, reason="one core gets no helper process"),
]

SCRIPT = """
import os, sys
from zipline_sparsetrack import methods
from zipline_sparsetrack.optimize.selection import helper_process

helper_process.start_helper_process(methods.Largest())
assert not helper_process._helpers
helper_process.start_helper_process(methods.Hybrid())
(process,) = helper_process._helpers.values()

import numpy as np
from zipline_sparsetrack.optimize.selection.training import Training
from zipline_sparsetrack.optimize.risk.quadratic import sample_risk

risk, calls = sample_risk(np.random.default_rng(0).normal(0, 0.01, (50, 200))), []

def ask(seed=0, meanwhile=lambda: calls.append(1), **options):
    options["training"] = Training(30, 0.02, 0.05)
    (names,) = helper_process.run_selector(risk, 9, seed, meanwhile=meanwhile, **options)
    return list(names)
"""


def run(steps):
    assert finish(start("-W", "error", "-c", SCRIPT + steps)) == (0, "")


def test_it_gives_the_same_names_and_its_death_costs_nothing():
    run("""
first, second = ask(0), ask(1)
assert first != second and "torch" not in sys.modules
process.kill()
process.wait()
assert [ask(0), ask(1)] == [first, second]
assert len(calls) == 4 and not helper_process._helpers
""")


def test_an_interrupted_question_leaves_no_answer_behind():
    run("""
def interrupt():
    raise KeyboardInterrupt

try:
    ask(meanwhile=interrupt)
except KeyboardInterrupt:
    assert process.poll() is not None and not helper_process._helpers
else:
    raise AssertionError
""")


def test_its_error_is_raised_here():
    run("""
from zipline_sparsetrack.errors import SettingError

try:
    ask(device="abacus")
except SettingError as error:
    assert "torch cannot use 'abacus'" in str(error)
else:
    raise AssertionError
""")
