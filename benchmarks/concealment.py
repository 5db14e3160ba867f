"""Concealment methods under bursts of 1 to 10 frames that nothing repairs, on steady and on shaken footage.

python -m benchmarks.concealment [SOURCE@KBPS ...] [--frames N]

Each group of 15 frames starts with a keyframe and loses one burst, which begins in the middle of a frame in every
other group. Frames are scored from the burst to the next keyframe.
"""

import time
from collections.abc import Iterator
from itertools import cycle, islice
from statistics import fmean

import numpy as np
from cyclopts import App

from benchmarks.inputs import RatePoint
from twinref.api import encode
from twinref.config.cells import Cell
from twinref.config.stored import Unit
from twinref.core.codec.nal import Truncated, is_slice
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.multiframe import Multiframe
from twinref.core.receiver.concealment.scene import Scene
from twinref.core.receiver.decoding.player import play
from twinref.core.video.frame import Frame
from twinref.core.video.quality import psnr
from twinref.core.video.source import open_source
from twinref.lab.report.tables import markdown_table

GROUP, BURST_END = 15, 13
BURSTS = (1, 2, 4, 1, 3, 7, 2, 5, 1, 10)
MARGIN = 16  # samples that a shake may reach


class TimedMultiframe(Multiframe):
    def prepare(self) -> None:
        super().prepare()
        self.seconds: list[float] = []

    def conceal(self, scene: Scene) -> PaddedPicture:
        start = time.process_time()
        picture = super().conceal(scene)
        self.seconds.append(time.process_time() - start)
        return picture


def shaken(frames: list[Frame]) -> list[Frame]:
    """A sway of a few samples, with a tremor on top."""
    steps = np.arange(len(frames))[:, None]
    offsets = 6 * np.sin(steps * (0.8, 1.3)) + np.random.default_rng(0).normal(0, 3, (len(frames), 2))
    corners = np.clip(np.rint(offsets / 2) + MARGIN // 2, 0, MARGIN).astype(int)

    def cut(frame: Frame, left: int, top: int) -> Frame:
        width, height = frame.width // 2 - MARGIN, frame.height // 2 - MARGIN
        planes = zip(frame.planes, (2, 1, 1), strict=True)
        return Frame(*(one[n * top : n * (top + height), n * left : n * (left + width)] for one, n in planes))

    return [cut(frame, *corner) for frame, corner in zip(frames, corners.tolist(), strict=True)]


def bursts(count: int) -> Iterator[range]:
    for start, length in zip(range(0, count - GROUP + 1, GROUP), cycle(BURSTS), strict=False):
        first = start + min(BURST_END - length, 6)
        yield range(first, first + length)


def damaged(units: list[Unit]) -> list[Unit]:
    arriving = list(units)
    for number, burst in enumerate(bursts(len(units))):
        arriving[burst.start : burst.stop] = [[] for _ in burst]
        if number % 2:
            arriving[burst.start] = [Truncated(nal[: len(nal) // 2]) for nal in units[burst.start] if is_slice(nal)]
    return arriving


def row(frames: list[Frame], kbps: int) -> list[Cell]:
    units = encode(frames, fps=30, scheme="single", bitrate=1000 * kbps, gop=GROUP).units
    scored = {
        index for burst in bursts(len(frames)) for index in range(burst.start, burst.start // GROUP * GROUP + GROUP)
    }
    timed, cells = TimedMultiframe(), list[Cell]()
    for method in ("copy", "motion-copy", Multiframe(blurs=False), timed):
        pictures = play(damaged(units), method)
        cells.append(fmean(psnr(one.frame, frames[one.index]) for one in pictures if one.index in scored and one.frame))
    return [*cells, f"{1000 * fmean(timed.seconds):.1f}"]


def main(*points: str, frames: int = 150) -> None:
    rows: list[list[Cell]] = []
    for point in map(RatePoint.parse, points or ("sample:bikes@512", "sample:bunny@1500")):
        with open_source(point.clip) as source:
            footage = list(islice(source, frames))
        name = point.clip.rpartition("/")[2]
        rows += [[name, *row(footage, point.kbps)], [f"{name}, shaken", *row(shaken(footage), point.kbps)]]
    print(markdown_table(["Clip", "copy", "motion-copy", "multiframe, no blur", "multiframe", "ms a frame"], rows))


if __name__ == "__main__":
    App(default_command=main)()
