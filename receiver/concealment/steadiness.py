"""How far recent motion can be trusted to go on. A shaking camera's last move says nothing about its next."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from twinref.core.receiver.concealment.fields import Field
from twinref.core.receiver.concealment.scene import Scene

_HISTORY = 4  # frames
_SMALL_MOTION = 16  # quarter samples, squared: every block that moves by more has about the same say
_SAMPLED_ROWS = 18  # of vectors, which are enough to tell
# Coarse vectors keep even steady motion from correlating well.
# With the motion after a single lost frame known too, less correlation is enough.
_ERRATIC_TO_STEADY, _WITH_AFTER = (0.22, 0.4), (-0.1, 0.15)


def steadiness(scene: Scene, after: Field | None = None, recent: Sequence[Field] | None = None) -> np.float32:
    """From 0 to 1: a factor for guessed motion, from the correlation between the motion of frames one and two apart.

    `recent` is the motion of the frames before, nearest first, where the caller has it already.
    """
    if recent is None:
        recent = [field for field, known in (scene.velocity(one.macroblocks) for one in scene.past) if known.any()]
    fields = [*([] if after is None else [after]), *recent[:_HISTORY]]
    if len(fields) < 3:
        return np.float32(1)
    step = max(len(fields[0]) // _SAMPLED_ROWS, 1)
    sampled = [np.ascontiguousarray(field[::step, ::step], np.float32).view(np.complex64) for field in fields]
    first, second = np.stack([*pairwise(sampled), *zip(sampled, sampled[2:], strict=False)], axis=1)
    products = first * second.conj()
    power = abs(products)
    weights = 1 / (power + _SMALL_MOTION)
    agreement, total = (weights * products.real).sum(), (weights * power).sum()
    bounds = _ERRATIC_TO_STEADY if after is None else _WITH_AFTER
    return np.float32(np.interp((agreement + 1) / (total + 1), bounds, (0, 1)))  # steady, without evidence
