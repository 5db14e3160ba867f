"""How much of each macroblock later frames are likely to inherit, judged by how much it has changed so far.

Where the source changes less from frame to frame than the quantiser's error, that error stays, and a finer quantiser
pays many times over. Where it changes more, the block is soon coded afresh.
"""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, f32, i8, i32, u8
from twinref.core.codec.jit.ops import local, splat, total
from twinref.core.codec.pixels.interpolate import interpolate_luma
from twinref.core.codec.pixels.lanes import wide
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.search.distortion import squares, ssd
from twinref.core.codec.search.seeds import rescaled
from twinref.core.codec.search.state import QP_PARTS, SearchJob, SearchThread
from twinref.core.codec.search.trial import luma_pair

_TURNS = 3  # Each macroblock is measured once in this many frames,
_MEMORY = 0.5  # and its earlier measurements keep this weight.
_LEAST_ERROR = 25  # keeps flat, exact blocks from counting as lasting
_MOST_SPREAD = 20  # A change of quantiser has to fit mb_qp_delta.


@inline
def measure_lasting(worker: SearchThread) -> None:
    """Revises the figure of the macroblock that has just been coded."""
    job, at = worker.job, worker.at
    is_new = job.lasting[at.address] < 0
    if not (is_new or (at.x + at.y) % _TURNS == job.lasting_turn):
        return
    source, target, stride = luma_pair(worker)
    mv, moved = rescaled(job.motion[at.address], 1, at.slice.distance[0][0]), local(u8, 256)
    interpolate_luma(job.earlier_source, 16 * at.x, 16 * at.y, mv, 16, moved, 16)
    sums = splat(0, i32, 8)
    for row in range(16):
        sums += squares(wide(source + row * stride) - wide(moved + 16 * row))
    error = ssd(source, target, stride, 16)
    kept = error / (error + total(sums) + _LEAST_ERROR)
    job.lasting[at.address] = kept * kept if is_new else _MEMORY * job.lasting[at.address] + (1 - _MEMORY) * kept * kept


@kernel
def _fill_offsets(lasting: Ptr[f32], columns: int, rows: int, mean: float, scale: float, out: Ptr[i8]) -> None:
    """From figures that are blurred over three macroblocks each way, since the picture moves."""
    for y in range(rows):
        line = lasting + y * columns
        upper, lower = line - columns * (y > 0), line + columns * (y + 1 < rows)
        left = here = upper[0] + 2 * line[0] + lower[0]
        for x in range(columns):
            ahead = min(x + 1, columns - 1)
            right = upper[ahead] + 2 * line[ahead] + lower[ahead]
            out[y * columns + x] = int(scale * (mean - (left + 2 * here + right) / 16) + 128.5) - 128
            left, here = here, right


@kernel
def _mean(lasting: Ptr[f32], count: int) -> float:
    result = 0.0
    for address in range(count):
        result += lasting[address]
    return max(result / count, 0.0)


class Lasting:
    """A figure from 0 to 1 for each macroblock, and the quantiser offsets that follow from it."""

    def __init__(self, job: SearchJob, columns: int, rows: int) -> None:
        self._job, self._columns, self._rows = job, columns, rows
        self._figures = np.full(columns * rows, -1, np.float32)  # negative until measured
        self._offsets = np.zeros(columns * rows, np.int8)
        self._source: PaddedPicture | None = None
        job.update(lasting=self._figures, qp_offsets=self._offsets)

    @property
    def mean(self) -> float:
        """0 until a frame has been measured."""
        return _mean(self._figures, len(self._figures))

    def switch_off(self) -> None:
        self._offsets.fill(0)
        self._job.measures_lasting = False

    def prepare(self, source: PaddedPicture, spread: float, is_predicted: bool) -> None:
        """A block that lasts wholly gets a quantiser `spread` finer than one that does not. The mean offset is 0."""
        self.switch_off()
        if not spread:
            return
        if self._figures[0] >= 0:
            scale = QP_PARTS * min(max(spread, 0), _MOST_SPREAD)
            _fill_offsets(self._figures, self._columns, self._rows, self.mean, scale, self._offsets)
        earlier, self._source = self._source, source
        if is_predicted and earlier is not None and earlier is not source:
            turn = (self._job.lasting_turn + 1) % _TURNS
            self._job.update(measures_lasting=True, earlier_source=earlier.planes, lasting_turn=turn)
