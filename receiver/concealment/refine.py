"""Measures the motion between two decoded pictures. An encoder's vectors are only a start: they also save bits."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, i32
from twinref.core.codec.macroblock import vector, vector_x, vector_y
from twinref.core.codec.pixels.picture import Planes
from twinref.core.receiver.concealment.boundary import STEPS, strip_error

_STEP_COST = 24  # squared error that each quarter sample away from the encoder's vector must save
_MOST_MOVES = 6


@inline
def _cost(current: Planes, previous: Planes, x: int, y: int, mv: int, start: int) -> int:
    away = abs(vector_x(mv) - vector_x(start)) + abs(vector_y(mv) - vector_y(start))
    error = strip_error(current, previous, x, y, 1, mv) + strip_error(current, previous, x, y + 4, 1, mv)
    return error + _STEP_COST * away


@kernel
def refine_motion(current: Planes, previous: Planes, field: Ptr[i32]) -> None:
    """Walks each 8x8 block's vector downhill, a quarter sample at a time."""
    columns = current.width >> 3
    for index in range(columns * (current.height >> 3)):
        x, y, start = 8 * (index % columns), 8 * (index // columns), field[index]
        best, least = start, _cost(current, previous, x, y, start, start)
        for _ in range(_MOST_MOVES):
            centre = best
            for side in range(4 if least > _STEP_COST else 0):
                mv = vector(vector_x(centre) + STEPS[side][0], vector_y(centre) + STEPS[side][1])
                cost = _cost(current, previous, x, y, mv, start)
                if cost < least:
                    best, least = mv, cost
            if best == centre:
                break
        field[index] = best
