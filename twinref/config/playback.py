"""Plays a stored stream: through our decoder, or through FFmpeg's where ours does not take it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from twinref.config.stored import MAX_FRAMES_BEFORE_FORMAT, Picture, Unit, read_coded
from twinref.core.codec.errors import StreamError
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.receiver.decoding.gaps import with_gaps_as_losses
from twinref.core.receiver.decoding.player import Player, Shown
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
    stored = (unit or [] for unit in with_gaps_as_losses(units)) if codec == "h264" else units
    decoder = StreamDecoder(codec, conceal, lookahead)
    scout = Player()

    def scouted() -> Iterator[Unit]:
        """Even a pattern that loses every parameter set leaves grey frames of the right size."""
        for index, unit in enumerate(stored):
            if codec == "h264" and not scout.format and index < MAX_FRAMES_BEFORE_FORMAT:
                with suppress(StreamError):
                    scout.add(index, unit)
            yield unit

    shown = _shown(decoder, lose(scouted()))
    if playback := with_grey_opening((decoder.format or scout.format, picture) for picture in shown):
        return playback
    raise InputError(f"{name} has no parameter sets at its start, so it is damaged or is not H.264")


def _shown(decoder: StreamDecoder, units: Iterable[Unit]) -> Iterator[Shown]:
    index = -1
    for index, unit in enumerate(units):
        decoder.add(index, unit)
        if index >= MAX_DELAY:
            yield from decoder.show(index - MAX_DELAY, whole=True)
    for last in range(max(index + 1 - MAX_DELAY, 0), index + 1):
        yield from decoder.show(last, whole=True)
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
