"""The files that a sender or receiver writes while it runs. A file that fails is given up; the stream goes on."""

import csv
import io
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from twinref.config.cells import Cell, csv_cell
from twinref.config.errors import describe
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import STANDARD_STREAM, RecordFile
from twinref.core.video.y4m import Y4mWriter

log = logging.getLogger(__name__)


class Recording:
    def __init__(self, on_failure: Callable[[], None]) -> None:
        self.failed = False
        self._on_failure = on_failure

    def _give_up(self, error: OSError) -> None:
        log.error("%s; what was written stays readable, and nothing more is added", describe(error))
        self.failed = True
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
    """Y4M that begins when the format is known. Frames without a picture are grey, so that numbering holds."""

    def __init__(self, path: Path, on_failure: Callable[[], None]) -> None:
        super().__init__(on_failure)
        if str(path) != STANDARD_STREAM:
            _check_writable(path)
        self._path = path
        self._writer: Y4mWriter | None = None
        self._blanks = 0

    def write(self, frame: Frame | None, format: VideoFormat | None) -> None:
        if frame is None or format is None:
            self._blanks += 1
        elif not self.failed:
            try:
                self._writer = self._writer or Y4mWriter(self._path, format)
                for _ in range(self._blanks):
                    self._writer.write(Frame.grey(format.width, format.height))
                self._blanks = 0
                self._writer.write(frame)
            except OSError as error:
                self._give_up(error)

    def close(self) -> None:
        if self._writer:
            self._writer.close()
        elif not self.failed:
            log.warning("no picture arrived, so %s was not written", self._path)


def _check_writable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file to write")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")
