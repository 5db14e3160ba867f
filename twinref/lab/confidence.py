"""Confidence intervals for the mean of a few runs."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

CONFIDENCE = 0.95
_STEPS = 20_000


@dataclass(frozen=True)
class Estimate:
    mean: float
    margin: float | None
    """Half the width of the 95% Student interval. One value gives none."""
    count: int

    def __format__(self, spec: str) -> str:
        spec = spec or ".2f"
        return f"{self.mean:{spec}}" + ("" if self.margin is None else f" ± {self.margin:{spec.lstrip('+')}}")

    def __str__(self) -> str:
        return format(self)


def estimate(values: Sequence[float]) -> Estimate:
    count = len(values)
    margin = _student_quantile(count - 1) * statistics.stdev(values) / math.sqrt(count) if count > 1 else None
    return Estimate(statistics.fmean(values), margin, count)


def paired(first: Sequence[float], second: Sequence[float]) -> Estimate:
    """By how much the first exceed the second, where each pair met the same losses."""
    return estimate([a - b for a, b in zip(first, second, strict=True)])


@cache
def _student_quantile(freedom: int) -> float:
    # With t = √ν tan θ the density is proportional to cos^(ν−1) θ, on a finite range that is easy to sum.
    edges = np.linspace(0, math.pi / 2, _STEPS + 1)
    mass = np.concatenate([[0], np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1))])
    return math.sqrt(freedom) * math.tan(np.interp(CONFIDENCE * mass[-1], mass, edges))
