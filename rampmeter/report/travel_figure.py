"""Travel time by departure time, over all the days of a study."""

import numpy as np
from matplotlib.figure import Figure

from rampmeter.analysis.comparison import FEW_SEEDS, MANY_SEEDS
from rampmeter.analysis.travel_times import TravelTimes
from rampmeter.report.drawing import COLOURS, PRINTED, View, short
from rampmeter.report.examples import Examples
from rampmeter.report.network_map import corridor_name
from rampmeter.report.time_panels import add_time_legend, one_scale, plotted_minutes, time_blocks

BANDS = {
    "all days": ((0, 100), 0.15, 2, MANY_SEEDS),
    "9 days in 10": ((5, 95), 0.15, MANY_SEEDS + 1, np.inf),
    "middle half": ((25, 75), 0.3, FEW_SEEDS + 1, np.inf),
}
"""The percentiles that each spans, its opacity, and the fewest and most days for which it is drawn."""


def travel_time_bands(examples: Examples, corridors: list[TravelTimes], view: View = PRINTED) -> Figure:
    comparison = examples.comparison
    arms = {arm.controller: arm for arm in comparison.groups[examples.sweep_value]}
    shown = [arms[name] for name in examples.detailed]
    days = min(len(corridors[0].days[arm]) for arm in shown)
    bands = {
        label: (span, alpha) for label, (span, alpha, fewest, most) in BANDS.items() if fewest <= days <= most
    }
    reference = shown[0] if len(shown) > 1 else None
    labels = ["mean" if len(comparison.seeds) > 1 else "travel time", *bands, "free flow"]
    if reference:
        labels.append(f"{labels[0]}, {short(comparison.names[reference.controller], 11)}")
    names = [corridor_name(examples.layout, corridor.chain) for corridor in corridors]
    figure, blocks = time_blocks(examples, view, names, [1.3], labels)
    for corridor, (row,) in zip(corridors, blocks, strict=True):
        departures = plotted_minutes(examples, view, corridor.departures)
        for arm, axes in zip(shown, row, strict=True):
            minutes = corridor.days[arm] / 60
            lines = [
                axes.plot(departures, minutes.mean(axis=0), COLOURS[0], zorder=3)[0],
                *(
                    axes.fill_between(
                        departures, *np.percentile(minutes, span, axis=0), color=COLOURS[0], alpha=alpha, lw=0
                    )
                    for span, alpha in bands.values()
                ),
                axes.axhline(corridor.free_flow / 60, color="0.3", ls=":", lw=0.8),
            ]
            if reference:
                lines += axes.plot(departures, corridor.days[reference].mean(axis=0) / 60, "k--", lw=0.7)
            if axes.get_xlabel():
                axes.set_xlabel("Departure, min" if view.clock_min is None else "Departure")
        one_scale(row, "Travel time, min")
    add_time_legend(figure, examples, lines, labels)
    return figure
