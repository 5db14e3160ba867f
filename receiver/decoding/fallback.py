"""FFmpeg's decoder, for the streams that ours does not take. It conceals in its own way, and a lost frame freezes."""

import math
from collections import deque
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
import numpy as np

from twinref.core.receiver.decoding.player import CONCEALED, INTRA, PREDICTED, Outcome, Shown
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.sources.normalise import Normaliser
from twinref.core.video.units import DEFAULT_FPS, MAX_FPS

METHOD = "ffmpeg"
_MAX_PIXELS = 8192 * 4320
_REMEMBERED_LOSSES = 64


def fallback_notice(feature: str) -> str:
    return f"the stream uses {feature}, so FFmpeg decodes it and twinref's concealment is off"


class FallbackDecoder:
    """Takes access units in decoding order, and gives 8-bit 4:2:0 pictures in display order, one for each.

    A picture's `index` is that of its access unit. `codec` is FFmpeg's name for it, such as h264 or hevc.
    """

    def __init__(self, codec: str = "h264") -> None:
        context = av.CodecContext.create(codec, "r")
        assert isinstance(context, av.VideoCodecContext)
        context.options = {"max_pixels": str(_MAX_PIXELS), "flags": "output_corrupt"}
        # Frame threads add delay, and slice threads switch off the H.264 decoder's concealment.
        context.thread_type, context.thread_count = "SLICE", 1 if codec == "h264" else 0
        self.format: VideoFormat | None = None
        self.corrupt_units = 0
        self.needs_keyframe = True
        self._context = context
        self._inside: dict[int, bool] = {}  # the units whose picture has not come out, and whether each was whole
        self._losses: deque[int] = deque(maxlen=_REMEMBERED_LOSSES)
        self._keyframe = math.inf
        self._latest: Frame | None = None
        self._interlaced = False
        self._normaliser: tuple[object, Normaliser] | None = None

    def decode(self, index: int, data: bytes | None, whole: bool = True) -> list[Shown]:
        """`data` is an access unit with start codes, or None if it was lost."""
        if not (data and whole):
            self._losses.append(index)
            self.needs_keyframe = True
        if not data:
            return [self.freeze(index)]
        packet = av.Packet(data)
        packet.pts = index
        self._inside[index] = whole
        # Each field is a unit of its own, so twice the reordering depth can be inside. More than that were dropped.
        return self._pictures(packet) + self._give_up(2 * self._context.reorder_depth + 3)

    def flush(self) -> list[Shown]:
        """The pictures that were held back for reordering. Call it once, at the end."""
        return self._pictures(None) + self._give_up(0)

    def freeze(self, index: int) -> Shown:
        """The latest picture again, in place of that frame."""
        frame = self._latest
        return Shown(index, frame, "concealed", METHOD if frame else None, False, _blocks(frame, CONCEALED))

    def _pictures(self, packet: "av.Packet[Any] | None") -> list[Shown]:
        try:
            return [self._describe(picture) for picture in self._context.decode(packet)]
        except (av.FFmpegError, InputError):
            self.corrupt_units += 1
            self._losses.extend(list(self._inside)[-1:])
            return []

    def _give_up(self, keep: int) -> list[Shown]:
        dropped = list(self._inside)[: max(len(self._inside) - keep, 0)]
        for index in dropped:
            del self._inside[index]
        return [] if self._interlaced else [self.freeze(index) for index in dropped]

    def _describe(self, picture: av.VideoFrame) -> Shown:
        index = picture.pts or 0
        frame = self._latest = self._normalised(picture)
        whole = self._inside.pop(index if index in self._inside else next(iter(self._inside), index), True)
        self._interlaced = picture.interlaced_frame
        if picture.key_frame:
            self._keyframe = index
        exact = index >= self._keyframe and not any(self._keyframe <= lost <= index for lost in self._losses)
        self.needs_keyframe = not exact
        outcome: Outcome = "decoded" if whole else "partial"
        blocks = _blocks(frame, INTRA if picture.key_frame else PREDICTED)
        return Shown(index, frame, outcome, None if whole else METHOD, exact and not picture.is_corrupt, blocks)

    def _normalised(self, picture: av.VideoFrame) -> Frame:
        layout = picture.width, picture.height, picture.format.name, picture.color_range, picture.colorspace
        if not self._normaliser or self._normaliser[0] != layout:
            aspect = self._context.sample_aspect_ratio or Fraction(1)
            self._normaliser = layout, Normaliser(picture, DEFAULT_FPS, aspect, lambda _: None)
            rate = self._context.framerate
            self.format = replace(self._normaliser[1].format, fps=rate if rate and 0 < rate < MAX_FPS else DEFAULT_FPS)
        return self._normaliser[1](picture)


def _blocks(frame: Frame | None, kind: int) -> np.ndarray:
    """FFmpeg does not say what became of each macroblock, so the whole picture gets one label."""
    return np.full((-(-frame.height // 16), -(-frame.width // 16)) if frame else (0, 0), kind, np.uint8)
