"""Declares a role's Prometheus metrics in a line each."""

from collections.abc import Sequence
from typing import Any, TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

FRAME_TIME_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.015, 0.02, 0.025, 0.033, 0.05, 0.1, 0.25)

Metric = TypeVar("Metric", Counter, Gauge, Histogram)


class Instruments:
    def __init__(self, prefix: str, registry: CollectorRegistry | None) -> None:
        self._prefix, self._registry = prefix, registry

    def __call__(self, kind: type[Metric], name: str, meaning: str, **options: Any) -> Metric:
        return kind(f"{self._prefix}_{name}", meaning, registry=self._registry, **options)

    def counters(self, name: str, meaning: str, **label: Sequence[str]) -> dict[str, Counter]:
        """A counter for each value of one label. All exist from the start, so that rates see their first step."""
        (values,) = label.values()
        family = self(Counter, name, meaning, labelnames=list(label))
        return {value: family.labels(value) for value in values}
