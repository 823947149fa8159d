"""Runs one day of a scenario in SUMO, and judges it by the measurements."""

import datetime
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.road import Road
from networks.building.site import check_demand
from networks.corridors.measurements import Span
from networks.corridors.observations import warm_up_s
from networks.corridors.series import median
from networks.files.toml import validate
from networks.pems.selection import Selection
from networks.scenarios.demand import Demand, time_of_day
from networks.scenarios.loading import load_scenario, scenario_path
from networks.scenarios.road import make_road
from networks.scenarios.scenario import Scenario
from rampmeter.results.files import SUMMARY, read_json, read_run, write_json
from rampmeter.results.folders import locked
from rampmeter.results.provenance import describe_inputs, digest
from rampmeter.runs.run import RunResult
from rampmeter.runs.settings import RunSettings
from rampmeter.validating.agreement import Agreement, station_traffic
from rampmeter.validating.measured import FINDINGS, MEASUREMENTS, Measured, find_measured
from rampmeter.validating.page import write_page
from rampmeter.validating.verdict import check_lines, headline
from rampmeter.workers.job import Job, run_and_store
from sumo_bridge.plant import Progress

FIGURES = "validation.json"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Validation:
    """What `validate_scenario` found.

    Args:
        figures: What `validation.json` holds, such as `passed`, `geh_under_5_share` and `speed_rmse_km_h`.
        verdict: The same in words: a headline, a line for each check, and the notes.
        page: The report's file.
    """

    figures: dict[str, Any]
    verdict: list[str]
    page: Path


def validate_scenario(
    scenario: Scenario | str | Path,
    folder: Path | str,
    *,
    demand: str = "peak",
    data: Sequence[Path | str] = (),
    date: str | None = None,
    start: str | None = None,
    hours: str | None = None,
    seed: int = 1,
    date_order: str | None = None,
    announce: Callable[[str], None] = lambda line: None,
    progress: Progress | None = None,
) -> Validation:
    """Runs a day in SUMO with no metering, and sets its counts, speeds and queue beside the measured ones.

    Args:
        scenario: A scenario, its file or its folder. Its stations have the names that the data use.
        folder: Receives `validation.json`, the report and the run.
        demand: One of the scenario's demands.
        data: PeMS files or plain tables of counts. By default, the `measurements.csv` beside the scenario.
        date: The measured day, such as `2014-02-06`. By default, the demand's name or the data's one day.
        start: The time of day at which the simulation's clock reads 0. By default, the demand's `start`.
        hours: Those to compare, such as `6-9`. By default, all that were measured once the road has filled.
        seed: Decides the arrivals and the drivers.
        date_order: `month-first` or `day-first`, for files that do not show which.
        announce: Called with a line of text now and then.
        progress: Called now and then with the seconds simulated, and those expected in all.
    """
    folder, home = Path(folder), None if isinstance(scenario, Scenario) else scenario_path(scenario).parent
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    settings = validate(RunSettings, {"controller": "none", "demand": demand, "seed": seed}, "validate")
    check_demand(scenario, settings.demand)
    flows = scenario.demand.get(settings.demand) or next(iter(scenario.demand.values()), None)
    files = [data] if isinstance(data, str | Path) else list(data)
    if not files and not (home and (home / MEASUREMENTS).is_file()):
        raise InputError(
            f"There is no {MEASUREMENTS} beside the scenario. Name the measurements with --data."
        )
    road, zero = make_road(scenario), _clock_at_zero(flows, start)
    day = _date(date, settings.demand)
    measured = find_measured(
        scenario, road, files or [Path(home or "", MEASUREMENTS)], day, date_order, announce
    )
    asked = _hours(hours) if hours else None
    filling = warm_up_s(max(sum(road.links[link].length for link in chain) for chain in road.corridors))
    if flows:
        last = measured.within(
            zero + 60 * flows.minutes[0] + filling, zero + 60 * flows.minutes[-1], asked
        ).end
        settings = settings.model_copy(update={"end_s": float(last - zero)})
    with locked(folder):
        result = _run(scenario, settings, folder, announce, progress)
        times = result.series["time"]
        begin = 60 * flows.minutes[0] if flows else times[0] - road.period if len(times) else 0
        span = measured.within(zero + begin + filling, zero + max(times, default=0), asked)
        agreement = _agreement(measured, road, result, span, zero)
        figures: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "scenario": scenario.name,
            "demand": settings.demand,
        }
        figures |= {"date": str(measured.day), "compared": str(span), "seed": seed} | agreement.figures()
        figures |= _against_the_fit(home, measured, agreement)
        figures["notes"] = measured.notes + _notes(figures, result)
        write_json(folder / FIGURES, figures)
        page = write_page(folder, figures, agreement, _distances(road, measured))
    return Validation(figures, [headline(figures), *check_lines(figures).values(), *figures["notes"]], page)


def _clock_at_zero(flows: Demand | None, start: str | None) -> int:
    """A SUMO model's own clock is taken for the time of day."""
    if not (start := start or (flows.start if flows else "00:00")):
        raise InputError('The demand has no time of day. Pass --start 06:00, or give it start = "06:00".')
    try:
        hour, minute = map(int, time_of_day(start).split(":"))
    except ValueError as error:
        raise InputError(f"--start: {error}") from None
    return 3600 * hour + 60 * minute


def _hours(text: str) -> Span:
    selection: Selection = validate(Selection, {"hours": text}, "validate")
    return Span.around(*selection.seconds)


def _date(given: str | None, demand: str) -> datetime.date | None:
    with suppress(ValueError):
        return datetime.date.fromisoformat(str(given or demand).strip())
    if given:
        raise InputError(f"--date: '{given}' cannot be read. Write it like 2014-02-06.")
    return None


def _run(
    scenario: Scenario,
    settings: RunSettings,
    folder: Path,
    announce: Callable[[str], None],
    progress: Progress | None,
) -> RunResult:
    """Equal inputs share a folder, so that a finished run is not made again."""
    place = folder / "simulated" / digest([describe_inputs(scenario, [settings]), settings.model_dump()])
    if (place / SUMMARY).exists():
        announce(f"Using the run in {place}.")
    else:
        place.mkdir(parents=True, exist_ok=True)
        run_and_store(Job(scenario, settings, place), progress, trip_file=False)
        shutil.rmtree(place / "sumo")
    return read_run(place)


def _agreement(measured: Measured, road: Road, result: RunResult, span: Span, zero: int) -> Agreement:
    ran = Span(span.begin - zero, span.end - zero)
    simulated = station_traffic(result.series, measured.stations, road.period, ran)
    names = [station.name for station in measured.stations]
    return Agreement(names, span, measured.traffic(span), simulated, measured.along)


def _against_the_fit(home: Path | None, measured: Measured, agreement: Agreement) -> dict[str, Any]:
    """For a scenario that `corridor` made: whether it saw this day, and what no model at all would score."""
    if home is None or not (home / FINDINGS).is_file():
        return {"fitted": None, "usual_speeds_rmse_km_h": None}
    fitted = [_date(None, name) for name in read_json(home / FINDINGS, "fitted_dates")["fitted_dates"]]
    others = [measured.traffic(agreement.span, day).speed for day in fitted if day and day != measured.day]
    error = None
    if others:
        usual = replace(agreement, simulated=agreement.measured._replace(speed=median(others)))
        error = usual.figures()["speed_rmse_km_h"]
    return {"fitted": measured.day in fitted, "usual_speeds_rmse_km_h": error}


def _notes(figures: dict[str, Any], result: RunResult) -> list[str]:
    notes = []
    if figures["fitted"]:
        notes.append("The model was fitted to this day, which flatters it. Validate it on another date too.")
    elif figures["fitted"] is not None:
        notes.append(
            "The model was not fitted to this day, but its demand comes from this day's counts at both ends "
            "and on the ramps. So the first station's GEH tests little."
        )
    if (usual := figures["usual_speeds_rmse_km_h"]) is not None:
        notes.append(
            f"With no model, the median speeds of the other fitted days would be off by {usual:.1f} km/h."
        )
    if collisions := result.summary.get("collisions"):
        notes.append(f"The run had {collisions:,} collisions.")
    return notes


def _distances(road: Road, measured: Measured) -> list[float]:
    """Of the stations on the main road, from its start."""
    stations = measured.stations[measured.along]
    chain = next(chain for chain in road.corridors if stations[0].link in chain)
    return [
        one.position + sum(road.links[link].length for link in chain[: chain.index(one.link)])
        for one in stations
    ]
