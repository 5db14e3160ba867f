"""Frames to and from PyAV, RGB and still images."""

import io
from typing import Literal

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, Interpolation
from numpy.typing import NDArray

from twinref.core.video.frame import Frame, Plane, VideoFormat

# Bit-exact, so that a sender and a receiver on different processors read the same pictures from one file.
SCALING = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.BITEXACT
_MATRICES = {1: Colorspace.ITU709, 4: Colorspace.FCC, 7: Colorspace.SMPTE240M, 9: Colorspace.BT2020}  # by ITU-T H.273


def pixels(plane: av.video.plane.VideoPlane) -> Plane:
    """A view of an 8-bit plane without its padding."""
    return np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size)[: plane.height, : plane.width]


def from_av(picture: av.VideoFrame) -> Frame:
    """Views of the picture's planes, converted first only if they are not 8-bit 4:2:0."""
    if picture.format.name not in ("yuv420p", "yuvj420p"):
        picture = picture.reformat(format="yuv420p", interpolation=SCALING, threads=1)
    return Frame(*map(pixels, picture.planes))


def to_av(frame: Frame, format: VideoFormat | None = None) -> av.VideoFrame:
    picture = av.VideoFrame(frame.width, frame.height, "yuv420p")
    for target, plane in zip(picture.planes, frame.planes, strict=True):
        pixels(target)[:] = plane
    if format:
        picture.color_range = ColorRange.JPEG if format.full_range else ColorRange.MPEG
        picture.colorspace = format.matrix
    return picture


def to_bt601(frame: Frame, format: VideoFormat) -> av.VideoFrame:
    """The same colours in limited-range BT.601, for a player that is told no tags."""
    matrix = _MATRICES.get(format.matrix, Colorspace.ITU601)
    if matrix == Colorspace.ITU601 and not format.full_range:
        return to_av(frame)
    return to_av(frame).reformat(
        src_colorspace=matrix,
        dst_colorspace=Colorspace.ITU601,
        src_color_range=ColorRange.JPEG if format.full_range else ColorRange.MPEG,
        dst_color_range=ColorRange.MPEG,
        threads=1,
    )


def resize(frame: Frame, width: int, height: int) -> Frame:
    if (frame.width, frame.height) == (width, height):
        return frame
    return from_av(to_av(frame).reformat(width, height, interpolation=SCALING, threads=1))


def to_rgb(frame: Frame, format: VideoFormat | None = None) -> NDArray[np.uint8]:
    """Rows, columns and three channels, by the format's range and matrix."""
    try:
        picture = to_av(frame, format).reformat(format="rgb24", threads=1)
    except av.FFmpegError:  # A stream may name a matrix that FFmpeg cannot convert.
        picture = to_av(frame).reformat(format="rgb24", threads=1)
    return np.asarray(picture.to_ndarray(), np.uint8)


def to_image(
    frame: Frame, format: VideoFormat | None = None, kind: Literal["jpeg", "png"] = "jpeg", quality: int = 85
) -> bytes:
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray(to_rgb(frame, format)).save(file, kind, quality=quality)
    return file.getvalue()
