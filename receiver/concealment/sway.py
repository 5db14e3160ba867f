"""A camera that swings evenly, as on a vibrating mount, can be followed through a burst instead of blurred.

Along each axis the speeds of a sinusoid obey v[n] = c * v[n - 1] - v[n - 2], where c falls from 2 with its frequency.
"""

import numpy as np

from twinref.core.receiver.concealment.guess import Move, Trend

_LEAST_HISTORY = 5  # frames, which leaves two checks on each axis
_MOST_MISFIT = 0.01  # of the swing's energy. Chance seldom fits so well.
_SLOWEST = 1.5  # as c. A slower swing is a trend.
_LEAST_SPEED = 4  # quarter samples a frame


def swaying(trend: Trend, frames: int) -> list[Move]:
    """The moves of the coming frames, or none where recent motion is no even swing."""
    if len(trend.history) < _LEAST_HISTORY:
        return []
    history = np.stack(trend.history)
    step = max(history.shape[1] // 16, 1)
    speeds = np.median(history[:, ::step, ::step], axis=(1, 2))
    middle, outer = speeds[1:-1], speeds[:-2] + speeds[2:]
    energy = (middle * middle).mean(axis=0)
    factor = np.clip((middle * outer).mean(axis=0) / (energy + 1e-3), -2, 2)
    misfit = ((outer - factor * middle) ** 2).mean(axis=0)
    swing = energy[factor < _SLOWEST].sum()
    if swing < _LEAST_SPEED**2 or misfit.sum() > _MOST_MISFIT * swing:
        return []
    # What moves within the scene keeps its own mean speed.
    own = np.median(history - speeds[:, None, None], axis=0)
    moves, (latest, earlier) = [], speeds[:2]
    for age in range(1, frames + 1):
        latest, earlier = factor * latest - earlier, latest
        moves.append(Move(own + latest, np.zeros_like(own) + misfit * age**2, own + latest))
    return moves
