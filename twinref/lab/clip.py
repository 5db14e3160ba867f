"""The video of an experiment, in a form that can travel to a worker and key its results."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Self

from twinref.config.scenario.model import MAX_FRAMES, Scenario
from twinref.core.video.convert import resize
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.source import Source, open_source
from twinref.core.video.y4m import Y4mWriter


@dataclass(frozen=True)
class Clip:
    """A source, cut or looped to a number of frames and scaled to a format."""

    name: str | Path
    """In the key of a result, a `Path` stands for its content."""
    size: str | None
    fps: str | float | None
    format: VideoFormat
    frames: int
    files: tuple[Path, ...] = ()
    step: int = 1
    """2 takes every other frame of the source."""
    cache: Path | None = field(default=None, compare=False)
    """A folder that keeps the stock encoders' streams of it."""

    @classmethod
    def of(cls, scenario: Scenario, name: str) -> Self:
        with _open(name, scenario.size, scenario.fps) as source:
            if source.live:
                raise InputError(f"{source.name} can be read only once, and a replay reads it again: name a file")
            if scenario.duration:
                frames = math.ceil(round(scenario.duration * source.format.fps, 6))
            else:
                frames = scenario.frames or source.frame_count or sum(1 for _ in source)
            if not 0 < frames <= MAX_FRAMES:
                raise InputError(f"{source.name}: a replay has 1 to {MAX_FRAMES:,} frames, not {frames:,}")
            return cls(name, scenario.size, scenario.fps, source.format, frames, tuple(map(Path, source.files)))

    @classmethod
    def whole(cls, path: Path, most_frames: int = MAX_FRAMES, cache: Path | None = None) -> Self:
        """Of a Y4M file."""
        with open_source(path) as source:
            if not source.frame_count:
                raise InputError(f"{source.name} has no frames")
            return cls(path, None, None, source.format, min(source.frame_count, most_frames), cache=cache)

    @classmethod
    def copied(cls, source: Source, most_frames: int, path: Path) -> Self:
        """Writes the start of any source as Y4M, which is quick to read many times."""
        with Y4mWriter(path, source.format) as copy:
            for frame in islice(source, most_frames):
                copy.write(frame)
        if not copy.frames_written:  # `whole` would name the copy
            raise InputError(f"{source.name} has no frames")
        return cls.whole(path, cache=path.parent)

    @property
    def seconds(self) -> float:
        return float(self.frames / self.format.fps)

    def bitrate(self, size: float) -> float:
        """Of this many bytes over the whole clip."""
        return size * 8 / self.seconds

    def open(self) -> Source:
        """It holds nothing open between passes, so it needs no closing."""
        return _open(self.name, self.size, self.fps)

    def read(self, start: int = 0) -> Iterator[Frame]:
        frames = self.open().frames(start * self.step, loop=True)
        chosen = islice(frames, 0, (self.frames - start - 1) * self.step + 1, self.step)
        return (resize(frame, self.format.width, self.format.height) for frame in chosen)


_open_scene = lru_cache(4)(open_source)  # painting its scenery takes longer than a short run


def _open(name: str | Path, size: str | None, fps: str | float | None) -> Source:
    return (_open_scene if str(name).partition(":")[0] == "scene" else open_source)(name, size=size, fps=fps)
