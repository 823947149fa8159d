"""The process behind each of a study's slots. It imports everything once, then works in one of these ways.

- fork: it forks for each run.
- once: it does one run itself.
- stay: it does run after run itself, which suits those that leave nothing behind.

Jobs come pickled on standard input. Each is answered on standard output by its outcome, unless it crashed,
and then by its exit status. multiprocessing's forkserver would not do: it runs the user's script again, and
Dask's workers may not use it.
"""

import gc
import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from itertools import count
from queue import SimpleQueue
from typing import Any, BinaryIO

PRELOADS = ("rampmeter.workers.job", "controller.laws.robust", "libsumo", "gurobipy", "highspy")


def serve(forks: bool, stays: bool = False) -> None:
    # SUMO and the user's controller may print or read, so the two pipes move out of their way.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if stays:
        _answer_all(requests, replies)
    for name in PRELOADS:
        with suppress(ImportError):  # the run that needs it will say so
            import_module(name)
    import_module("rampmeter.results.provenance").versions()  # cached here, and not in each run
    gc.freeze()  # or else each fork's collector would copy the pages of all that is loaded
    with suppress(EOFError, BrokenPipeError):
        while True:
            job = pickle.load(requests)
            if job.settings.plant == "macro":
                import_module("rampmeter.runs.macro.warm_up")
            child = os.fork() if forks else 0
            if not child:
                _answer_and_exit(job, requests, replies)
            _send(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), replies)


def _answer_all(requests: BinaryIO, replies: BinaryIO) -> None:
    from rampmeter.workers.job import perform

    jobs: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            with suppress(EOFError, pickle.UnpicklingError):
                while True:
                    jobs.put(pickle.load(requests))
        finally:
            os._exit(1)  # the study's process has gone

    threading.Thread(target=listen, daemon=True).start()
    for done in count():
        outcome = perform(jobs.get())
        with suppress(BrokenPipeError):
            _send(outcome, replies)
            _send(0, replies)
        if not done:
            gc.freeze()  # all is loaded now, and the collector need not look through it again


def _answer_and_exit(job: Any, requests: BinaryIO, replies: BinaryIO) -> None:
    from rampmeter.workers.job import perform

    try:
        threading.Thread(target=_end_with_study, args=(requests.fileno(),), daemon=True).start()
        outcome = perform(job)
        sys.stdout.flush()
        _send(outcome, replies)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _end_with_study(requests: int) -> None:
    """Nothing is sent during a run, so the read returns only when the study's process has gone."""
    os.read(requests, 1)
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)  # the group is this server's own, and holds any SUMO that it started
    os._exit(1)


def _send(message: object, replies: BinaryIO) -> None:
    pickle.dump(message, replies)
    replies.flush()


if __name__ == "__main__":
    serve(forks=sys.argv[1] == "fork", stays=sys.argv[1] == "stay")
