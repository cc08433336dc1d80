"""Studies on Dask workers that begin with none of the data."""

import pickle
import shutil
import socket
import time
from dataclasses import replace
from pathlib import Path

import pytest

from tests.plugin.forks import Python
from tests.study.studies import BANNED, EXAMPLE, GRID, compare
from zipline_sparsetrack import records
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.plugin.bundle.ingest import ingest_folder
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.study import cluster, grid, running, uploads, worker

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("_studied")]
LOCAL = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def scheduler():
    with distributed.LocalCluster(n_workers=0, **LOCAL) as dask:
        yield dask


@pytest.fixture
def start_worker(scheduler, tmp_path):
    """Start a worker in an empty folder, with an empty Zipline root."""
    started = []

    def start(name):
        (home := tmp_path / name).mkdir()
        command = ["-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        started.append(Python(*command, cwd=home, ZIPLINE_ROOT=str(home / "root")))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        print(*process.finish())  # pytest shows a worker's log if the test fails.


def plan(settings=None, **inputs):
    settings = Settings(**{"k": 4, "method": "largest", "window": 100} | (settings or {}))
    given = TrackerInputs(**inputs)
    return grid.plan_runs(open_bundle("studied"), [settings], "2023-11-01", given=given)[0]


def send(run, monkeypatch, home):
    """Pack a run's uploads here, move to a machine that has nothing, and unpack them there."""
    wanted = uploads.Upload("bundle", run.bundle_digest), uploads.Upload("files", run.files_digest)
    packed = {upload: list(uploads.pack(upload, run)) for upload in wanted}
    home.mkdir()
    monkeypatch.chdir(home)
    monkeypatch.setenv("ZIPLINE_ROOT", str(home / "root"))
    assert worker.execute_remotely(run).uploads == wanted
    for upload, batches in packed.items():
        for batch in batches:
            upload.receive("first", batch)
        assert not upload.exists()
        upload.commit("first")
    return wanted


def test_empty_workers_get_the_data_once_and_one_may_die(
    local, scheduler, start_worker, tmp_path, monkeypatch, without_charts
):
    victim, _ = start_worker("victim"), start_worker("survivor")
    scheduler.wait_for_workers(2, timeout=120)
    packed, save = [], running.save_outcome

    def pack(upload, run):
        packed.append(upload.kind)
        return uploads.pack(upload, run)

    def save_and_kill(outcome, path):
        victim.kill()
        save(outcome, path)

    monkeypatch.setattr(cluster, "pack", pack)
    monkeypatch.setattr(running, "save_outcome", save_and_kill)
    monkeypatch.chdir(tmp_path)
    shutil.copy(BANNED, "mine.txt")
    flags = ["--exclude", "mine.txt", "--scheduler", scheduler.scheduler_address]

    assert main(compare("out", *GRID, *flags)) == 0

    assert (tmp_path / "out/results.csv").read_text() == (local / "results.csv").read_text()
    victim.join()
    assert victim.exitcode != 0
    assert 1 <= packed.count("bundle") == packed.count("files") <= 2
    packed.clear()
    assert main(compare("again", "--method", "largest", "--k", "5", *flags)) == 0
    assert not packed


def test_files_and_folders_arrive_and_symbols_stay_symbols(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(uploads, "_BATCH", 20_000)
    (tmp_path / "weights").mkdir()
    shutil.copy(EXAMPLE / "weights.csv", "weights/all.csv")
    shutil.copy(BANNED, "banned.txt")
    (tmp_path / "TEC018").write_text("a file that is named as a stock is")
    run = plan({"exclude": "TEC018,banned.txt"}, index="weights", index_weights="weights")
    assert run.named_files == (("exclude", "banned.txt"), ("index_weights", "weights"))
    at_home = worker.execute(run)

    bundle, files = send(run, monkeypatch, tmp_path / "worker")

    assert worker.execute_remotely(run).metrics == at_home.metrics
    next(files.folder.rglob("all.csv")).write_text("damaged")
    next(bundle.folder.rglob("adjustments.sqlite")).write_text("damaged")
    assert worker.execute_remotely(run).uploads == (bundle, files)
    assert not bundle.exists()


def test_constraints_and_attributes_arrive_and_count_in_the_digest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    symbols = [path.stem for path in sorted((EXAMPLE / "prices").iterdir())]
    rows = (f"2022-01-03,{symbol},{number}\n" for number, symbol in enumerate(symbols))
    (tmp_path / "scores.csv").write_text("date,symbol,score\n" + "".join(rows))
    (tmp_path / "limits.toml").write_text("[[position]]\nmax = 0.4\n")
    (tmp_path / "score").write_text("a file that is named as the column is")
    settings = {"method": "hybrid", "max_tracking_error": 0.2}
    given = {"constraints": "limits.toml", "alpha": "score", "attributes": "scores.csv"}
    run = plan(settings, **given)
    assert run.named_files == (("constraints", "limits.toml"), ("attributes", "scores.csv"))
    (tmp_path / "limits.toml").write_text("[[position]]\nmax = 0.3\n")
    edited = plan(settings, **given)
    assert edited.key != run.key

    _, files = send(edited, monkeypatch, tmp_path / "worker")

    there = uploads.with_local_data(edited)[0].given
    assert Path(there.constraints).read_text() == "[[position]]\nmax = 0.3\n"
    assert Path(there.attributes).is_relative_to(files.folder)
    assert there.alpha == "score"


def test_a_workers_own_bundle_is_used_only_if_it_is_the_same(tmp_path, monkeypatch):
    run = plan()
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "root"))
    folder = shutil.copytree(EXAMPLE, tmp_path / "market")
    ingest_folder(folder, "studied")
    assert uploads.with_local_data(run) == (run, ())
    (folder / "prices" / "CON000.csv").unlink()
    ingest_folder(folder, "studied")
    assert uploads.with_local_data(run)[1] == (uploads.Upload("bundle", run.bundle_digest),)


def test_other_versions_are_named_and_other_builds_are_not(monkeypatch):
    def installed(**versions):
        monkeypatch.setattr(records, "version", lambda name: versions.get(name, "1.0"))

    installed(torch="2.13.0+cpu")
    run = replace(plan(), bundle_digest="elsewhere")
    installed(torch="2.13.0")
    assert isinstance(worker.execute_remotely(run), worker.MissingData)
    assert "other source code" in worker.execute_remotely(replace(run, code_digest="other")).reason
    installed(torch="2.12.1+cu130", scipy="1.1")
    assert "torch 2.12.1, not 2.13.0; scipy 1.1, not 1.0." in worker.execute_remotely(run).reason


def test_a_worker_that_cannot_keep_the_data_fails_its_runs(monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    run = replace(plan(), bundle_digest="elsewhere")
    monkeypatch.setattr(uploads.Upload, "_staging_folder", full)
    # This worker is a thread, and so sees the patch.
    with distributed.LocalCluster(n_workers=1, processes=False, **LOCAL) as dask:
        ((_, failure),) = cluster.on_cluster([run], dask.scheduler_address)
    assert "The bundle could not be sent" in failure.reason
    assert "No space left" in failure.reason


def test_an_adaptive_cluster_starts_a_worker_and_keeps_it_while_data_is_sent(monkeypatch):
    workers = []

    def send(self, transfers, run):
        time.sleep(0.5)  # long enough for the cluster to close a worker that it takes for idle
        workers.append((transfers[0][0], list(dask.scheduler.workers)))
        self.sent = dict.fromkeys(transfers, "Not sent.")

    monkeypatch.setattr(cluster._Sender, "send", send)
    with distributed.LocalCluster(n_workers=0, processes=False, **LOCAL) as dask:
        dask.adapt(minimum=0, maximum=1, interval="50ms", wait_count=2)
        run = replace(plan(), bundle_digest="elsewhere")
        ((_, failure),) = cluster.on_cluster([run], dask.scheduler_address)
    ((asking, alive),) = workers
    assert alive == [asking]
    assert failure.reason == "Not sent."


def test_a_job_queue_gets_longer_to_start_a_worker(monkeypatch):
    class QueueCluster(distributed.LocalCluster):
        pass

    monkeypatch.setattr(cluster, "_TIMEOUT", 0.1)
    with (
        QueueCluster(n_workers=0, processes=False, **LOCAL) as dask,
        distributed.Client(dask.scheduler_address, set_as_default=False) as client,
    ):
        dask.loop.add_callback(dask.loop.call_later, 0.7, dask.scale, 1)
        with pytest.warns(SparseTrackWarning, match="no worker yet"):
            cluster._wait_for_a_worker(client, dask.scheduler_address)
        assert len(dask.scheduler.workers) == 1


def test_a_cluster_without_workers_is_explained(scheduler, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_TIMEOUT", 2)
    assert main(compare(tmp_path, "--k", "4", "--scheduler", scheduler.scheduler_address)) == 1
    assert "The scheduler has no workers" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer_is_explained(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(compare(tmp_path, "--k", "4", "--scheduler", address)) == 1
    assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err


def test_a_worker_is_sent_the_file_of_a_users_method(tmp_path):
    (code := tmp_path / "mine.py").write_text("def first(p): return p.returns.columns[: p.k]")
    run = plan({"method": f"{code}:first"})
    expected, parcel = worker.execute(run).metrics, pickle.dumps(run)
    files = uploads.Upload("files", run.files_digest)
    batches = list(uploads.pack(files, run))
    code.unlink()
    assert worker.execute_remotely(pickle.loads(parcel)).uploads == (files,)
    for batch in batches:
        files.receive("first", batch)
    files.commit("first")
    assert worker.execute_remotely(pickle.loads(parcel)).metrics == expected
