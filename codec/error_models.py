"""How the error of a lost frame spreads through two-hypothesis prediction (Tsai et al.; Ma et al.).

`weight` is h, the share of the nearer hypothesis, strictly between 0 and 1. Frame 0 is the one that was lost.
An *error* is an amplitude under still motion. A *distortion* is a mean squared error, which interpolation and
deblocking also wear down, at a rate gamma.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twinref.core.video.errors import InputError

Series = NDArray[np.float64]

REFERENCES = {"2hmcp": (1, 2), "interleaved": (1, 3), "type1": (1, 2), "type2": (2, 3), "type3": (1, 3)}
"""How far back each scheme's two hypotheses are, in multiples of the distance c."""

_LONGEST_TRANSITION = 100_000
_GAMMAS = np.concatenate([[0], np.geomspace(1e-4, 100, 2000)])


def _checked(scheme: str, weight: float, distance: int = 1) -> tuple[int, int]:
    if scheme not in REFERENCES:
        raise InputError(f"there is no error model of {scheme!r}: choose from {', '.join(REFERENCES)}")
    if not 0 < weight < 1:
        raise InputError(f"a weight lies between 0 and 1, and {weight:g} does not")
    if distance < 1:
        raise InputError(f"a distance is at least 1, not {distance}")
    return REFERENCES[scheme]


def propagate(scheme: str, weight: float, frames: int, first: Sequence[float] = (1,), distance: int = 1) -> Series:
    """The errors of `frames` frames by recursion, given those of the first few (Ma eq. 2; Tsai eqs. 6 and 7)."""
    near, far = (distance * multiple for multiple in _checked(scheme, weight, distance))
    errors = [0.0] * far + list(first[:frames])
    while len(errors) < far + frames:
        errors.append(weight * errors[-near] + (1 - weight) * errors[-far])
    return np.array(errors[far:], float)


def closed_form(scheme: str, weight: float, frame: int, first: Sequence[float] = (1,), distance: int = 1) -> float:
    """The error of one frame without the recursion (Ma eqs. 15, 18 and 20).

    `first` may hold the errors of up to c frames, or 2c for type2: those that none of the others predicts from.
    """
    references = _checked(scheme, weight, distance)
    if len(first) > references[0] * distance:
        raise InputError(f"the closed form of {scheme} covers a burst of at most {references[0] * distance} frames")
    if frame < 0:
        return 0.0
    steps, coset = divmod(frame, distance)
    own, following = ([*first, *[0] * 2 * distance][index] for index in (coset, coset + distance))
    if references == (1, 2):
        return own * (1 - (weight - 1) ** (steps + 1)) / (2 - weight)
    # The differences between successive errors follow a recursion of second order.
    if references == (2, 3):
        return own + _sum_of_terms(-1, weight - 1, following - own, weight * own - following, steps)
    return own + own * _sum_of_terms(weight - 1, weight - 1, weight - 1, weight * (weight - 1), steps)


def _sum_of_terms(a: float, b: float, first: float, second: float, count: int) -> float:
    """Of f(0) to f(count - 1), where f(n) = a f(n - 1) + b f(n - 2) (Ma, lemma 1)."""
    if math.isclose(a * a, -4 * b, rel_tol=1e-12):
        root = a / 2
        plain = (1 - root**count) / (1 - root)
        weighted = (root * plain - count * root**count) / (1 - root)
        return first * plain + (second / root - first) * weighted
    upper, lower = ((a + sign * cmath.sqrt(a * a + 4 * b)) / 2 for sign in (1, -1))
    upper_sum, lower_sum = ((1 - root**count) / (1 - root) for root in (upper, lower))
    return (((second - first * lower) * upper_sum - (second - first * upper) * lower_sum) / (upper - lower)).real


def error_ratio(scheme: str, weight: float) -> float:
    """The share of a lost frame's error that is left in the end (Ma eq. 22)."""
    near, far = _checked(scheme, weight)
    return 1 / (weight * near + (1 - weight) * far)


def transition_time(scheme: str, weight: float, reach: int = 2, threshold: float = 1e-4) -> int:
    """Frames until the error's variance over `reach` frames either side falls to the threshold (Ma, III-B)."""
    frames = 64
    while frames < _LONGEST_TRANSITION:
        windows = np.lib.stride_tricks.sliding_window_view(propagate(scheme, weight, frames), 2 * reach + 1)
        if (settled := np.flatnonzero(windows.var(axis=1) <= threshold)).size:
            return int(settled[0]) + reach
        frames *= 4
    raise InputError(f"at weight {weight:g} the error of {scheme} does not settle")


def attenuate(undamped: ArrayLike, gamma: float, theta: float = 1) -> Series:
    """Applies spatial filtering to the distortions of frames 0, 1, ... (Ma eq. 5; Tsai eq. 8)."""
    series = np.asarray(undamped, float)
    return theta * series / (1 + gamma * np.arange(len(series)))


def distortion(scheme: str, weight: float, frames: int, lost: float, gamma: float = 0, theta: float = 1) -> Series:
    """After one lost frame that was concealed with distortion `lost` (Ma eq. 23; for `2hmcp`, Tsai eq. 3)."""
    return attenuate(lost * propagate(scheme, weight, frames) ** 2, gamma, theta)


def separated_distortion(
    weight: float, frames: int, lost: float, following: float, gamma: float = 0, theta: float = 1
) -> Series:
    """For `interleaved` with separation and clean hypothesis formation (Tsai eqs. 4 to 8).

    `lost` is the distortion of rebuilding the lost frame from its first hypothesis (eq. 4), and `following` that of
    building the next from its second (eq. 5). The two are taken as uncorrelated, as in the paper's additive model.
    """
    from_lost, from_following = (propagate("interleaved", weight, frames, first) for first in ((1, 0), (0, 1)))
    return attenuate(lost * from_lost**2 + following * from_following**2, gamma, theta)


def fit_gamma(measured: ArrayLike, undamped: ArrayLike) -> float:
    """The gamma with which a model's distortions at gamma 0 come nearest to measured ones, by least squares."""
    wanted, model = np.asarray(measured, float), np.asarray(undamped, float)
    if wanted.shape != model.shape or wanted.ndim != 1 or len(wanted) < 2:
        raise InputError("fitting gamma needs two series of the same length, at least 2")
    candidates = model / (1 + np.outer(_GAMMAS, np.arange(len(model))))
    return float(_GAMMAS[((candidates - wanted) ** 2).sum(axis=1).argmin()])
