"""A paper's claim beside what was measured, and whether it holds."""

from collections.abc import Mapping
from typing import NamedTuple

from twinref.lab.papers.lab import Measurement

TOLERANCE_DB = 2.0
COLUMNS = ["Claim", "Published", "Ours", "Our kb/s", "Holds"]


class Finding(NamedTuple):
    claim: str
    published: str
    ours: str
    rates: str
    holds: bool

    @property
    def row(self) -> list[str]:
        return [self.claim, self.published, self.ours, self.rates, "yes" if self.holds else "no"]


def rates(better: float, baseline: float) -> str:
    return f"{better:.0f} against {baseline:.0f} ({better / baseline - 1:+.0%})"


def gain(claim: str, published: float, ours: float, kbps: str, remark: str = "") -> Finding:
    """It holds where ours is a gain too, and at most the tolerance below the published one."""
    holds = ours > 0 and ours >= published - TOLERANCE_DB
    return Finding(claim, f"{published:+.2f} dB{remark}", f"{ours:+.2f} dB", kbps, holds)


def gain_over(claim: str, published: float, better: Measurement, baseline: Measurement, remark: str = "") -> Finding:
    return gain(claim, published, better.psnr - baseline.psnr, rates(better.kbps, baseline.kbps), remark)


def ranking(claim: str, published: Mapping[str, float], ours: Mapping[str, float], kbps: str = "") -> Finding:
    """Both map the same names to figures, of which only the order counts."""
    theirs, mine = (" < ".join(sorted(published, key=figures.__getitem__)) for figures in (published, ours))
    holds = theirs == mine and len({ours[name] for name in published}) == len(published)
    return Finding(claim, theirs, "the same" if holds else mine, kbps, holds)
