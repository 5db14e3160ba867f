"""The one entry to replays and sweeps."""

import logging
from pathlib import Path

from twinref.config.scenario.load import load_scenario
from twinref.config.scenario.model import Scenario
from twinref.core.video.errors import InputError
from twinref.lab.replay.results import Replay, SweepResults
from twinref.lab.replay.single import replay_once
from twinref.lab.replay.sweep import run_sweep
from twinref.live.process import load_kernels

log = logging.getLogger(__name__)


def replay(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    live: bool = False,
    video: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Replay | SweepResults:
    """Runs a scenario, given as such, by name or as a file. With `out` it writes the results to that folder.

    A sweep starts worker processes, so a script that runs one needs the `if __name__ == "__main__"` guard.
    """
    plan = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    folder = None if out is None else Path(out)
    if plan.sweep and (live or video):
        raise InputError(f"{plan.name} is a sweep, which runs on the virtual clock and keeps no video")
    if scheduler and not plan.sweep:
        raise InputError(f"{plan.name} has no [sweep] to give to the scheduler")
    if video and not folder:
        raise InputError("the video needs a folder to go to")
    for warning in plan.timeline().warnings():
        log.warning(warning)
    load_kernels()
    if plan.sweep:
        return run_sweep(plan, plan.sweep, folder, workers, scheduler)
    return replay_once(plan, folder, live, video)
