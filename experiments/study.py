"""Runs many simulations, each in a process of its own, so that a crash fails one run alone."""

import logging
import os
import shutil
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from logging.handlers import BufferingHandler
from multiprocessing import get_context, parent_process
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import pandas as pd

from controller.catalogue import parameter_names
from controller.errors import InputError, RunError, suggest
from experiments.result_files import FORMAT_VERSION, claim_folder, write_csv, write_run
from experiments.run import RunResult, check_settings, run_scenario
from experiments.settings import RunSettings
from networks.scenario import Scenario, sumo_id
from networks.toml_files import validate


def plan_runs(shared: RunSettings, controllers: Iterable[str], seeds: Iterable[int]) -> list[RunSettings]:
    """Every controller on every seed. A parameter goes to the controllers that have it."""
    names = [RunSettings(controller=name).controller for name in controllers if name.strip()]
    known = {name: parameter_names(name) for name in names}
    if not known:
        raise InputError("controllers: none is named. Give a list such as none,alinea,robust.")
    every = {key for keys in known.values() for key in keys}
    for key in shared.parameters.keys() - every:
        raise InputError(f"--set: no controller here has a parameter '{key}'. {suggest(key, sorted(every))}")
    own = {
        name: {key: value for key, value in shared.parameters.items() if key in keys}
        for name, keys in known.items()
    }
    return [
        validate(
            RunSettings,
            shared.model_dump() | {"controller": name, "seed": seed, "parameters": own[name]},
            "study",
        )
        for seed in seeds
        for name in known
    ]


def run_study(
    scenario: Scenario,
    runs: list[RunSettings],
    folder: Path,
    jobs: int | None = None,
    announce: Callable[[str], None] = lambda line: None,
) -> tuple[list[dict[str, Any]], list[RunResult]]:
    """Returns a row for each run, with `error` if it failed, and the first seed's whole results."""
    for settings in runs:
        check_settings(scenario, settings)
    claim_folder(folder, scenario, runs)
    rows: dict[int, dict[str, Any]] = {}
    examples: dict[int, RunResult] = {}
    with closing(_outcomes(scenario, runs, folder, jobs or os.cpu_count() or 1)) as outcomes:
        for index, outcome in outcomes:
            settings = runs[index]
            if isinstance(outcome, InputError):
                raise outcome
            if isinstance(outcome, RunError):
                rows[index] = {
                    "controller": settings.controller,
                    "seed": settings.seed,
                    "error": str(outcome),
                }
            else:
                rows[index] = outcome.summary
                if settings.seed == runs[0].seed:
                    examples[index] = outcome
            result = "failed" if "error" in rows[index] else f"{rows[index]['tts_veh_h']:.1f} veh·h"
            announce(f"[{len(rows)}/{len(runs)}] {settings.controller}, seed {settings.seed}: {result}")
    ordered = [rows[index] for index in sorted(rows)]
    write_csv(folder / "runs.csv", pd.DataFrame(ordered).assign(format_version=FORMAT_VERSION))
    return ordered, [examples[index] for index in sorted(examples)]


def _outcomes(
    scenario: Scenario, runs: list[RunSettings], folder: Path, jobs: int
) -> Generator[tuple[int, RunResult | InputError | RunError], None, None]:
    # The runs fill the cores already, so each one's small matrices get one thread.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context, waiting = get_context("spawn"), deque(enumerate(runs))
    running: dict[Any, tuple[int, Any]] = {}
    said: set[str] = set()
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                index, settings = waiting.popleft()
                receiver, sender = context.Pipe(duplex=False)
                place = folder / "runs" / f"{sumo_id(settings.controller)[-100:]}-seed{settings.seed}"
                process = context.Process(target=_work, args=(scenario, settings, place, sender))
                process.start()
                sender.close()
                running[receiver] = index, process
            finished: list[Any] = wait(running)
            for ready in finished:
                index, process = running.pop(ready)
                try:
                    outcome, warnings = ready.recv()
                except (EOFError, OSError):
                    outcome, warnings = RunError("The run's process crashed or was killed."), []
                process.join()
                for warning in sorted(set(warnings) - said):
                    logging.getLogger(__name__).warning(warning)
                said.update(warnings)
                yield index, outcome
    finally:
        for _, process in running.values():
            process.kill()
            process.join()


def _work(scenario: Scenario, settings: RunSettings, folder: Path, results: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    warnings = BufferingHandler(1000)
    logging.getLogger().addHandler(warnings)
    outcome: RunResult | Exception
    try:
        outcome = run_scenario(scenario, settings, folder / "sumo")
        write_run(folder, settings, outcome)
        (folder / "sumo" / "sumo.log").replace(folder / "sumo.log")
        shutil.rmtree(folder / "sumo")
    except (InputError, RunError) as error:
        outcome = error
    except Exception as error:
        outcome = RunError(f"{type(error).__name__}: {error}")
    results.send((outcome, [record.getMessage() for record in warnings.buffer]))


def _exit_with_parent() -> None:
    if parent := parent_process():
        parent.join()
        os._exit(1)
