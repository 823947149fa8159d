import math
from collections import Counter

import pytest

from controller.errors import InputError
from experiments.settings import RunSettings
from experiments.tuning import tune


def search(controller, budget, score, parameters=None, **options):
    runs = []

    def simulate(batch):
        runs.extend(batch)
        return [score(run) for run in batch]

    settings = RunSettings(controller=controller, parameters=parameters or {})
    return tune(settings, simulate, ramps=3, budget=budget, **options), runs


def bowl(run):
    return {"tts_veh_h": run.seed % 3 * 50 + 100 * abs(run.parameters.get("set_point", 1) - 1.15)}


@pytest.mark.parametrize("budget", [12, 20, 24, 50])
def test_every_controller_gets_the_same_runs_on_tuning_seeds(budget):
    names = ("fixed", "alinea", "pi-alinea", "metaline", "hero", "nominal", "robust")
    efforts = [Counter(run.seed for run in search(name, budget, bowl)[1]) for name in names]
    assert all(effort == efforts[0] for effort in efforts)
    assert 0.75 * budget <= efforts[0].total() <= budget
    assert all(1000 <= seed <= 1999 for seed in efforts[0])


def test_the_best_value_is_found_though_seeds_differ_more_than_values():
    candidates, _ = search("alinea", 48, bowl)
    assert candidates[0].parameters["set_point"] == pytest.approx(1.15, abs=0.02)


def test_a_failed_run_rules_its_candidate_out():
    def fragile(run):
        return {"error": "gridlock"} if run.parameters.get("set_point", 1) > 1.1 else bowl(run)

    candidates, _ = search("alinea", 48, fragile)
    assert 1 < candidates[0].parameters["set_point"] <= 1.1
    assert candidates[-1].mean == math.inf


def test_set_values_stay_and_ranges_can_be_given():
    _, runs = search("hero", 12, bowl, {"gain_veh_h": 33}, ranges={"queue_gain": (0.4, 0.5)})
    assert all(run.parameters["gain_veh_h"] == 33 for run in runs)
    assert all(0.4 <= run.parameters["queue_gain"] <= 0.5 for run in runs[1:4])
    with pytest.raises(InputError, match="Did you mean 'queue_gain'"):
        search("hero", 12, bowl, ranges={"queue_gian": (0, 1)})
    with pytest.raises(InputError, match="--search"):
        search("none", 12, bowl)
