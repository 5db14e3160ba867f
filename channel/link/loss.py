"""Random loss models. Each is a Markov chain whose states lose packets at their own rates."""

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from random import Random

import numpy as np
from numpy.typing import NDArray

from twinref.core.channel.link.pattern import Pattern
from twinref.core.video.errors import InputError

GOOD = 0
_ROUNDING = 1e-9


@dataclass(frozen=True)
class LossModel:
    transitions: tuple[tuple[float, ...], ...]
    """Row i holds the chances of the state that follows state i. A chain starts in state 0, the good one."""
    state_loss: tuple[float, ...]

    def step(self, state: int, random: Callable[[], float]) -> tuple[bool, int]:
        """Whether a packet is lost, and the next state. As in netem, the state before the transition decides."""
        return random() < self.state_loss[state], bisect(self._thresholds[state], random())

    @cached_property
    def rate(self) -> float:
        return float(self._occupancy @ self.state_loss)

    @cached_property
    def mean_burst(self) -> float:
        """Infinite if the chain can never deliver again."""
        if self.rate < _ROUNDING:
            return 0.0
        starts = float(self._burst_starts().sum())
        return self.rate / starts if starts > _ROUNDING**2 else math.inf

    def burst_chance(self, length: int) -> float:
        """The share of bursts that are exactly this long."""
        losing = np.array(self.state_loss)
        starts = self._burst_starts()
        if not starts.any():
            return 0.0
        further = np.linalg.matrix_power(np.array(self.transitions) * losing, length - 1)
        return float(starts @ further @ self.transitions @ (1 - losing) / starts.sum())

    def _burst_starts(self) -> NDArray[np.float64]:
        """For each state, the chance that a packet is lost in it right after one that arrived."""
        losing = np.array(self.state_loss)
        return (self._occupancy * (1 - losing)) @ self.transitions * losing

    @cached_property
    def _thresholds(self) -> list[list[float]]:
        return [list(accumulate(row[:-1])) for row in self.transitions]

    @cached_property
    def _occupancy(self) -> NDArray[np.float64]:
        # Squaring a lazy copy of the chain also settles periodic chains and those with unreachable states.
        power = (np.array(self.transitions) + np.eye(len(self.transitions))) / 2
        for _ in range(64):
            power = power @ power
            power /= power.sum(axis=1, keepdims=True)
        return power[GOOD]


def independent(loss: float) -> LossModel:
    return LossModel(((1.0,),), (loss,))


def gilbert(loss: float, burst: float | None = None) -> LossModel:
    """Loses this share of packets in bursts of this mean length, or independently without one."""
    if burst is None or loss == 0:
        return independent(loss)
    if not 1 <= burst < math.inf:
        raise InputError(f"a mean burst is at least 1 packet, not {burst:g}")
    if loss == 1:
        raise InputError("100% loss has no bursts: leave the burst length out")
    recover = 1 / burst
    enter = loss * recover / (1 - loss)
    if enter > 1 + _ROUNDING:
        raise InputError(
            f"{loss * 100:g}% loss in bursts of {burst:g} is impossible, since a packet arrives between two bursts: "
            f"that loss needs a mean burst of at least {math.ceil(loss / (1 - loss) * 100 - _ROUNDING) / 100:g}"
        )
    return gilbert_elliott(min(enter, 1.0), recover)


def gilbert_elliott(p: float, r: float | None = None, bad_loss: float = 1.0, good_loss: float = 0.0) -> LossModel:
    """`p` leads from the good state to the bad one and `r` back. netem calls the two losses 1-h and 1-k."""
    r = 1 - p if r is None else r
    return LossModel(((1 - p, p), (r, 1 - r)), (good_loss, bad_loss))


def four_state(p13: float, p31: float | None = None, p32: float = 0.0, p23: float = 1.0, p14: float = 0.0) -> LossModel:
    """netem's states: 1 good reception, 2 reception within a burst, 3 loss within a burst, 4 an isolated loss."""
    p31 = 1 - p13 if p31 is None else p31
    for names, total in (("p13 + p14", p13 + p14), ("p31 + p32", p31 + p32)):
        if total > 1 + _ROUNDING:
            raise InputError(f"{names} is {total * 100:g}%: the ways out of a state cannot add up to more than 100%")
    transitions = (
        (max(0.0, 1 - p13 - p14), 0.0, p13, p14),
        (0.0, 1 - p23, p23, 0.0),
        (p31, p32, max(0.0, 1 - p31 - p32), 0.0),
        (1.0, 0.0, 0.0, 0.0),
    )
    return LossModel(transitions, (0.0, 0.0, 1.0, 1.0))


def draw(model: LossModel, count: int, seed: int) -> Pattern:
    random, state = Random(seed).random, GOOD
    losses = bytearray(count)
    for index in range(count):
        losses[index], state = model.step(state, random)
    return Pattern(bytes(losses))
