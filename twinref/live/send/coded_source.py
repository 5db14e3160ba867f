"""Sources of video that is already coded: they give access units where others give frames."""

import io
import sys
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer

from twinref.core.channel.rtp.identify import CODEC_NAMES
from twinref.core.channel.rtp.packet import CLOCK_RATE, MAX_FPS
from twinref.core.codec.coded_units import UNIT_TYPES, CodedUnit
from twinref.core.codec.nal import annexb
from twinref.core.codec.side.messages import Codec
from twinref.core.video.errors import InputError
from twinref.core.video.frame import VideoFormat
from twinref.core.video.sources.base import Source
from twinref.core.video.sources.container import NETWORK_TIMEOUT, explained, open_container, video_stream
from twinref.core.video.units import DEFAULT_FPS, check_size, parse_fps

_KEPT_PARAMETER_SETS = 32
_FRAMES_WITHOUT_SIZE = 900  # that are read before giving up, which is longer than any usual keyframe interval
_BRIEF_PROBE = {"analyzeduration": "200000"}  # microseconds. What FFmpeg reads ahead of a live source is sent late.
_START_CODE = b"\0\0\1"


def split_byte_stream(data: bytes) -> list[bytes]:
    return [nal for part in data.split(_START_CODE) if (nal := part.rstrip(b"\0"))]


def copyable(codec: str, name: str) -> Codec:
    for known in UNIT_TYPES:
        if codec == known:
            return known
    raise InputError(f"{name} holds {CODEC_NAMES.get(codec, codec)}, and --copy takes H.264 or H.265: leave it out")


def _marking_last(units: Iterator[CodedUnit]) -> Iterator[CodedUnit]:
    for unit, following in pairwise(chain(units, [None])):
        if unit:
            yield unit._replace(is_last=following is None)


class CodedSource(Source):
    """Its frames are `CodedUnit`s in decoding order, from the first that has its parameter sets. Time starts at 0."""

    codec: Codec
    reorders = False
    """The frames are shown in another order than they come in."""
    _own_fps = DEFAULT_FPS
    _elapsed = 0  # ticks of earlier passes

    @abstractmethod
    def _units(self) -> Iterator[CodedUnit]:
        """One pass, as `_completed` gives it."""

    def _completed(self, units: Iterable[CodedUnit], given: Iterable[bytes] = ()) -> Iterator[CodedUnit]:
        """Each with the parameter sets in force. `given` are those that came apart from the stream."""
        types, sets = UNIT_TYPES[self.codec], tuple(given)
        for number, unit in enumerate(units):
            if own := [nal for nal in unit.nals if types.of(nal) in types.parameter_sets]:
                renews_all = len(set(map(types.of, own))) == len(types.parameter_sets)
                older = () if renews_all else (nal for nal in sets if nal not in own)
                sets = tuple(sorted([*older, *own][-_KEPT_PARAMETER_SETS:], key=types.of))
            if not set(map(types.of, sets)).issuperset(types.parameter_sets):
                if number >= _FRAMES_WITHOUT_SIZE:
                    break
            elif any(map(types.is_slice, unit.nals)):
                yield unit._replace(parameter_sets=sets)

    def _describe(self, first: CodedUnit | None, fps: Fraction) -> None:
        """Decodes one frame, for what only its parameter sets tell."""
        if first is None:
            raise InputError(f"{self.name} holds no frame with its parameter sets: have the encoder repeat them")
        decoder = av.CodecContext.create(self.codec, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_count = 1
        with suppress(av.FFmpegError):  # It need not be a keyframe.
            decoder.decode(av.Packet(annexb([*first.parameter_sets, *first.nals])))
        if not (decoder.width and decoder.height):
            raise InputError(f"{self.name} is damaged: its parameter sets give no picture size")
        width, height = check_size(decoder.width, decoder.height)
        self.format = VideoFormat(width + width % 2, height + height % 2, fps)
        self.reorders, self._own_fps = bool(decoder.has_b_frames), fps
        if self.reorders and first.timestamp is None:
            self.warn("it has B-frames and no timestamps, so a player may judder: put it in MPEG-TS or MP4")

    def _read(self, start: int) -> Iterator[Any]:
        count, origin, latest = 0, None, 0
        for count, unit in enumerate(self._units() if self.live else _marking_last(self._units()), 1):
            if unit.timestamp is not None:
                origin = unit.timestamp if origin is None else origin
                ticks = round((unit.timestamp - origin) * self._own_fps / self.format.fps)
                latest = max(latest, ticks)
                timed = unit._replace(timestamp=self._elapsed + ticks)
            else:
                timed = unit
            if count > start:
                yield timed
        self._elapsed += latest + round(CLOCK_RATE / self.format.fps)
        if not self.live:
            self.frame_count = count


class ContainerSource(CodedSource):
    """A file, pipe or URL that FFmpeg's libraries read."""

    def __init__(self, name: str, target: str | BinaryIO, live: bool) -> None:
        super().__init__(name)
        self.live, self._target = live, target
        with explained(name, "H.264 or H.265"):
            container = self._open()
            stream = video_stream(container, name)
            self.codec = copyable(stream.codec_context.name if stream.codec_context else "another codec", name)
            rates = (stream.guessed_rate, stream.average_rate)
            fps = next((parse_fps(rate) for rate in rates if rate and 0.1 <= rate <= MAX_FPS), DEFAULT_FPS)
        units = self._demultiplexed(container)
        first = list(islice(units, 1))
        self._describe(first[0] if first else None, fps)
        self._opened: Iterator[CodedUnit] | None = chain(first, units)

    @classmethod
    def of_path(cls, name: str) -> "ContainerSource":
        if name == "-":
            if sys.stdin.isatty():
                raise InputError("standard input is a terminal: pipe video into it, or name a file")
            pipe: Any = io.FileIO(sys.stdin.fileno(), closefd=False)
            return cls("standard input", pipe, live=True)
        path = Path(name).absolute()
        if not path.is_file():
            return cls(name, path.open("rb", buffering=0), live=True)
        source = cls(name, str(path), live=False)
        source.files = [path]
        return source

    def _open(self) -> InputContainer:
        is_url = self.live and isinstance(self._target, str)
        options = _BRIEF_PROBE if self.live else {}
        return open_container(self._target, timeout=NETWORK_TIMEOUT if is_url else None, options=options)

    def _units(self) -> Iterator[CodedUnit]:
        opened, self._opened = self._opened, None
        if opened or self.live:
            return opened or iter(())
        with explained(self.name, "H.264 or H.265"):
            return self._demultiplexed(self._open())

    def _demultiplexed(self, container: InputContainer) -> Iterator[CodedUnit]:
        with explained(self.name, "H.264 or H.265"), container:
            stream = video_stream(container, self.name)
            given = stream.codec_context.extradata or b""
            is_byte_stream = given.startswith((b"\0\0\1", b"\0\0\0\1"))
            yield from self._completed(self._packets(container), split_byte_stream(given) if is_byte_stream else ())

    def _packets(self, container: InputContainer) -> Iterator[CodedUnit]:
        stream = video_stream(container, self.name)
        to_byte_stream = BitStreamFilterContext(f"{self.codec}_mp4toannexb", stream)
        is_bare, ticks = container.format.name in UNIT_TYPES, None
        for packet in container.demux(stream):
            if packet.pts is not None and stream.time_base:
                ticks = round(packet.pts * stream.time_base * CLOCK_RATE)
            else:  # as for the first frame of RTSP
                ticks = 0 if ticks is None else ticks + round(CLOCK_RATE / self._own_fps)
            try:
                converted = to_byte_stream.filter(packet) if packet.size else []
            except av.InvalidDataError:
                self.warn("some frames are damaged and are left out")
                continue
            yield from (CodedUnit(split_byte_stream(bytes(one)), None if is_bare else ticks) for one in converted)
