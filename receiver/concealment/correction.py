"""Corrects a damaged picture by its thumbnail.

Where the two differ by more than the thumbnail's own noise, the picture takes its low frequencies. The more they
differ, the likelier it is that the picture's detail is in the wrong place too, so that fades.
"""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, f32, i32, u8
from twinref.core.codec.jit.ops import Vector, convert, load, maximum, minimum, store
from twinref.core.codec.pixels.picture import PaddedPicture, Planes, extend_edges
from twinref.core.codec.pixels.shrink import Means, shrink
from twinref.core.codec.side.thumbnail import Thumbnail

_SHARPENING = 0.15  # makes up for what linear interpolation blurs; tuned on the three 720p camera clips
_LANES = 16
_SPARE = 2 * _LANES  # at the end of a widened row
# By whether a row is of chroma: each lane's distance from the first sample, and whether it is of the second channel
_PLACES = Table(f32, [np.arange(_LANES) + 0.5, np.arange(_LANES) // 2 + 0.5])
_IS_SECOND = Table(f32, [np.zeros(_LANES), np.arange(_LANES) % 2])


@inline
def _repeated(small: Ptr[f32], chroma: int) -> Vector:
    return load(_IS_SECOND[chroma], _LANES) * (small[chroma] - small[0]) + small[0]


@inline
def _widen(small: Ptr[f32], width: int, shift: int, chroma: int, out: Ptr[f32]) -> None:
    """Interpolates along a bordered row, from the middle of its border. Each store overwrites the spare lanes."""
    shares = load(_PLACES[chroma], _LANES) * (1 / (1 << shift))
    for x in range(0, (width >> shift) + 1, 1 + chroma):
        left = _repeated(small + x, chroma)
        store(out + (x << shift), left + (_repeated(small + x + 1 + chroma, chroma) - left) * shares)


@inline
def _between(upper: Ptr[f32], lower: Ptr[f32], share: float) -> Vector:
    return load(upper, _LANES) + (load(lower, _LANES) - load(upper, _LANES)) * share


@kernel
def _mix(
    target: Planes, source: Planes, chroma: int, shift: int, gains: Ptr[f32], offsets: Ptr[f32], rows: Ptr[f32]
) -> None:
    """Each sample times its gain, plus its offset. Both are small and bordered, and are enlarged linearly."""
    out, samples = (target.chroma, source.chroma) if chroma else (target.luma, source.luma)
    width, height, side = source.width, source.height >> chroma, 1 << shift
    pitch, length, border = (width >> shift) + (2 << chroma), width + _SPARE, side << chroma >> 1
    upper, lower = rows, rows + 2 * length
    for row in range((height >> shift) + 2):
        upper, lower = lower, upper
        _widen(gains + row * pitch, width, shift, chroma, lower)
        _widen(offsets + row * pitch, width, shift, chroma, lower + length)
        top = (row - 1) * side - (side >> 1)
        for y in range(max(top, 0), min(top + side, height)):
            share = (y - top + 0.5) / side
            for x in range(0, width, _LANES):
                gain = _between(upper + border + x, lower + border + x, share)
                offset = _between(upper + length + border + x, lower + length + border + x, share)
                values = convert(convert(load(samples + y * source.stride + x, _LANES), i32), f32) * gain + offset
                store(out + y * source.stride + x, convert(convert(minimum(maximum(values + 0.5, 0), 255), i32), u8))


def _bordered(values: Means, reach: int = 1) -> Means:
    return np.pad(values, ((reach, reach), (reach, reach), (0, 0)), "edge")


def _local_mean(values: Means) -> Means:
    """Over nine by nine."""
    sums = _bordered(values, 4)
    for step in (1, 3):
        sums = sums[: -2 * step] + sums[step:-step] + sums[2 * step :]
        sums = sums[:, : -2 * step] + sums[:, step:-step] + sums[:, 2 * step :]
    return sums / np.float32(81)


def _detail(means: Means) -> Means:
    around = _bordered(means)
    return 4 * means - around[:-2, 1:-1] - around[2:, 1:-1] - around[1:-1, :-2] - around[1:-1, 2:]


def _gains_and_offsets(own: Means, true: Means, noise: float) -> tuple[Means, Means]:
    error = true - own
    trust = 1 - noise / np.maximum(_local_mean(error * error), noise)
    fading = trust * trust
    offsets = trust * error + fading * (own + _SHARPENING * _detail(true))
    return _bordered((1 - fading).astype(np.float32)), _bordered(offsets.astype(np.float32))


def corrected(picture: PaddedPicture, thumbnail: Thumbnail) -> PaddedPicture:
    result, shift, width = PaddedPicture(picture.columns, picture.rows), thumbnail.shift, 16 * picture.columns
    rows = np.empty((4, width + _SPARE), np.float32)
    for chroma, own in enumerate(shrink(picture, shift)):
        gains, offsets = _gains_and_offsets(own, thumbnail.means[chroma], thumbnail.noise[chroma])
        _mix(result.planes, picture.planes, chroma, shift, gains, offsets, rows)
    extend_edges(result.planes, width, 16 * picture.rows)
    return result
