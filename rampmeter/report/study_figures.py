"""Figures of all the seeds: differences, where the time goes, and a sweep's curves."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rampmeter.analysis.comparison import MANY_SEEDS, Arm, Comparison
from rampmeter.analysis.intervals import Interval
from rampmeter.report.drawing import (
    COLOURS,
    PRINTED,
    View,
    add_legend,
    fitted,
    legend_height,
    looks,
    name_width,
    panels,
    short,
    wrapped,
)
from rampmeter.report.lettering import Names, inches
from rampmeter.runs import measures
from rampmeter.runs.measures import CONGESTION, MEAN_WAIT, SPILLBACK, TIME_SPENT, Measure

ROW_IN = 0.22
PART_COLOURS = ("#33556e", "#7fb2d6", "#e69f00")
MOST_LABELLED_POINTS = 24
AROUND = ((1, 1), (-1, 1), (1, -1), (-1, -1))


def differences(comparison: Comparison, view: View = PRINTED) -> Figure:
    """Against the reference: each seed's difference, their mean and the whole of its interval."""
    pairs = sorted(comparison.reference_pairs, key=lambda pair: comparison.arms.index(pair[0]))
    shown = comparison.recorded((comparison.lead, CONGESTION, MEAN_WAIT, SPILLBACK))
    labels = [_row_label(comparison, arm, arm.beside(other).sweep_value) for arm, other in pairs]
    figure, row = _labelled_rows(labels, len(shown), 0.1, view)
    look = looks(comparison.controllers)
    for measure, axes in zip(shown, row, strict=True):
        axes.axvline(0, color="0.3", lw=0.6)
        axes.set_xlabel(f"Change in {measure.name}, {measure.unit}")
        for place, (arm, other) in enumerate(pairs):
            if difference := comparison.difference(arm, other, measure):
                style, change = look[arm.controller], difference.change
                seeds, colour = difference.own - difference.other, style["color"]
                if len(comparison.seeds) > MANY_SEEDS:
                    lows, highs = np.percentile(seeds, [[5, 25], [95, 75]])
                    axes.hlines([place + 0.35] * 2, lows, highs, colour, lw=[1, 3], alpha=0.45)
                else:
                    axes.plot(seeds, [place + 0.3] * len(seeds), "|", color=colour, ms=3, alpha=0.6)
                axes.plot(_span(change), [place] * 2, color=colour, lw=1.2, marker="|", ms=4)
                axes.plot(change.value, place, **style)
        _widen(axes)
    return figure


def time_split(comparison: Comparison, view: View = PRINTED) -> Figure:
    parts = comparison.recorded(measures.TIME_PARTS)
    labels = [measure.name for measure in parts]
    rows = [_row_label(comparison, arm, arm.sweep_value) for arm in comparison.arms]
    figure, (axes,) = _labelled_rows(rows, 1, legend_height(labels, view.width), view)
    start, bars = np.zeros(len(comparison.arms)), []
    for measure, colour in zip(parts, cycle((*PART_COLOURS, *COLOURS[1:4])), strict=False):
        widths = [mean.value if (mean := comparison.mean(arm, measure)) else 0 for arm in comparison.arms]
        bars.append(axes.barh(range(len(widths)), widths, 0.7, start, color=colour))
        start = start + widths
    axes.set(xlabel=TIME_SPENT.heading, xlim=(0, 1.03 * start.max() or 1))
    add_legend(figure, list(zip(bars, labels, strict=True)))
    return figure


def sweep_curves(comparison: Comparison, view: View = PRINTED) -> Figure:
    """Delay and congestion against the swept value, and then against each other."""
    by_controller, look = comparison.by_controller, looks(comparison.controllers)
    labels = [_name(comparison, arms) for arms in by_controller.values()]
    shown = comparison.recorded((comparison.lead, CONGESTION))
    rows, columns = wrapped(2 * len(shown) - 1, 1 if view.narrow else 3)
    top = legend_height(labels, view.width)
    figure, grid = panels([1.8] * rows, columns, top=top, gap=(0.68, 0.5), width=view.width)
    finished = {name: list(filter(comparison.finished, arms)) for name, arms in by_controller.items()}
    for measure, axes in zip(shown, grid.flat, strict=False):
        places, handles = _sweep_axis(comparison, axes), []
        axes.set_ylabel(measure.heading)
        for n, (name, arms) in enumerate(finished.items()):
            arms.sort(key=lambda arm: places.get(arm.sweep_value, 0))
            means = _means(comparison, arms, measure)
            if unreached := means.get(Arm(name)):
                axes.axhspan(*_span(unreached), color=look[name]["color"], alpha=0.12, lw=0)
                handles.append(axes.axhline(unreached.value, color=look[name]["color"], ls="--"))
                continue
            # Side by side, so that one interval does not hide another.
            shift = 0.012 * np.ptp(list(places.values())) * (n - (len(finished) - 1) / 2)
            across = [Interval(places[arm.sweep_value] + shift) for arm in means]
            handles.append(_series(axes, across, list(means.values()), look[name]))
    if len(shown) > 1:
        _trade_off(comparison, finished, grid.flat[-1])
    add_legend(figure, list(zip(handles, labels, strict=True)))
    return figure


def _trade_off(comparison: Comparison, finished: dict[str, list[Arm]], axes: Any) -> None:
    axes.set(xlabel=CONGESTION.heading, ylabel=comparison.lead.heading)
    look, points = looks(comparison.controllers), {}
    for name, arms in finished.items():
        risks = _means(comparison, arms, CONGESTION)
        delays = _means(comparison, list(risks), comparison.lead)
        _series(axes, list(risks.values()), list(delays.values()), look[name])
        points[name] = {arm.sweep_value: (risks[arm].value, delays[arm].value) for arm in risks}
    axes.margins(0.1)
    axes.autoscale_view()
    _widen(axes)
    names = Names(axes, inches(axes))
    names.keep_clear(point for own in points.values() for point in own.values())
    for name, own in points.items():
        values = list(own) if len(set(own.values())) > 1 else []
        for value in values if len(comparison.arms) <= MOST_LABELLED_POINTS else values[:1] + values[-1:]:
            names.write(short(str(value), 10), own[value], AROUND, look[name]["color"])


def _means(comparison: Comparison, arms: list[Arm], measure: Measure) -> dict[Arm, Interval]:
    return {arm: mean for arm in arms if (mean := comparison.mean(arm, measure))}


def _sweep_axis(comparison: Comparison, axes: Any) -> dict[Any, float]:
    """Labels a panel, and returns each swept value's place along it."""
    values, width = comparison.sweep_values, inches(axes).width
    axes.set_xlabel(fitted(str(comparison.sweep_key), width))
    if all(type(value) in (int, float) for value in values):
        return {value: value for value in values}
    every = -(-len(values) // 5)
    room = every * width / len(values)
    axes.set_xticks(range(0, len(values), every), [fitted(str(value), room) for value in values[::every]])
    axes.set_xlim(-0.5, len(values) - 0.5)
    return {value: place for place, value in enumerate(values)}


def _series(axes: Any, xs: list[Interval], ys: list[Interval], style: dict[str, Any]) -> Any:
    bars: dict[str, Any] = {"color": style["color"], "lw": 0.6, "alpha": 0.6}
    across, up = [x.value for x in xs], [y.value for y in ys]
    axes.hlines(up, *np.reshape([_span(x) for x in xs], (-1, 2)).T, **bars)
    axes.vlines(across, *np.reshape([_span(y) for y in ys], (-1, 2)).T, **bars)
    return axes.plot(across, up, **style)[0]


def _labelled_rows(labels: list[str], count: int, top: float, view: View) -> tuple[Figure, list[Any]]:
    """Panels that have the same rows."""
    labels = [fitted(label, 0.36 * view.width) for label in labels]
    rows, columns = wrapped(count, 1 if view.narrow else 2)
    heights, left = [ROW_IN * (len(labels) + 0.6)] * rows, 0.2 + name_width(labels)
    figure, grid = panels(heights, columns, left=left, top=top, gap=(0.3, 0.55), width=view.width)
    for axes in grid.flat:
        axes.set(ylim=(len(labels) - 0.3, -0.7), yticks=[])
        axes.spines["left"].set_visible(False)
    for axes in grid[:, 0]:
        axes.set_yticks(range(len(labels)), labels, size=8)
        axes.tick_params(left=False)
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, list(grid.flat[:count])


def _name(comparison: Comparison, arms: list[Arm]) -> str:
    """Of one controller's arms. It owns up to failed runs, since a figure may be read without its page."""
    failed = sum(len(comparison.failed(arm)) for arm in arms)
    name = comparison.names[arms[0].controller]
    return f"{short(name, 12)} ({failed} failed)" if failed else short(name, 16)


def _row_label(comparison: Comparison, arm: Arm, sweep_value: Any) -> str:
    return _name(comparison, [arm]) + ("" if sweep_value is None else f", {short(str(sweep_value), 10)}")


def _span(interval: Interval) -> tuple[float, float]:
    return (interval.low, interval.high) if interval.bounded else (interval.value, interval.value)


def _widen(axes: Any) -> None:
    """Differences that are all zero would otherwise get a scale of hundredths."""
    low, high = axes.get_xlim()
    if high - low < 1:
        axes.set_xlim(min(low, -1), max(high, 1))
