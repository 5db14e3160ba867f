"""The papers by name, and the report on them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from twinref.core.video.output import write_atomically
from twinref.lab.papers import liu, ma, tsai, tsai_coder, tsai_rule, zhang, zheng
from twinref.lab.papers.chapter import Chapter, Experiment
from twinref.lab.papers.findings import COLUMNS, RULE, count_verdicts
from twinref.lab.papers.plan import MeasurementPlan
from twinref.lab.report.page import Page
from twinref.lab.report.tables import markdown_table, write_csv

REPORT_FILE = "report.html"
SUMMARY_FILES = _CSV_FILE, _MARKDOWN_FILE = "summary.csv", "summary.md"


class Paper(NamedTuple):
    title: str
    experiments: Sequence[Callable[[MeasurementPlan], Experiment]]


PAPERS = {
    "tsai": Paper(
        "Tsai, Lin and Tsai: interleaved hypotheses",
        [
            tsai.Tables,
            tsai.RefreshModes,
            tsai_rule.SingleLoss,
            tsai.RateCurves,
            tsai_coder.EqualRate,
            tsai_coder.HypothesisCost,
            tsai_coder.DescribedCoder,
            tsai_coder.Fading,
            tsai_rule.Readings,
            tsai_rule.ShortBursts,
            tsai_rule.Defaults,
        ],
    ),
    "ma": Paper("Ma, Au, Chan and Guo: prediction patterns", [ma.Compression, ma.Propagation, ma.BurstLoss]),
    "zheng": Paper("Zheng and Chau: periodic macroblocks", [zheng.PeriodicMacroblocks]),
    "zhang": Paper("Zhang and Stevenson: two descriptions", [zhang.DescriptionRecovery]),
    "liu": Paper(
        "Liu, Bu, Chen, Mo and He: multiframe concealment",
        [liu.ConcealmentTable, liu.Parts, liu.Hint, liu.BurstConcealment],
    ),
}


def write_report(
    experiments: Mapping[str, Sequence[Experiment]], problems: Iterable[str], folder: Path
) -> list[Chapter]:
    """Writes the page, each table and plot, and the findings as CSV and Markdown."""
    chapters = [Chapter(name, folder) for name in experiments]
    for chapter in chapters:
        for experiment in experiments[chapter.paper]:
            experiment.report(chapter)
    findings = [(chapter.paper, finding) for chapter in chapters for finding in chapter.findings]
    counts = count_verdicts(finding for _, finding in findings)
    page = Page("The papers, reproduced", counts)
    page.text(
        f"{RULE} PSNR is of luma, averaged over frames; rates include all side information. Copies of the clips "
        "differ, so compare gains rather than levels."
    )
    for problem in problems:
        page.note(problem)
    summary = [counts]
    for chapter in chapters:
        heading, rows = PAPERS[chapter.paper].title, [finding.row for finding in chapter.findings]
        page.heading(heading)
        if rows:
            page.table(COLUMNS, rows, highlight=[place for place, one in enumerate(chapter.findings) if not one.holds])
            summary += [f"### {heading}", markdown_table(COLUMNS, rows), *chapter.summary]
        else:
            page.text("None of its clips was found.")
        for add_to in chapter.exhibits:
            add_to(page)
    page.write(folder / REPORT_FILE)
    write_csv(folder / _CSV_FILE, ["Paper", *COLUMNS], ([paper, *finding.row] for paper, finding in findings))
    write_atomically(folder / _MARKDOWN_FILE, "\n\n".join(summary).encode() + b"\n")
    return chapters
