"""Chooses the decoder for one stream: ours as long as it can take the stream, and FFmpeg's from then on."""

import logging
from collections.abc import Iterable

from twinref.core.channel.rtp.identify import CODEC_NAMES, H264, H265
from twinref.core.codec.errors import UnsupportedStream
from twinref.core.codec.nal import IDR_SLICE, PPS, SPS, nal_type
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.receiver.decoding.fallback import fallback_notice
from twinref.core.receiver.decoding.fallback_player import FallbackPlayer
from twinref.core.receiver.decoding.player import Player, Shown
from twinref.core.video.frame import VideoFormat

# FFmpeg takes over by decoding from the last keyframe, if that is within these limits.
_KEPT_FRAMES, _KEPT_BYTES = 600, 32 << 20
_KEPT_PARAMETER_SETS = 64
_PARAMETER_SETS = {H264: (SPS, PPS), H265: (33, 34)}

log = logging.getLogger(__name__)


class StreamDecoder:
    """Frames are shown in decoding order. `codec` is FFmpeg's name. Neither decoder is loaded until it is needed."""

    def __init__(self, codec: str, conceal: str, lookahead: int | None) -> None:
        self.codec = codec
        self.fallback: FallbackPlayer | None = None
        self._player: Player | None = None
        self._conceal, self._lookahead = conceal, lookahead
        self._kept: dict[int, list[bytes]] = {}  # what our player was given
        self._kept_size = 0
        self._older_sets: dict[bytes, None] = {}  # of the frames that are no longer kept
        self._next: int | None = None
        self._fallback_from = 0
        self._types: set[int] = set()  # of all units so far

    @property
    def conceal(self) -> str:
        return self._conceal

    @conceal.setter
    def conceal(self, name: str) -> None:
        self._conceal = name
        if self._player:
            self._player.conceal = name

    @property
    def lookahead(self) -> int:
        playing = self.fallback or self._player
        return playing.lookahead if playing else 0

    @property
    def format(self) -> VideoFormat | None:
        decoder = self.fallback.decoder if self.fallback else self._player
        return decoder.format if decoder else None

    @property
    def needs_keyframe(self) -> bool:
        decoder = self.fallback.decoder if self.fallback else self._player
        return decoder is None or decoder.needs_keyframe

    @property
    def corrupt_units(self) -> int:
        return sum(one.corrupt_units for one in (self._player, self.fallback and self.fallback.decoder) if one)

    @property
    def info(self) -> StreamInfo | None:
        """What our own encoder says of its stream."""
        return self._player.info if self._player else None

    @property
    def has_units(self) -> bool:
        return bool(self._types)

    @property
    def has_parameter_sets(self) -> bool:
        return self._types.issuperset(_PARAMETER_SETS.get(self.codec, ()))

    def stamp(self, index: int, timestamp: int) -> None:
        """The RTP timestamp of a frame, for a subclass that sends it on."""

    def add(self, index: int, units: list[bytes]) -> None:
        self._types.update(unit[0] >> 1 if self.codec == H265 else nal_type(unit) for unit in units if unit)
        playing = self.load()
        if playing is self._player:
            self._kept.setdefault(index, []).extend(units)
            self._kept_size += sum(map(len, units))
        try:
            playing.add(index, units)
        except UnsupportedStream as error:
            self._fall_back(error.args[0])

    def show(self, index: int, whole: bool) -> list[Shown]:
        """One picture, except that FFmpeg holds some back to reorder them. `whole` is what the packets tell."""
        playing = self.load()
        if isinstance(playing, FallbackPlayer):
            return self._unseen(playing.show(index, whole))
        try:
            shown = playing.show(index)
        except UnsupportedStream as error:
            return self._unseen(self._fall_back(error.args[0]).show(index, whole))
        self._next = index + 1
        self._forget(index)
        return [shown]

    def flush(self) -> list[Shown]:
        return self._unseen(self.fallback.flush()) if self.fallback else []

    def load(self) -> Player | FallbackPlayer:
        if self.fallback is None and self.codec != H264:
            return self._fall_back(CODEC_NAMES[self.codec])
        if self.fallback:
            return self.fallback
        self._player = self._player or Player(self._conceal, self._lookahead)
        return self._player

    def _unseen(self, pictures: list[Shown]) -> list[Shown]:
        return [picture for picture in pictures if picture.index >= self._fallback_from]

    def _fall_back(self, feature: str) -> FallbackPlayer:
        log.warning("%s", fallback_notice(feature))
        kept, self._kept, self._fallback_from = dict(sorted(self._kept.items())), {}, self._next or 0
        shown = [index for index in kept if index < self._fallback_from]
        start = max((index for index in shown if IDR_SLICE in map(nal_type, kept[index])), default=0)
        self._keep_sets(unit for index in shown if index < start for unit in kept[index])
        fallback = self.fallback = FallbackPlayer(self.codec, self._lookahead, self._older_sets)
        for index, units in kept.items():
            fallback.add(index, units)
        for index in shown:
            if index >= start:
                fallback.show(index, whole=True)
        return fallback

    def _forget(self, newest: int) -> None:
        while self._kept and (oldest := next(iter(self._kept))) <= newest:
            if oldest > newest - _KEPT_FRAMES and self._kept_size <= _KEPT_BYTES:
                break
            units = self._kept.pop(oldest)
            self._kept_size -= sum(map(len, units))
            self._keep_sets(units)

    def _keep_sets(self, units: Iterable[bytes]) -> None:
        for unit in units:
            if nal_type(unit) in (SPS, PPS):
                self._older_sets[unit] = self._older_sets.pop(unit, None)
        for unit in list(self._older_sets)[:-_KEPT_PARAMETER_SETS]:
            del self._older_sets[unit]
