import logging
import os
import subprocess
import sys
from itertools import islice

import pytest
from hypothesis import settings

from tests.support import copy_project, write_clip
from twinref.core.video.samples import sample_path
from twinref.core.video.source import open_source

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skips_in_ci((yield))


def _no_skips_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI allows no skip: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _usual_log_levels():
    """A command that ran in this process leaves its own."""
    for name in ("twinref", "twinref.live"):
        logging.getLogger(name).setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """The wheel, built from a copy so that the checkout stays clean."""
    folder = tmp_path_factory.mktemp("wheel")
    build = ["wheel", "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--wheel-dir", folder]
    subprocess.run([sys.executable, "-m", "pip", *build, copy_project(folder / "project")], check=True)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="session")
def kernels():
    from twinref.core.codec import kernels

    kernels.load()


@pytest.fixture(scope="session")
def carphone_frames():
    """120 frames of real QCIF footage."""
    return list(open_source("sample:carphone"))


@pytest.fixture(scope="session")
def carphone(tmp_path_factory, carphone_frames):
    return write_clip(tmp_path_factory.mktemp("clips") / "carphone.y4m", carphone_frames, "30000/1001")


@pytest.fixture(scope="session")
def bikes():
    """250 frames of real footage at 640x272, with scene cuts, as MP4."""
    return sample_path("bikes")


@pytest.fixture(scope="session")
def scene_clip(tmp_path_factory):
    """30 QCIF frames of the built-in scene."""
    return write_clip(tmp_path_factory.mktemp("clips") / "scene.y4m", islice(open_source("scene:qcif"), 30))
