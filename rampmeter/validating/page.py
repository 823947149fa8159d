"""A validation's report: one self-contained page, and its figures as files."""

from base64 import b64encode
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from networks.files.text import write_atomically
from rampmeter.report.drawing import NARROW_IN, WIDTH_IN, house_style, render
from rampmeter.validating.agreement import GEH_LIMIT, Agreement
from rampmeter.validating.figures import contours, station_series
from rampmeter.validating.verdict import check_lines, headline

PAGE = "validation.html"
_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
)


def write_page(folder: Path, figures: dict[str, Any], agreement: Agreement, places: Sequence[float]) -> Path:
    """`places` are those of the stations on the main road."""
    drawings = {
        "contours": lambda width: contours(agreement, places, width),
        "speeds": lambda width: station_series(agreement, "speed", width),
        "flows": lambda width: station_series(agreement, "flow", width),
    }
    images = {}
    with house_style():
        for name, draw in drawings.items():
            wide = draw(WIDTH_IN)
            write_atomically(folder / f"{name}.png", render(wide, "png"))
            images[name] = [b64encode(render(figure, "svg")).decode() for figure in (wide, draw(NARROW_IN))]
    text = _TEMPLATES.get_template(PAGE).render(
        found=figures, headline=headline(figures), lines=check_lines(figures), images=images, limit=GEH_LIMIT
    )
    write_atomically(folder / PAGE, text)
    return folder / PAGE
