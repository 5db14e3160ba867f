"""Figures over a whole run, in memory that does not grow with its length."""

from collections import Counter

from twinref.demo.page.comparison import Sample

WORST_SHARE = 0.05


class Quality:
    """A histogram of PSNR in hundredths of a dB."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, psnr: float | None) -> None:
        if psnr is not None:
            self._counts[round(100 * psnr)] += 1

    @property
    def frames(self) -> int:
        return self._counts.total()

    def mean(self, worst_share: float = 1.0) -> float | None:
        """The mean of all frames, or of the worst share of them."""
        wanted = left = max(1, int(self.frames * worst_share))
        total = 0
        for hundredths, count in sorted(self._counts.items()):
            total += hundredths * min(count, left)
            left -= min(count, left)
        return total / wanted / 100 if self.frames else None


class RunTotals:
    def __init__(self) -> None:
        self.twinref = Quality()
        self.baseline = Quality()
        self.outcomes: Counter[str] = Counter()
        self.packets = 0
        self.lost = 0

    def add(self, sample: Sample) -> None:
        self.twinref.add(sample.twinref)
        self.baseline.add(sample.baseline)
        self.outcomes[sample.outcome] += 1
        self.packets += sample.packets
        self.lost += sample.lost
