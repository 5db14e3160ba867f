import os
import subprocess
import sys

import pytest

from tests.support import ROOT

MODULE = """
from twinref.core.codec.jit.kernel import kernel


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


@pytest.mark.parametrize(
    "statement",
    [
        "from mine import tables",
        "from . import tables",
        "from .tables import STEP",
        "import os, mine.tables as tables",
        "try:\n    from mine.tables import (\n        STEP,\n    )\nfinally:\n    pass",
    ],
)
def test_every_form_of_import_is_followed(tmp_path, statement):
    (tmp_path / "mine").mkdir()
    files = {"__init__": "", "tables": "from mine import deeper", "deeper": "from . import tables", "top": statement}
    for name, text in (files | {"unused": ""}).items():
        (tmp_path / "mine" / f"{name}.py").write_text(text)
    program = "from twinref.core.codec.jit.sources import *; print(*sorted(imported_modules('mine.top')))"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True)
    assert output.split() == ["mine.deeper", "mine.tables", "mine.top"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("del numba.core.codegen.CPUCodeLibrary._get_module_for_linking", "_get_module_for_linking cannot be had"),
        ("numba.core.compiler.compile_extra = lambda context, function: None", "compile_extra takes other parameters"),
        ("del numba.core.base.BaseContext.declare_function", "declare_function"),
    ],
)
def test_a_numba_with_another_private_interface_is_named(tmp_path, change, cause):
    (tmp_path / "probe.py").write_text(MODULE.format(1))
    (tmp_path / "sitecustomize.py").write_text(f"import numba.core.base, numba.core.compiler\n{change}\n")
    environment = os.environ | {"TWINREF_CACHE": str(tmp_path), "PYTHONPATH": str(ROOT)}
    program = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); {PROGRAM}"
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.stderr.count("Traceback") == 1
    assert done.stderr.splitlines()[-1].startswith("OSError: numba 0.")
    assert cause in done.stderr.splitlines()[-1]
