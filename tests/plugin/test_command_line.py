"""A click command of the user's own is not taken for Zipline's."""

import click
import pytest
from zipline.__main__ import run

from tests.plugin.trackers import steady_run
from zipline_sparsetrack import SparseTracker
from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.plugin.command_line import has_no_benchmark_flag

pytestmark = pytest.mark.slow


def in_a_users_command(function, *flags):
    @click.command("run")
    @click.option("--no-benchmark", is_flag=True)
    def command(no_benchmark):
        return function()

    return command.main(list(flags), standalone_mode=False)


@pytest.mark.parametrize("fault", [lambda: SparseTracker(k=0), lambda: steady_run(index="NONE")])
def test_errors_keep_their_class(fault):
    with pytest.raises(SparseTrackError):
        in_a_users_command(fault)


def test_its_flag_does_not_remove_the_benchmark():
    perf = in_a_users_command(lambda: steady_run(days=3), "--no-benchmark")
    assert perf.benchmark_period_return.any()


@pytest.mark.parametrize(("flags", "declined"), [([], False), (["--no-benchmark"], True)])
def test_ziplines_own_command_is_recognised(flags, declined):
    with run.make_context("run", flags):
        assert has_no_benchmark_flag() == declined
        with pytest.raises(click.ClickException, match="k"):
            SparseTracker(k=0)
