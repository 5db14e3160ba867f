"""Plays a stored stream: through our decoder, or through FFmpeg's where ours does not take it."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from twinref.config.stored import Picture, Unit, read_coded, scout_format
from twinref.core.codec.errors import StreamError
from twinref.core.receiver.decoding.gaps import with_gaps_as_losses
from twinref.core.receiver.decoding.player import Shown, due_frames
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat

Playback = tuple[VideoFormat, Iterator[Picture]]
Described = tuple[VideoFormat | None, Shown | ReceivedPicture]


def play_file(
    name: str | Path, conceal: str, lookahead: int | None, lose: Callable[[Iterable[Unit]], Iterable[Unit]] = iter
) -> Playback:
    """One picture for every frame. `lose` takes away what a channel would."""
    codec, units = read_coded(name)
    format = None
    if codec == "h264":
        # Read before any loss, so that even a pattern that takes every parameter set leaves frames of the right size.
        format, units = scout_format((unit or [] for unit in with_gaps_as_losses(units)), StreamError)
    decoder = StreamDecoder(codec, conceal, lookahead)
    if playback := with_grey_opening((decoder.format or format, shown) for shown in _shown(decoder, lose(units))):
        return playback
    raise InputError(f"{name} has no parameter sets at its start, so it is damaged or is not H.264")


def _shown(decoder: StreamDecoder, units: Iterable[Unit]) -> Iterator[Shown]:
    for index in due_frames(units, decoder.add):
        yield from decoder.show(index, whole=True)
    yield from decoder.flush()


def with_grey_opening(shown: Iterator[Described]) -> Playback | None:
    """Reads on to the first picture, which has the format. Frames before it are grey, so that numbering holds."""
    opening, format = [], None
    for known, first in shown:
        opening.append(first)
        format = known or format
        if first.frame is not None and known:
            break
    if format is None:
        return None
    grey, each = Frame.grey(format.width, format.height), chain(opening, (later for _, later in shown))
    return format, (Picture(one.frame or grey, one.outcome, one.method) for one in each)
