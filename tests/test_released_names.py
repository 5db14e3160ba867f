import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import PACKAGES, ROOT

EVERY_NAME = """
import collections, importlib, os, sys

missing = []
for module, *names in (line.split() for line in open(sys.argv[1]) if line[0] != "#"):
    try:
        loaded = importlib.import_module(module)
        missing += [f"{module}:{name}" for name in names if not callable(getattr(loaded, name, None))]
    except ImportError as error:
        missing.append(f"{module} ({error})")
assert not missing, "\\n".join(missing)

from codec import error_models
from receiver import buffer, concealment
from receiver.scene import motion_per_frame
from channel.rtp import CLOCK_RATE
import twinref
assert (error_models, motion_per_frame, CLOCK_RATE) == (twinref.error_models, twinref.motion_per_frame, 90000)
assert concealment.register is twinref.register_concealment and callable(twinref.channel)

ours = {module for name, module in sys.modules.items() if name.split(".")[0] in sys.argv[2:]}
files = collections.Counter(os.path.realpath(module.__file__) for module in ours)
assert set(files.values()) == {1}, files.most_common(3)
"""

OWN_MODULES = """
import importlib, pkgutil, sys, twinref
for module in pkgutil.walk_packages(twinref.__path__, "twinref."):
    if module.name != "twinref.__main__":
        importlib.import_module(module.name)
old = [name for name, module in sys.modules.items() if name.startswith("twinref") and name != module.__name__]
assert not old, old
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


@pytest.mark.parametrize("place", ["checkout", "wheel"])
def test_every_released_name_imports_and_no_module_loads_twice(place, installed, tmp_path):
    path = ROOT if place == "checkout" else installed
    python(EVERY_NAME, ROOT / "tests/fixtures/released-names.txt", *PACKAGES, path=path, cwd=tmp_path)


def test_a_users_own_modules_and_twinref_leave_each_other_alone(installed, tmp_path):
    (tmp_path / "codec").mkdir()
    for name in ("video", "channel", "sender", "receiver", "codec/__init__", "codec/encoder"):
        (tmp_path / f"{name}.py").write_text("MINE = 1")
    python(OWN_MODULES, path=installed, cwd=tmp_path)
