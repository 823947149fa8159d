"""One stored run: what its process is told, what it does, and what it answers."""

import faulthandler
import logging
import os
import random
import sys
import traceback
from dataclasses import dataclass, replace
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from controller.errors import InputError, RunError
from controller.laws.catalogue import CONTROLLERS
from networks.scenarios.scenario import Scenario
from rampmeter.results.files import write_run, write_summary
from rampmeter.runs.run import Progress, run_scenario
from rampmeter.runs.settings import RunSettings

TRACEBACK = "traceback.txt"


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    settings: RunSettings
    folder: Path
    code: Path | None = None
    """On another machine, the folder with a copy of the user's controller."""
    summary_only: bool = False

    @property
    def needs_own_process(self) -> bool:
        """SUMO and a user's code may leave something behind that would change the next run."""
        return self.settings.plant == "sumo" or self.settings.controller not in CONTROLLERS


@dataclass(frozen=True)
class Outcome:
    error: InputError | RunError | None = None
    warnings: tuple[str, ...] = ()


def run_and_store(job: Job, progress: Progress | None = None, *, trip_file: bool = True) -> None:
    # A user's controller may draw from these, and must still repeat itself.
    random.seed(job.settings.seed)
    np.random.seed(job.settings.seed)  # noqa: NPY002
    result = run_scenario(
        job.scenario, _locate_controller(job), job.folder / "sumo", progress, trip_file=trip_file
    )
    named = result.summary | {"controller": job.settings.controller}
    write = write_summary if job.summary_only else write_run
    write(job.folder, job.settings, replace(result, summary=named))


def perform(job: Job) -> Outcome:
    """Does a job in a worker's process."""
    warnings = BufferingHandler(1000)
    logging.getLogger().addHandler(warnings)
    if job.code and job.needs_own_process:
        os.chdir(job.code)
        sys.path.insert(0, str(job.code))
    failure: InputError | RunError | None = None
    with (job.folder / TRACEBACK).open("w", encoding="utf-8") as trace:
        faulthandler.enable(trace)
        try:
            run_and_store(job, trip_file=False)  # a study keeps none of SUMO's files
        except InputError as error:
            failure = InputError(str(error))
        except (Exception, SystemExit) as error:
            traceback.print_exc(file=trace)
            kind = "" if isinstance(error, RunError) else f"{type(error).__name__}: "
            failure = RunError(f"{kind}{error}")
        faulthandler.disable()
    logging.getLogger().removeHandler(warnings)
    return Outcome(failure, tuple(record.getMessage() for record in warnings.buffer))


def _locate_controller(job: Job) -> RunSettings:
    settings = job.settings
    source, _, class_name = settings.controller.rpartition(":")
    if job.code is None or not source.endswith(".py"):
        return settings
    file = source.replace("\\", "/").rpartition("/")[2]
    parameters = settings.controller_parameters(job.scenario)
    return settings.model_copy(
        update={"controller": f"{job.code / file}:{class_name}", "parameters": parameters}
    )
