"""The likely motion of each lost frame, and how unsure it is, from whatever arrived before, of and after it."""

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.receiver.concealment.cells import FARTHER, Cells, hypothesis, local_mean
from twinref.core.receiver.concealment.guess import Guess, Move, Trend
from twinref.core.receiver.concealment.scene import Scene
from twinref.core.receiver.concealment.steadiness import steadiness
from twinref.core.receiver.concealment.sway import swaying
from twinref.core.receiver.concealment.trend import carried_on, filled, recent_trend, typical, velocities

_LONGEST_BURST = 16  # frames; after that the picture stands still, and a later frame says little
# How the variance of a position grows with the frames lost: with no frame after them, and with one
_OPEN_GROWTH, _BRIDGED_GROWTH = 2.2, 1.8
_BRIDGED_UNREST, _UNREST_BY_CHANGE = 1.05, 0.43
_MEMORY = 0.9  # how much of a frame's departure from the trend the frame before it shares
_FAR_TOLERANCE = 0.8  # of the unrest: a vector across the loss that is further from the guess counts for less
_FAR_CERTAINTY = 0.9  # the share of the variance that such vectors can remove
# Reach in cells, and the mean weight of measurements at which half of their finding is believed
_BESIDE_RECEIVED = (8, 0.03), (1, 0.3)
_ACROSS_LOSS = (12, 0.1), (1.1, 0.2)
# An error counts as the camera's where well over this share of the cells has it, with little variance among them.
_QUORUM, _DISSENT = 0.06, 0.3
_TEXTURE_DRIFT = 0.3  # cells for each lost frame, by which texture may have moved


def _common(errors: Cells, weights: Cells) -> Cells:
    """The error that the measured cells agree on, which is taken for the camera's."""
    errors, weights = errors.reshape(-1, 2).T.copy(), weights.reshape(-1, 2).T.copy()
    total = weights.sum(axis=1) + _QUORUM * weights.shape[1]
    mean, power = (weights * errors).sum(axis=1) / total, (weights * errors**2).sum(axis=1) / total
    common: Cells = mean**3 / (mean**2 + _DISSENT * (power - mean**2) + 1e-3)
    return common


def _spread(errors: Cells, weights: Cells, scales: tuple[tuple[float, float], ...]) -> tuple[Cells, Cells]:
    """A correction for every cell from errors measured in some, coarse to fine; and the confidence at the finest."""
    correction = np.zeros_like(errors) + _common(errors, weights)
    for reach, half in scales:
        mean, support = local_mean(errors - correction, weights, reach)
        confidence = support / (support + half)
        correction += mean * confidence
    return correction, confidence


def _in_cells(frame: CodedFrame, like: Cells) -> Cells:
    """1 where the frame is missing."""
    side = len(like) // frame.rows
    return frame.missing.repeat(side, axis=0).repeat(side, axis=1)[..., None].astype(np.float32)


def _departure(scene: Scene, frame: CodedFrame, expected: Cells, weights: Cells) -> tuple[Cells, Cells | float]:
    """How a frame that arrived, whole or in part, moves otherwise than expected; and how sure that is."""
    velocity, known = velocities(scene, frame.macroblocks)
    if not known.any():
        return np.zeros_like(expected), 0
    own = filled(velocity, known * weights) - expected
    if not frame.missing.any():
        return own, 1
    beside, confidence = _spread(velocity - expected, known * weights, _BESIDE_RECEIVED)
    return np.where(known > 0, own, beside), confidence


def _across_loss(
    scene: Scene, later: CodedFrame, course: list[Cells], trend: Trend, weights: Cells
) -> tuple[list[Cells], Cells | float]:
    """Corrects the lost frames' velocities by vectors that reach over them. `course` ends with the later frame's."""
    vectors, spans = hypothesis(later.macroblocks, FARTHER)
    spans *= scene.info.descriptions
    longest, lost = int(spans.max()), len(course) - 1
    if longest < 2:
        return course[:-1], 0
    steps = [*course[::-1], *trend.history, *trend.history[-1:] * longest][:longest]
    errors, expected = np.zeros_like(vectors), np.zeros_like(vectors)
    for span, step in enumerate(steps, 1):
        expected += step
        np.subtract(vectors, expected, out=errors, where=spans == span)
    covered = np.clip(spans - 1, 1, lost)
    errors /= covered
    # Zero is what an encoder leaves where the vector does not matter.
    is_measured = (spans > 1) & ((vectors != 0) | (vectors[..., ::-1] != 0))
    weights = weights * is_measured * covered / np.maximum(spans - 1, 1)
    correction, confidence = _spread(
        errors, weights / (1 + (errors / (_FAR_TOLERANCE * trend.unrest + 1e-3)) ** 2), _ACROSS_LOSS
    )
    reached = min(longest - 1, lost)
    shares = [_MEMORY ** max(lost - reached - place, 0) for place in range(lost)]
    return [one + correction * share for one, share in zip(course, shares, strict=False)], confidence * np.float32(
        reached / lost
    )


def _bridged(scene: Scene, trend: Trend, later: CodedFrame, lost: int) -> list[Move]:
    """From this frame to the last before one that arrived."""
    before = trend.lasting + trend.passing
    weights = local_mean(trend.weights, np.ones_like(trend.weights), 1 + _TEXTURE_DRIFT * lost)[0]
    departure, _ = _departure(scene, later, before, weights)
    after = before + departure
    shares = [(place + 1) / (lost + 1) * (1 + _MEMORY ** (lost - place)) / 2 for place in range(lost)]
    steady = steadiness(scene, after if lost == 1 else None, trend.history)
    course = [(before + departure * share) * steady for share in shares]
    course, confidence = _across_loss(scene, later, [*course, after], trend, weights)
    change = typical(abs(departure), weights + trend.weights)
    unrest = _BRIDGED_UNREST * trend.unrest + _UNREST_BY_CHANGE / (lost + 1) ** 0.5 * change
    variance = unrest**2 * lost ** (_BRIDGED_GROWTH - 1) * (1 - _FAR_CERTAINTY * confidence)
    return [Move(velocity, variance, before * steady, after * steady) for velocity in course]


def _open_ended(trend: Trend) -> Move:
    velocity, age = trend.lasting + trend.passing, trend.age
    if age.min() > _LONGEST_BURST:
        return Move(velocity * 0, velocity * 0, velocity * 0)
    return Move(velocity, trend.unrest**2 * (age**_OPEN_GROWTH - (age - 1) ** _OPEN_GROWTH), velocity)


def next_move(scene: Scene) -> tuple[Move, Guess]:
    """This frame's move, and what to leave for the next frame."""
    last, is_all_lost = scene.past[0], scene.frame.missing.all()
    guess = last.guess or Guess()
    # Between frames that both arrive in part, their own vectors are better than an ageing trend.
    trend = guess.trend if guess.trend and (is_all_lost or last.lost.all()) else recent_trend(scene)
    if guess.planned and is_all_lost:
        return guess.planned[0], Guess(carried_on(trend), guess.planned[1:])
    if is_all_lost and not last.lost.any() and (swing := swaying(trend, _LONGEST_BURST)):
        return swing[0], Guess(carried_on(trend), tuple(swing[1:]))
    if not is_all_lost:
        departure, confidence = _departure(scene, scene.frame, trend.lasting + trend.passing, trend.weights)
        trend = trend._replace(passing=trend.passing + departure)
    onward = carried_on(trend)
    arrived = ((count, frame) for count in range(1, _LONGEST_BURST + 1) if (frame := scene.ahead(count)))
    lost, later = next(arrived, (0, None))
    move, *planned = _bridged(scene, trend, later, lost) if later else [_open_ended(onward)]
    if not is_all_lost:
        missing = _in_cells(scene.frame, trend.age)
        velocity = move.velocity + (trend.lasting + trend.passing - move.velocity) * np.maximum(confidence, 1 - missing)
        move = move._replace(velocity=velocity, variance=move.variance * missing * (1 - confidence))
        onward = onward._replace(age=onward.age * missing)
    return move, Guess(onward, tuple(planned))
