"""Keeps a run's pictures on disk, so that the report can show any moment of every variant."""

from pathlib import Path
from typing import Self

from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.source import open_source
from twinref.core.video.y4m import Y4mWriter

MAX_SCRATCH_BYTES = 2 << 30


class PictureFile:
    """A scratch file stops at `MAX_SCRATCH_BYTES`; one that the user asked for holds everything."""

    def __init__(self, path: Path, format: VideoFormat, scratch: bool) -> None:
        self._path = path
        self._writer = Y4mWriter(path, format)
        self._room = MAX_SCRATCH_BYTES // (format.width * format.height * 3 // 2) if scratch else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def __len__(self) -> int:
        return self._writer.frames_written

    def add(self, frame: Frame) -> None:
        if self._room is None or len(self) < self._room:
            self._writer.write(frame)

    def frame(self, index: int) -> Frame:
        with open_source(self._path) as source:
            return next(source.frames(index))
