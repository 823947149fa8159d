"""Gives each controller its share of a study's settings, at each value of a sweep."""

from collections.abc import Iterable
from typing import Any

from controller.errors import InputError, suggest
from controller.laws.catalogue import density_parameters, parameter_names
from networks.files.toml import validate
from networks.scenarios.detector_faults import Faults
from networks.scenarios.scenario import Scenario
from rampmeter.runs.settings import PASSED_ON, RunSettings, SharedSettings

SWEPT_SETTINGS = ("confidence", "demand_scale", "demand", "detectors", "solver", "days")


def settings_for(scenario: Scenario, shared: SharedSettings, controllers: Iterable[str]) -> list[RunSettings]:
    """Each controller's settings, with the parameters that it has."""
    known = {name: parameter_names(name) for name in controllers}
    # A set point that is meant for a feedback law must not also turn `robust` into its density law.
    claimed = {key for name, keys in known.items() for key in keys if key not in density_parameters(name)}
    known = {
        name: [key for key in keys if key not in density_parameters(name, claimed)]
        for name, keys in known.items()
    }
    every = sorted({key for keys in known.values() for key in keys})
    parameters = {
        _spelling(key, every, "parameters: no controller here has"): value
        for key, value in shared.parameters.items()
    }
    given, runs = _given(shared), []
    for name, keys in known.items():
        # Kept as parameters, since a setting that was typed at its default would look left out.
        asked = {
            key: given[key]
            for key in PASSED_ON
            if key in given and key in scenario.controller_parameters(name, {})
        }
        own = asked | {key: value for key, value in parameters.items() if key in keys}
        runs.append(validate(RunSettings, given | {"controller": name, "parameters": own}, "study"))
    return runs


def swept_settings(
    scenario: Scenario, shared: SharedSettings, controllers: list[str], key: str, values: list[Any]
) -> list[tuple[RunSettings, dict[str, Any]]]:
    """Settings, and the labels of their rows. A controller that the key cannot affect runs at no value."""
    name, table, field = _resolve(key, controllers)
    if table != "faults" and field in map(str.casefold, shared.parameters):
        raise InputError(f"sweep: {field} is also set as a parameter. Remove one of the two.")
    varied = {}
    for value in values:
        change = {table: getattr(shared, table) | {field: value}} if table else {field: value}
        settings = validate(SharedSettings, _given(shared) | change, "sweep")
        checked = getattr(settings, table)[field] if table else getattr(settings, field)
        if checked in varied:
            raise InputError(f"sweep: {name} has the value {value} twice. Remove one.")
        varied[checked] = settings_for(scenario, settings, controllers)
    arms = []
    for index, plain in enumerate(settings_for(scenario, shared, controllers)):
        own = next(iter(varied.values()))[index].parameters if table else parameter_names(plain.controller)
        if (table == "parameters" or field in PASSED_ON) and field not in own:
            arms.append((plain, None))
        else:
            arms += [(runs[index], value) for value, runs in varied.items()]
    if all(value is None for _, value in arms):
        raise InputError(f"sweep: no controller here uses {name}. Add one that does, such as robust.")
    return [(settings, {"sweep_key": name, "sweep_value": value}) for settings, value in arms]


def _given(shared: SharedSettings) -> dict[str, Any]:
    return shared.model_dump(include=shared.model_fields_set & SharedSettings.model_fields.keys())


def _resolve(key: str, controllers: list[str]) -> tuple[str, str, str]:
    """A key's own spelling, the table of the settings that holds it (if any), and its field there."""
    parameters = {field for name in controllers for field in parameter_names(name)} - set(PASSED_ON)
    places = [("", field) for field in SWEPT_SETTINGS] + [("faults", field) for field in Faults.model_fields]
    places += [("parameters", field) for field in sorted(parameters)]
    fields = [field for _, field in places]
    # A field goes by its bare name, unless two tables have it.
    names = {
        f"{table}.{field}" if table and fields.count(field) > 1 else field: (table, field)
        for table, field in places
    }
    full = {f"{table}.{field}".casefold(): name for name, (table, field) in names.items()}
    name = full.get(key.strip().casefold()) or _spelling(key, list(names), "sweep: there is nothing named")
    return name, *names[name]


def _spelling(key: str, known: list[str], complaint: str) -> str:
    for name in sorted(known, key=lambda name: name != key):
        if name.casefold() == key.strip().casefold().replace("-", "_"):
            return name
    raise InputError(f"{complaint} '{key}'. {suggest(key, known)}")
