"""The three pictures of one frame as JPEG, plain or with an overlay."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from twinref.core.video.convert import resize, to_image
from twinref.core.video.frame import Frame
from twinref.live.outlets.output import Output

Overlay = Literal["none", "error", "blocks"]

MAX_WIDTH = 640
JPEG_QUALITY = 90
NOISE_FLOOR = 6  # coding alone makes differences this small, and they would tint every picture
ERROR_GAIN = 6


@dataclass(frozen=True)
class Pictures:
    descriptions: list[dict[str, Any]]
    jpegs: list[bytes]


def render(twinref: Output, baseline: Output | None, overlay: Overlay) -> Pictures:
    source = twinref.source
    frames = {"source": source} if source else {}
    extras: dict[str, dict[str, Any]] = {"source": {}}
    for name, output in (("baseline", baseline), ("twinref", twinref)):
        if output:
            frames[name] = mark_error(output.frame, source) if overlay == "error" and source else output.frame
            extras[name] = {"blocks": output.blocks.ravel().tolist()} if overlay == "blocks" else {}
    jpegs = [to_image(_fit(frame), twinref.format, quality=JPEG_QUALITY) for frame in frames.values()]
    descriptions = [
        {"name": name, "bytes": len(jpeg), **extras[name]} for name, jpeg in zip(frames, jpegs, strict=True)
    ]
    return Pictures(descriptions, jpegs)


def mark_error(frame: Frame, source: Frame) -> Frame:
    """The picture in dim grey, and red where its luma differs from the source's."""
    difference = np.abs(np.subtract(frame.y, source.y, dtype=np.int16))
    heat = np.clip((difference - NOISE_FLOOR) * ERROR_GAIN, 0, 127).astype(np.uint8)
    chroma_heat = np.maximum(heat[::2, ::2], heat[1::2, 1::2])
    return Frame(16 + frame.y // 3 + heat // 2, 128 - chroma_heat // 4, 128 + chroma_heat)


def _fit(frame: Frame) -> Frame:
    if frame.width <= MAX_WIDTH:
        return frame
    return resize(frame, MAX_WIDTH, max(2, frame.height * MAX_WIDTH // frame.width & ~1))
