"""Y4M and raw YUV, from a file or a pipe. They are read here so that any frame can be reached at once."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np
from av.video.reformatter import ColorRange

from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame
from twinref.core.video.sources.base import Source
from twinref.core.video.sources.normalise import Normaliser
from twinref.core.video.y4m import FRAME_MARK, Header

MAX_LINE = 1 << 20


class _Uncompressed(Source):
    def _describe(self, header: Header) -> None:
        self._header = header
        blank = self._blank()
        sample_bytes = 1 if blank.format.components[0].bits <= 8 else 2
        self._shapes = [(plane.height, plane.width * sample_bytes) for plane in blank.planes]
        self._frame_bytes = sum(rows * columns for rows, columns in self._shapes)
        self._normalise = Normaliser(blank, header.fps, header.pixel_aspect, self.warn)
        self.format = self._normalise.format

    def _blank(self) -> av.VideoFrame:
        header = self._header
        picture = av.VideoFrame(header.width, header.height, header.pixel_format)
        picture.colorspace, picture.color_primaries, picture.color_trc = header.colour
        if header.full_range is not None:
            picture.color_range = ColorRange.JPEG if header.full_range else ColorRange.MPEG
        return picture

    def _unpack(self, data: bytes) -> Frame:
        planes, offset = [], 0
        for rows, columns in self._shapes:
            planes.append(np.frombuffer(data, np.uint8, rows * columns, offset).reshape(rows, columns))
            offset += rows * columns
        if self._header.pixel_format == "yuv420p" and planes[0].shape == (self.format.height, self.format.width):
            return Frame(*planes)
        picture = self._blank()
        for target, plane in zip(picture.planes, planes, strict=True):
            np.frombuffer(memoryview(target), np.uint8).reshape(-1, target.line_size)[:, : plane.shape[1]] = plane
        return self._normalise(picture)

    def _read_header(self, file: BinaryIO) -> None:
        line = file.readline(MAX_LINE)
        if not line.endswith(b"\n"):
            raise InputError(f"{self.name}: the Y4M header has no end, so the file is cut short or damaged")
        try:
            self._describe(Header.parse(line))
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def _pass_frame_line(self, file: BinaryIO, index: int) -> bool:
        """False at the end of the file."""
        line = file.readline(MAX_LINE)
        if line.strip() and not (line.startswith(FRAME_MARK) or FRAME_MARK.startswith(line)):
            raise InputError(
                f"{self.name}: frame {index} does not start with FRAME, "
                "so the file is damaged or its header gives the wrong size or colour layout"
            )
        return bool(line.strip()) or (bool(line) and self._pass_padding(file, index))

    def _pass_padding(self, file: BinaryIO, index: int) -> bool:
        if file.read(MAX_LINE).strip():
            raise InputError(f"{self.name}: a blank line stands before frame {index}, so the file is damaged")
        return False

    def _cut_short(self, whole_frames: int) -> None:
        if whole_frames:
            self.warn(f"the last frame is cut short, so only the {whole_frames} before it are used")

    def _no_frames(self) -> InputError:
        return InputError(f"{self.name} holds no whole frame")


class UncompressedFile(_Uncompressed):
    """Y4M, or raw YUV when `raw` says how it is laid out."""

    seekable = True

    def __init__(self, path: Path, raw: Header | None = None) -> None:
        super().__init__(str(path))
        self.files = [path.absolute()]
        length = path.stat().st_size
        self._offsets = self._index_raw(raw, length) if raw else self._index_y4m(length)
        self.frame_count = len(self._offsets)
        if not self.frame_count:
            raise self._no_frames()

    def _index_raw(self, header: Header, length: int) -> Sequence[int]:
        self._describe(header)
        if length % self._frame_bytes:
            raise InputError(
                f"{self.name}: {length} bytes is {length / self._frame_bytes:.2f} frames of "
                f"{header.width}x{header.height} {header.pixel_format}: give the true size with --size"
            )
        return range(0, length, self._frame_bytes)

    def _index_y4m(self, length: int) -> Sequence[int]:
        offsets = array("q")
        with self.files[0].open("rb", buffering=256) as file:
            self._read_header(file)
            while self._pass_frame_line(file, len(offsets)):
                if file.tell() + self._frame_bytes > length:
                    self._cut_short(len(offsets))
                    break
                offsets.append(file.tell())
                file.seek(file.tell() + self._frame_bytes)
        return offsets

    def _read(self, start: int) -> Iterator[Frame]:
        with self.files[0].open("rb") as file:
            for index in range(start, len(self._offsets)):
                file.seek(self._offsets[index])
                data = file.read(self._frame_bytes)
                if len(data) < self._frame_bytes:
                    raise InputError(f"{self.name} became shorter while it was read")
                yield self._unpack(data)


class UncompressedPipe(_Uncompressed):
    live = True

    def __init__(self, name: str, pipe: BinaryIO, raw: Header | None = None) -> None:
        super().__init__(name)
        self._pipe, self._raw = pipe, raw
        if raw:
            self._describe(raw)
        else:
            self._read_header(pipe)
        arriving = self._arriving()
        first = next(arriving, None)
        if first is None:
            raise self._no_frames()
        self._frames = chain([first], arriving)

    def _arriving(self) -> Iterator[Frame]:
        count = 0
        while self._raw or self._pass_frame_line(self._pipe, count):
            data = self._pipe.read(self._frame_bytes)
            if len(data) < self._frame_bytes:
                if self._raw and data:
                    raise InputError(f"{self.name} ends part-way through frame {count}: give the true size with --size")
                if not self._raw:
                    self._cut_short(count)
                break
            count += 1
            yield self._unpack(data)
        self.frame_count = count

    def _read(self, start: int) -> Iterator[Frame]:
        return islice(self._frames, start, None)
