import runpy
import subprocess
import sys

import pytest

from controller.traffic.compiled import compiled


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache folder is elsewhere.")
@pytest.mark.parametrize("has_cache_folder", [True, False])
def test_a_read_only_install_still_compiles(tmp_path, monkeypatch, has_cache_folder):
    """A file in a folder's place stops even an administrator from writing there."""
    (source := tmp_path / "kernel.py").write_text("def double(x):\n    return 2 * x\n")
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ("cache" if has_cache_folder else "__pycache__")))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    assert compiled(runpy.run_path(str(source), run_name="runpy")["double"])(21) == 42
    assert any(tmp_path.rglob("*.nbc")) == has_cache_folder


def test_neither_the_command_line_nor_a_worker_loads_numba_unasked():
    code = "import sys, rampmeter.cli.app, rampmeter.workers.job; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
