"""Turns a scenario into a folder that SUMO can run, with the road as the controller sees it."""

from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from controller.errors import InputError, suggest
from controller.road import Road
from networks.building.day_files import DEFAULT_TYPES, draw_model_day, write_weather
from networks.building.layout import Layout
from networks.building.link_traits import write_link_traits
from networks.building.model_demand import scale_demand
from networks.building.network import build_network
from networks.building.sumo_model import copy_model, elements, is_on, listed, write_config
from networks.building.traffic import write_incidents, write_vehicles
from networks.building.wiring import LOOP_TAGS, Wiring, wire
from networks.scenarios.days import Day, DemandSpan, draw_day, is_mixed
from networks.scenarios.incidents import check_incidents, with_incidents_on_steps
from networks.scenarios.scenario import Scenario

CONFIG = "run.sumocfg"
DETECTORS = "rampmeter.det.xml"
LINK_TRAITS = "links.add.xml"
RESERVED_NAMES = (CONFIG, DETECTORS, DEFAULT_TYPES, "tripinfo.xml", "statistics.xml", "sumo.log")
DEFAULT_DEMAND = "peak"
SUMO_TELEPORT_S = 300


@dataclass(frozen=True)
class Site:
    scenario: Scenario
    """With the edges of its links and ramps filled in."""
    config: Path
    road: Road
    wiring: Wiring
    day: Day | None = None
    """What the seed drew, on mixed days."""


def build_site(
    scenario: Scenario,
    folder: Path | str,
    *,
    demand: str = DEFAULT_DEMAND,
    demand_scale: float = 1.0,
    seed: int = 1,
    days: str = "fixed",
) -> Site:
    """Writes SUMO's files. They also run by themselves, as `sumo-gui -c run.sumocfg`.

    The result has their `config`, and the `road` as controllers see it.

    Args:
        scenario: What `load_scenario` returned.
        folder: Receives the files.
        demand: One of the scenario's demands.
        demand_scale: Multiplies every flow.
        seed: Decides the arrivals and the drivers.
        days: `fixed`, or `mixed` for the day that the seed draws.
    """
    check_demand(scenario, demand)
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    # A teleport would jump a red meter, and a discarded vehicle would vanish from the totals.
    options = {"seed": str(seed), "time-to-teleport": "-1", "max-depart-delay": "-1", "random": "false"}
    if scenario.sumo is None:
        layout = Layout(scenario)
        scenario = build_network(layout, folder / "network.net.xml")
        flows = scenario.demand.get(demand.casefold()) or next(iter(scenario.demand.values()))
        day = draw_day(scenario, seed, DemandSpan.of(flows)) if is_mixed(days) else None
        flows = day.flows(flows) if day else flows
        write_vehicles(scenario, flows, demand_scale, seed, folder / "vehicles.rou.xml")
        options |= {"net-file": "network.net.xml", "route-files": "vehicles.rou.xml"}
        options["step-length"] = str(scenario.step_s)
        if scenario.incidents:
            check_incidents(scenario, scenario.name)
            write_incidents(Layout(with_incidents_on_steps(layout.scenario)), folder / "incidents.add.xml")
            options["additional-files"] = "incidents.add.xml"
        if write_link_traits(layout, flows, folder / LINK_TRAITS):
            options["additional-files"] = ",".join([*listed(options, "additional-files"), LINK_TRAITS])
        existing = []
    else:
        changes = options | {"mesosim": "false"} | scenario.sumo.options
        options = copy_model(scenario.sumo.config, folder, changes=changes, reserved=RESERVED_NAMES)
        if is_on(options, "mesosim"):
            raise InputError(
                f"{scenario.name}: sumo.options: mesosim is on, but meters and loops need SUMO's "
                "microscopic model. Remove it."
            )
        if is_on(options, "ignore-route-errors"):
            # Such a model counts on teleports to clear a vehicle whose route breaks off.
            options.setdefault("time-to-teleport.disconnected", str(SUMO_TELEPORT_S))
        day = draw_model_day(scenario, seed, folder, options) if is_mixed(days) else None
        demand_scale *= day.demand_scale if day else 1
        scale_demand(folder, options, demand_scale, scenario.name)
        existing = existing_detectors(folder, options)
    day = write_weather(day, folder, options) if day else None
    road, wiring = wire(scenario, folder / options["net-file"], folder / DETECTORS, existing)
    options["additional-files"] = ",".join([*listed(options, "additional-files"), DETECTORS])
    write_config(options, folder / CONFIG)
    return Site(scenario, folder / CONFIG, road, wiring, day)


def check_demand(scenario: Scenario, demand: str) -> None:
    """A scenario with a single demand, or its own SUMO files, runs that by default whatever its name."""
    if demand.casefold() in scenario.demand or (demand == DEFAULT_DEMAND and len(scenario.demand) <= 1):
        return
    cure = (
        suggest(demand, scenario.demand)
        if scenario.demand
        else "Leave it out: its SUMO files give the demand."
    )
    raise InputError(f"{scenario.name}: there is no demand '{demand}'. {cure}")


def existing_detectors(folder: Path, options: dict[str, str]) -> list[etree._Element]:
    """The loops and lane-area detectors of a copied model."""
    tags = (*LOOP_TAGS, "laneAreaDetector", "e2Detector")
    return list(elements(folder, listed(options, "additional-files"), tags))
