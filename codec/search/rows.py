"""A frame's work, shared row by row among any number of threads. The result does not depend on their number."""

from twinref.core.codec.cursor import move_to
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, i64, u8
from twinref.core.codec.jit.ops import acquire, fetch_add, prefetch, release, view, yield_processor
from twinref.core.codec.macroblock import I_SLICE, INTER, INTRA_16X16, PCM, Grid, clear_residual, vector_x, vector_y
from twinref.core.codec.pixels.deblock import finish_picture
from twinref.core.codec.pixels.interpolate import MARGIN, fill_half_planes
from twinref.core.codec.pixels.reconstruct import reconstruct_macroblock
from twinref.core.codec.search.decision import decide
from twinref.core.codec.search.lasting import measure_lasting
from twinref.core.codec.search.seeds import rescaled
from twinref.core.codec.search.state import (
    COUNTER_SPACING,
    IS_DEBLOCKED,
    NEXT_ROW,
    NEXT_STRIP,
    ROW_PROGRESS,
    SearchThread,
)
from twinref.core.codec.syntax.motion import infer_motion

_SPINS_BEFORE_YIELDING = 400_000  # about as long as ten hard macroblocks take. A yield may lose a whole time slice.
_LEAD = 6  # A row that has to wait lets the one above get this far ahead, so that the two share fewer cache lines.
_STRIP_ROWS = 32
_AHEAD = 128  # samples


@inline
def _wait_for(counter: Ptr[i64], needed: int) -> int:
    spins = 0
    while acquire(counter) < needed:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            yield_processor()
    return acquire(counter)


@inline
def _prefetch_rows(samples: Ptr[u8], stride: int, count: int) -> None:
    for row in range(count):
        prefetch(samples + row * stride)


@inline
def _prefetch_ahead(worker: SearchThread) -> None:
    """Asks for a quarter of the rows that the macroblocks a cache line to the right will most likely read."""
    job, at, stride = worker.job, worker.at, worker.job.source.stride
    quarter, x = at.x & 3, 16 * (at.x & ~3) + _AHEAD
    for planes in (job.source, job.pictures[0]):
        _prefetch_rows(planes.luma + (16 * at.y + 4 * quarter) * stride + x, stride, 4)
        _prefetch_rows(planes.chroma + (8 * at.y + 2 * quarter) * stride + x, stride, 2)
    near = job.motion[at.address - 1] if at.x else 0
    for side in range(2):
        if at.slice.list_length[side]:
            planes = job.pictures[at.slice.distance[side][0]]
            mv = rescaled(near, at.slice.distance[side][0], at.slice.distance[0][0])
            left, top = x + (vector_x(mv) >> 2), 16 * at.y + (vector_y(mv) >> 2) - 2 + 5 * quarter
            _prefetch_rows(planes.luma + top * stride + left, stride, 5)
            _prefetch_rows(planes.chroma + (top >> 1) * stride + left, stride, 3)
            for plane in range(0 if near == 0 and at.left.skipped and at.top.skipped else 3):
                _prefetch_rows(planes.halves + plane * planes.half_plane_size + top * stride + left, stride, 5)
            if side == 0 and job.measures_lasting:
                _prefetch_rows(job.earlier_source.luma + top * stride + left, stride, 5)
    _prefetch_rows(view(at.grid.macroblocks + at.address + 2, u8), 64, 4)
    if at.has_colocated:
        _prefetch_rows(view(at.colocated + at.address + 2, u8), 64, 3)


@kernel
def decide_rows(worker: SearchThread, slices: int) -> None:
    """Takes rows until all are done. Each stays two macroblocks behind the one above, which it predicts from."""
    at, counters = worker.at, worker.job.counters
    grid = at.grid
    slice_index = 0
    y = fetch_add(counters + NEXT_ROW, 1)
    while y < grid.rows:
        progress = counters + ROW_PROGRESS + y * COUNTER_SPACING
        done_above = 0 if y else grid.columns
        for x in range(grid.columns):
            if done_above < min(x + 2, grid.columns):
                done_above = _wait_for(progress - COUNTER_SPACING, min(x + _LEAD, grid.columns))
            while slice_index + 1 < slices and grid.slices[slice_index + 1].first <= y * grid.columns + x:
                slice_index += 1
            move_to(at, x, y, slice_index)
            at.mb.slice = slice_index
            _prefetch_ahead(worker)
            decide(worker, at.slice.kind == I_SLICE)
            if worker.job.measures_lasting:
                measure_lasting(worker)
            release(progress, x + 1)
        y = fetch_add(counters + NEXT_ROW, 1)
    _wait_for(counters + ROW_PROGRESS + (grid.rows - 1) * COUNTER_SPACING, grid.columns)


@kernel
def copy_rows(worker: SearchThread) -> None:
    """Makes every macroblock of a one-slice P frame a skipped one, which repeats the reference."""
    at = worker.at
    for y in range(at.grid.rows):
        for x in range(at.grid.columns):
            move_to(at, x, y, 0)
            at.mb.kind, at.mb.qp = INTER, worker.job.qp
            infer_motion(at, at.mb)
            clear_residual(at.mb)
            reconstruct_macroblock(at, worker.job.pictures)


@inline
def _inherit_quantisers(grid: Grid) -> None:
    """A macroblock with no residual has the quantiser of the one before it, which deblocking needs to know."""
    qp = 0
    for address in range(grid.columns * grid.rows):
        mb = grid.macroblocks[address]
        if grid.slices[mb.slice].first == address:
            qp = grid.slices[mb.slice].qp
        if mb.kind != INTRA_16X16 and mb.cbp == 0:
            mb.qp = qp
        elif mb.kind != PCM:
            qp = mb.qp


@kernel
def finish_reference(worker: SearchThread, deblocks: int, interpolates: int) -> None:
    """One worker deblocks the picture, and then any number share its half-sample planes."""
    counters, planes = worker.job.counters, worker.job.pictures[0]
    if deblocks:
        _inherit_quantisers(worker.at.grid)
        finish_picture(worker.at.grid, planes)
        release(counters + IS_DEBLOCKED, 1)
    _wait_for(counters + IS_DEBLOCKED, 1)
    end = planes.height + MARGIN
    while interpolates:
        top = fetch_add(counters + NEXT_STRIP, _STRIP_ROWS) - MARGIN
        if top >= end:
            return
        fill_half_planes(planes, top, min(top + _STRIP_ROWS, end))
