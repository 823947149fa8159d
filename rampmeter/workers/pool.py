"""Does runs in other processes on this machine, so that a crash fails one run alone."""

import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from controller.errors import RunError
from rampmeter.workers.job import TRACEBACK, Job, Outcome

# Windows cannot fork, and macOS's libraries do not survive it.
FORKS = sys.platform == "linux"
CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")
POLL_S = 0.2
# The runs fill the cores already, so each one's small matrices get one thread.
WORKER_ENVIRONMENT = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def usable_cores() -> int:
    """The cores that a container or a batch system allows, which may be fewer than the machine has."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = CPU_QUOTA.read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def run_locally(
    jobs: list[Job], at_once: int | None, kept: "JobPool | None" = None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yields each job as it ends. Closing the generator ends those under way. A `kept` pool stays open."""
    stopping = threading.Event()
    owned = nullcontext(kept) if kept else closing(JobPool())
    with owned as pool, ThreadPoolExecutor(at_once or usable_cores()) as threads:
        try:
            futures = {threads.submit(pool.run, job, stopping.is_set): job for job in jobs}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            stopping.set()
            threads.shutdown(cancel_futures=True)


class JobPool:
    """Keeps a server of each kind that is needed, for each thread that runs jobs at one time."""

    def __init__(self) -> None:
        self._idle: dict[str, list[_Server]] = defaultdict(list)

    def run(self, job: Job, stopped: Callable[[], bool]) -> Outcome:
        shutil.rmtree(job.folder, ignore_errors=True)  # what an interrupted attempt left
        job.folder.mkdir(parents=True, exist_ok=True)
        mode = "stay" if not job.needs_own_process else "fork" if FORKS else "once"
        try:
            server = self._idle[mode].pop()
        except IndexError:
            server = _Server(mode)
        outcome = server.ask(job, stopped)
        if server.ready:
            self._idle[mode].append(server)
        else:
            server.end()
        _tidy(job.folder, failed=outcome.error is not None)
        return outcome

    def close(self) -> None:
        for servers in self._idle.values():
            while servers:
                servers.pop().end()


class _Server:
    def __init__(self, mode: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "rampmeter.workers.server", mode],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=WORKER_ENVIRONMENT | os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # so that one signal ends it, its run and its SUMO, and nothing else
        )
        self._replies: SimpleQueue[Any] = SimpleQueue()
        self.ready = False
        """Whether it can take another job. After a crash it is ended, and with it any SUMO left over."""
        threading.Thread(target=self._listen, daemon=True).start()

    def ask(self, job: Job, stopped: Callable[[], bool]) -> Outcome:
        assert self._process.stdin
        with suppress(OSError):  # a dead server shows in its reply
            pickle.dump(job, self._process.stdin)
            self._process.stdin.flush()
        self.ready, outcome = False, None
        while not stopped():
            with suppress(Empty):
                reply = self._replies.get(timeout=POLL_S)
                if not isinstance(reply, Outcome):
                    self.ready = outcome is not None and reply == 0
                    return outcome or Outcome(RunError(_describe_crash(reply)))
                outcome = reply
        return Outcome(RunError("The run was stopped."))

    def end(self) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()
        self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as replies, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)


def _describe_crash(status: int | None) -> str:
    if status is None:
        return "The run's process crashed or was killed."
    cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return f"The run's process crashed or was killed ({cause})."


def _tidy(folder: Path, failed: bool) -> None:
    """Every run keeps its log, and a failed one SUMO's files too."""
    with suppress(FileNotFoundError):
        (folder / "sumo" / "sumo.log").replace(folder / "sumo.log")
    with suppress(FileNotFoundError):
        if not (folder / TRACEBACK).stat().st_size:
            (folder / TRACEBACK).unlink()
    if not failed:
        shutil.rmtree(folder / "sumo", ignore_errors=True)
