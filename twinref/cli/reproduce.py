"""twinref reproduce"""

import logging
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from twinref.config.flags import flat
from twinref.core.video.errors import InputError
from twinref.core.video.output import check_outputs


class ReproduceOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    clips: Path
    """Folder of test sequences, named like foreman_qcif.y4m."""
    out: Path
    """Folder for the report, the CSV files and the plots. An interrupted run resumes from it."""
    full: bool = False
    """Use whole clips, each paper's range of quantisers and ten loss patterns. It takes several times as long."""
    frames: int | None = Field(None, ge=12)
    """Most frames of each clip to use, for a quick look."""
    pattern: Path | None = None
    """A pattern file or a folder of them, in place of the drawn patterns of 5% loss in bursts of 2."""
    seed: int = Field(0, ge=0)
    """Seed of the loss patterns."""
    workers: int | None = Field(None, ge=1)
    """Processes to use. By default there is one for each core."""
    scheduler: str | None = None
    """Address of a Dask scheduler to run on. Its workers need the clips at the same path."""


def reproduce(
    paper: Literal["tsai", "ma", "zheng", "zhang", "liu", "all"],
    /,
    *,
    options: Annotated[ReproduceOptions, flat("Reproduction")],
) -> None:
    """Run a paper's experiments, and set the results beside the published ones.

    Args:
        paper: Its first author.
    """
    from twinref.lab.papers.clips import ClipFolder
    from twinref.lab.papers.findings import COLUMNS, count_verdicts
    from twinref.lab.papers.papers import PAPERS, REPORT_FILE, SUMMARY_FILES, write_report
    from twinref.lab.papers.plan import MeasurementPlan
    from twinref.lab.report.tables import print_table
    from twinref.live.process import load_kernels

    folder = ClipFolder(options.clips)
    plan = MeasurementPlan(folder, options.full, options.frames, options.pattern, options.seed)
    names = list(PAPERS) if paper == "all" else [paper]
    experiments = {name: [experiment(plan) for experiment in PAPERS[name].experiments] for name in names}
    for problem in folder.problems.values():
        logging.getLogger(__name__).warning("%s", problem)
    if plan.is_idle:
        raise InputError(f"{options.clips} has none of the clips that are needed")
    journal = options.out / "journal.jsonl"
    check_outputs(
        [journal, *(options.out / name for name in (REPORT_FILE, *SUMMARY_FILES))],
        [options.pattern],
        makes_folders=True,
    )
    options.out.mkdir(parents=True, exist_ok=True)
    load_kernels()
    plan.run(journal, options.workers, options.scheduler)
    chapters = write_report(experiments, folder.problems.values(), options.out)
    print(count_verdicts(finding for chapter in chapters for finding in chapter.findings), end="\n\n")
    for chapter in chapters:
        if chapter.findings:
            print_table(COLUMNS, [finding.row for finding in chapter.findings], PAPERS[chapter.paper].title)
            print()
    print(f"Report: {options.out / REPORT_FILE}")
