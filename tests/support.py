"""Helpers that tests in every folder share."""

import os
import shutil
from fractions import Fraction

import pytest

from video.frame import VideoFormat
from video.y4m import Y4mWriter


def unavailable(reason):
    """Skips the test, except in CI, where everything must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def needs(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        unavailable(f"needs {' and '.join(missing)}")


def needs_root():
    if os.name != "posix" or os.geteuid() != 0:
        unavailable("needs root")


def write_clip(path, frames, fps=30):
    frames = list(frames)
    with Y4mWriter(path, VideoFormat(frames[0].width, frames[0].height, Fraction(fps))) as writer:
        for frame in frames:
            writer.write(frame)
    return path
