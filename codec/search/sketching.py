"""How well a frame could be concealed from the one before, and a cheap sketch of it that does so."""

from twinref.core.codec.cursor import move_to
from twinref.core.codec.jit.kernel import kernel
from twinref.core.codec.jit.layout import Ptr, i16, i32
from twinref.core.codec.jit.ops import convert, load, splat, store, total
from twinref.core.codec.macroblock import INTER, clamp
from twinref.core.codec.pixels.interpolate import stored_sources
from twinref.core.codec.pixels.lanes import average, wide
from twinref.core.codec.pixels.picture import Planes, luma_at
from twinref.core.codec.search.distortion import squares
from twinref.core.codec.search.probe import vector_cost
from twinref.core.codec.search.state import LAMBDA_ONE, SearchThread
from twinref.core.codec.search.trial import try_motion
from twinref.core.codec.syntax.motion import infer_motion, predict_vector

RESIDUAL_ABOVE = 60  # times lambda
_UNSKIPPED_BITS = 4
_ROW_STEP = 2  # Every other row gives the error closely enough.


@kernel
def _error(picture: Planes, before: Planes, column: int, row: int, mv: int) -> int:
    first, second = stored_sources(before, 16 * column, 16 * row, mv)
    samples, sums = luma_at(picture, column, row), splat(0, i32, 8)
    for y in range(0, 16, _ROW_STEP):
        offset = y * picture.stride
        sums += squares(
            wide(samples + offset) - convert(average(load(first + offset, 16), load(second + offset, 16)), i16)
        )
    return int(_ROW_STEP * total(sums))


@kernel
def concealment_errors(picture: Planes, reference: Planes, motion: Ptr[i32], errors: Ptr[i32]) -> int:
    """Stores each macroblock's squared error when it is predicted by its vector alone, and returns their sum."""
    columns, result = picture.width >> 4, 0
    for row in range(picture.height >> 4):
        for column in range(columns):
            address = row * columns + column
            errors[address] = _error(picture, reference, column, row, motion[address])
            result += errors[address]
    return result


@kernel
def sketch_frame(worker: SearchThread, motion: Ptr[i32], errors: Ptr[i32], vector_weight: float) -> int:
    """Fills a P frame with each macroblock's vector, or the skipped one where that is not worth its bits.

    Only errors that are large even for the job's coarse quantiser get a residual. Returns about the error left.
    """
    job, at = worker.job, worker.at
    picture, before, result = job.source, job.pictures[at.grid.slices[0].distance[0][0]], 0
    for row in range(at.grid.rows):
        for column in range(at.grid.columns):
            move_to(at, column, row, 0)
            mb, mv, error = at.mb, motion[at.address], errors[at.address]
            mb.kind, mb.qp = INTER, job.qp
            infer_motion(at, mb)
            if mb.mv[0][0] != mv:
                bits = _UNSKIPPED_BITS + vector_cost(mv, predict_vector(at, 0, 0, 4, 4, 0), LAMBDA_ONE)
                skipped = _error(picture, before, column, row, mb.mv[0][0])
                if skipped > error + vector_weight * bits:
                    store(mb.mv[0], splat(mv, i32, 16))
                else:
                    error = skipped
            if error > RESIDUAL_ABOVE * job.rate_weight:
                worker.best_cost = 1e30
                try_motion(worker, False)
                error = clamp(int(worker.best_cost), 0, error)
            result += error
    return result
