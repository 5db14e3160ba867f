"""What one run needs of a scenario, in a form that can travel to a worker and key its results."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

from twinref.config.scenario.model import MAX_FRAMES, Scenario
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.errors import InputError
from twinref.core.video.frame import VideoFormat
from twinref.core.video.source import Source, open_source


@dataclass(frozen=True)
class Clip:
    """A source, cut or looped to a number of frames."""

    name: str
    size: str | None
    fps: str | float | None
    format: VideoFormat
    frames: int
    files: tuple[Path, ...]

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

    @property
    def seconds(self) -> float:
        return float(self.frames / self.format.fps)

    def open(self) -> Source:
        """It holds nothing open between passes, so it needs no closing."""
        return _open(self.name, self.size, self.fps)


@dataclass(frozen=True)
class Setup:
    clip: Clip
    coding: CodingSettings
    conceal: str
    lookahead: int | None
    buffer: float
    feedback: bool

    @classmethod
    def of(cls, scenario: Scenario, clip: Clip) -> Self:
        return cls(clip, scenario.coding, scenario.conceal, scenario.lookahead, scenario.buffer, scenario.feedback)


_open_scene = lru_cache(4)(open_source)  # painting its scenery takes longer than a short run


def _open(name: str, size: str | None, fps: str | float | None) -> Source:
    return (_open_scene if name.partition(":")[0] == "scene" else open_source)(name, size=size, fps=fps)
