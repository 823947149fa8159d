"""From detector data to a scenario, and the files that go with it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill
from typing import Any

from controller.errors import InputError
from networks.corridors.drafting import Draft
from networks.corridors.findings import guesses, recurrent_queues
from networks.corridors.observations import USUAL, Observations, observe
from networks.corridors.plain_tables import write_counts
from networks.corridors.reading import read_measurements
from networks.files.text import set_aside, write_atomically
from networks.files.toml import validate
from networks.pems.selection import Selection
from networks.scenarios.loading import save_scenario
from networks.scenarios.scenario import Scenario
from rampmeter.corridors.fitting import Fit, Fitter
from rampmeter.results.files import write_json
from rampmeter.results.folders import locked
from rampmeter.validating.measured import FINDINGS, MEASUREMENTS
from rampmeter.validating.verdict import short_verdict

SCENARIO, SUMMARY, RUNS = "scenario.toml", "corridor.txt", "fitting"
FORMAT_VERSION = 1
ROUNDS = 3
LINE_WIDTH = 110


@dataclass(frozen=True)
class Corridor:
    """What `make_corridor` made.

    Args:
        scenario: It has a demand for each date, and `peak` for the usual day.
        findings: What `corridor.json` holds: the stations kept and set aside, the queues, guesses and checks.
        summary: The same in words.
    """

    scenario: Scenario
    findings: dict[str, Any]
    summary: str


def make_corridor(
    files: Iterable[Path | str],
    folder: Path | str,
    *,
    hours: str,
    postmiles: str | None = None,
    dates: str | None = None,
    freeway: str | None = None,
    date_order: str | None = None,
    rounds: int = ROUNDS,
    jobs: int | None = None,
    announce: Callable[[str], None] = lambda line: None,
) -> Corridor:
    """Makes a scenario from a freeway's detector data, and fits it so that SUMO has the measured queues.

    Args:
        files: PeMS files with their station metadata, or plain tables of stations and counts.
        folder: Receives `scenario.toml`, the measurements, the findings and SUMO's runs.
        hours: Such as `5-9` or `15:30-19`.
        postmiles: Such as `36.2-42`. By default, all.
        dates: Those to fit, such as `2014-02-03..2014-02-05`. By default, the weekdays.
        freeway: Such as `210W`, if PeMS files hold several.
        date_order: `month-first` or `day-first`, for files that do not show which.
        rounds: Of runs in SUMO. The last of two or more confirms the fit on whole days. 0 gives a draft.
        jobs: Runs at a time. By default, one for each core.
        announce: Called with a line of text at each step.
    """
    folder, files = Path(folder), [files] if isinstance(files, str | Path) else list(files)
    if not hours or rounds < 0:
        raise InputError("Give the hours, such as 5-9, and 0 or more rounds.")
    for path in map(Path, files):
        if path.resolve() in {
            (folder / name).resolve() for name in (SCENARIO, SUMMARY, MEASUREMENTS, FINDINGS)
        }:
            raise InputError(f"{path} would be overwritten. Choose another --out.")
    chosen = {"hours": hours, "postmiles": postmiles, "dates": dates, "freeway": freeway}
    selection = validate(Selection, chosen, "corridor")
    seen = observe(
        read_measurements(
            files, selection.model_copy(update={"hours": None, "dates": None}), date_order, announce
        ),
        selection,
    )
    draft, stations = Draft(seen), seen.stretch.stations
    announce(f"Kept {len(stations)} mainline stations, from {stations[0].name} to {stations[-1].name}.")
    with locked(folder):
        fit = Fitter(draft, seen.data.road or "corridor", folder / RUNS, jobs, announce).fit(rounds)
        findings = _findings(draft, fit)
        summary = "\n".join(_describe(seen, findings)) + "\n"
        new = folder / f".{SCENARIO}.new"
        save_scenario(fit.scenario, new)
        if (folder / SCENARIO).exists() and (folder / SCENARIO).read_bytes() != new.read_bytes():
            announce(f"The earlier scenario is kept as {set_aside(folder / SCENARIO)}.")
        if (folder / MEASUREMENTS).exists() and not (folder / FINDINGS).exists():
            announce(f"The earlier {MEASUREMENTS} is kept as {set_aside(folder / MEASUREMENTS)}.")
        new.replace(folder / SCENARIO)
        write_counts(folder / MEASUREMENTS, seen.data.only(seen.stretch.columns), seen.dates, seen.hours)
        write_json(folder / FINDINGS, findings)
        write_atomically(folder / SUMMARY, summary)
    return Corridor(fit.scenario, findings, summary)


def _findings(draft: Draft, fit: Fit) -> dict[str, Any]:
    seen = draft.seen
    return {
        "format_version": FORMAT_VERSION,
        "length_m": sum(link.length for link in draft.links),
        "fitted_dates": list(map(str, seen.fitted)),
        "other_dates": [str(day) for day in seen.dates if day not in seen.fitted],
        "stations_kept": [station.name for station in seen.stretch.stations],
        "set_aside": {
            seen.data.detectors[column].name: why for column, why in sorted(seen.set_aside.items())
        },
        "queues": [queue._asdict() for queue in recurrent_queues(seen)],
        "guesses": [guess._asdict() for guess in guesses(draft, fit.scenario.model_dump(exclude_unset=True))],
        "checks": {name: agreement.figures() for name, agreement in fit.checks.items()},
        "notes": seen.notes,
    }


def _describe(seen: Observations, found: dict[str, Any]) -> Iterator[str]:
    kept, fitted = found["stations_kept"], found["fitted_dates"]
    checks = [f"{name}: {short_verdict(figures)}" for name, figures in found["checks"].items()]
    sections = {
        "The corridor": [
            f"{found['length_m'] / 1000:.1f} km, {seen.hours}. Stations in driving order: {', '.join(kept)}.",
            f"Fitted to {', '.join(fitted)}. The demand '{USUAL}' is their usual day.",
            *(
                [f"Only counts at both ends and on the ramps come from {', '.join(found['other_dates'])}."]
                if found["other_dates"]
                else []
            ),
        ],
        "Set aside": [f"{name}: {why}." for name, why in found["set_aside"].items()],
        "Recurrent queues": [
            f"{'Enters from downstream at' if queue['from_downstream'] else 'Has its head at'} "
            f"{queue['station']}, from about {queue['start']}, on {queue['days']} of {len(fitted)} days."
            for queue in found["queues"]
        ]
        or ["None. No queue had its head in one place on half of the fitted days."],
        "Guesses, and how to replace them": [
            f"{guess['what']} {guess['cure']}" for guess in found["guesses"]
        ],
        "Notes": found["notes"],
        "In SUMO, on fitted days (other days may agree less well)": checks
        or ["SUMO has not run a whole day, so the fit is unconfirmed. Give --rounds 2 or more."],
    }
    for number, (title, lines) in enumerate(item for item in sections.items() if item[1]):
        yield f"\n{title}" if number else title
        for line in lines:
            yield fill(line, LINE_WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
