"""Where the search for a vector starts: the motion of blocks nearby, in this frame and the one before."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, i32
from twinref.core.codec.macroblock import QUADRANT_OF, Macroblock, vector, vector_x, vector_y
from twinref.core.codec.search.state import SearchThread
from twinref.core.codec.syntax.motion import above, left_of

MOST_SEEDS = 11


@inline
def rescaled(mv: int, wanted: int, given: int) -> int:
    """A vector over one distance, at the same speed over another."""
    if wanted == given:
        return mv
    ratio = wanted / given
    return vector(int(vector_x(mv) * ratio), int(vector_y(mv) * ratio))


@kernel
def motion_of(mb: Macroblock, block: int, side: int, distance: int) -> int:
    """A block's motion over this distance, from this list where it has that."""
    side = side if mb.distance[side][QUADRANT_OF[block]] else 1 - side
    given = mb.distance[side][QUADRANT_OF[block]]
    return rescaled(mb.mv[side][block], distance, given) if given else 0


@inline
def whole_seeds(worker: SearchThread, side: int, ref: int, predicted: int, seeds: Ptr[i32]) -> int:
    """Fills in a whole macroblock's, the most useful first, and returns their number."""
    job, at = worker.job, worker.at
    distance, columns = at.slice.distance[side][ref], at.grid.columns
    seeds[0], seeds[2] = predicted, motion_of(at.left, 3, side, distance)
    seeds[3], seeds[4] = motion_of(at.top_right, 12, side, distance), motion_of(at.top, 12, side, distance)
    seeds[5] = 0
    if side or ref:
        seeds[1] = rescaled(job.motion[at.address], distance, at.slice.distance[0][0])
        return min(6, job.tuning.seeds)
    right, below = at.address + (at.x + 1 < columns), at.address + columns * (at.y + 1 < at.grid.rows)
    for index, address in ((1, at.address), (6, right), (7, below)):
        seeds[index] = rescaled(job.earlier_motion[address], distance, job.earlier_distance)
    seeds[8], seeds[9] = job.motion[at.address - (at.x > 0)], job.motion[at.address - columns * (at.y > 0)]
    seeds[10] = motion_of(at.top_left, 15, side, distance)
    return job.tuning.seeds


@inline
def partition_seeds(worker: SearchThread, side: int, ref: int, block: int, predicted: int, seeds: Ptr[i32]) -> int:
    at = worker.at
    seeds[0], seeds[1] = worker.whole_vectors[side][ref], predicted
    for index, (mb, place) in ((2, left_of(at, block)), (3, above(at, block))):
        seeds[index] = motion_of(mb, place, side, at.slice.distance[side][ref])
    return 4
