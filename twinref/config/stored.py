"""Streams in files: the steps that the commands and the Python API share. All run in flat memory."""

import io
import re
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from av.bitstream import BitStreamFilterContext
from av.container import InputContainer

from twinref.core.codec.encoder import AccessUnit, Encoder
from twinref.core.codec.nal import read_access_units, read_nals
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.decoding.player import Player, play
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import STANDARD_STREAM
from twinref.core.video.sources.container import explained, open_container, video_stream

MAX_FRAMES_BEFORE_FORMAT = 1000
_ANNEX_B = re.compile(rb"\x00{2,}\x01(?!.ftyp)", re.DOTALL)
_BARE_H265 = re.compile(rb"\x00{2,}\x01[\x40\x42\x46\x4e]\x01")  # a parameter set, a delimiter or SEI

Unit = list[bytes]
"""The NAL units of one source frame."""


class Picture(NamedTuple):
    frame: Frame
    """Grey until the first parameter sets have arrived."""
    outcome: str
    """`decoded`, `repaired`, `partial` or `concealed`."""
    method: str | None
    """The concealment method that ran."""


def encode_frames(encoder: Encoder, frames: Iterable[Frame]) -> Iterator[tuple[Frame, AccessUnit]]:
    """Each source frame with what it was coded to."""
    waiting: deque[Frame] = deque()
    for frame in frames:
        waiting.append(frame)
        yield from ((waiting.popleft(), unit) for unit in encoder.encode(frame))
    yield from ((waiting.popleft(), unit) for unit in encoder.flush())


def _is_pipe(name: str | Path) -> bool:
    return str(name) == STANDARD_STREAM or not Path(name).is_file()


def read_units(name: str | Path) -> Iterator[Unit]:
    """From an Annex B file, standard input, or a container such as MP4."""
    codec, units = read_coded(name)
    if codec != "h264":
        raise InputError(f"{name} holds H.265, not H.264")
    yield from units


def read_coded(name: str | Path) -> tuple[str, Iterator[Unit]]:
    """As `read_units`, but for H.265 too. It also gives FFmpeg's name for the codec."""
    file: Any = sys.stdin.buffer if str(name) == STANDARD_STREAM else Path(name).open("rb")  # noqa: SIM115
    start = file.peek() if hasattr(file, "peek") else b"\0\0\1"
    if start and not _BARE_H265.match(start) and (_ANNEX_B.match(start) or _is_pipe(name)):
        return "h264", _bare_units(file, keep_open=str(name) == STANDARD_STREAM)
    if not (start and _is_pipe(name)):
        file.close()
    if not start:
        raise InputError(f"{name} is empty")
    with explained(str(name), "H.264"):
        container = open_container(file if _is_pipe(name) else str(Path(name).absolute()))
    if (codec := video_stream(container, str(name)).codec_context.name) not in ("h264", "hevc"):
        raise InputError(f"{name} holds {codec}, not H.264 or H.265: make a stream of it with `twinref encode`")
    return codec, _demultiplex(container, codec, str(name))


def _bare_units(file: BinaryIO, keep_open: bool) -> Iterator[Unit]:
    with nullcontext() if keep_open else file:
        yield from read_access_units(file)


def _demultiplex(container: InputContainer, codec: str, name: str) -> Iterator[Unit]:
    with explained(name, "H.264"), container:
        stream = video_stream(container, name)
        to_annex_b = BitStreamFilterContext(f"{codec}_mp4toannexb", stream)
        for packet in container.demux(stream):
            for converted in to_annex_b.filter(packet if packet.size else None):
                data = io.BytesIO(bytes(converted))
                yield from read_access_units(data) if codec == "h264" else [list(read_nals(data))]


def scout_format(units: Iterable[Unit], *tolerated: type[Exception]) -> tuple[VideoFormat | None, Iterator[Unit]]:
    """The format that the first parameter sets give, and the same units again."""
    rest, seen, scout = iter(units), list[Unit](), Player()
    for index, unit in enumerate(islice(rest, MAX_FRAMES_BEFORE_FORMAT)):
        seen.append(unit)
        try:
            scout.add(index, unit)
        except tolerated:
            break
        if scout.format:
            break
    return scout.format, chain(seen, rest)


def peek_format(units: Iterable[Unit], name: str) -> tuple[VideoFormat, Iterator[Unit]]:
    """As `scout_format`, for a stream that our decoder must take."""
    format, again = scout_format(units)
    if format is None:
        raise InputError(f"{name} has no H.264 parameter sets at its start, so it is damaged or is not H.264")
    return format, again


def pictures(
    arriving: Iterable[Unit], format: VideoFormat, conceal: str | Concealment, lookahead: int | None = None
) -> Iterator[Picture]:
    """One for every source frame, from the receiver's own player."""
    grey = Frame.grey(format.width, format.height)
    for shown in play(arriving, conceal, lookahead):
        yield Picture(shown.frame or grey, shown.outcome, shown.method)
