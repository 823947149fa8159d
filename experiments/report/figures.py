"""The report's plots, with one column for each controller."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.run import RunResult

SHORTEST_PLOTTED_SHARE = 0.25


def time_space_speeds(results: list[RunResult]) -> Figure:
    links, period = results[0].layout["links"], results[0].layout["period_s"]
    lengths = {
        tuple(chain): sum(links[link]["length_m"] for link in chain)
        for chain in results[0].layout["corridors"]
    }
    corridors = [
        chain for chain, length in lengths.items() if length >= SHORTEST_PLOTTED_SHARE * max(lengths.values())
    ]
    first_cells = np.cumsum([0] + [link["cells"] for link in links])
    top = 3.6 * max(np.nanpercentile(np.nan_to_num(result.series["cell_speed"]), 99) for result in results)
    figure, grid = _grid(results, len(corridors), 3.2)
    for chain, row in zip(corridors, grid, strict=True):
        cells = np.concatenate([np.arange(first_cells[link], first_cells[link + 1]) for link in chain])
        widths = [
            links[link]["length_m"] / links[link]["cells"]
            for link in chain
            for _ in range(links[link]["cells"])
        ]
        edges = np.cumsum([0, *widths]) / 1000
        for result, axes in zip(results, row, strict=True):
            times = result.series["time"]
            speeds = 3.6 * result.series["cell_speed"][:, cells].T
            mesh = axes.pcolormesh(
                np.append(times[0] - period, times) / 60, edges, speeds, cmap="RdYlBu", vmin=0, vmax=top
            )
        row[0].set_ylabel(f"{links[chain[0]]['road'] or links[chain[0]]['name']}, km", parse_math=False)
        ramps = [ramp for ramp in results[0].layout["on_ramps"] if ramp["link"] in chain]
        places = [edges[np.flatnonzero(cells == first_cells[ramp["link"]])[0]] for ramp in ramps]
        row[-1].secondary_yaxis("right").set_yticks(
            places, [ramp["name"] for ramp in ramps], parse_math=False
        )
    figure.colorbar(mesh, ax=grid, label="Speed, km/h", pad=0.01)
    return figure


def meter_rates(results: list[RunResult]) -> Figure:
    figure, grid = _ramp_grid(results, "veh/h")
    for (ramp, column), axes in np.ndenumerate(grid):
        series = results[column].series
        minutes = series["time"] / 60
        axes.step(
            minutes, 3600 * series["rate_delivered"][:, ramp], "0.6", where="pre", lw=0.8, label="delivered"
        )
        axes.step(
            minutes, 3600 * series["rate_commanded"][:, ramp], "C0", where="post", lw=1, label="commanded"
        )
    return _with_legend(figure)


def ramp_queues(results: list[RunResult]) -> Figure:
    figure, grid = _ramp_grid(results, "veh")
    for (ramp, column), axes in np.ndenumerate(grid):
        series = results[column].series
        axes.plot(series["time"] / 60, series["queue_true"][:, ramp], "0.3", lw=1.2, label="true")
        axes.plot(series["time"] / 60, series["queue_estimate"][:, ramp], "C1", lw=1, label="estimated")
        axes.axhline(
            results[column].layout["on_ramps"][ramp]["storage_veh"], color="C3", ls=":", label="storage"
        )
    return _with_legend(figure)


def _grid(results: list[RunResult], rows: int, row_height: float) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(8, 2 + 3 * len(results)), 0.9 + row_height * rows), layout="constrained")
    grid = figure.subplots(rows, len(results), sharex=True, sharey="row", squeeze=False)
    for result, top, bottom in zip(results, grid[0], grid[-1], strict=True):
        top.set_title(result.summary["controller"], parse_math=False)
        bottom.set_xlabel("Time, min")
    return figure, grid


def _ramp_grid(results: list[RunResult], unit: str) -> tuple[Figure, Any]:
    ramps = results[0].layout["on_ramps"]
    figure, grid = _grid(results, len(ramps), 1.5)
    for ramp, row in zip(ramps, grid, strict=True):
        row[0].set_ylabel(f"{ramp['name']}\n{unit}", parse_math=False)
    return figure, grid


def _with_legend(figure: Figure) -> Figure:
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False
    )
    return figure
