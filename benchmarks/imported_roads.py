"""How controllers do on models straight after `import`, with no tuning. docs/results.md states the method.

Two corridors are written here as plain SUMO files. Further models can be named by their .sumocfg.
"""

import argparse
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks.robust_lead import shown
from networks.building.sumo_tools import run_tool
from rampmeter import Study
from rampmeter.analysis.intervals import percent_change

# Demands were set with no metering alone, so that each road breaks down.
# Each of these is a share of the peak's flow, for ten minutes.
PROFILE = (0.7, 1.0, 1.0, 0.85, 0.5)
RAMP_M, RAMP_SPEED = 450, 16.7


@dataclass(frozen=True)
class Corridor:
    """Edge i runs from node i to node i + 1. Flows are the peak's, in veh/h."""

    edges: list[tuple[int, int]]
    """Metres and lanes."""
    speed: float
    mainline: int
    entrances: dict[int, int]
    exits: dict[int, int]
    """By node. Those who leave come from the mainline's start."""
    drivers: str
    step_s: float


CORRIDORS = {
    "lane-drop": Corridor(
        edges=[(900, 3), (250, 4), (700, 3), (600, 3), (250, 4), (800, 3), (600, 2)],
        speed=27.8,
        mainline=3750,
        entrances={1: 650, 4: 650},
        exits={3: 500},
        drivers='sigma="0.5" speedDev="0.1"',
        step_s=1,
    ),
    "two-merges": Corridor(
        edges=[(1000, 2), (700, 2), (300, 3), (900, 2), (300, 3), (700, 2)],
        speed=30.6,
        mainline=2750,
        entrances={2: 600, 4: 800},
        exits={1: 450},
        drivers='carFollowModel="IDM" accel="1.1" decel="2.5" tau="1.2" speedDev="0.08" lcAssertive="2"',
        step_s=0.5,
    ),
}


def write(corridor: Corridor, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    places = [sum(metres for metres, _ in corridor.edges[:node]) for node in range(len(corridor.edges) + 1)]
    nodes = [f'<node id="n{node}" x="{x}" y="0"/>' for node, x in enumerate(places)]
    freeway = f'speed="{corridor.speed}" priority="2"'
    edges = [
        f'<edge id="m{i}" from="n{i}" to="n{i + 1}" numLanes="{lanes}" {freeway}/>'
        for i, (_, lanes) in enumerate(corridor.edges)
    ]
    last, ramp = f"m{len(corridor.edges) - 1}", f'numLanes="1" speed="{RAMP_SPEED}" priority="1"'
    trips = [("m0", last, corridor.mainline)]
    for node, flow in corridor.entrances.items():
        nodes.append(f'<node id="in{node}" x="{places[node] - RAMP_M}" y="-70"/>')
        edges.append(f'<edge id="on{node}" from="in{node}" to="n{node}" {ramp}/>')
        trips.append((f"on{node}", last, flow))
    for node, flow in corridor.exits.items():
        nodes.append(f'<node id="out{node}" x="{places[node] + 150}" y="-30"/>')
        edges.append(f'<edge id="off{node}" from="n{node}" to="out{node}" {ramp}/>')
        trips.append(("m0", f"off{node}", flow))
    flows = [
        f'<flow id="{start}-{end}-{part}" type="car" from="{start}" to="{end}" begin="{600 * part}" '
        f'end="{600 * part + 600}" period="exp({share * flow / 3600:.4f})" '
        'departLane="best" departSpeed="avg"/>'
        for part, share in enumerate(PROFILE)
        for start, end, flow in trips
    ]
    options = ['<net-file value="road.net.xml"/>', '<route-files value="routes.xml"/>']
    contents = {
        "nodes": nodes,
        "edges": edges,
        "routes": [f'<vType id="car" {corridor.drivers}/>', *flows],
        "configuration": [*options, f'<step-length value="{corridor.step_s}"/>'],
    }
    for tag, lines in contents.items():
        (folder / f"{tag}.xml").write_text("\n".join([f"<{tag}>", *lines, f"</{tag}>"]), encoding="utf-8")
    run_tool("netconvert", ["-n", "nodes.xml", "-e", "edges.xml", "-o", "road.net.xml"], folder)
    return (folder / "configuration.xml").replace(folder / f"{folder.name}.sumocfg")


def compare(config: Path, arguments: argparse.Namespace) -> None:
    folder = arguments.out / config.stem
    if not (folder / "scenario.toml").exists():
        command = [sys.executable, "-m", "rampmeter", "import", str(config), "--out", str(folder)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    study = Study(
        scenario=folder / "scenario.toml",
        controllers=arguments.controllers,
        first_seed=arguments.first_seed,
        seeds=arguments.seeds,
    )
    runs = study.run(folder / "study", jobs=arguments.jobs)
    spent = runs.pivot(index="seed", columns="controller", values="tts_veh_h")
    print(f"{config.stem}: {spent['none'].mean():.0f} veh·h spent with no metering")
    for name in spent.columns.drop("none"):
        change = percent_change(spent[name].to_numpy(), spent["none"].to_numpy())
        print(f"  {name:10}", shown(change, "%", 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", type=Path, help="By default, the two corridors.")
    parser.add_argument("--controllers", default="none,alinea,iris,robust")
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/imported-roads"))
    arguments = parser.parse_args()
    written = (write(corridor, arguments.out / "models" / name) for name, corridor in CORRIDORS.items())
    for config in arguments.models or written:
        compare(config, arguments)


if __name__ == "__main__":
    main()
