"""Estimates loss models from an observed pattern, by maximum likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from twinref.core.channel.link.loss import LossModel, gilbert_elliott, independent
from twinref.core.channel.link.pattern import Pattern

MAX_FITTED = 1_000_000
"""Packets that the four-parameter fit looks at."""

_ROUNDS = 300
_CONVERGED = 1e-3
# p, r, loss in the bad state, loss in the good state. The likelihood has local peaks, so the search starts thrice.
_GUESSES = ((0.05, 0.4, 0.9, 0.005), (0.01, 0.1, 0.5, 0.01), (0.002, 0.01, 0.2, 0.002))


@dataclass(frozen=True)
class Fit:
    name: str
    model: LossModel
    flags: str
    """What to give the relay."""
    score: float
    """The Bayesian information criterion: lower is better, and a parameter must earn its place."""


def fit_models(pattern: Pattern) -> list[Fit]:
    """The independent model, then Gilbert's and Gilbert-Elliott's if the pattern has both losses and arrivals."""
    losses = np.frombuffer(pattern.losses[:MAX_FITTED], np.uint8)

    def scored(name: str, model: LossModel, flags: str, likelihood: float, parameters: int) -> Fit:
        return Fit(name, model, flags, parameters * math.log(len(losses)) - 2 * likelihood)

    rate = float(losses.mean())
    fits = [scored("independent", independent(rate), f"--loss {_percent(rate)}", _entropy(losses), 1)]
    after_arrival, after_loss = losses[1:][losses[:-1] == 0], losses[1:][losses[:-1] == 1]
    if not after_arrival.any() or after_loss.all():
        return fits

    simple = gilbert_elliott(float(after_arrival.mean()), 1 - float(after_loss.mean()))
    # Rounded so that the pair stays possible.
    loss, burst = math.floor(simple.rate * 1e6) / 1e4, math.ceil(round(simple.mean_burst * 1e3, 6)) / 1e3
    flags = f"--loss {loss:g}% --burst {burst:g}"
    first = math.log(rate if losses[0] else 1 - rate)
    fits.append(scored("Gilbert", simple, flags, first + _entropy(after_arrival) + _entropy(after_loss), 2))

    likelihood, (p, r, bad, good) = max((_climb(losses, guess) for guess in _GUESSES), key=lambda found: found[0])
    parameters = (p, r, bad, good) if bad >= good else (r, p, good, bad)
    flags = "--gilbert-elliott " + ",".join(map(_percent, parameters))
    return [*fits, scored("Gilbert-Elliott", gilbert_elliott(*parameters), flags, likelihood, 4)]


def _percent(share: float) -> str:
    return np.format_float_positional(round(share * 100, 6), 4, fractional=False, trim="-") + "%"


def _entropy(losses: NDArray[np.uint8]) -> float:
    """The log-likelihood of independent losses at their own rate."""
    counts = (int(losses.sum()), len(losses) - int(losses.sum()))
    return sum(count * math.log(count / len(losses)) for count in counts if count)


def _climb(losses: NDArray[np.uint8], guess: tuple[float, ...]) -> tuple[float, tuple[float, ...]]:
    best, parameters = -math.inf, guess
    for _ in range(_ROUNDS):
        likelihood, better = _baum_welch(losses, *parameters)
        if likelihood - best < _CONVERGED:
            break
        best, parameters = likelihood, tuple(min(max(value, 1e-12), 1 - 1e-12) for value in better)
    return best, parameters


@njit
def _baum_welch(
    losses: NDArray[np.uint8], p: float, r: float, bad_loss: float, good_loss: float
) -> tuple[float, tuple[float, float, float, float]]:
    """The log-likelihood of the parameters, and parameters that are at least as likely."""
    in_good, in_bad = (1 - good_loss, good_loss), (1 - bad_loss, bad_loss)
    filtered = np.empty(len(losses))  # the chance of the bad state, given the packets so far
    likelihood, expected = 0.0, p / (p + r)
    for index, lost in enumerate(losses):
        evidence = expected * in_bad[lost] + (1 - expected) * in_good[lost]
        likelihood += math.log(evidence)
        filtered[index] = expected * in_bad[lost] / evidence
        expected = filtered[index] * (1 - r) + (1 - filtered[index]) * p

    bad = filtered[-1]  # the same chance, given all packets
    time_bad, lost_bad, entries, exits = bad, bad * losses[-1], 0.0, 0.0
    for index in range(len(losses) - 2, -1, -1):
        stay, enter = filtered[index] * (1 - r), (1 - filtered[index]) * p
        entered = bad * enter / (stay + enter)
        left = (1 - bad) * filtered[index] * r / max(1 - stay - enter, 1e-300)
        bad += left - entered
        entries, exits = entries + entered, exits + left
        time_bad, lost_bad = time_bad + bad, lost_bad + bad * losses[index]
    time_good, time_bad = max(len(losses) - time_bad, 1e-300), max(time_bad, 1e-300)
    lost_good = losses.sum() - lost_bad
    return likelihood, (entries / time_good, exits / time_bad, lost_bad / time_bad, lost_good / time_good)
