"""The YUV4MPEG2 header, and a writer of such files."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from twinref.core.video.closing import Closing
from twinref.core.video.convert import resize
from twinref.core.video.errors import InputError
from twinref.core.video.frame import UNSPECIFIED_COLOUR, Frame, VideoFormat
from twinref.core.video.output import RecordFile
from twinref.core.video.units import DEFAULT_FPS, check_size

MAGIC = b"YUV4MPEG2"
FRAME_MARK = b"FRAME"

_UNSPECIFIED = (UNSPECIFIED_COLOUR,) * 3
_COLOUR_TAG = "XH273="  # Y4M has no tag for the matrix, primaries and transfer; other readers skip this one.
_RANGE_TAG = "XCOLORRANGE="


@dataclass(frozen=True)
class Header:
    """How uncompressed pictures are stored. The size may be odd."""

    width: int
    height: int
    pixel_format: str = "yuv420p"
    fps: Fraction = DEFAULT_FPS
    pixel_aspect: Fraction = Fraction(1)
    full_range: bool | None = None
    colour: tuple[int, ...] = _UNSPECIFIED

    @classmethod
    def parse(cls, line: bytes) -> "Header":
        words = line.decode("latin-1").split()[1:]
        tags = {word[0]: word[1:] for word in words}
        extensions = {word[: word.find("=") + 1]: word.partition("=")[2] for word in words if word[0] == "X"}
        if not all(re.fullmatch(r"[0-9]{1,9}", tags.get(tag, "")) for tag in "WH"):
            raise InputError("the Y4M header gives no width and height")
        colour = re.fullmatch(r"(\d\d?):(\d\d?):(\d\d?)", extensions.get(_COLOUR_TAG, ""))
        return cls(
            *check_size(int(tags["W"]), int(tags["H"])),
            pixel_format=_pixel_format(tags.get("C") or extensions.get("XYSCSS=", "420")),
            fps=_ratio("F", tags) or DEFAULT_FPS,
            pixel_aspect=_ratio("A", tags) or Fraction(1),
            full_range={"FULL": True, "LIMITED": False}.get(extensions.get(_RANGE_TAG, "").upper()),
            colour=tuple(map(int, colour.groups())) if colour else _UNSPECIFIED,
        )


def _ratio(tag: str, tags: dict[str, str]) -> Fraction | None:
    """None where the file leaves it unknown."""
    match = re.fullmatch(r"([0-9]{1,10})(?::([0-9]{1,10}))?", tags.get(tag, "0:0"))
    if not match:
        raise InputError(f"the Y4M header has {tag}{tags[tag]:.20}, which is not a ratio such as {tag}30:1")
    numerator, denominator = int(match[1]), int(match[2] or 1)
    return Fraction(numerator, denominator) if numerator and denominator else None


def _pixel_format(tag: str) -> str:
    name = tag.lower()
    if match := re.fullmatch(r"(420|422|444)p(9|10|12|14|16)", name):
        return f"yuv{match[1]}p{match[2]}le"
    if match := re.fullmatch(r"(420|411|422|444)(?:jpeg|mpeg2|paldv|p8?)?", name):
        return f"yuv{match[1]}p"
    if match := re.fullmatch(r"mono(9|10|12|16)?", name):
        return f"gray{match[1]}le" if match[1] else "gray"
    if name == "444alpha":
        return "yuva444p"
    raise InputError(f"the Y4M colour layout C{tag:.20} is unknown: convert the file to C420")


def header_line(format: VideoFormat) -> bytes:
    fps, aspect = format.fps, format.pixel_aspect
    tags = [f"W{format.width} H{format.height} F{fps.numerator}:{fps.denominator} Ip"]
    tags.append(f"A{aspect.numerator}:{aspect.denominator} C420mpeg2")
    if format.full_range:
        tags.append(f"{_RANGE_TAG}FULL")
    if (colour := (format.matrix, format.primaries, format.transfer)) != _UNSPECIFIED:
        tags.append(_COLOUR_TAG + ":".join(map(str, colour)))
    return MAGIC + f" {' '.join(tags)}\n".encode()


class Y4mWriter(Closing):
    """The file holds whole frames whatever goes wrong. Y4M has one size, so frames of another are scaled to it.

    A name that ends in .yuv gets the bare planes, as other programs would expect of it.
    """

    def __init__(self, path: str | Path, format: VideoFormat) -> None:
        self.format = format
        self.frames_written = 0
        self._raw = Path(path).suffix.lower() == ".yuv"
        # One buffer for every frame: fresh copies of a 720p frame took nearly as long as decoding it.
        mark = b"" if self._raw else FRAME_MARK + b"\n"
        self._record = bytearray(mark) + bytearray(format.width * format.height * 3 // 2)
        self._samples = np.frombuffer(self._record, np.uint8)[len(mark) :]
        self._file = RecordFile(path)
        try:
            self._file.write(b"" if self._raw else header_line(format))
        except OSError:
            self.close()
            raise

    def write(self, frame: Frame) -> None:
        start = 0
        for plane in resize(frame, self.format.width, self.format.height).planes:
            self._samples[start : start + plane.size].reshape(plane.shape)[:] = plane
            start += plane.size
        self._file.write(self._record)
        self.frames_written += 1

    def close(self) -> None:
        self._file.close()
