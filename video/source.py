"""Opens a source by the name that a user gives it."""

import io
import re
import sys
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import urlsplit

from twinref.core.video.errors import InputError
from twinref.core.video.output import STANDARD_STREAM
from twinref.core.video.samples import sample_path
from twinref.core.video.sources.base import Source
from twinref.core.video.sources.container import CompressedFile, LiveInput, open_camera
from twinref.core.video.sources.images import ImageSequence, names_a_sequence
from twinref.core.video.sources.uncompressed import UncompressedFile, UncompressedPipe
from twinref.core.video.units import NAMED_SIZES, parse_fps, parse_size, size_in_name
from twinref.core.video.y4m import MAGIC, Header

__all__ = ["Source", "open_source", "resolve_source"]

RAW_SUFFIXES = {".yuv", ".i420", ".qcif", ".cif", ".sif"}
_SPECIAL = re.compile(r"(scene|sample|camera)(?::(.*))?", re.IGNORECASE)
_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_RAW_LAYOUT = re.compile(r"(?<![a-z0-9])(?:yuv)?(420|422|444)p(?:(10|12|16)(?:le)?)?(?![a-z0-9])")

Size = tuple[int, int]


def open_source(name: str | Path, *, size: str | None = None, fps: str | float | Fraction | None = None) -> Source:
    """`size` describes raw YUV, a camera or the scene. `fps` takes the place of the source's own rate."""
    wanted = None if size is None else parse_size(size)
    rate = None if fps is None else parse_fps(fps)
    source = _open(str(name), wanted, rate)
    found = source.format.width, source.format.height
    if wanted and not source.live and found != (wanted[0] + wanted[0] % 2, wanted[1] + wanted[1] % 2):
        raise InputError(f"{name} is {found[0]}x{found[1]}, and --size does not scale: leave it out")
    if rate:
        source.set_fps(rate)
    return source


def resolve_source(name: str, folder: Path) -> str:
    """Makes a path relative to `folder`, and leaves other kinds of name alone."""
    if name == STANDARD_STREAM or _URL.match(name) or _SPECIAL.fullmatch(name):
        return name
    return str(folder / Path(name).expanduser())


def _open(name: str, size: Size | None, fps: Fraction | None) -> Source:
    if name == STANDARD_STREAM:
        if sys.stdin.isatty():
            raise InputError("standard input is a terminal: pipe video into it, or name a file")
        return _open_pipe("standard input", io.FileIO(sys.stdin.fileno(), closefd=False), size)
    if _URL.match(name):
        return LiveInput(without_secrets(name), name)
    if special := _SPECIAL.fullmatch(name):
        return _open_special(special[1].lower(), special[2], size, fps)
    if not name:
        raise InputError("the source has no name: give a video file, or `scene`")
    path = Path(name)
    if name.startswith(("/dev/video", "/dev/v4l/")):
        return open_camera(name, size, fps)
    if names_a_sequence(path):
        return ImageSequence(path)
    if not path.exists():
        raise InputError(f"{name}: no such file")
    return _open_file(path, size) if path.is_file() else _open_pipe(name, io.FileIO(path), size)


def _open_special(kind: str, detail: str | None, size: Size | None, fps: Fraction | None) -> Source:
    if kind == "camera":
        return open_camera(detail or "0", size, fps)
    if kind == "sample":
        source = CompressedFile(sample_path(detail or ""))
        source.name = f"sample:{detail}"
        return source
    from twinref.core.video.sources.scene import BuiltInScene

    return BuiltInScene(*(parse_size(detail) if detail else size or NAMED_SIZES["cif"]))


def _open_file(path: Path, size: Size | None) -> Source:
    with path.open("rb") as file:
        start = file.read(len(MAGIC))
    if not start:
        raise InputError(f"{path} is empty")
    if start == MAGIC:
        return UncompressedFile(path)
    if path.suffix.lower() in RAW_SUFFIXES:
        return _open_raw(path, size or size_in_name(path.name))
    try:
        return CompressedFile(path)
    except InputError:
        if size is None:
            raise
        return _open_raw(path, size)


def _open_raw(path: Path, size: Size | None) -> Source:
    if size is None:
        raise InputError(f"{path} is raw YUV of unknown size: add --size 352x288, or put the size in its name")
    layout = _RAW_LAYOUT.search(path.name.lower())
    pixel_format = f"yuv{layout[1]}p{layout[2] + 'le' if layout[2] else ''}" if layout else "yuv420p"
    return UncompressedFile(path, Header(*size, pixel_format))


def _open_pipe(name: str, pipe: io.FileIO, size: Size | None) -> Source:
    start = b""
    while len(start) < len(MAGIC) and (more := pipe.read(len(MAGIC) - len(start))):
        start += more
    if not start:
        raise InputError(f"{name} is empty")
    rewound: Any = _Rewound(start, pipe)
    if start != MAGIC and size is None:
        return LiveInput(name, rewound)
    buffered: BinaryIO = io.BufferedReader(rewound)
    return UncompressedPipe(name, buffered, Header(*size) if size and start != MAGIC else None)


class _Rewound(io.RawIOBase):
    """A pipe with the bytes that were read to identify it put back."""

    def __init__(self, start: bytes, pipe: io.FileIO) -> None:
        self._start, self._pipe = io.BytesIO(start), pipe

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        return self._start.readinto(buffer) or self._pipe.readinto(buffer)

    def close(self) -> None:
        self._pipe.close()
        super().close()


def without_secrets(url: str) -> str:
    """A camera's password must not reach logs and reports."""
    try:
        parts = urlsplit(url)
    except ValueError as error:
        raise InputError(f"the source is not a valid URL: {error}") from None
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
