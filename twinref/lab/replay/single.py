"""Replays a scenario without a sweep: the main run and each variant, frame by frame."""

import re
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from twinref.config.cells import Cell
from twinref.config.scenario.model import Scenario
from twinref.core.channel.link.timeline import Timeline
from twinref.core.video.frame import Frame
from twinref.core.video.output import check_outputs
from twinref.lab.clip import Clip
from twinref.lab.frames import FrameResult, RunResult
from twinref.lab.replay.checks import check
from twinref.lab.replay.pictures import PictureFile
from twinref.lab.replay.report import write_report
from twinref.lab.replay.results import REPORT_FILE, SUMMARY_FILE, Replay
from twinref.lab.report.progress import progress
from twinref.lab.report.tables import write_csv
from twinref.lab.summary import summarise
from twinref.lab.virtual import RunSetup, simulate

FRAMES_FILE = "frames.csv"
FRAME_COLUMNS = (
    *("variant", "frame", "time_s", "phase", "bytes", "packets", "packets_missing", "keyframe", "qp"),
    *("outcome", "method", "exact", "late", "delay_ms", "psnr_db", "clean_psnr_db", "ssim", "crc32"),
)
_SETTINGS = ("coding", "conceal", "lookahead", "buffer", "feedback")


def replay_once(scenario: Scenario, out: Path | None, live: bool, video: bool) -> Replay:
    clip, timeline, variants = Clip.of(scenario, scenario.source), scenario.timeline(), scenario.runs()
    videos = dict(zip(variants, _video_names(list(variants)), strict=True))
    setups = {name: RunSetup.of(variant, clip) for name, variant in variants.items()}
    for setup in setups.values():
        setup.check()
    if out:
        names = [FRAMES_FILE, SUMMARY_FILE, REPORT_FILE, *(videos.values() if video else ())]
        check_outputs([out / name for name in names], [*scenario.inputs(), *clip.files], makes_folders=True)
        out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files = {}
        if out:
            folder = out if video else Path(stack.enter_context(TemporaryDirectory(prefix=".pictures-", dir=out)))
            files = {
                name: stack.enter_context(PictureFile(folder / videos[name], clip.format, not video)) for name in videos
            }
        runs = {
            name: _run(name, setup, timeline, scenario.seed, live, files.get(name)) for name, setup in setups.items()
        }
        summaries = {name: summarise(run) for name, run in runs.items()}
        checks = [found for name in runs for found in check(name, summaries[name], variants[name].expect)]
        replay = Replay(scenario, checks, runs, summaries, live)
        if out:
            _write(replay, timeline, files, out)
    return replay


def _run(name: str, setup: RunSetup, timeline: Timeline, seed: int, live: bool, file: PictureFile | None) -> RunResult:
    with progress(f"Replaying {name}", setup.clip.frames) as advance:

        def on_frame(frame: Frame) -> None:
            if file is not None:
                file.add(frame)
            advance(1)

        if live:
            from twinref.lab.replay.live import run_live

            return run_live(setup, timeline, seed, on_frame)
        return simulate(setup, timeline, seed, on_frame=on_frame)


def _video_names(variants: list[str]) -> list[str]:
    """A variant's name is any text, so it is made safe, and numbered if that makes two alike."""
    stems = [re.sub(r"[^\w-]+", "-", name.lower()).strip("-")[:50] for name in variants]
    return [f"{stem}.y4m" if stem and stems.index(stem) == n else f"{stem}+{n}.y4m" for n, stem in enumerate(stems)]


def _write(replay: Replay, timeline: Timeline, files: dict[str, PictureFile], out: Path) -> None:
    variants, clip = replay.scenario.runs(), next(iter(replay.runs.values())).clip
    rows = (_row(name, frame, clip, timeline) for name, run in replay.runs.items() for frame in run.frames)
    write_csv(out / FRAMES_FILE, FRAME_COLUMNS, rows)
    replay.write_summary(
        out,
        clock="live" if replay.live else "virtual",
        clip={
            "width": clip.format.width,
            "height": clip.format.height,
            "fps": str(clip.format.fps),
            "frames": clip.frames,
        },
        timeline=[{"start": s.start, "name": s.name, "drop": s.drop, **s.settings.given()} for s in timeline.stages],
        runs={
            name: summary | {"settings": {key: variants[name].resolved().get(key) for key in _SETTINGS}}
            for name, summary in replay.summaries.items()
        },
    )
    write_report(replay, timeline, files, out)


def _row(name: str, frame: FrameResult, clip: Clip, timeline: Timeline) -> list[Cell]:
    time, sent, seen = float(frame.index / clip.format.fps), frame.sent, frame.seen
    return [
        *(name, frame.index, time, timeline.stage(timeline.locate(time)[0]).name),
        *(sent.size, sent.packets, frame.packets_missing, int(sent.keyframe), sent.qp),
        *(seen.outcome, seen.method, int(seen.exact), int(seen.late)),
        None if seen.delay is None else round(seen.delay * 1e3, 3),
        *(seen.psnr, sent.clean_psnr, seen.ssim, f"0x{seen.checksum}"),
    ]
