import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT

# Tuned values, and the parts of the search kernels and of rules that have been replaced.
KNOWN_DIFFERENCES = """\
codec.plan:Plan changed the default of lambda_scale
codec.schemes.protection:KEYFRAME_BUDGET is missing
codec.search.probe:SCAN_RANGE is missing
codec.search.probe:SCAN_STEP is missing
codec.search.state:Tuning.all_references is missing
codec.search.state:Tuning.rectangles is missing
codec.search.state:Tuning.split_uncoded_above is missing
codec.settings:CodingSettings changed the default of delay
codec.syntax.cabac_block:LAST_AFTER_SIGNIFICANT is missing
receiver.concealment.clean_hypothesis:CleanHypothesis changed the default of rule
receiver.core:Receiver changed the default of jitter
twinref:CodingSettings changed the default of delay
twinref.reproduction.findings:TOLERANCE_DB is missing
twinref.shell.options:ReceiveOptions changed the default of jitter
"""

EVERY_NAME = """
import collections, os, runpy, sys

packages = runpy.run_path(sys.argv.pop(1), run_name="__main__")["PACKAGES"]

from codec import error_models
from receiver import buffer, concealment
from receiver.scene import motion_per_frame
from channel.rtp import CLOCK_RATE
import twinref
assert (error_models, motion_per_frame, CLOCK_RATE) == (twinref.error_models, twinref.motion_per_frame, 90000)
assert concealment.register is twinref.register_concealment and callable(twinref.channel)

ours = {module for name, module in sys.modules.items() if name.split(".")[0] in packages}
files = collections.Counter(os.path.realpath(module.__file__) for module in ours)
assert set(files.values()) == {1}, files.most_common(3)
"""

OWN_MODULES = """
import importlib, pkgutil, sys, twinref
for module in pkgutil.walk_packages(twinref.__path__, "twinref."):
    if not module.name.startswith(("twinref.__main__", "twinref.compat.")):
        importlib.import_module(module.name)
old = [name for name, module in sys.modules.items() if name.startswith("twinref") and name != module.__name__]
assert not old, old
assert [name for name in sys.modules if name.startswith("twinref.compat.")] == ["twinref.compat.table"]
import video, sender, codec.encoder
assert (video.MINE, sender.MINE, codec.encoder.MINE) == (1, 1, 1)
"""


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
    return folder


def python(program, *arguments, path, cwd):
    environment = os.environ | {"PYTHONPATH": str(path)}
    command = [sys.executable, "-c", program, *arguments]
    result = subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("place", ["checkout", "wheel"])
def test_every_released_name_member_parameter_and_flag_is_there_and_no_module_loads_twice(place, installed, tmp_path):
    path = ROOT if place == "checkout" else installed
    arguments = ROOT / "tests/released.py", "check", ROOT / "tests/fixtures/released-names.txt"
    assert python(EVERY_NAME, *arguments, path=path, cwd=tmp_path) == KNOWN_DIFFERENCES


@pytest.mark.parametrize("part", ["imports", "schemes", "playout", "comparison", "reproduction"])
def test_a_program_for_the_release_runs(kernels, scene_clip, tmp_path, part):
    """Each in a process of its own, since an adapter changes today's classes."""
    program = (ROOT / "tests/fixtures/released-program.py").read_text(encoding="utf-8")
    python(program, part, scene_clip, path=ROOT, cwd=tmp_path)


def test_a_users_own_modules_and_twinref_leave_each_other_alone(installed, tmp_path):
    (tmp_path / "codec").mkdir()
    for name in ("video", "channel", "sender", "receiver", "codec/__init__", "codec/encoder"):
        (tmp_path / f"{name}.py").write_text("MINE = 1")
    python(OWN_MODULES, path=installed, cwd=tmp_path)
