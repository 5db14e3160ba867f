"""What a replay found, and the parts that its files share."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from twinref.config.cells import Cell
from twinref.config.scenario.model import Scenario
from twinref.core.video.output import write_atomically
from twinref.lab.confidence import Estimate, estimate, paired
from twinref.lab.frames import RunResult
from twinref.lab.measures import MEASURES
from twinref.lab.measures.base import UNKNOWN
from twinref.lab.replay.checks import Check
from twinref.lab.report.page import Page
from twinref.lab.summary import Summary

VERSION = 1
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
_SHOWN = ("bitrate_kbps", "loss_percent", "mean_psnr", "worst_psnr", "mean_ssim", "longest_freeze", "recovery_time")
_SWEPT = ("bitrate_kbps", "mean_psnr", "worst_psnr", "longest_freeze")


@dataclass(frozen=True)
class Results(ABC):
    scenario: Scenario
    checks: list[Check]

    @property
    def passed(self) -> bool:
        """True also if the scenario expects nothing."""
        return all(check.passed for check in self.checks)

    @abstractmethod
    def table(self) -> tuple[list[str], list[list[Cell]]]:
        """Headings and rows, for people."""

    def write_summary(self, out: Path, **findings: Any) -> None:
        summary = {
            "version": VERSION,
            "twinref": version("twinref"),
            "passed": self.passed,
            "checks": [asdict(check) for check in self.checks],
            **findings,
            "scenario": self.scenario.resolved(),
        }
        write_atomically(out / SUMMARY_FILE, f"{json.dumps(summary, indent=2)}\n".encode())

    def open_page(self, subtitle: str) -> Page:
        page = Page(self.scenario.name, subtitle)
        if self.scenario.description:
            page.text(self.scenario.description)
        for check in self.checks:
            if not check.passed:
                page.note(str(check))
        if self.checks and self.passed:
            page.text(f"Every expectation is met ({len(self.checks)} checked).")
        return page

    def close_page(self, page: Page, out: Path) -> None:
        page.code(json.dumps(self.scenario.resolved(), indent=2, ensure_ascii=False), "Resolved settings")
        page.write(out / REPORT_FILE)


@dataclass(frozen=True)
class Replay(Results):
    runs: dict[str, RunResult]
    """By variant; the first is `main`."""
    summaries: dict[str, Summary]
    live: bool

    def table(self, measures: tuple[str, ...] = _SHOWN) -> tuple[list[str], list[list[Cell]]]:
        rows: list[list[Cell]] = [
            [name, *(MEASURES[key].figure(summary[key]) for key in measures)]
            for name, summary in self.summaries.items()
        ]
        return ["Variant", *(MEASURES[key].heading for key in measures)], rows


class SweepPoint(NamedTuple):
    clip: str
    channel: str
    rate: str
    contender: str
    """A scheme of the sweep, or a variant."""

    def __str__(self) -> str:
        return ", ".join(self)


@dataclass(frozen=True)
class SweepResults(Results):
    runs: dict[SweepPoint, list[Summary]]
    """One summary for each seed."""

    def estimate(self, point: SweepPoint, measure: str) -> Estimate | None:
        return over_seeds(self.runs[point], measure)

    def gain(self, point: SweepPoint) -> Estimate | None:
        """In mean PSNR over the first contender, seed by seed."""
        first = point._replace(contender=next(iter(self.runs)).contender)
        if first == point or first not in self.runs:
            return None
        return paired(*(_known(self.runs[each], "mean_psnr") for each in (point, first)))

    def table(
        self, measures: tuple[str, ...] = _SWEPT, points: Sequence[SweepPoint] = ()
    ) -> tuple[list[str], list[list[Cell]]]:
        """Of these points, or of all. A clip or channel that they all share gets no column."""
        points = points or list(self.runs)
        shared = {axis for axis in ("clip", "channel") if len({getattr(point, axis) for point in points}) == 1}
        axes = [axis for axis in SweepPoint._fields if axis not in shared]
        rows: list[list[Cell]] = [
            [
                *(getattr(point, axis) for axis in axes),
                *(_with_margin(self.estimate(point, key), key) for key in measures),
            ]
            for point in points
        ]
        return [*map(str.capitalize, axes), *(MEASURES[key].heading for key in measures)], rows


def _known(summaries: Sequence[Summary], measure: str) -> list[float]:
    return [value for summary in summaries if (value := summary[measure]) is not None]


def over_seeds(summaries: Sequence[Summary], measure: str) -> Estimate | None:
    """Unknown if it is in any run: a mean of the others would leave out the worst."""
    values = _known(summaries, measure)
    return estimate(values) if len(values) == len(summaries) else None


def _with_margin(found: Estimate | None, measure: str) -> str:
    return format(found, f".{max(MEASURES[measure].digits, 1)}f") if found else UNKNOWN
