"""Any decoded picture to an upright, even-sized, 8-bit 4:2:0 frame."""

from collections.abc import Callable
from fractions import Fraction

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from twinref.core.video.convert import SCALING, from_av
from twinref.core.video.frame import UNSPECIFIED_COLOUR, Frame, Plane, VideoFormat
from twinref.core.video.units import check_size

_RGB_MATRIX, _BT709, _BT601 = 0, 1, 6  # ITU-T H.273
_HD_LINES = 720


class Normaliser:
    """The first picture sets the format, and later ones are brought to it."""

    def __init__(self, first: av.VideoFrame, fps: Fraction, aspect: Fraction, warn: Callable[[str], None]) -> None:
        self._size = check_size(first.width, first.height)
        self._warn = warn
        self._reformatter = VideoReformatter()
        self._transposed, self._step_x, self._step_y = _orientation(first)
        width, height = reversed(self._size) if self._transposed else self._size
        if width % 2 or height % 2:
            warn(f"4:2:0 needs an even size, so {width}x{height} is padded by repeating its last row or column")
        matrix = UNSPECIFIED_COLOUR if first.colorspace == _RGB_MATRIX else first.colorspace
        if _is_rgb(first):
            matrix = _BT709 if min(self._size) >= _HD_LINES else _BT601
        self.format = VideoFormat(
            width + width % 2,
            height + height % 2,
            fps,
            1 / aspect if self._transposed else aspect,
            full_range=_is_full_range(first) and not _is_rgb(first),
            matrix=matrix,
            primaries=first.color_primaries,
            transfer=first.color_trc,
        )

    def __call__(self, picture: av.VideoFrame) -> Frame:
        if (picture.width, picture.height) != self._size:
            self._warn("the picture size changes part-way: later frames are scaled to the size of the first")
        y, u, v = map(self._upright, from_av(self._as_420(picture)).planes)
        if y.shape != (self.format.height, self.format.width):
            y = np.pad(y, [(0, side % 2) for side in y.shape], mode="edge")
        return Frame(y, u, v)

    def _as_420(self, picture: av.VideoFrame) -> av.VideoFrame:
        same_range = _is_full_range(picture) == self.format.full_range
        if picture.format.name in ("yuv420p", "yuvj420p") and same_range and self._size == _size_of(picture):
            return picture
        source_range = ColorRange.JPEG if _is_full_range(picture) else ColorRange.MPEG
        target_range = ColorRange.JPEG if self.format.full_range else ColorRange.MPEG
        if _is_grey(picture) and same_range:  # FFmpeg takes grey for full range, and would squeeze it otherwise.
            source_range = target_range = ColorRange.JPEG
        # Equal matrices on both sides leave YUV values alone; only RGB is really converted.
        matrix = Colorspace.ITU709 if self.format.matrix == _BT709 else Colorspace.ITU601
        return self._reformatter.reformat(
            picture,
            *self._size,
            "yuv420p",
            src_colorspace=matrix,
            dst_colorspace=matrix,
            src_color_range=source_range,
            dst_color_range=target_range,
            interpolation=SCALING,
            threads=1,
        )

    def _upright(self, plane: Plane) -> Plane:
        if (self._transposed, self._step_x, self._step_y) == (False, 1, 1):
            return plane
        return np.ascontiguousarray((plane.T if self._transposed else plane)[:: self._step_y, :: self._step_x])


def _size_of(picture: av.VideoFrame) -> tuple[int, int]:
    return picture.width, picture.height


def _is_rgb(picture: av.VideoFrame) -> bool:
    return picture.format.is_rgb or picture.format.has_palette


def _is_grey(picture: av.VideoFrame) -> bool:
    return picture.format.name.startswith(("gray", "ya", "mono"))


def _is_full_range(picture: av.VideoFrame) -> bool:
    if picture.color_range == ColorRange.UNSPECIFIED:
        return picture.format.name.startswith("yuvj") or _is_grey(picture) or _is_rgb(picture)
    return picture.color_range == ColorRange.JPEG


def _orientation(picture: av.VideoFrame) -> tuple[bool, int, int]:
    """Whether to transpose, then the steps along x and y, that the display matrix asks for."""
    data = picture.side_data.get("DISPLAYMATRIX")
    if data is None:
        return False, 1, 1
    (a, b, _), (c, d, _), _ = np.frombuffer(bytes(data), np.int32).reshape(3, 3).tolist()
    transposed = abs(b) > abs(a)
    along_x, along_y = (c, b) if transposed else (a, d)
    return transposed, -1 if along_x < 0 else 1, -1 if along_y < 0 else 1
