"""A paper's claim beside what was measured, with one of three verdicts."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Literal, NamedTuple, get_args

import numpy as np

from twinref.lab.confidence import Estimate, paired
from twinref.lab.papers.plan import Measurement

Verdict = Literal["reproduced", "same direction but smaller", "not reproduced"]

REPRODUCED_SHARE = 2 / 3
COLUMNS = ["Claim", "Published", "Ours", "Our kb/s", "Verdict"]
RULE = (
    "A gain is paired by loss pattern, and ± is its 95% interval. It is not reproduced unless that interval lies above "
    "zero. It is then reproduced if it is at least two thirds of the published gain, and otherwise has the same "
    "direction but is smaller. An order is reproduced where ours is the same."
)


class Finding(NamedTuple):
    claim: str
    published: str
    ours: str
    rates: str
    verdict: Verdict

    @property
    def holds(self) -> bool:
        return self.verdict == "reproduced"

    @property
    def row(self) -> list[str]:
        return list(self)


def count_verdicts(findings: Iterable[Finding]) -> str:
    counts = Counter(finding.verdict for finding in findings)
    return f"Of {counts.total()} claims: {', '.join(f'{counts[one]} {one}' for one in get_args(Verdict))}."


def rates(better: float, baseline: float) -> str:
    return f"{better:.0f} against {baseline:.0f} ({better / baseline - 1:+.0%})"


def gain(claim: str, published: float, ours: Estimate, kbps: str, remark: str = "") -> Finding:
    verdict: Verdict = "not reproduced"
    if ours.mean > (ours.margin or 0):
        verdict = "reproduced" if ours.mean >= REPRODUCED_SHARE * published else "same direction but smaller"
    return Finding(claim, f"{published:+.2f} dB{remark}", f"{ours:+.2f} dB", kbps, verdict)


def gain_over(claim: str, published: float, better: Measurement, baseline: Measurement, remark: str = "") -> Finding:
    ours = paired(better.run_means, baseline.run_means)
    return gain(claim, published, ours, rates(better.kbps, baseline.kbps), remark)


def gain_at_equal_rate(claim: str, published: float, better: Measurement, curve: Iterable[Measurement]) -> Finding:
    """The baseline is interpolated on its curve. If that ends short of the rate, the finding gives both rates."""
    rising = sorted(curve, key=lambda run: run.kbps)
    reached = min(max(better.kbps, rising[0].kbps), rising[-1].kbps)
    log_rates, by_pattern = np.log([run.kbps for run in rising]), np.array([run.run_means for run in rising]).T
    levels = [float(np.interp(np.log(reached), log_rates, means)) for means in by_pattern]
    kbps = f"{reached:.0f}" if reached == better.kbps else rates(better.kbps, reached)
    return gain(claim, published, paired(better.run_means, levels), kbps)


def agreement(claim: str, published: str, ours: str, kbps: str = "") -> Finding:
    if ours == published:
        return Finding(claim, published, "the same", kbps, "reproduced")
    return Finding(claim, published, ours, kbps, "not reproduced")


def ranking(claim: str, published: Mapping[str, float], ours: Mapping[str, float], kbps: str = "") -> Finding:
    """Both map the same names to figures, of which only the order counts."""

    def order(figures: Mapping[str, float]) -> str:
        names = sorted(published, key=figures.__getitem__)
        return names[0] + "".join(f" {'=' if figures[a] == figures[b] else '<'} {b}" for a, b in pairwise(names))

    return agreement(claim, order(published), order(ours), kbps)
