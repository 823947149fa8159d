"""Reads SUMO's detectors as field equipment would report them."""

from typing import Any

import numpy as np

from controller.errors import InputError
from controller.interface import Readings
from controller.road import Road
from networks.wiring import Wiring

_VEHICLE_DATA = 0x17  # TraCI's LAST_STEP_VEHICLE_DATA
_EPSILON_S = 1e-6


class Detectors:
    """Sums each step's vehicle records, since SUMO's interval values read a standing queue as empty."""

    def __init__(self, connection: Any, road: Road, wiring: Wiring) -> None:
        self._connection, self._wiring = connection, wiring
        missing = set(wiring.loops) - set(connection.inductionloop.getIDList())
        if missing:
            raise InputError(
                f"The running simulation has no detector '{min(missing)}'. "
                "Start SUMO with the plugin's configuration: ['sumo', '-c', metering.config]."
            )
        # Polling is the cheap way in process, and a subscription the cheap way over a socket.
        self._polled = getattr(connection, "isLibsumo", bool)()
        if not self._polled:
            for loop in wiring.loops:
                connection.inductionloop.subscribe(loop, [_VEHICLE_DATA])
        self._watched = {loop for ramp in road.on_ramps for loop in ramp.entry_loops + ramp.passage_loops}
        self._start = self._time = connection.simulation.getTime()
        self._on_loop: list[dict[str, float]] = [{} for _ in wiring.loops]
        self._reset()

    def _reset(self) -> None:
        size = len(self._wiring.loops)
        self._count, self._covered = [0] * size, [0.0] * size
        self._passed, self._pace = [0] * size, [0.0] * size

    def _records(self) -> list[Any]:
        loops = self._connection.inductionloop
        if self._polled:
            return list(map(loops.getVehicleData, self._wiring.loops))
        results = loops.getAllSubscriptionResults()
        return [results[loop][_VEHICLE_DATA] for loop in self._wiring.loops]

    def step(self, time: float) -> dict[int, list[str]]:
        """Takes in the step that has just ended. Returns the vehicles that came onto each ramp loop."""
        came: dict[int, list[str]] = {}
        for loop, records in enumerate(self._records()):
            on_loop = self._on_loop[loop]
            if not records:
                if on_loop:
                    on_loop.clear()
                continue
            for vehicle, length, entered, left, _ in records:
                if vehicle not in on_loop:
                    # One that left exactly as a step ended is listed in the next step too.
                    if left >= 0 and (left < self._time + _EPSILON_S and entered < self._time - _EPSILON_S):
                        continue
                    on_loop[vehicle] = entered
                    self._count[loop] += 1
                    if loop in self._watched:
                        came.setdefault(loop, []).append(vehicle)
                if left >= 0:
                    del on_loop[vehicle]
                    self._covered[loop] += left - max(entered, self._start)
                    self._passed[loop] += 1
                    self._pace[loop] += (left - entered) / length
        self._time = time
        return came

    def read(self) -> Readings:
        """Closes the period."""
        covered = np.array(self._covered)
        for loop, on_loop in enumerate(self._on_loop):
            covered[loop] += sum(self._time - max(entered, self._start) for entered in on_loop.values())
        pace, areas = np.array(self._pace), self._connection.lanearea
        readings = Readings(
            time=self._time,
            count=np.array(self._count, float),
            occupancy=np.clip(covered / (self._time - self._start), 0, 1),
            speed=np.divide(self._passed, pace, out=np.full_like(pace, np.nan), where=pace > 0),
            queue=np.array(
                [
                    sum(map(areas.getLastStepVehicleNumber, ramp.queue_detectors))
                    for ramp in self._wiring.ramps
                ],
                float,
            ),
        )
        self._start = self._time
        self._reset()
        return readings

    def close(self) -> None:
        if not self._polled:
            for loop in self._wiring.loops:
                self._connection.inductionloop.unsubscribe(loop)
