"""What a replay found, and the parts that its files share."""

import json
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from twinref.config.cells import Cell
from twinref.config.scenario.model import Scenario
from twinref.core.video.output import write_atomically
from twinref.lab.replay.summary import Check
from twinref.lab.report.page import Page

VERSION = 1
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"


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
