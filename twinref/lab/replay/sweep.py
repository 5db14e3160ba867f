"""Runs a scenario's sweep: every clip, scheme, rate and channel, each under several seeds."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, product
from pathlib import Path
from typing import TypeVar

from twinref.config.cells import Cell
from twinref.config.scenario.model import MAIN, Expectations, Scenario, Sweep
from twinref.core.channel.link.timeline import Timeline
from twinref.core.codec.settings import DEFAULT_QP, CodingSettings
from twinref.core.video.output import check_outputs
from twinref.lab.clip import Clip
from twinref.lab.jobs import Job, run_jobs
from twinref.lab.measures import MEASURES
from twinref.lab.replay.checks import check
from twinref.lab.replay.results import REPORT_FILE, SUMMARY_FILE, SweepPoint, SweepResults, over_seeds
from twinref.lab.replay.sweep_report import write_sweep_report
from twinref.lab.report.tables import write_csv
from twinref.lab.summary import Summary, summarise
from twinref.lab.virtual import RunSetup, Transmission, simulate, transmit

T = TypeVar("T")

JOURNAL_FILE = "journal.jsonl"
RUNS_FILE = "runs.csv"
MEANS_FILE = "means.csv"


@dataclass(frozen=True)
class _Case:
    point: SweepPoint
    setup: RunSetup
    timeline: Timeline
    expect: Expectations


def run_sweep(
    scenario: Scenario, sweep: Sweep, out: Path | None, workers: int | None, scheduler: str | None
) -> SweepResults:
    if out:
        check_outputs(
            [out / name for name in (JOURNAL_FILE, RUNS_FILE, MEANS_FILE, SUMMARY_FILE, REPORT_FILE)],
            scenario.inputs(),
            makes_folders=True,
        )
    cases = list(_cases(scenario, sweep))
    seeds = range(scenario.seed, scenario.seed + sweep.seeds)
    by_stream: dict[tuple[Clip, CodingSettings, bool], list[_Case]] = defaultdict(list)
    for case in cases:
        by_stream[case.setup.clip, case.setup.coding, case.setup.feedback].append(case)
    for group in by_stream.values():
        group[0].setup.check()
    jobs = [
        Job(partial(_prepare, *stream), [partial(_trial, c.setup, c.timeline, seed) for c in group for seed in seeds])
        for stream, group in by_stream.items()
    ]
    found = run_jobs(jobs, out / JOURNAL_FILE if out else None, workers=workers, scheduler=scheduler, title="Sweeping")

    summaries = (summary for job in found for summary in job)
    by_point = {case.point: [next(summaries) for _ in seeds] for group in by_stream.values() for case in group}
    checks = []
    for case in cases:
        means = {key: mean.mean if (mean := over_seeds(by_point[case.point], key)) else None for key in MEASURES}
        checks += check(str(case.point), means, case.expect)
    results = SweepResults(scenario, checks, {case.point: by_point[case.point] for case in cases})
    if out:
        _write(results, seeds, out)
    return results


def _prepare(clip: Clip, coding: CodingSettings, feedback: bool) -> Transmission | None:
    """With feedback the stream depends on the losses, so each trial must encode for itself."""
    return None if feedback else transmit(clip, coding)


def _trial(setup: RunSetup, timeline: Timeline, seed: int, transmission: Transmission | None) -> Summary:
    return summarise(simulate(setup, timeline, seed, transmission))


def _cases(scenario: Scenario, sweep: Sweep) -> Iterator[_Case]:
    sources = list(dict.fromkeys(sweep.clips)) or [scenario.source]
    clips = _labelled([(Path(name).name, Clip.of(scenario, name)) for name in sources])
    timelines = [(swept.name, scenario.swept_timeline(swept)) for swept in sweep.channels] or [
        (None, scenario.timeline())
    ]
    channels = _labelled([(name or _describe(timeline), timeline) for name, timeline in timelines])
    variants = scenario.runs()
    main = variants.pop(MAIN)
    schemes = [
        (scheme, main.with_coding(scheme=scheme)) for scheme in dict.fromkeys(sweep.schemes or [main.coding.scheme])
    ]
    contenders = _labelled([*schemes, *variants.items()])
    for clip, channel, rate, name in product(clips, channels, dict.fromkeys(sweep.rates or [None]), contenders):
        run = contenders[name]
        if rate:
            run = run.with_coding(**{"qp" if rate.startswith("qp") else "bitrate": rate.removeprefix("qp")})
        point = SweepPoint(clip, channel, rate or _rate_of(run.coding), name)
        yield _Case(point, RunSetup.of(run, clips[clip]), channels[channel], run.expect)


def _labelled(pairs: list[tuple[str, T]]) -> dict[str, T]:
    """A label that is taken gets a number."""
    labelled: dict[str, T] = {}
    for label, value in pairs:
        free = (name for name in chain([label], (f"{label} ({n})" for n in count(2))) if name not in labelled)
        labelled[next(free)] = value
    return labelled


def _describe(timeline: Timeline) -> str:
    return timeline.stages[0].directions[0].describe() + ", then phases" * (len(timeline.stages) > 1)


def _rate_of(coding: CodingSettings) -> str:
    if coding.max_bitrate:
        return f"up to {coding.max_bitrate / 1000:g}k"
    return f"{coding.bitrate / 1000:g}k" if coding.bitrate else f"qp{DEFAULT_QP if coding.qp is None else coding.qp}"


def _write(results: SweepResults, seeds: range, out: Path) -> None:
    write_csv(
        out / RUNS_FILE,
        [*SweepPoint._fields, "seed", *MEASURES],
        (
            [*point, seed, *(summary[key] for key in MEASURES)]
            for point, summaries in results.runs.items()
            for seed, summary in zip(seeds, summaries, strict=True)
        ),
    )
    means = [point._asdict() | _means(results, point) for point in results.runs]
    write_csv(out / MEANS_FILE, list(means[0]), (list(row.values()) for row in means))
    results.write_summary(out, clock="virtual", means=means)
    write_sweep_report(results, out)


def _means(results: SweepResults, point: SweepPoint) -> dict[str, Cell]:
    row: dict[str, Cell] = {"seeds": len(results.runs[point])}
    for key in MEASURES:
        found = results.estimate(point, key)
        row |= {key: found.mean if found else None, f"{key}_ci95": found.margin if found else None}
    return row
