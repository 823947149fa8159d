"""Draws measured and simulated traffic side by side."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure

from networks.corridors.measurements import INTERVAL_S, clock
from rampmeter.report.drawing import COLOURS, WIDTH_IN, add_legend, fitted, name_width, panels, wrapped
from rampmeter.report.lettering import SMALL_LINE_IN, SpacedTicks
from rampmeter.validating.agreement import Agreement

SIDES = ("Measured", "Simulated")
_SHOWN = {"speed": (3.6, "Speed, km/h"), "flow": (3600, "Flow, veh/h")}
_LONE_STATION_M = 500.0


def contours(agreement: Agreement, places: Sequence[float], width: float) -> Figure:
    """Each station colours the road halfway to its neighbours. A ring marks where each queue starts."""
    names = [fitted(name, 0.9) for name in agreement.stations[agreement.along]]
    km, height = np.array(places) / 1000, max(2.4, min(0.16 * len(places), 5.0))
    margin = (np.ptp(km) / (len(km) - 1) if np.ptp(km) else _LONE_STATION_M / 1000) / 2
    edges = np.concatenate([[km[0] - margin], (km[1:] + km[:-1]) / 2, [km[-1] + margin]])
    rows, columns = wrapped(2, 2 if width >= WIDTH_IN else 1)
    figure, grid = panels(
        [height] * rows,
        columns,
        left=0.5,
        right=0.2 + name_width(names),
        top=0.62,
        gap=(0.2, 0.6),
        width=width,
    )
    minutes = np.append(agreement.span.starts, agreement.span.end) / 60
    speeds = [3.6 * side.speed[:, agreement.along] for side in (agreement.measured, agreement.simulated)]
    top = float(10 * np.ceil(np.nanmax([*np.ravel(speeds), 10]) / 10))
    for axes, title, speed, queue in zip(grid.flat, SIDES, speeds, agreement.queues, strict=True):
        image = axes.pcolormesh(minutes, edges, speed.T, cmap="RdYlBu", vmin=0, vmax=top, rasterized=True)
        if queue:
            axes.plot(minutes[queue.begin], km[queue.first], "o", color="black", mfc="white", clip_on=False)
        axes.set(title=title, facecolor="0.85", xlabel="Time of day")
        _clock_axis(axes)
    for axes in grid[:, 0]:
        axes.set_ylabel("Distance, km")
    for axes in grid[:, 1:].flat:
        axes.set_yticks([])
    for axes in grid[:, -1]:
        written = -np.inf
        for name, place in zip(names, (edges[1:] + edges[:-1]) / 2, strict=True):
            if (place - written) / np.ptp(edges) * height >= SMALL_LINE_IN:
                written = place
                axes.text(1.02, place, name, size=7, va="center", transform=axes.get_yaxis_transform())
    tall = figure.get_figheight()
    bar = figure.add_axes((0.5 - 0.45 / width, 1 - 0.16 / tall, 1.5 / width, 0.09 / tall))
    figure.colorbar(image, bar, orientation="horizontal", ticks=SpacedTicks((0.2, 0.2)))
    bar.text(-0.08, 0.5, _SHOWN["speed"][1], ha="right", va="center", transform=bar.transAxes)
    return figure


def station_series(agreement: Agreement, quantity: Literal["speed", "flow"], width: float) -> Figure:
    count, (factor, label) = len(agreement.stations), _SHOWN[quantity]
    rows, columns = wrapped(count, 4 if width >= WIDTH_IN else 2)
    figure, grid = panels([0.9] * rows, columns, top=0.5, gap=(0.16, 0.42), width=width)
    minutes = (agreement.span.starts + INTERVAL_S / 2) / 60
    sides = [factor * getattr(side, quantity) for side in (agreement.measured, agreement.simulated)]
    top = 1.05 * np.nanmax([*np.ravel(sides), 1])
    for number, (axes, name) in enumerate(zip(grid.flat, agreement.stations, strict=False)):
        lines = [
            axes.plot(minutes, values[:, number], color=colour)[0]
            for values, colour in zip(sides, ("black", COLOURS[1]), strict=True)
        ]
        axes.set(title=fitted(name, 1.2), ylim=(0, top), xlim=np.array(agreement.span) / 60)
        _clock_axis(axes)
        if number % columns:
            axes.set_yticks([])
        else:
            axes.set_ylabel(label)
    for axes in grid.flat[count:]:
        axes.remove()
    add_legend(figure, list(zip(lines, SIDES, strict=True)))
    return figure


def _clock_axis(axes: Any) -> None:
    axes.xaxis.set_major_locator(SpacedTicks(axes.xaxis.get_major_locator().room, clock=True))
    axes.xaxis.set_major_formatter(lambda minute, _: clock(60 * minute))
