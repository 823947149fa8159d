"""Studies from Python: storing, resuming and refusing."""

import numpy as np
import pytest

from controller.errors import InputError
from experiments.result_files import read_results
from experiments.run import run_scenario
from experiments.settings import RunSettings
from experiments.study import run_study
from tests.conftest import changed


def short(controller, **settings):
    return RunSettings(controller=controller, end_s=120, **settings)


def test_further_runs_reuse_what_is_stored(small, tmp_path):
    runs = [short("robust", parameters={"set_point": value}) for value in (0.5, 1.0)]
    out, lines = tmp_path / "out", []
    first = run_study(small, runs[:1], out)
    both = run_study(small, runs, out, announce=lines.append)
    assert both[0] == first[0]  # its wall time too
    assert sum(line.startswith("[") for line in lines) == 1

    stored, direct = read_results(out), run_scenario(small, runs[1], tmp_path / "direct")
    assert (stored.settings, stored.rows) == (runs, both)
    assert stored.scenario.model_dump() == small.model_dump()
    assert stored.run(1).summary | {"wall_s": 0} == direct.summary | {"wall_s": 0}
    assert stored.run(1).ramps == both[1]["ramps"] == direct.ramps
    np.testing.assert_equal(stored.run(1).series, direct.series)

    with pytest.raises(InputError, match="before the scenario changed"):
        run_study(changed(small, period_s=20), runs, out)
