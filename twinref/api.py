"""Encode, lose and decode in memory. docs/api.md describes these functions."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from twinref.config import stored
from twinref.config.playback import play_file
from twinref.config.stored import Picture, Unit
from twinref.config.validation import explain
from twinref.core.channel import lossy
from twinref.core.channel.link.loss import draw, gilbert
from twinref.core.channel.link.pattern import Pattern, parse_pattern, read_pattern
from twinref.core.codec import kernels
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.nal import annexb
from twinref.core.codec.settings import MAX_DELAY, CodingSettings
from twinref.core.codec.units import parse_share
from twinref.core.receiver.concealment import check_name
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import write_atomically
from twinref.core.video.source import Source, open_source
from twinref.core.video.units import parse_fps

__all__ = ["Picture", "Stream", "channel", "decode", "encode"]


@dataclass(frozen=True)
class Stream:
    units: Sequence[Unit] = field(repr=False)
    """For each source frame, the NAL units that are at hand. A lost frame has none.

    With an MTU, `channel` also leaves the packets of NAL units that arrived in part, which parity can use.
    """
    format: VideoFormat
    mtu: int | None = None
    """The packet size that `channel` applies. Without one a frame is one packet."""

    def __len__(self) -> int:
        return len(self.units)

    def __bytes__(self) -> bytes:
        return b"".join(annexb(lossy.whole_units(unit)) for unit in self.units)

    @property
    def bitrate(self) -> float:
        """Bits a second, with all side information."""
        return len(bytes(self)) * 8 * float(self.format.fps) / len(self)

    def save(self, path: str | Path) -> None:
        write_atomically(Path(path), bytes(self))

    @classmethod
    def load(cls, path: str | Path, mtu: int | None = None) -> "Stream":
        kernels.load()
        format, units = stored.peek_format(stored.read_units(path), str(path))
        return cls(list(units), format, mtu)


def encode(
    source: str | Path | Source | Iterable[Frame],
    coding: CodingSettings | None = None,
    *,
    fps: str | float | Fraction | None = None,
    **settings: Any,
) -> Stream:
    """`settings` are the coding flags, such as `bitrate="256k"`, and take precedence over `coding`."""
    try:
        coding = CodingSettings.model_validate((coding.model_dump() if coding else {}) | settings)
    except ValidationError as error:
        raise InputError(explain(error, CodingSettings)) from None
    if isinstance(source, str | Path):
        with open_source(source) as opened:
            return encode(opened, coding, fps=fps)
    frames = iter(source)
    if (first := next(frames, None)) is None:
        raise InputError("there are no frames to encode")
    format = source.format if isinstance(source, Source) else VideoFormat(first.width, first.height)
    if fps is not None:
        format = replace(format, fps=parse_fps(fps))
    kernels.load()
    checked = chain([_check(first, format)], (_check(frame, format) for frame in frames))
    return Stream([unit.nals for _, unit in stored.encode_frames(Encoder(format, coding), checked)], format, coding.mtu)


def channel(
    stream: Stream,
    pattern: str | Path | Pattern | Iterable[int] | None = None,
    *,
    loss: str | float | None = None,
    burst: float | None = None,
    seed: int = 0,
) -> Stream:
    """What arrives, under a pattern (text such as "00100", a `Path` or booleans) or a random loss such as "5%"."""
    if (pattern is None) == (loss is None) or (loss is None and burst is not None):
        raise InputError("give either a pattern, or a loss with an optional burst")
    if pattern is None:
        packets = sum(len(lossy.payloads(unit, stream.mtu)) for unit in stream.units) if stream.mtu else len(stream)
        pattern = draw(gilbert(parse_share(loss), burst), max(1, packets), seed)
    elif isinstance(pattern, Path):
        pattern = read_pattern(pattern)
    elif not isinstance(pattern, Pattern):
        pattern = parse_pattern(pattern if isinstance(pattern, str) else "".join(str(int(lost)) for lost in pattern))
    return replace(stream, units=list(lossy.deliver(stream.units, pattern, stream.mtu)))


def decode(stream: Stream | str | Path, conceal: str = "auto", lookahead: int | None = None) -> Iterator[Picture]:
    """One picture for every source frame, whatever was lost."""
    conceal = check_name(conceal)
    if lookahead is not None and not 0 <= lookahead <= MAX_DELAY:
        raise InputError(f"the lookahead is 0 to {MAX_DELAY} frames, not {lookahead}")
    kernels.load()
    if isinstance(stream, Stream):
        return stored.pictures(stream.units, stream.format, conceal, lookahead)
    return play_file(stream, conceal, lookahead)[1]


def _check(frame: Frame, format: VideoFormat) -> Frame:
    half = format.height / 2, format.width / 2
    shapes = [(format.height, format.width), half, half]
    if [plane.shape for plane in frame.planes] != shapes or any(plane.dtype != "uint8" for plane in frame.planes):
        raise InputError("frames need uint8 planes, one even size throughout, and chroma of half the width and height")
    return frame
