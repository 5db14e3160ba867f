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
    value: float | None
    passed: bool
    remark: str = ""

    def __str__(self) -> str:
        measure = MEASURES[self.measure]
        bound = "at most" if measure.lower_is_better else "at least"
        return (
            f"{'passed' if self.passed else 'FAILED'}: {self.run}: {self.measure} is {measure.text(self.value)}, "
            f"expected {bound} {measure.text(self.limit)}{self.remark and f' ({self.remark})'}"
        )


def check(run: str, summary: Mapping[str, float | None], expect: Expectations) -> list[Check]:
    """What was not measured fails."""
    checks = []
    for key, limit in expect:
        if limit is None:
            continue
        measure, value = MEASURES[key], summary[key]
        value = None if value is None else round(value, 9)
        if summary.get("frozen_at_end") and (measure.needs_live_end or value is None):
            checks.append(Check(run, key, limit, value, False, "the picture was still frozen when the run ended"))
        elif value is None:
            checks.append(Check(run, key, limit, None, False, measure.unknown_if))
        else:
            checks.append(Check(run, key, limit, value, value <= limit if measure.lower_is_better else value >= limit))
    return checks
