"""Writes the report as one self-contained page."""

from base64 import b64encode
from io import BytesIO
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from experiments.comparison import Comparison
from experiments.report.figures import meter_rates, ramp_queues, time_space_speeds
from experiments.run import RunResult
from experiments.scoring import CONGESTED_BELOW_KM_H
from experiments.settings import RunSettings
from networks.scenario import Scenario
from networks.text_files import write_atomically

FIGURES = {"speeds": time_space_speeds, "rates": meter_rates, "queues": ramp_queues}


def write_report(
    folder: Path, scenario: Scenario, settings: RunSettings, comparison: Comparison, examples: list[RunResult]
) -> Path:
    """`examples` are the runs to plot, all on one seed. Each figure is also saved as a PNG."""
    images = {}
    for name, draw in FIGURES.items() if examples else ():
        image = BytesIO()
        draw(examples).savefig(image, format="png", dpi=110)
        write_atomically(folder / "figures" / f"{name}.png", image.getvalue())
        images[name] = f"data:image/png;base64,{b64encode(image.getvalue()).decode()}"
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("report.html").render(
        scenario=scenario,
        settings=settings,
        comparison=comparison,
        seeds=sorted({row["seed"] for row in comparison.rows}),
        images=images,
        congested_below=CONGESTED_BELOW_KM_H,
    )
    write_atomically(folder / "report.html", page)
    return folder / "report.html"
