"""What the figures draw, and that all of it can be read."""

from copy import deepcopy
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path

from controller.road import corridors_of
from networks.scenarios.loading import load_scenario
from rampmeter.analysis.comparison import Comparison
from rampmeter.report import page, run_figures, study_figures
from rampmeter.report.drawing import NARROW_IN, WIDTH_IN, View, house_style, panels
from rampmeter.report.network_map import connector_ends, corridor_name, network_map
from rampmeter.report.units import SYSTEMS
from rampmeter.runs.measures import CONGESTION, DELAY
from tests.rampmeter.report.stand_ins import examples_of, study, with_series_file

VIEWS = [View(WIDTH_IN), View(NARROW_IN, SYSTEMS["us"], clock_min=390)]


def assert_legible(figure):
    """No text covers another, or leaves the figure."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.texts)]
    figure.draw_without_rendering()
    for axes in figure.axes:
        texts += [axes.title, *axes.texts]
        for axis in (axes.xaxis, axes.yaxis):
            texts += [axis.label, *axis.get_majorticklabels()]
    boxes = [
        (text.get_text(), text.get_window_extent(renderer).padded(-0.5)) for text in texts if text.get_text()
    ]
    assert not [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]
    assert not [text for text, box in boxes if not all(figure.bbox.contains(*at) for at in box.corners())]


@pytest.mark.parametrize("view", VIEWS)
def test_long_names_and_large_numbers_stay_legible_in_every_figure(real, view, tmp_path):
    run = deepcopy(real[1])
    run.series["time"] = run.series["time"] + 86_000
    run.series["queue_standing"] = 100 * run.series["queue_true"]
    run.layout["on_ramps"][0]["name"] = run.layout["links"][0]["road"] = "WEST MOWRY AVENUE " * 4
    names = ["none", "W" * 40, "a controller with a long name", "m" * 30, "b"]
    stored = study((real[0], run), names, seeds=[1, 9000], values=["WIDE VALUE " * 3, "another long one"])
    examples = replace(examples_of(with_series_file(stored, tmp_path)), warm_up_s=30)
    ((_, corridor),) = page._corridors(stored, examples)
    with house_style():
        for _, figure in page._draw(examples.comparison, examples, view, [corridor]):
            assert_legible(figure)


def test_ticks_of_any_range_keep_apart_and_give_a_scale():
    random = np.random.default_rng(1000)
    with house_style():
        figure, (row,) = panels([0.6], 4, left=0.9)
        for axes in row[1:]:
            axes.set_yticks([])
        for _ in range(12):
            size = 10 ** random.uniform(-1, 4)
            limits = size * random.uniform(-1, 0), size * random.uniform(0.5, 1)
            for axes in row:
                axes.set(xlim=limits, ylim=limits)
            assert_legible(figure)
            assert min(len(row[0].get_yticks()), *(len(axes.get_xticks()) for axes in row)) >= 2


def test_no_axis_cuts_an_interval(real):
    rows = study(real, ["none", "a", "b"], seeds=[1, 100], values=[1, 2]).rows
    comparison = Comparison([row | {"congested_min": n**2} for n, row in enumerate(rows)])

    def holds(limits, intervals):
        return all(limits[0] <= each.low < each.high <= limits[1] for each in intervals)

    changes = study_figures.differences(comparison).axes
    *curves, trade_off = study_figures.sweep_curves(comparison).axes
    both = (trade_off.get_ylim(), trade_off.get_xlim())
    for measure, change, curve, limits in zip((DELAY, CONGESTION), changes, curves, both, strict=False):
        differences = [comparison.difference(*pair, measure).change for pair in comparison.reference_pairs]
        means = [comparison.mean(arm, measure) for arm in comparison.arms]
        assert holds(change.get_xlim(), differences)
        assert holds(curve.get_ylim(), means)
        assert holds(limits, means)


@pytest.mark.parametrize(("seeds", "shown"), [(50, True), (51, False)])
def test_among_many_days_a_rare_one_does_not_set_the_scale(real, seeds, shown):
    rows = study(real, ["none", "a"], seeds=range(seeds)).rows
    rows[-1]["delay_veh_h"] += 1000
    assert (study_figures.differences(Comparison(rows)).axes[0].get_xlim()[1] > 500) == shown


def with_series(real, **series):
    """The real run as 0.1.0 recorded it, with some series replaced."""
    kept = {key: values for key, values in real[1].series.items() if key != "queue_standing"}
    return examples_of(study((real[0], replace(real[1], series=kept | series)), ["a"], seeds=[1]))


def test_sampled_speeds_are_averaged_and_period_means_are_drawn_as_they_are(real):
    speeds = np.full_like(real[1].series["cell_speed"], np.nan)
    speeds[[0, 2], 0] = 10, 20

    def drawn(**series):
        examples = with_series(real, cell_speed=speeds, **series)
        image = run_figures.time_space_speeds(examples, examples.corridors[0]).axes[0].images[0]
        return image.get_array().compressed().tolist()

    assert drawn() == pytest.approx([54])
    assert drawn(queue_standing=real[1].series["queue_true"]) == pytest.approx([36, 72])


def test_only_standing_vehicles_are_called_queued(real):
    def lines(examples):
        figure = run_figures.meters(examples)
        labels = [text.get_text() for text in figure.legends[0].texts[2:]]
        return {label: line.get_ydata()[0] for label, line in zip(labels, figure.axes[1].lines, strict=True)}

    ones = np.ones_like(real[1].series["queue_true"])
    new = lines(with_series(real, queue_true=9 * ones, queue_standing=2 * ones))
    assert (new["on the ramp, true"], new["queued, true"]) == (9, 2)
    assert not [label for label in lines(with_series(real)) if "queue" in label]


def network(real, successors, on_ramps, off_ramps, lengths):
    """Examples on a road of any shape, with a station in the middle of every link."""
    layout = real[1].layout | {
        "links": [
            {"name": f"link {n}", "road": "", "lanes": 2, "length_m": m} for n, m in enumerate(lengths)
        ],
        "corridors": [list(chain) for chain in corridors_of(successors)],
        "on_ramps": [{"name": f"on-ramp {n}", "link": link} for n, link in enumerate(on_ramps)],
        "off_ramps": [{"name": f"exit {n}", "link": link} for n, link in enumerate(off_ramps)],
        "stations": [{"link": n, "position_m": length / 2} for n, length in enumerate(lengths)],
    }
    examples = examples_of(study(real, ["a"], seeds=[1]))
    return replace(examples, runs={"a": replace(real[1], layout=layout)}, successors=successors)


def bundled(name):
    scenario = load_scenario(name)
    ramps = ([scenario.link_index(r.link) for r in each] for each in (scenario.on_ramps, scenario.off_ramps))
    return scenario.successors, *ramps, [link.length_m for link in scenario.links]


SHAPES = {
    "i880": bundled("i880"),
    "ca92_101": bundled("ca92_101"),
    "crowded": ([*((n + 1,) for n in range(30)), ()], range(1, 31), range(0, 30, 2), [60, 900] * 15 + [99]),
    "ring": ([(1,), (2,), (0,)], [1], [1], [500] * 3),
    "fork and join": ([(1, 2), (3,), (3,), (), (3,)], [1, 2], [0, 1], [900, 400, 600, 900, 300]),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_schematic_has_every_part_to_scale_with_ramps_that_touch_and_never_cross(real, shape, view):
    successors, on_ramps, off_ramps, lengths = SHAPES[shape]
    with house_style():
        figure = network_map(network(real, *SHAPES[shape]), view)
        assert_legible(figure)
    (axes,) = figure.axes
    roads, *connectors = (each.get_segments() for each in axes.collections if each.get_gid() == "links")
    (stubs,) = (each.get_segments() for each in axes.collections if each.get_gid() == "ramps")
    marks = {line.get_gid(): len(line.get_xdata()) for line in axes.lines}
    assert marks == {"stations": len(lengths), "meters": len(on_ramps)}
    assert len(roads) + sum(map(len, connectors)) == len(lengths)
    assert all(start[1] == end[1] for start, end in roads)
    assert {round((end[0] - start[0]) * view.units.metres) for start, end in roads} <= set(
        map(round, lengths)
    )
    # Every junction is shown: by roads that meet, by a connector, or by a named stub at each end.
    met = sum(np.allclose(a[1], b[0]) for a in roads for b in roads) + 2 * len(connectors)
    assert met + (len(stubs) - len(on_ramps) - len(off_ramps)) / 2 == sum(map(len, successors))
    assert all(np.isclose(np.concatenate(roads), root).all(axis=1).any() for root, _ in stubs)
    free = [Path([root + 0.01 * (tip - root), tip]) for root, tip in stubs]
    free_of_roads = [Path(line) for lines in (roads, *connectors) for line in lines]
    assert not any(a.intersects_path(b, filled=False) for a, b in combinations(free, 2))
    assert not any(a.intersects_path(b, filled=False) for a in free for b in free_of_roads)


def test_only_the_roads_of_an_interchange_are_not_connectors(real):
    layout = network(real, *SHAPES["ca92_101"]).layout
    connectors = connector_ends(layout, SHAPES["ca92_101"][0])
    roads = [chain for n, chain in enumerate(layout["corridors"]) if n not in connectors]
    assert connectors
    assert len(roads) == 2


def test_the_warm_up_is_marked_from_the_start_on_the_clock(real):
    examples = replace(examples_of(study(real, ["a"], seeds=[1])), warm_up_s=90)
    (mark,) = run_figures.estimates(examples, View(clock_min=390)).axes[0].patches
    assert (mark.get_x(), mark.get_width()) == (390, 1.5)


def test_a_sweep_plots_delay_against_congestion_in_order_of_value(real):
    stored = study(real, ["none", "a"], values=[30, 10, 20], failing=[("a", seed) for seed in (1, 2, 3)])
    curve = study_figures.sweep_curves(Comparison(stored.rows)).axes[-1]
    assert curve.lines[0].get_xydata().tolist() == [[1, 32], [2, 42], [0, 22]]
    assert [label.get_text() for label in curve.texts] == ["10", "20", "30"]


def test_speed_plots_share_one_scale_and_show_km_h(real):
    slow = deepcopy(real[1])
    slow.series["cell_speed"][:] = 10
    stored = study(real, ["none", "slow"], seeds=[1])
    stored.run = [real[1], slow].__getitem__
    examples = examples_of(stored)
    figure = run_figures.time_space_speeds(examples, examples.corridors[0])
    first, second = (axes.images[0] for axes in figure.axes[:2])
    assert first.get_clim() == second.get_clim()
    assert first.get_clim()[1] > 90
    assert np.allclose(second.get_array(), 36)


def test_a_freeways_two_directions_get_different_names():
    shapes = {"A10": [(0, 0), (900, 100)], "A10 ": [(900, 110), (0, 10)], "A7": [(0, 0), (0, 900)]}
    links = [{"road": road.strip(), "shape": shape} for road, shape in shapes.items()]
    layout = {"links": links, "corridors": [[0], [1], [2]]}
    assert [corridor_name(layout, chain) for chain in layout["corridors"]] == ["A10 EB", "A10 WB", "A7"]
