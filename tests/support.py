"""Helpers that tests in every folder share."""

import os
import shutil
from fractions import Fraction
from pathlib import Path

import pytest

from twinref.core.video.frame import VideoFormat
from twinref.core.video.y4m import Y4mWriter

ROOT = Path(__file__).parent.parent
PACKAGES = ("video", "codec", "channel", "sender", "receiver", "twinref")


def unavailable(reason):
    """Skips the test, except in CI, where everything must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def needs(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        unavailable(f"needs {' and '.join(missing)}")


def needs_root():
    if os.name != "posix" or os.geteuid() != 0:
        unavailable("needs root")


def copy_project(target):
    """Copies what a build needs."""
    for package in PACKAGES:
        shutil.copytree(ROOT / package, target / package, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, target)
    return target


def write_clip(path, frames, fps=30):
    frames = list(frames)
    with Y4mWriter(path, VideoFormat(frames[0].width, frames[0].height, Fraction(fps))) as writer:
        for frame in frames:
            writer.write(frame)
    return path
