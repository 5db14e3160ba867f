"""VMAF through FFmpeg's libvmaf. It costs several times the decoding, so it is taken on a sample of the frames."""

import contextlib
import gc
import json
import math
import zlib
from collections.abc import Iterable
from fractions import Fraction
from itertools import chain, count
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import av
import av.filter

from twinref.core.video.convert import to_av
from twinref.core.video.frame import Frame, VideoFormat
from twinref.lab.clip import Clip

LEAST_STEP = 7
MOST_SAMPLES = 64
LEAST_SIDE = 64  # libvmaf halves a picture four times, and fails on what is left of a tiny one
_GROUP = 3  # A frame's motion feature needs the source frames on either side.


def sampled_frames(frames: int) -> range:
    """The step shares no factor with the usual keyframe intervals, so that keyframes get their fair share."""
    step = next(step for step in count(max(LEAST_STEP, -(-frames // MOST_SAMPLES))) if math.gcd(step, 30) == 1)
    return range(min(step, frames) // 2, frames, step)


class VmafMeter:
    """Give `add` every picture of a run, then call `finish`. A picture that several runs show is scored once."""

    def __init__(self, clip: Clip) -> None:
        usable = min(clip.format.width, clip.format.height) >= LEAST_SIDE and "libvmaf" in av.filter.filters_available
        self._clip, self._sampled = clip, sampled_frames(clip.frames) if usable else range(0)
        self._scores: dict[tuple[int, int], float] = {}
        self._run: dict[tuple[int, int], Frame] = {}
        self._numbers = count()

    def add(self, picture: Frame) -> None:
        if (index := next(self._numbers)) in self._sampled:
            copy = picture.copy()
            self._run[index, zlib.crc32(copy.y.data)] = copy

    def finish(self) -> float | None:
        """The run's mean, or None where VMAF cannot be had."""
        run, self._run, self._numbers = self._run, {}, count()
        if new := [key for key in run if key not in self._scores]:
            pairs = ((run[key], self._source(key[0] + offset)) for key in new for offset in (-1, 0, 1))
            # Two frames of padding put each group's middle where a step of three scores it.
            padding = [(run[new[0]], self._source(0))] * (_GROUP - 1)
            scores = libvmaf_scores(chain(padding, pairs), self._clip.format, _GROUP)[1:]
            self._scores.update(zip(new, scores, strict=True))
        return fmean(self._scores[key] for key in run) if run else None

    def _source(self, index: int) -> Frame:
        return next(self._clip.read(min(max(index, 0), self._clip.frames - 1)))


def libvmaf_scores(pairs: Iterable[tuple[Frame, Frame]], format: VideoFormat, step: int = 1) -> list[float]:
    """Of pictures with their sources: the first, and each one a step later."""
    with TemporaryDirectory(prefix="twinref-") as folder:
        log = Path(folder, "vmaf.json")
        _run_filter(pairs, format, step, log)
        gc.collect()  # The filter writes its log as it is freed, and PyAV holds it in a reference cycle.
        return [frame["metrics"]["vmaf"] for frame in json.loads(log.read_bytes())["frames"]]


def _run_filter(pairs: Iterable[tuple[Frame, Frame]], format: VideoFormat, step: int, log: Path) -> None:
    graph = av.filter.Graph()
    meter = graph.add("libvmaf", log_path=str(log), log_fmt="json", n_subsample=str(step))
    inputs = [
        graph.add_buffer(None, format.width, format.height, av.VideoFormat("yuv420p"), None, Fraction(1))
        for _ in range(2)
    ]
    for place, each in enumerate(inputs):
        each.link_to(meter, 0, place)
    meter.link_to(sink := graph.add("buffersink"))
    graph.configure()
    for number, pair in enumerate(pairs):
        for each, frame in zip(inputs, pair, strict=True):
            picture = to_av(frame)
            picture.pts = number
            each.push(picture)
        with contextlib.suppress(BlockingIOError):
            while True:
                sink.pull()
    for each in inputs:
        each.push(None)
    with contextlib.suppress(EOFError):
        while True:
            sink.pull()
