"""Plays a stored stream: through our decoder, or through FFmpeg's where ours does not take it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from twinref.config.stored import Picture, Unit, is_pipe, peek_format, pictures, read_coded
from twinref.core.codec.errors import UnsupportedStream
from twinref.core.codec.nal import annexb
from twinref.core.receiver.decoding.fallback import FallbackDecoder, fallback_notice
from twinref.core.receiver.decoding.gaps import with_gaps_as_losses
from twinref.core.receiver.decoding.player import Shown
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat

_KEPT_OF_A_PIPE = 120  # frames

Playback = tuple[VideoFormat, Iterator[Picture]]
Losses = Callable[[Iterable[Unit]], Iterable[Unit]]

log = logging.getLogger(__name__)


def play_file(name: str | Path, conceal: str, lookahead: int | None, lose: Losses = iter) -> Playback:
    """One picture for every frame. `lose` takes away what a channel would."""
    codec, units = read_coded(name)
    if codec != "h264":
        return _through_ffmpeg(codec, "H.265", lose(units), name)
    opening = list(islice(units, _KEPT_OF_A_PIPE if is_pipe(name) else 0))
    is_past_opening = False

    def from_start() -> Iterator[Unit]:
        nonlocal is_past_opening
        yield from opening
        for unit in units:
            is_past_opening = True
            yield unit

    def arriving(stream: Iterable[Unit]) -> Iterable[Unit]:
        return lose(unit or [] for unit in with_gaps_as_losses(stream))

    def fall_back(refusal: UnsupportedStream) -> Playback:
        if is_past_opening and is_pipe(name):  # FFmpeg has to begin at the start, which is gone
            raise refusal
        again = from_start() if is_pipe(name) else read_coded(name)[1]
        return _through_ffmpeg(codec, refusal.args[0], lose(again), name)

    def ours(format: VideoFormat, stream: Iterable[Unit]) -> Iterator[Picture]:
        shown = 0
        try:
            for picture in pictures(arriving(stream), format, conceal, lookahead):
                shown += 1
                yield picture
        except UnsupportedStream as refusal:
            yield from islice(fall_back(refusal)[1], shown, None)

    try:
        format, stream = peek_format(from_start(), str(name))
    except UnsupportedStream as refusal:
        return fall_back(refusal)
    return format, ours(format, stream)


def _through_ffmpeg(codec: str, feature: str, units: Iterable[Unit], name: str | Path) -> Playback:
    log.warning("%s", fallback_notice(feature))
    decoder = FallbackDecoder(codec)

    def decoded() -> Iterator[Shown]:
        for index, unit in enumerate(units):
            yield from decoder.decode(index, annexb(unit) or None)
        yield from decoder.flush()

    if playback := with_grey_opening((decoder.format, shown) for shown in decoded()):
        return playback
    raise InputError(f"{name} holds no frame that can be decoded")


def with_grey_opening(shown: Iterator[tuple[VideoFormat | None, Shown | ReceivedPicture]]) -> Playback | None:
    """Reads on until the format is known. Frames without a picture are grey, so that numbering holds."""
    opening = []
    for format, first in shown:
        opening.append(first)
        if format:
            grey, each = Frame.grey(format.width, format.height), chain(opening, (later for _, later in shown))
            return format, (Picture(one.frame or grey, one.outcome, one.method) for one in each)
    return None
