"""Corrects a damaged picture by its thumbnail.

Where the two differ by more than the thumbnail's own noise, the picture takes its low frequencies. The more they
differ, the likelier it is that the picture's detail is in the wrong place too, so that fades.
"""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, f32, i32, u8
from twinref.core.codec.jit.ops import Vector, convert, load, maximum, minimum, store
from twinref.core.codec.pixels.picture import PaddedPicture, Planes, extend_edges
from twinref.core.codec.pixels.shrink import Means, shrink
from twinref.core.codec.side.thumbnail import Thumbnail

# Tuned on the three 720p camera clips.
_REACH = 4  # small samples to each side, over which the error is averaged
_SHARPENING = 0.15  # makes up for what linear interpolation blurs


@kernel
def _widen(small: Ptr[f32], rows: int, width: int, shift: int, chroma: int, out: Ptr[f32]) -> None:
    """Interpolates linearly along each row, to `width` samples."""
    last = (width >> shift >> chroma) - 1
    for x in range(width):
        position = 2 * (x >> chroma) + 1 - (1 << shift)  # from the first small sample's centre, in half samples
        left, share = position >> shift + 1, (position & (2 << shift) - 1) / (2 << shift)
        first = small + (max(left, 0) << chroma) + (x & chroma)
        second = small + (min(left + 1, last) << chroma) + (x & chroma)
        for y in range(rows):
            at = y * (width >> shift)
            out[y * width + x] = first[at] + share * (second[at] - first[at])


@inline
def _between(values: Ptr[f32], upper: int, lower: int, share: float) -> Vector:
    return load(values + upper, 16) + (load(values + lower, 16) - load(values + upper, 16)) * share


@kernel
def _mix(target: Planes, source: Planes, chroma: int, shift: int, gains: Ptr[f32], offsets: Ptr[f32]) -> None:
    """Each sample times its gain, plus its offset. Both are widened already, and are interpolated down here."""
    out, samples = (target.chroma, source.chroma) if chroma else (target.luma, source.luma)
    width, height = source.width, source.height >> chroma
    for y in range(height):
        position = 2 * y + 1 - (1 << shift)
        row, share = position >> shift + 1, (position & (2 << shift) - 1) / (2 << shift)
        upper, lower = width * max(row, 0), width * min(row + 1, (height >> shift) - 1)
        for x in range(0, width, 16):
            values = convert(convert(load(samples + y * source.stride + x, 16), i32), f32)
            values = values * _between(gains + x, upper, lower, share) + _between(offsets + x, upper, lower, share)
            store(out + y * source.stride + x, convert(convert(minimum(maximum(values + 0.5, 0), 255), i32), u8))


def _local_mean(values: Means) -> Means:
    for _ in range(2):
        sums = np.cumsum(np.pad(values, ((_REACH + 1, _REACH), (0, 0), (0, 0)), "edge"), axis=0)
        values = (sums[2 * _REACH + 1 :] - sums[: -2 * _REACH - 1]).swapaxes(0, 1)
    return values / np.float32((2 * _REACH + 1) ** 2)


def _detail(means: Means) -> Means:
    around = np.pad(means, ((1, 1), (1, 1), (0, 0)), "edge")
    return 4 * means - around[:-2, 1:-1] - around[2:, 1:-1] - around[1:-1, :-2] - around[1:-1, 2:]


def corrected(picture: PaddedPicture, thumbnail: Thumbnail) -> PaddedPicture:
    result, shift, width = PaddedPicture(picture.columns, picture.rows), thumbnail.shift, 16 * picture.columns
    for chroma, (own, true, noise) in enumerate(
        zip(shrink(picture, shift), thumbnail.means, thumbnail.noise, strict=True)
    ):
        error = true - own
        trust = 1 - noise / np.maximum(_local_mean(error * error), noise)
        fading = trust * trust
        wide = np.empty((2, len(own), width), np.float32)
        for small, out in zip(
            (1 - fading, trust * error + fading * (own + _SHARPENING * _detail(true))), wide, strict=True
        ):
            _widen(np.ascontiguousarray(small, np.float32), len(own), width, shift, chroma, out)
        _mix(result.planes, picture.planes, chroma, shift, *wide)
    extend_edges(result.planes, width, 16 * picture.rows)
    return result
