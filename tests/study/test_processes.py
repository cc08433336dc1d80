import multiprocessing

from tests.study.tasks import square
from zipline_sparsetrack.study.processes import in_processes


def test_workers_are_reused_and_ended():
    answers = dict(in_processes(square, range(9), jobs=2))
    assert {task: value for task, (value, _) in answers.items()} == {n: n * n for n in range(9)}
    assert len({pid for _, pid in answers.values()}) == 2
    assert multiprocessing.active_children() == []


def test_a_dead_worker_loses_only_its_own_task():
    answers = dict(in_processes(square, [1, -1, 2, -2, 3], jobs=2))
    assert [answers[task][0] for task in (1, 2, 3)] == [1, 4, 9]
    assert [str(answers[task]) for task in (-1, -2)] == ["exit status 7"] * 2
