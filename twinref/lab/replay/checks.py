"""A scenario's expectations, checked against the summary of a run."""

from collections.abc import Mapping
from dataclasses import dataclass

from twinref.config.scenario.model import Expectations
from twinref.lab.measures import MEASURES


@dataclass(frozen=True)
class Check:
    run: str
    measure: str
    limit: float
    value: float
    passed: bool

    def __str__(self) -> str:
        measure = MEASURES[self.measure]
        bound = "at most" if measure.lower_is_better else "at least"
        return (
            f"{'passed' if self.passed else 'FAILED'}: {self.run}: {self.measure} is {measure.text(self.value)}, "
            f"expected {bound} {measure.text(self.limit)}"
        )


def check(run: str, summary: Mapping[str, float], expect: Expectations) -> list[Check]:
    checks = []
    for measure, limit in expect:
        if limit is not None:
            value = round(summary[measure], 9)
            passed = value <= limit if MEASURES[measure].lower_is_better else value >= limit
            checks.append(Check(run, measure, limit, value, passed))
    return checks
