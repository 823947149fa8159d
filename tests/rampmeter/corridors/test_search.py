import numpy as np
import pytest

from networks.corridors.drafting import Draft
from rampmeter.corridors.response import Response
from rampmeter.corridors.search import Search, SumoRun
from rampmeter.validating.agreement import Traffic
from tests.networks.corridors.test_observations import seen_in
from tests.networks.detector_data import MONDAY, week


def test_the_fast_plant_learns_what_drivers_really_carry(tmp_path):
    """A fast plant whose vehicles take 0.08 s longer stands in for SUMO."""
    seen = seen_in(tmp_path, week())
    search, day = Search(Draft(seen)), seen.days[str(MONDAY)]
    drivers = search.response.drivers_for(np.array([2300, 2300, 2300, 2300, 1850, 2300]) / 3600, 4, 0.05)
    true = Response(search.response.extras + 0.08, search.response.habits).macro(search.road.grid, drivers)

    def discharge(fit):
        return search.road.run(day, [fit], day.flows.entry[:, None]).traffic.flow[14:20, -1].mean()

    assert discharge(search.macro(drivers)) > 1.03 * discharge(true)
    flow, speed = search.road.run(day, [true], day.flows.entry[:, None]).traffic
    search.learn_response([SumoRun(drivers, day, day.flows.entry, Traffic(flow[..., 0], speed[..., 0]))])
    assert discharge(search.macro(drivers)) == pytest.approx(discharge(true), rel=0.01)
