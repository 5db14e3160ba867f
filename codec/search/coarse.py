"""An exhaustive search in pictures of a quarter the width and height, for motion that no neighbour suggests."""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i16, i32, u16
from twinref.core.codec.jit.ops import absolute, convert, load, local, minimum, reinterpret, splat, store
from twinref.core.codec.macroblock import clamp, vector, vector_x, vector_y
from twinref.core.codec.pixels.picture import PaddedPicture, Planes
from twinref.core.codec.search.state import SearchJob, SearchThread

COARSE_SEEDS = 4  # one from each quarter of the range across
_ACROSS, _DOWN = 16, 12  # the range to each side, in small samples
BORDER = 32
_NO_MATCH = 1000  # the border's samples
_ROW_BITS = 5  # A cost carries its row in its low bits.
_OFFSET_BITS = Table(i16, np.rint(2 * np.log2(np.abs(np.arange(2 * _ACROSS) - _ACROSS) * 16 + 1)))


@inline
def _stride(planes: Planes) -> int:
    return (planes.width >> 2) + 2 * BORDER


@kernel
def _shrink(planes: Planes, small: Ptr[i16]) -> None:
    """Each small sample is the mean of 4x4."""
    for y in range(planes.height >> 2):
        samples, out = planes.luma + 4 * y * planes.stride, small + (y + BORDER) * _stride(planes) + BORDER
        for x in range(0, planes.width, 32):  # The last step may go on into the padding.
            sums = splat(4, i16, 16)
            for row in range(4):
                pairs = reinterpret(load(samples + row * planes.stride + x, 32), i16)
                sums += (pairs & 255) + ((pairs >> 8) & 255)
            halves = reinterpret(sums, i32)
            store(out + (x >> 2), convert(((halves & 0xFFFF) + (halves >> 16)) >> 4, i16))


class SmallPictures:
    """Those of a job's source and first reference. One frame's source stands in for the next one's reference."""

    def __init__(self, job: SearchJob, columns: int, rows: int) -> None:
        shape = 4 * rows + 2 * BORDER, 4 * columns + 2 * BORDER
        self._job, self._pictures = job, [np.full(shape, _NO_MATCH, np.int16) for _ in range(2)]
        self._last_target: PaddedPicture | None = None

    def prepare(self, source: PaddedPicture, reference: PaddedPicture, target: PaddedPicture | None) -> None:
        self._pictures.reverse()
        _shrink(source.planes, self._pictures[0])
        if reference is not self._last_target:
            _shrink(reference.planes, self._pictures[1])
        self._last_target = target
        self._job.update(small_source=self._pictures[0], small_reference=self._pictures[1])


@kernel
def coarse_seeds(worker: SearchThread, centre: int, seeds: Ptr[i32]) -> None:
    """The current macroblock's best matches around a vector, in the first picture of list 0, in whole samples."""
    job, at, stride = worker.job, worker.at, _stride(worker.job.source)
    x = clamp(4 * at.x + ((vector_x(centre) + 8) >> 4), 0, 4 * at.grid.columns)
    y = clamp(4 * at.y + ((vector_y(centre) + 8) >> 4), 0, 4 * at.grid.rows)
    source = job.small_source + (4 * at.y + BORDER) * stride + 4 * at.x + BORDER
    window = job.small_reference + (y + BORDER - _DOWN) * stride + x + BORDER - _ACROSS
    weight = min(worker.search_weight >> 4, 255)
    across_costs = (load(_OFFSET_BITS, 32) * weight) >> 4
    best = splat(0xFFFF, u16, 32)
    for down in range(2 * _DOWN + 1):
        sums = across_costs + ((_OFFSET_BITS[down + _ACROSS - _DOWN] * weight) >> 4)
        for row in range(4):
            for column in range(4):
                sums += absolute(load(window + row * stride + column, 32) - source[row * stride + column])
        best = minimum(best, reinterpret(minimum(sums, 0xFFFF >> _ROW_BITS) << _ROW_BITS | down, u16))
        window += stride
    costs = local(u16, 32)
    store(costs, best)
    for part in range(COARSE_SEEDS):
        least = 1 << 30
        for lane in range(8 * part, 8 * part + 8):
            least = min(least, costs[lane] << 8 | lane)
        across, down = (least & 255) - _ACROSS, ((least >> 8) & ((1 << _ROW_BITS) - 1)) - _DOWN
        seeds[part] = vector(4 * (x + across - 4 * at.x), 4 * (y + down - 4 * at.y))
