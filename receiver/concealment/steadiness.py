"""How far recent motion can be trusted to go on. A shaking camera's last move says nothing about its next."""

from itertools import pairwise

import numpy as np

from twinref.core.receiver.concealment.fields import Field
from twinref.core.receiver.concealment.scene import Scene

_HISTORY = 4  # frames
_SMALL_MOTION = 16  # quarter samples, squared: every block that moves by more has about the same say
_SAMPLED_ROWS = 18  # of macroblocks, which are enough to tell
# Coarse vectors keep even steady motion from correlating well.
_ERRATIC, _STEADY = 0.22, 0.4


def steadiness(scene: Scene, after: Field | None = None) -> np.float32:
    """From 0 to 1: a factor for guessed motion, from the correlation between the motion of frames one and two apart."""
    step = max(scene.frame.rows // _SAMPLED_ROWS, 1)
    received = [one.macroblocks[::step, ::step] for one in scene.past[:_HISTORY] if not one.lost.all()]
    fields = [field[::2, ::2] for field, known in map(scene.velocity, received) if known.any()]
    pairs = [*pairwise(fields), *zip(fields, fields[2:], strict=False)]
    if fields and after is not None:
        pairs.append((after[:: 2 * step, :: 2 * step], fields[0]))
    if len(pairs) < 2:
        return np.float32(1)
    first, second = np.stack(pairs, axis=1)
    power = np.sqrt((first**2).sum(axis=-1) * (second**2).sum(axis=-1))
    weights = 1 / (power + _SMALL_MOTION)
    agreement, total = (weights * (first * second).sum(axis=-1)).sum(), (weights * power).sum()
    return np.float32(np.interp((agreement + 1) / (total + 1), (_ERRATIC, _STEADY), (0, 1)))  # steady, without evidence
