"""Streams in files: the steps that the commands and the Python API share. All run in flat memory."""

import io
import re
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from av.bitstream import BitStreamFilterContext

from twinref.core.codec.encoder import AccessUnit, Encoder
from twinref.core.codec.nal import read_access_units
from twinref.core.receiver.decoding.player import Player, play
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import STANDARD_STREAM
from twinref.core.video.sources.container import explained, open_container, video_stream

MAX_FRAMES_BEFORE_FORMAT = 1000
_ANNEX_B = re.compile(rb"\x00{2,}\x01(?!.ftyp)", re.DOTALL)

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


def read_units(name: str | Path) -> Iterator[Unit]:
    """From an Annex B file, standard input, or a container such as MP4."""
    if str(name) == STANDARD_STREAM:
        yield from read_access_units(sys.stdin.buffer)
        return
    with Path(name).open("rb") as file:
        if not (start := file.peek()):
            raise InputError(f"{name} is empty")
        if _ANNEX_B.match(start) or not file.seekable():
            yield from read_access_units(file)
            return
    yield from _demultiplex(Path(name))


def _demultiplex(path: Path) -> Iterator[Unit]:
    with explained(str(path), "H.264"), open_container(str(path.absolute())) as container:
        stream = video_stream(container, str(path))
        if (codec := stream.codec_context.name) != "h264":
            raise InputError(f"{path} holds {codec}, not H.264: make a stream of it with `twinref encode`")
        to_annex_b = BitStreamFilterContext("h264_mp4toannexb", stream)
        for packet in container.demux(stream):
            for converted in to_annex_b.filter(packet if packet.size else None):
                yield from read_access_units(io.BytesIO(bytes(converted)))


def peek_format(units: Iterable[Unit], name: str) -> tuple[VideoFormat, Iterator[Unit]]:
    """The format, for the output's header and its grey frames, and the same units again."""
    rest, seen, scout = iter(units), list[Unit](), Player()
    while scout.format is None:
        unit = next(rest, None)
        if unit is None or len(seen) == MAX_FRAMES_BEFORE_FORMAT:
            raise InputError(f"{name} has no H.264 parameter sets at its start, so it is damaged or is not H.264")
        scout.add(len(seen), unit)
        seen.append(unit)
    return scout.format, chain(seen, rest)


def pictures(arriving: Iterable[Unit], format: VideoFormat, conceal: str, lookahead: int | None) -> Iterator[Picture]:
    """One for every source frame, from the receiver's own player."""
    grey = Frame.grey(format.width, format.height)
    for shown in play((unit or None for unit in arriving), conceal, lookahead):
        yield Picture(shown.frame or grey, shown.outcome, shown.method)
