"""The plugin: attaches to a running simulation, reads its detectors and drives its meters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
from traci import StepListener

from controller.catalogue import make_controller
from controller.diagram import Array
from controller.errors import RunError
from controller.estimator import Estimator
from controller.interface import Controller, Estimate, RateLimits, Readings
from controller.limits import QueueProtection
from networks.scenario import Scenario
from networks.scenario_files import load_scenario
from networks.site import Site, build_site
from sumo_bridge.detectors import Detectors
from sumo_bridge.faults import FaultyDetectors, choose_faults
from sumo_bridge.meters import Signals


@dataclass(frozen=True)
class Decision:
    """One period: what the controller was told, and what it set for the next."""

    readings: Readings
    estimate: Estimate
    limits: RateLimits
    rates: Array


class RampMetering(StepListener):
    """Meters a scenario's ramps in a simulation that was started with `config`."""

    def __init__(
        self,
        scenario: str | Path | Scenario | Site,
        controller: str | Controller = "robust",
        *,
        parameters: Mapping[str, Any] | None = None,
        confidence: float = 0.975,
        solver: str = "auto",
        seed: int = 1,
        detectors: str = "clean",
        faults: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(scenario, Site):
            self._folder = TemporaryDirectory(prefix="rampmeter-")
            loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
            scenario = build_site(loaded, Path(self._folder.name), seed=seed)
        self.site, road = scenario, scenario.road
        if isinstance(controller, str):
            tuned = {**self.site.scenario.controllers.get(controller, {}), **(parameters or {})}
            controller = make_controller(controller, road, tuned, confidence=confidence, solver=solver)
        self.controller = controller
        self.queue_protection = True
        """Whether rates are raised to keep ramps within their storage and maximum wait."""
        self.decision: Decision | None = None
        """The latest one."""
        self.on_decision: list[Callable[[Decision], None]] = []
        self.on_ramp_vehicles: list[Callable[[float, dict[int, list[str]]], None]] = []
        """For scoring: called with the time and the vehicles that came onto each ramp loop."""
        self._estimator, self._protection = Estimator(road), QueueProtection(road)
        self._faults = FaultyDetectors(road, choose_faults(detectors, faults or {}), seed)
        self._connection: Any = None

    @property
    def config(self) -> str:
        """The SUMO configuration, with the detectors that the plugin reads."""
        return str(self.site.config)

    def attach(self, connection: Any) -> Self:
        """Takes over the meters of `traci`, `libsumo` or a labelled connection, and acts after each step."""
        self.detach()
        self._detectors = Detectors(connection, self.site.road, self.site.wiring)
        self._signals = Signals(connection, self.site.wiring.ramps)
        self._step_length = connection.simulation.getDeltaT()
        self._time = connection.simulation.getTime()
        self._next_decision = self._time + self.site.road.period
        self._connection, self._listener = connection, connection.addStepListener(self)
        return self

    def detach(self) -> None:
        """Gives the meters their own programs back."""
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.removeStepListener(self._listener)
            self._detectors.close()
            self._signals.restore()

    def cleanUp(self) -> None:
        """TraCI calls this when the simulation closes, after which there is nothing to restore."""
        self._connection = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self.detach()
        except Exception:
            # After a crash SUMO cannot answer, and the first error is the one to show.
            if kind is None:
                raise

    def step(self, t: float = 0) -> bool:
        time = self._connection.simulation.getTime()
        elapsed, self._time = time - self._time, time
        if elapsed <= 0:
            return True
        if elapsed > 1.5 * self._step_length:
            raise RunError("The plugin must see every step. Call simulationStep() with no target time.")
        came = self._detectors.step(time)
        if came:
            for observer in self.on_ramp_vehicles:
                observer(time, came)
        if time >= self._next_decision - 1e-6:
            self._next_decision += self.site.road.period
            self._decide()
        ramps = self.site.road.on_ramps
        passed = [
            sum(len(came.get(loop, ())) for loop in ramp.passage_loops) if came else 0 for ramp in ramps
        ]
        self._signals.step(elapsed, passed)
        return True

    def _decide(self) -> None:
        readings = self._faults.spoil(self._detectors.read())
        estimate = self._estimator.update(readings)
        limits = self._protection.update(estimate)
        lowest = limits.lowest if self.queue_protection else self.site.road.ramp_values("min_rate")
        rates = np.clip(self._ask_controller(estimate, limits), lowest, limits.highest)
        for meter, rate, highest in zip(self._signals.meters, rates, limits.highest, strict=True):
            meter.rate = math.inf if rate >= highest * (1 - 1e-6) else float(rate)
        self.decision = Decision(readings, estimate, limits, rates)
        for observer in self.on_decision:
            observer(self.decision)

    def _ask_controller(self, estimate: Estimate, limits: RateLimits) -> Array:
        rates = np.asarray(self.controller.rates(estimate, limits), float)
        if rates.shape not in ((), limits.lowest.shape) or np.isnan(rates).any():
            raise RunError(
                f"{type(self.controller).__name__}.rates returned {rates} at {estimate.time:g} s. "
                f"Return a rate in veh/s for each of the {len(limits.lowest)} ramps."
            )
        return rates
