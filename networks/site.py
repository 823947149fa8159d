"""Turns a scenario into a folder that SUMO can run, with the road as the controller sees it."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from controller.errors import InputError, suggest
from controller.road import Road
from networks.layout import Layout
from networks.network_builder import build_network
from networks.scenario import Scenario, SumoModel
from networks.sumo_tools import add_element, write_xml
from networks.traffic_builder import write_incidents, write_vehicles
from networks.wiring import ExistingLoop, Wiring, wire

CONFIG = "run.sumocfg"
DETECTORS = "rampmeter.det.xml"
DEFAULT_DEMAND = "peak"


@dataclass(frozen=True)
class Site:
    scenario: Scenario
    """With the edges of its links and ramps filled in."""
    config: Path
    road: Road
    wiring: Wiring


def build_site(
    scenario: Scenario,
    folder: Path,
    *,
    demand: str = DEFAULT_DEMAND,
    demand_scale: float = 1.0,
    seed: int = 1,
) -> Site:
    """Writes SUMO's files. They also run by themselves, as `sumo-gui -c run.sumocfg`."""
    check_demand(scenario, demand)
    folder = folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    # A teleport would jump a red meter, and a discarded vehicle would vanish from the totals.
    options = {"seed": str(seed), "time-to-teleport": "-1", "max-depart-delay": "-1", "random": "false"}
    if scenario.sumo is None:
        layout = Layout(scenario)
        scenario = build_network(layout, folder / "network.net.xml")
        flows = scenario.demand.get(demand.casefold()) or next(iter(scenario.demand.values()))
        write_vehicles(scenario, flows, demand_scale, seed, folder / "vehicles.rou.xml")
        options |= {"net-file": "network.net.xml", "route-files": "vehicles.rou.xml"}
        options["step-length"] = str(scenario.step_s)
        if scenario.incidents:
            write_incidents(layout, folder / "incidents.add.xml")
            options["additional-files"] = "incidents.add.xml"
        existing = []
    else:
        options = _copy_model(scenario.sumo, folder) | options
        options["scale"] = str(float(options.get("scale", 1)) * demand_scale)
        existing = _existing_loops(scenario.sumo, folder, options)
    road, wiring = wire(scenario, folder / options["net-file"], folder / DETECTORS, existing)
    others = [name for name in _listed(options, "additional-files") if name != DETECTORS]
    options["additional-files"] = ",".join([*others, DETECTORS])
    root = etree.Element("configuration")
    for name, value in options.items():
        add_element(root, name, value=value)
    write_xml(root, folder / CONFIG)
    return Site(scenario, folder / CONFIG, road, wiring)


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


def _copy_model(model: SumoModel, folder: Path) -> dict[str, str]:
    """Copies the configuration's folder, since SUMO writes beside its inputs, and returns its options."""
    source = model.config.resolve().parent
    if folder.is_relative_to(source):
        raise InputError(f"{folder} lies inside the SUMO model's folder, {source}. Choose another place.")
    shutil.copytree(source, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    options = {
        element.tag: element.get("value")
        for element in _parse(model.config).iter(etree.Element)
        if element.get("value") is not None
    }
    if "net-file" not in options:
        raise InputError(f"{model.config}: net-file is missing. Name the network there.")
    if not (folder / options["net-file"]).is_file():
        raise InputError(
            f"{model.config}: net-file '{options['net-file']}' is not in its folder. Put it there."
        )
    return options


def _existing_loops(model: SumoModel, folder: Path, options: dict[str, str]) -> list[ExistingLoop]:
    return [
        ExistingLoop(loop.get("id"), loop.get("lane"), float(loop.get("pos")))
        for name in (_listed(options, "additional-files") if model.loops else [])
        for loop in _parse(folder / name).iter("inductionLoop", "e1Detector")
        if loop.get("id") in model.loops
    ]


def _listed(options: dict[str, str], option: str) -> list[str]:
    return [name.strip() for name in options.get(option, "").split(",") if name.strip()]


def _parse(path: Path) -> etree._Element:
    try:
        return etree.parse(path).getroot()
    except (etree.XMLSyntaxError, OSError) as error:
        raise InputError(f"{path}: cannot be read as XML: {error}. Mend the file.") from None
