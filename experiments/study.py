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

from controller.catalogue import parameter_names
from controller.errors import InputError, RunError, suggest
from experiments.result_files import (
    SUMMARY,
    read_results,
    read_row,
    write_failure,
    write_run,
    write_runs_table,
)
from experiments.result_folders import claim_folder, run_folder
from experiments.run import check_settings, run_scenario
from experiments.settings import RunSettings
from networks.scenario import Scenario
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
    scheduler: str | None = None,
    labels: list[dict[str, Any]] | None = None,
) -> list[dict[str, Any]]:
    """Runs what `folder` does not yet hold, and returns each run's row as `read_results` gives it."""
    for settings in runs:
        check_settings(scenario, settings)
    places = [run_folder(folder, settings) for settings in runs]
    claim_folder(folder, scenario, runs, places, labels)
    waiting = {place: own for place, own in zip(places, runs, strict=True) if not (place / SUMMARY).exists()}
    with closing(_outcomes(scenario, waiting, jobs or os.cpu_count() or 1)) as outcomes:
        for count, (place, outcome) in enumerate(outcomes, 1):
            settings = waiting[place]
            if isinstance(outcome, InputError):
                raise outcome
            if outcome is not None:
                write_failure(place, settings, str(outcome))
            row = read_row(place, settings)
            result = "failed" if "error" in row else f"{row['tts_veh_h']:.1f} veh·h"
            announce(f"[{count}/{len(waiting)}] {settings.controller}, seed {settings.seed}: {result}")
    results = read_results(folder)
    write_runs_table(folder, results)
    return results.rows


def _outcomes(
    scenario: Scenario, runs: dict[Path, RunSettings], jobs: int
) -> Generator[tuple[Path, InputError | RunError | None], None, None]:
    # The runs fill the cores already, so each one's small matrices get one thread.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context, waiting = get_context("spawn"), deque(runs.items())
    running: dict[Any, tuple[Path, Any]] = {}
    said: set[str] = set()
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                place, settings = waiting.popleft()
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(scenario, settings, place, sender))
                process.start()
                sender.close()
                running[receiver] = place, process
            finished: list[Any] = wait(running)
            for ready in finished:
                place, process = running.pop(ready)
                try:
                    outcome, warnings = ready.recv()
                except (EOFError, OSError):
                    outcome, warnings = RunError("The run's process crashed or was killed."), []
                process.join()
                for warning in sorted(set(warnings) - said):
                    logging.getLogger(__name__).warning(warning)
                said.update(warnings)
                yield place, outcome
    finally:
        for _, process in running.values():
            process.kill()
            process.join()


def _work(scenario: Scenario, settings: RunSettings, folder: Path, results: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    warnings = BufferingHandler(1000)
    logging.getLogger().addHandler(warnings)
    outcome: Exception | None = None
    try:
        write_run(folder, settings, run_scenario(scenario, settings, folder / "sumo"))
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
