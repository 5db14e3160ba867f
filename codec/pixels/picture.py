"""A picture as kernels want it: padded, with Cb and Cr interleaved so that one vector serves both."""

import struct
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.buffers import recycled
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import BY_ADDRESS, CACHE_LINE, Lanes, Ptr, Struct, i64, u8, u16
from twinref.core.codec.jit.ops import load, prefetch, shuffle, splat, store, view
from twinref.core.codec.macroblock import MAX_REFERENCES
from twinref.core.video.frame import Frame, Plane

PAD = 32  # Luma samples around the picture: room for a block, its filter taps and a vector's overrun.
GREY = 128
MAX_SIDE = 8192

_TABLE = struct.Struct(f"{MAX_REFERENCES + 1}P")
_INTERLEAVE = Lanes(np.arange(32).reshape(2, 16).T)


class Planes(Struct):
    width: i64
    height: i64
    stride: i64
    luma: Ptr[u8]
    chroma: Ptr[u8]
    # An encoder's references also have three luma planes of half samples: across, down and both.
    half_plane_size: i64  # 0 where they have none
    halves: Ptr[u8]


Pictures = Ptr[Annotated[Planes, BY_ADDRESS]]


class PaddedPicture:
    """Whole macroblocks of samples, at first undefined. Once it is a reference it never changes."""

    def __init__(self, columns: int, rows: int) -> None:
        self.columns, self.rows = columns, rows
        width, height = 16 * columns, 16 * rows
        self.stride = width + 2 * PAD
        self.origin = PAD * self.stride + PAD
        self.padded_rows = height + 2 * PAD
        flat = recycled(self.padded_rows * 3 // 2 * self.stride)
        self.samples = flat.reshape(-1, self.stride)
        chroma = flat[(self.padded_rows + PAD // 2) * self.stride + PAD :]
        self.planes = Planes(width=width, height=height, stride=self.stride, luma=flat[self.origin :], chroma=chroma)

    @classmethod
    def grey(cls, columns: int, rows: int) -> "PaddedPicture":
        picture = cls(columns, rows)
        picture.samples.fill(GREY)
        return picture

    @classmethod
    def of(cls, frame: Frame) -> "PaddedPicture":
        """A copy of the frame, with its edges repeated out to whole macroblocks and through the padding."""
        picture = cls(-(-frame.width // 16), -(-frame.height // 16))
        luma, u, v = (np.ascontiguousarray(plane) for plane in frame.planes)
        if not u.shape == v.shape == (frame.height // 2, frame.width // 2):
            raise ValueError("the frame's chroma planes are not half its size")
        _copy_in(picture.planes, luma, u, v, frame.width, frame.height)
        return picture

    @property
    def luma(self) -> Plane:
        return self.samples[PAD : self.padded_rows - PAD, PAD:-PAD]

    def frame(self, width: int = 0, height: int = 0, left: int = 0, top: int = 0) -> Frame:
        """Views of the planes, cropped to a size if one is given."""
        width, height = width or 16 * self.columns, height or 16 * self.rows
        first_row = self.padded_rows + (PAD + top) // 2
        chroma = self.samples[first_row : first_row + height // 2, PAD + left : PAD + left + width]
        return Frame(self.luma[top : top + height, left : left + width], chroma[:, 0::2], chroma[:, 1::2])


def picture_table(target: PaddedPicture, references: Sequence[PaddedPicture]) -> NDArray[Any]:
    """`Pictures` by distance, with the target at 0. A distance beyond the oldest reference gets that one."""
    addresses = [picture.planes.location for picture in (target, *references[:MAX_REFERENCES])]
    return np.frombuffer(_TABLE.pack(*addresses, *addresses[-1:] * (MAX_REFERENCES + 1 - len(addresses))), np.uintp)


@inline
def luma_at(planes: Planes, x: int, y: int) -> Ptr[u8]:
    """The first sample of the macroblock in column x of row y."""
    return planes.luma + 16 * (y * planes.stride + x)


@inline
def chroma_at(planes: Planes, x: int, y: int) -> Ptr[u8]:
    return planes.chroma + 8 * y * planes.stride + 16 * x


@inline
def prefetch_macroblock_share(planes: Planes, x: int, y: int) -> None:
    """Called for each x, this asks for row y of macroblocks in the order of memory, which is the fastest."""
    luma, chroma = luma_at(planes, 0, y) + 256 * x, chroma_at(planes, 0, y) + 128 * x
    for offset in range(0, 256, CACHE_LINE):
        prefetch(luma + offset)
    for offset in range(0, 128, CACHE_LINE):
        prefetch(chroma + offset)
    # The padding adds sixteen lines to the row's luma, and eight to its chroma.
    prefetch(luma_at(planes, 0, y + 1) - CACHE_LINE * (x & 15))
    prefetch(chroma_at(planes, 0, y + 1) - CACHE_LINE * (x & 7))


@inline
def copy_macroblock(target: Planes, source: Planes, x: int, y: int) -> None:
    for row in range(16):
        offset = row * target.stride
        store(luma_at(target, x, y) + offset, load(luma_at(source, x, y) + offset, 16))
        if row < 8:
            store(chroma_at(target, x, y) + offset, load(chroma_at(source, x, y) + offset, 16))


@inline
def _copy_row(target: Ptr[u8], source: Ptr[u8], length: int) -> None:
    for x in range(0, length, 16):
        store(target + x, load(source + x, 16))


@inline
def _extend(origin: Ptr[u8], planes: Planes, width: int, height: int, top: int, bottom: int, chroma: int) -> None:
    stride = planes.stride
    for y in range(top, bottom):
        row = origin + y * stride
        left = view(row, u16)[0] if chroma else row[0] * 0x101
        right = view(row + width - 2, u16)[0] if chroma else row[width - 1] * 0x101
        store(view(row - PAD, u16), splat(left, u16, 16))
        store(view(row + width, u16), splat(right, u16, 16))
        store(view(row + planes.width, u16), splat(right, u16, 16))
    for y in range(-PAD >> chroma, 0 if top == 0 else -PAD):
        _copy_row(origin + y * stride - PAD, origin - PAD, stride)
    for y in range(height, (planes.height + PAD) >> chroma if bottom == height else 0):
        _copy_row(origin + y * stride - PAD, origin + (height - 1) * stride - PAD, stride)


@kernel
def extend_rows(planes: Planes, width: int, height: int, top: int, bottom: int) -> None:
    """Repeats the edges of the top left width x height samples outward, from luma rows `top` to `bottom`."""
    _extend(planes.luma, planes, width, height, top, bottom, 0)
    _extend(planes.chroma, planes, width, height >> 1, top >> 1, bottom >> 1, 1)


@kernel
def extend_edges(planes: Planes, width: int, height: int) -> None:
    extend_rows(planes, width, height, 0, height)


@kernel
def _copy_in(planes: Planes, luma: Ptr[u8], u: Ptr[u8], v: Ptr[u8], width: int, height: int) -> None:
    for y in range(height):
        row, source = planes.luma + y * planes.stride, luma + y * width
        _copy_row(row, source, width & ~15)
        for x in range(width & ~15, width):
            row[x] = source[x]
    half = width >> 1
    for y in range(height >> 1):
        row, start = planes.chroma + y * planes.stride, y * half
        for x in range(0, half - 15, 16):
            store(row + 2 * x, shuffle(load(u + start + x, 16), load(v + start + x, 16), _INTERLEAVE))
        for x in range(half & ~15, half):
            row[2 * x], row[2 * x + 1] = u[start + x], v[start + x]
    extend_edges(planes, width, height)
