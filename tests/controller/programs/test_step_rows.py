"""The loop's rows against the open-loop ones, which are checked against the paper's."""

import numpy as np
import pytest

from controller.programs.lax_hopf import LinkRows
from controller.programs.linear_program import LinearProgram
from controller.programs.network_rows import with_bursts
from controller.programs.solvers import make_solver
from controller.programs.step_rows import StepRows
from controller.programs.uncertainty import Uncertainty
from networks.scenarios.loading import load_scenario
from networks.scenarios.road import make_road

STEPS = 6


def most(program, counts, shut):
    """The greatest count at each step's end, while the link's other end passes nothing."""
    program.upper[shut], found = 0, []
    solver = make_solver(program, "highs")
    for column in counts[1:]:
        program.cost[:] = 0
        program.cost[column] = -1
        found.append(-solver.solve().objective)
    return np.array(found)


@pytest.mark.parametrize("end", [0, 1], ids=["room", "stock"])
@pytest.mark.parametrize("seed", range(4))
def test_a_link_passes_what_the_exact_rows_allow(seed, end):
    road, random, index = make_road(load_scenario("i880")), np.random.default_rng(seed), 3
    link, part = road.links[index], road.segments[index]
    density = random.uniform(0.03, 0.2, len(road.segment_lengths))
    root = random.normal(0, 0.004, (len(density),) * 2)
    covariance, uncertainty = root @ root.T / 4, Uncertainty("gaussian", "dense", 0.9)

    exact = LinearProgram()
    ends = exact.add_counts(2, STEPS)
    rows = LinkRows(exact, with_bursts(link.diagram), link.segment_lengths, tuple(ends), road.period)
    rows.set_bounds(density[part], covariance[part, part], uncertainty)
    stepped = LinearProgram()
    rows = StepRows(stepped, road, STEPS)
    blocks = np.concatenate([covariance[one, one].ravel() for one in road.segments])
    rows.set_bounds(density, blocks, uncertainty.dense_score, np.zeros((len(road.links), STEPS)))
    own = rows.inflow[index], rows.outflow[index]

    expected, found = most(exact, ends[end], ends[1 - end]), most(stepped, own[end], own[1 - end])
    # The exact rows also hold between step ends, which can cost a little.
    assert (found >= expected - 1e-6).all()
    assert found == pytest.approx(expected, abs=0.05 * expected.max())
