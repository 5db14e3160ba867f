import os
import subprocess
import sys

from tests.support import ROOT

MODULE = """
from codec.jit.kernel import kernel


@kernel
def answer(value: int) -> int:
    return value + {}
"""
PROGRAM = "import sys, probe; print(probe.answer(1), 'numba' in sys.modules)"


def test_kernels_are_cached_by_their_source_and_run_without_numba(tmp_path):
    cache = tmp_path / "cache"
    environment = os.environ | {"TWINREF_CACHE": str(cache), "PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(addend):
        (tmp_path / "probe.py").write_text(MODULE.format(addend))
        output = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, text=True)
        return output.strip(), {path: path.stat().st_mtime_ns for path in cache.glob("*.o")}

    first, files = run(1)
    assert (first, len(files)) == ("2 False", 1)
    assert run(1) == (first, files)
    second, files = run(2)
    assert (second, len(files)) == ("3 False", 2)
