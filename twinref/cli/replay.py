"""twinref replay"""

from pathlib import Path

from twinref.core.video.errors import InputError

EXPECTATION_FAILED = 1


def replay(
    scenario: str,
    /,
    *,
    out: Path,
    live: bool = False,
    video: bool = False,
    source: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> int:
    """Run a scenario and report on it. The exit status is 1 if an expectation fails.

    Args:
        scenario: A name from `twinref scenarios`, or a TOML file.
        out: Folder for the CSV, the JSON summary and the HTML report. An interrupted sweep resumes from it.
        live: Run in real time over sockets, rather than on a virtual clock.
        video: Also write each variant's pictures as Y4M.
        source: Video to use in place of the scenario's.
        seed: Seed to use in place of the scenario's.
        workers: Processes for a sweep. By default there is one for each core.
        scheduler: Address of a Dask scheduler to run a sweep on.
    """
    from twinref.config.scenario.load import load_scenario

    plan = load_scenario(scenario)
    if source and plan.sweep and plan.sweep.clips:
        raise InputError(f"{scenario} sweeps over clips of its own: leave --source out")
    if seed is not None and seed < 0:
        raise InputError(f"--seed is at least 0, not {seed}")
    plan = plan.model_copy(update={"source": source or plan.source, "seed": plan.seed if seed is None else seed})

    from twinref.lab.replay import run
    from twinref.lab.replay.results import REPORT_FILE
    from twinref.lab.report.tables import print_table

    results = run.replay(plan, out, live=live, video=video, workers=workers, scheduler=scheduler)
    print_table(*results.table(), title=plan.name)
    for check in results.checks:
        print(check)
    print(f"Report: {out / REPORT_FILE}")
    return 0 if results.passed else EXPECTATION_FAILED
