"""Replays a scenario without a sweep: the main run and each variant, frame by frame."""

import re
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from twinref.config.cells import Cell
from twinref.config.scenario.model import Scenario
from twinref.core.channel.link.timeline import Timeline
from twinref.core.video.frame import Frame
from twinref.core.video.output import check_outputs
from twinref.lab.replay.frames import FrameResult, Run
from twinref.lab.replay.plan import Clip, Setup
from twinref.lab.replay.reel import Reel
from twinref.lab.replay.results import REPORT_FILE, SUMMARY_FILE, Results
from twinref.lab.replay.summary import MEASURES, Summary, check, summarise
from twinref.lab.replay.virtual import simulate
from twinref.lab.report.progress import progress
from twinref.lab.report.tables import write_csv

FRAMES_FILE = "frames.csv"
FRAME_COLUMNS = (
    *("variant", "frame", "time_s", "phase", "bytes", "packets", "packets_missing", "keyframe", "qp"),
    *("outcome", "method", "exact", "late", "delay_ms", "psnr_db", "clean_psnr_db", "ssim", "crc32"),
)
_SETTINGS = ("coding", "conceal", "lookahead", "buffer", "feedback")
_SHOWN = ("bitrate_kbps", "loss_percent", "mean_psnr", "worst_psnr", "mean_ssim", "longest_freeze", "recovery_time")


@dataclass(frozen=True)
class Replay(Results):
    runs: dict[str, Run]
    """By variant; the first is `main`."""
    summaries: dict[str, Summary]
    live: bool

    def table(self, measures: tuple[str, ...] = _SHOWN) -> tuple[list[str], list[list[Cell]]]:
        rows: list[list[Cell]] = [
            [name, *(f"{summary[key]:.{MEASURES[key].digits}f}" for key in measures)]
            for name, summary in self.summaries.items()
        ]
        return ["Variant", *(MEASURES[key].heading for key in measures)], rows


def replay_once(scenario: Scenario, out: Path | None, live: bool, video: bool) -> Replay:
    clip, timeline, variants = Clip.of(scenario, scenario.source), scenario.timeline(), scenario.runs()
    videos = dict(zip(variants, _video_names(list(variants)), strict=True))
    if out:
        names = [FRAMES_FILE, SUMMARY_FILE, REPORT_FILE, *(videos.values() if video else ())]
        check_outputs([out / name for name in names], [*scenario.inputs(), *clip.files])
        out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        reels = {}
        if out:
            folder = out if video else Path(stack.enter_context(TemporaryDirectory(prefix=".pictures-", dir=out)))
            reels = {name: stack.enter_context(Reel(folder / videos[name], clip.format, not video)) for name in videos}
        runs = {
            name: _run(name, Setup.of(variant, clip), timeline, scenario.seed, live, reels.get(name))
            for name, variant in variants.items()
        }
        summaries = {name: summarise(run) for name, run in runs.items()}
        checks = [found for name in runs for found in check(name, summaries[name], variants[name].expect)]
        replay = Replay(scenario, checks, runs, summaries, live)
        if out:
            _write(replay, timeline, reels, out)
    return replay


def _run(name: str, setup: Setup, timeline: Timeline, seed: int, live: bool, reel: Reel | None) -> Run:
    with progress(f"Replaying {name}", setup.clip.frames) as advance:

        def on_frame(frame: Frame) -> None:
            if reel is not None:
                reel.add(frame)
            advance(1)

        if live:
            from twinref.lab.replay.live import run_live

            return run_live(setup, timeline, seed, on_frame)
        return simulate(setup, timeline, seed, on_frame=on_frame)


def _video_names(variants: list[str]) -> list[str]:
    """A variant's name is any text, so it is made safe, and numbered if that makes two alike."""
    stems = [re.sub(r"[^\w-]+", "-", name.lower()).strip("-")[:50] for name in variants]
    return [f"{stem}.y4m" if stem and stems.index(stem) == n else f"{stem}+{n}.y4m" for n, stem in enumerate(stems)]


def _write(replay: Replay, timeline: Timeline, reels: dict[str, Reel], out: Path) -> None:
    from twinref.lab.replay.report import write_report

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
            name: summary | {"settings": {key: variants[name].resolved()[key] for key in _SETTINGS}}
            for name, summary in replay.summaries.items()
        },
    )
    write_report(replay, timeline, reels, out)


def _row(name: str, frame: FrameResult, clip: Clip, timeline: Timeline) -> list[Cell]:
    time, sent, seen = float(frame.index / clip.format.fps), frame.sent, frame.seen
    return [
        *(name, frame.index, time, timeline.stage(timeline.locate(time)[0]).name),
        *(sent.size, sent.packets, frame.packets_missing, int(sent.keyframe), sent.qp),
        *(seen.outcome, seen.method, int(seen.exact), int(seen.late)),
        None if seen.delay is None else round(seen.delay * 1e3, 3),
        *(seen.psnr, sent.clean_psnr, seen.ssim, f"0x{seen.checksum}"),
    ]
