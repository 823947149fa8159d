"""Built-in controllers' runs on the fast plant follow one another in one process."""

from contextlib import closing

import numpy as np
import psutil

from rampmeter.results.files import read_run
from rampmeter.runs.run import run_scenario
from rampmeter.runs.settings import RunSettings
from rampmeter.workers.job import Job
from rampmeter.workers.pool import JobPool


def fast(controller, **settings):
    return RunSettings(controller=controller, plant="macro", days="mixed", end_s=600, **settings)


def test_only_they_share_a_process(small, tmp_path):
    runs = [fast("hero"), fast("own.py:Law"), RunSettings(controller="hero")]
    assert [Job(small, run, tmp_path).needs_own_process for run in runs] == [False, True, True]


def test_no_run_depends_on_those_before_it_and_a_crash_fails_one_alone(small, tmp_path):
    runs = [fast(name, seed=seed) for seed in (1000, 1001) for name in ("robust", "metaline")]
    jobs, others = (
        [Job(small, run, tmp_path / str(n)) for n, run in enumerate(runs)],
        psutil.Process().children(),
    )

    def workers():
        return [child for child in psutil.Process().children() if child not in others]

    with closing(JobPool()) as pool:
        assert pool.run(jobs[0], lambda: False).error is None
        (first,) = workers()
        first.kill()
        assert "crashed" in str(pool.run(jobs[1], lambda: False).error)
        assert [pool.run(job, lambda: False).error for job in jobs[1:]] == [None] * 3
        (second,) = workers()
        assert second != first
        # Its pipe closes like this when the study is killed.
        pool._idle["stay"][0]._process.stdin.close()
        second.wait(60)
    for job in jobs:
        np.testing.assert_equal(read_run(job.folder).series, run_scenario(small, job.settings).series)
