"""Units as people spell them in headings and cells. A ValueError says what is wrong."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from networks.files.cell_values import DAY_S, fold, quoted, words

MILE_M = 1609.344
PER_ROW = -1.0
"""Stands for the factor of a count over its row's interval, which only the times can give."""

_SECONDS = {
    **dict.fromkeys(("ms", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "mn", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("quarter hour", "quarter of an hour"), 900),
    "half hour": 1800,
    "day": DAY_S,
}
_METRES = {
    **dict.fromkeys(("m", "metre", "meter"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometer"), 1000.0),
    **dict.fromkeys(("mi", "mile"), MILE_M),
}
_SHORT_FLOWS = {
    "vph": 1.0,
    "vehph": 1.0,
    "vehh": 1.0,
    "vehhr": 1.0,
    "vpm": 60.0,
    "vps": 3600.0,
    "vpd": 1 / 24,
}
_VEHICLES = r"(?:v[eé]hs?|v[eé]hic[u]?les?|cars|counts?|kfz|fz)"
_COUNTED = rf"(?:(?:{_VEHICLES}|volumes?|vol|v) )"
_NUMBER_AND_UNIT = re.compile(r"([+-]?[\d.,'’ ]*\d\.?(?:e[+-]?\d+)?) ?((?:[^\W\d_]|[%/]).*)?")


@dataclass(frozen=True)
class Quantity:
    labels: frozenset[str]
    """Words that name the quantity, and say nothing of its unit."""
    factor: Callable[[str], float | None]
    examples: str

    def unit(self, *texts: str) -> float | None:
        """The factor of the unit that the texts state, or None if they state none."""
        said = [" ".join(word for word in _unit_words(text) if word not in self.labels) for text in texts]
        # A row of units may repeat just the end of a heading's unit.
        said = [
            text
            for place, text in enumerate(said)
            if text and not (place and f" {said[0]}".endswith(f" {text}"))
        ]
        if not said:
            return None
        factors = {self.factor(" ".join(said))}
        if None in factors:
            factors = set(map(self.factor, said))
        written = quoted(" ".join(filter(None, map(str.strip, texts))))
        if None in factors:
            cure = f"Give it over all lanes, in a unit such as {self.examples}."
            raise ValueError(f"{written} is no unit that can be converted. {cure}")
        if len(factors) > 1:
            raise ValueError(f"{written} gives two units. Keep one.")
        return factors.pop()


def split_unit(cell: str) -> tuple[str, str]:
    """A cell's number, and whatever is typed after it."""
    match = _NUMBER_AND_UNIT.fullmatch(fold(cell)) if len(cell) < 100 else None
    return (match[1], match[2] or "") if match else (cell, "")


def duration_s(text: str) -> float | None:
    """Of a unit of time, or a multiple such as 15 min."""
    said = " ".join(_unit_words(text))
    if match := re.fullmatch(r"(\d{1,5}(?:\.\d+)?) (.+)", said):
        return float(match[1]) * (60 if match[2] == "m" else _SECONDS.get(match[2], 0)) or None
    return _SECONDS.get(said)


def _unit_words(text: str) -> list[str]:
    return words(re.sub(r"(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", fold(text)))


def _veh_h(text: str) -> float | None:
    if re.fullmatch(rf"(?:{_VEHICLES} ?)+|{_COUNTED}*per (?:interval|period|row|bin|step)", text):
        return PER_ROW
    if (short := re.fullmatch(rf"{_COUNTED}*(\w+)", text)) and short[1] in _SHORT_FLOWS:
        return _SHORT_FLOWS[short[1]]
    for form in (
        rf"(?:{_COUNTED}+(?:per |p )?|vp |(?:1 )?per )(.+?)(?: 1| interval| period)? ",  # 1 is left of h⁻¹
        rf"(\d\S* \w+|hour(?=ly))(?:ly)? {_COUNTED}+",
        r"(hour)ly ",
    ):
        if (match := re.fullmatch(form, text + " ")) and (seconds := duration_s(match[1])):
            return 3600 / seconds
    return None


def _veh_m(text: str) -> float | None:
    text = {"vpkm": "per km", "vpk": "per km", "vpmi": "per mi"}.get(text, text)
    match = re.fullmatch(rf"(?:{_COUNTED}+(?:per )?|(?:1 )?per )(\w+)(?: 1)?", text)
    return 1 / _METRES[match[1]] if match and match[1] in _METRES else None


def _m_s(text: str) -> float | None:
    text = {"mph": "mi h", "kph": "km h", "kmh": "km h", "kmph": "km h"}.get(text, text)
    match = re.fullmatch(r"(\w+?)s? (?:per )?(\w+)", text)
    if match and match[1] in _METRES and match[2] in _SECONDS:
        return _METRES[match[1]] / _SECONDS[match[2]]
    return None


FLOW_VEH_H = Quantity(
    frozenset({"flow", "flows", "inflow", "demand", "rate", "traffic", "q", "in", "all", "lanes"}),
    _veh_h,
    "veh/h or veh/15 min",
)
DENSITY_VEH_M = Quantity(frozenset({"density", "in", "all", "lanes"}), _veh_m, "veh/m, veh/km or veh/mi")
SPEED_M_S = Quantity(frozenset({"speed", "in"}), _m_s, "mph or km/h")
LENGTH_M = Quantity(frozenset({"in"}), lambda text: _METRES.get(text.removesuffix("s")), "km, m or mi")
SHARE = Quantity(frozenset({"in"}), dict.fromkeys(("%", "percent", "pct"), 0.01).get, "%")
TIME_S = Quantity(frozenset(), duration_s, "s, min or h")
