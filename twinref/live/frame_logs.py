"""The files that a sender or receiver writes while it runs. A file that fails is given up; the stream goes on."""

import csv
import io
import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from twinref.config.cells import Cell, csv_cell
from twinref.config.errors import describe
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import STANDARD_STREAM, RecordFile, check_writable
from twinref.core.video.writers import PictureWriter, open_pictures

_PIPE_BYTES = 1 << 20  # Linux's default limit

log = logging.getLogger(__name__)


class Recording:
    def __init__(self, on_failure: Callable[[], None]) -> None:
        self.error: OSError | None = None
        self._on_failure = on_failure

    @property
    def failed(self) -> bool:
        return self.error is not None

    def _give_up(self, error: OSError) -> None:
        if not self.failed:
            log.error("%s; what was written stays readable, and nothing more is added", describe(error))
            self.error = error
            self._on_failure()


class FrameLog(Recording):
    """A CSV row for each frame, written as it happens."""

    def __init__(self, path: Path, columns: Sequence[str], on_failure: Callable[[], None] = lambda: None) -> None:
        super().__init__(on_failure)
        self._file = RecordFile(path)
        self.write(columns)

    def write(self, row: Sequence[Cell]) -> None:
        if self.failed:
            return
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(map(csv_cell, row))
        try:
            self._file.write(line.getvalue().encode())
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        self._file.close()


class VideoLog(Recording):
    """A file that begins when the format is known. Frames without a picture are grey, so that numbering holds."""

    def __init__(self, path: Path, on_failure: Callable[[], None]) -> None:
        super().__init__(on_failure)
        if str(path) == STANDARD_STREAM:
            _widen_pipe(sys.stdout.fileno())
        else:
            check_writable(path)
        self._path = path
        self._writer: PictureWriter | None = None
        self._size: tuple[int, int] | None = None
        self._blanks = 0

    def write(self, frame: Frame | None, format: VideoFormat | None) -> None:
        if frame is None or format is None:
            self._blanks += 1
        elif not self.failed:
            try:
                self._writer = self._writer or open_pictures(self._path, format)
                self._note_size(frame, self._writer.format)
                for _ in range(self._blanks):
                    self._writer.write(Frame.grey(format.width, format.height))
                self._blanks = 0
                self._writer.write(frame)
            except OSError as error:
                self._give_up(error)

    def close(self) -> None:
        if self._writer:
            try:
                self._writer.close()
            except OSError as error:
                self._give_up(error)
        elif not self.failed:
            log.warning("no picture arrived, so %s was not written", self._path)

    def _note_size(self, frame: Frame, kept: VideoFormat) -> None:
        size = frame.width, frame.height
        if size not in (self._size, (kept.width, kept.height)):
            log.warning("the picture is now %dx%d, and is scaled to the output's %dx%d", *size, kept.width, kept.height)
        self._size = size


def _widen_pipe(descriptor: int) -> None:
    """A picture then crosses the pipe in one or two turns of its reader, rather than in twenty."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # it is no pipe, or the system allows less
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
