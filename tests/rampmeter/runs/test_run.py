"""The loop around a plant that is not SUMO, and what reaches a controller."""

from dataclasses import dataclass

import numpy as np
import pytest

from controller.errors import RunError
from controller.interface import Readings
from controller.laws.catalogue import controller_for, make_controller
from controller.loop import ControlLoop
from controller.plant import Evidence, RunTruth, Snapshot, cell_count
from controller.road import Road
from networks.scenarios.road import make_road
from rampmeter.runs.run import run_plant, run_scenario
from rampmeter.runs.settings import RunSettings
from tests.conftest import changed


def steady(road, time):
    loops = np.ones(road.loop_count)
    return Readings(time, 5 * loops, 0.04 * loops, 25 * loops, np.zeros(len(road.on_ramps)))


class SlowRoad:
    """Five periods of traffic at 40 km/h. It knows nothing of single vehicles."""

    name, gives = "slow", frozenset({Evidence.TRAFFIC})

    def __init__(self, road):
        self.road, self.rates = road, []

    def advance(self, rates):
        self.rates.append(rates[0])
        return steady(self.road, 30.0 * len(self.rates)) if len(self.rates) <= 5 else None

    def snapshot(self):
        speeds, one = np.ones(sum(map(cell_count, self.road.links))), np.ones(1)
        return Snapshot(np.full(len(self.road.segment_lengths), 0.02), speeds, 11 * one, one, 1, one, one)

    def finish(self):
        return RunTruth(150.0)


def test_any_plant_can_be_run_and_gives_only_its_own_measures(small):
    road = make_road(small)
    plant, controller = SlowRoad(road), make_controller("fixed", road, {"rate_veh_h": 900})
    summary = run_plant(plant, controller, RunSettings(controller="fixed")).summary
    assert plant.rates == [0.5] + [0.25] * 5
    assert (summary["plant"], summary["congested_min"]) == ("slow", 2.5)
    assert not {"delay_veh_h", "mean_ramp_wait_s", "collisions"} & summary.keys()


def test_an_agent_may_stand_between_observing_and_enforcing(small):
    loop = ControlLoop(make_road(small))
    with pytest.raises(RunError, match="Call observe"):
        loop.enforce(0.1)
    _, limits = loop.observe(steady(loop.road, 30))
    lowest, limits.lowest[:] = limits.lowest.copy(), 0
    decision = loop.enforce(0)
    assert decision.wanted == 0 < decision.rates == lowest


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, 0.8), ({"confidence": 0.9}, 0.9), ({"confidence": 0.9, "parameters": {"confidence": 0.7}}, 0.7)],
)
def test_a_parameter_outranks_a_setting_and_that_the_scenarios_table(small, settings, expected):
    tuned, run = changed(small, controllers={"robust": {"confidence": 0.8}}), RunSettings(**settings)
    arguments = (make_road(tuned), tuned.controller_parameters, run.parameters)
    built = controller_for("robust", *arguments, seed=1, **run.asked_of_controller())
    assert built.confidence == run.controller_parameters(tuned)["confidence"] == expected


@dataclass
class Tidy:
    road: Road
    note: str
    seed: int = 42

    def rates(self, estimate, limits):
        return limits.highest

    def close(self):
        with open(self.note, "w") as file:  # noqa: PTH123
            file.write(str(self.seed))


def test_a_controller_is_closed_after_its_run_and_a_users_keeps_its_own_seed(small, tmp_path):
    parameters = {"note": str(tmp_path / "closed")}
    run_scenario(small, RunSettings(controller=f"{__file__}:Tidy", parameters=parameters, end_s=30))
    assert (tmp_path / "closed").read_text() == "42"


@dataclass
class Constant:
    rate: float

    def rates(self, estimate, limits):
        return self.rate


@pytest.mark.parametrize(
    ("rate", "speed_limit", "note"),
    [
        (900, 105, "The controller never metered: its rates look like veh/h"),
        (np.inf, 105, "The controller never metered: it asked for no cut, though a merge was congested"),
        (np.inf, 50, "The controller never metered: it asked for no cut, and no merge was congested"),
        (0.3, 105, ""),
    ],
)
def test_a_controller_that_never_metered_is_told_why(small, rate, speed_limit, note):
    slow = {"speed_limit_km_h": speed_limit}
    road = make_road(
        changed(small, links=[link.model_dump(exclude_unset=True) | slow for link in small.links])
    )
    summary = run_plant(SlowRoad(road), Constant(rate), RunSettings()).summary
    assert [text[: len(note)] for text in summary["notes"]] == [note] * bool(note)
    assert summary["congested_below_km_h"] == (50 if speed_limit == 105 else 30)


@pytest.mark.parametrize(("discharge", "blamed"), [(3950, True), (3500, False)])
def test_robust_says_when_it_rests_for_want_of_a_capacity_drop(small, discharge, blamed):
    flows = {"breakdown_flow_veh_h": 4000, "discharge_flow_veh_h": discharge}
    ramps = [ramp.model_dump(exclude_unset=True) | flows for ramp in small.on_ramps]
    road = make_road(changed(small, on_ramps=ramps))
    notes = run_plant(SlowRoad(road), make_controller("robust", road, {}), RunSettings()).summary["notes"]
    assert any("no merge has a capacity drop of 4%" in note for note in notes) == blamed
