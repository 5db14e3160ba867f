"""The motion before a loss, and how it is expected to go on.

The constants here and in `course` were tuned for PSNR under bursts of 1 to 10 frames on three 720p camera clips
(driving, skateboard, kneading), two of them also with a shake added, and on Foreman, Football,
Mobile, Tennis and Coastguard.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.receiver.concealment.cells import NEARER, Cells, hypothesis, local_mean, texture
from twinref.core.receiver.concealment.fields import packed, unpacked
from twinref.core.receiver.concealment.guess import Trend
from twinref.core.receiver.concealment.refine import refine_motion
from twinref.core.receiver.concealment.scene import Scene
from twinref.core.receiver.concealment.steadiness import steadiness

_HISTORY = 5  # frames
_CUT_BELOW = 0.4  # A frame with a smaller share of predicted cells, but some, begins another scene.
_LEAST_TEXTURE = 0.4
# Reaches, in cells. A vector in a flat area is the cheapest rather than the true one, so it yields to textured ones.
_NEAR, _FAR, _FAR_SHARE = 0.25, 4, 0.02
_NEIGHBOURHOOD = 1.2
_LASTING, _PASSING = 0.98, 0.8  # the share of each part of the motion that is left after a frame
_SCEPTICISM = 0.6  # The mean motion counts as lasting where its square is well above this many of its variances.
# A cell's unrest grows with its motion's change from frame to frame, its speed, and its vector's distance from
# those around it.
_BY_CHANGE, _BY_SPEED, _BY_SCATTER, _LEAST_UNREST = 0.6, 0.1, 0.24, 0.15


def velocities(scene: Scene, macroblocks: NDArray[Any]) -> tuple[Cells, Cells]:
    """Each cell's motion in one frame, and its weight: less for a vector over several frames, and 0 with none."""
    vectors, spans = hypothesis(macroblocks, NEARER)
    frames: Cells = np.maximum(spans, 1)
    return vectors / (frames * scene.info.descriptions), (spans > 0).astype(np.float32) / frames


def filled(velocity: Cells, weights: Cells) -> Cells:
    """Cells of little weight take the motion around them."""
    (near, near_support), (far, far_support) = (local_mean(velocity, weights, reach) for reach in (_NEAR, _FAR))
    far_support *= _FAR_SHARE
    return (near * near_support + far * far_support) / (near_support + far_support)


def typical(sizes: Cells, weights: Cells) -> Cells:
    """The size around each cell. Roots are averaged, so that a still background beside fast motion stays sharp."""
    return local_mean(np.sqrt(sizes), weights, _NEIGHBOURHOOD)[0] ** 2


def _measured(scene: Scene, velocity: Cells) -> Cells:
    """The frame before's motion from the pictures themselves, where they are sound and there is time."""
    last = scene.past[0]
    if len(scene.past) < 2 or last.lost.any() or len(velocity) == len(last.lost):
        return velocity
    vectors = packed(velocity)
    refine_motion(last.picture.planes, scene.past[1].picture.planes, vectors)
    return unpacked(vectors)


def recent_trend(scene: Scene) -> Trend:
    weights = (texture(scene.previous) + np.float32(_LEAST_TEXTURE)) ** np.float32(1.5)
    weights /= weights.mean()
    coded = []
    for frame in scene.past[:_HISTORY]:
        velocity, known = velocities(scene, frame.macroblocks)
        share = np.count_nonzero(known) / known.size
        if share and share < _CUT_BELOW:
            break
        coded += [(velocity, known)] if share else []
    still = np.zeros_like(weights)
    if not coded:
        return Trend(still, still, still, weights, still, [still])
    older = (local_mean(velocity, known * weights, _NEAR)[0] for velocity, known in coded[1:])
    history = np.stack([filled(coded[0][0], coded[0][1] * weights), *older])
    scatter = abs(coded[0][0] - history[0]) * (coded[0][1] > 0)
    latest = _measured(scene, history[0])
    change = abs(np.diff(history, axis=0)).mean(axis=0) if len(history) > 1 else still
    mean = history.mean(axis=0)
    power, variance = (local_mean(one, weights, _NEIGHBOURHOOD)[0] for one in (mean**2, history.var(axis=0)))
    unrest = typical(_BY_CHANGE * change + _BY_SPEED * abs(latest) + _BY_SCATTER * scatter, weights)
    lasting = mean * power / (power + _SCEPTICISM * variance + 1e-3)
    passing = (latest - lasting) * steadiness(scene, recent=[velocity for velocity, _ in coded])
    return Trend(lasting, passing, unrest + _LEAST_UNREST, weights, still, [latest, *history[1:]])


def carried_on(trend: Trend) -> Trend:
    """One frame later."""
    return trend._replace(lasting=trend.lasting * _LASTING, passing=trend.passing * _PASSING, age=trend.age + 1)
