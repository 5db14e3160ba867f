"""The HTML report of a replay."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twinref.config.scenario.model import MAIN
from twinref.core.channel.link.timeline import Timeline
from twinref.lab.frames import RECOVERED_DB, FrameResult, RunResult
from twinref.lab.measures import MEASURES
from twinref.lab.measures.transport import capacity_bits
from twinref.lab.replay.pictures import PictureFile
from twinref.lab.replay.results import Replay
from twinref.lab.report.figures import COLOURS, new_figure
from twinref.lab.report.page import Page

_QUALITY = ("bitrate_kbps", "udp_kbps", "loss_percent", "mean_psnr", "worst_psnr", "clean_psnr", "mean_ssim")
_CONTINUITY = ("freezes", "longest_freeze", "recovery_time", "late_frames", "delay_p95")
_BOTTLENECK = ("capacity_used", "queue_p95", "queue_p99")
_RATE_WINDOW = 0.5
_HEADLINES = ("mean_psnr", "worst_psnr", "bitrate_kbps", "loss_percent")
_MOMENTS = 3
_GREY = "#7a8594"


def write_report(replay: Replay, timeline: Timeline, files: dict[str, PictureFile], out: Path) -> None:
    clip = replay.runs[MAIN].clip
    page = replay.open_page(
        f"{Path(clip.name).name}, {clip.format.width}×{clip.format.height}, {clip.frames} frames at "
        f"{float(clip.format.fps):.4g} fps, seed {replay.scenario.seed}, "
        f"{'over sockets' if replay.live else 'on a virtual clock'}"
    )
    page.facts({MEASURES[key].label: MEASURES[key].text(replay.summaries[MAIN][key]) for key in _HEADLINES})
    page.heading("Quality over time")
    page.figure(
        _chart(replay.runs, timeline),
        "Dotted lines show each stream without loss. Ticks mark frames with a packet missing at their deadline.",
    )
    page.table(*replay.table(_QUALITY), "Payload counts all side information. UDP adds RTP headers, RTCP and resends.")
    page.table(
        *replay.table(_CONTINUITY),
        f"Recovery runs from the end of a burst until the picture is within {RECOVERED_DB:g} dB of its loss-free PSNR. "
        "It is unknown where the run ends first. Delay runs from capture to picture.",
    )
    for name, summary in replay.summaries.items():
        if frozen := summary["frozen_at_end"]:
            page.note(f"{name} had been frozen for {frozen:.2f} s when the run ended.")
    if capacity_bits(timeline, 0, clip.seconds):
        page.heading("The bottleneck")
        page.figure(_rate_chart(replay.runs, timeline), "What came through the bottleneck, with all headers.")
        page.table(*replay.table(_BOTTLENECK), "Queue is a packet's delay beyond the link's fixed one.")
    page.heading("Worst frames")
    _add_worst_frames(page, replay.runs, files)
    page.heading("Setup")
    page.table(
        ["Variant", "Scheme", "Concealment", "Feedback"],
        [
            [name, v.coding.scheme, v.conceal, "yes" if v.feedback else "no"]
            for name, v in replay.scenario.runs().items()
        ],
    )
    page.table(
        ["From (s)", "Phase", "Forward", "Reverse"],
        [
            [
                stage.start,
                stage.name,
                f"{stage.drop} dropped at once, then " * bool(stage.drop) + stage.directions[0].describe(),
                stage.directions[1].describe(),
            ]
            for stage in timeline.stages
        ],
    )
    replay.close_page(page, out)


def _chart(runs: dict[str, RunResult], timeline: Timeline) -> Figure:
    figure, (psnr, ssim) = new_figure(rows=2, height=2.8, share_x=True)
    clip = runs[MAIN].clip
    times = [float(index / clip.format.fps) for index in range(clip.frames)]
    lines = []
    for number, run in enumerate(runs.values()):
        colour, layer = COLOURS[number % len(COLOURS)], 3 if number else 4
        lines += psnr.plot(times, [frame.seen.psnr for frame in run.frames], color=colour, lw=1.3, zorder=layer)
        psnr.plot(times, [frame.sent.clean_psnr for frame in run.frames], color=colour, lw=0.8, ls=":")
        ssim.plot(times, [frame.seen.ssim for frame in run.frames], color=colour, lw=1.3, zorder=layer)
        losses = [times[frame.index] for frame in run.frames if frame.packets_missing]
        for axes in (psnr, ssim):
            heights = [0.03 + 0.045 * number] * len(losses)
            axes.plot(losses, heights, "|", color=colour, transform=axes.get_xaxis_transform(), scaley=False)
    for axes, label in ((psnr, "Luma PSNR (dB)"), (ssim, "SSIM")):
        low, high = axes.get_ylim()
        axes.set(ylabel=label, ylim=(low - (high - low) * 0.05 * len(runs), high))  # room for the ticks
    _mark_phases(psnr, ssim, timeline, clip.seconds)
    ssim.set(xlabel="Time (s)", xlim=(0, clip.seconds))
    figure.legend(lines, list(runs), loc="outside upper right", ncols=min(len(runs), 5), frameon=False)
    return figure


def _rate_chart(runs: dict[str, RunResult], timeline: Timeline) -> Figure:
    figure, (axes,) = new_figure(height=2.6)
    seconds = runs[MAIN].clip.seconds
    edges = np.linspace(0, seconds, max(round(seconds / _RATE_WINDOW), 1) + 1)
    capacity = np.array([capacity_bits(timeline, *window) or np.nan for window in pairwise(edges)])
    steps = [axes.stairs(capacity / edges[1] / 1000, edges, baseline=None, color=_GREY, ls="--")]
    for number, run in enumerate(runs.values()):
        queued, colour = run.traffic.queued, COLOURS[number % len(COLOURS)]
        sizes, _ = np.histogram([p.time + p.wait for p in queued], edges, weights=[p.size for p in queued])
        steps.append(axes.stairs(sizes * 8 / edges[1] / 1000, edges, baseline=None, color=colour, lw=1.3))
    axes.set(xlabel="Time (s)", ylabel="kb/s", xlim=(0, seconds), ylim=(0, None))
    figure.legend(steps, ["capacity", *runs], loc="outside upper right", ncols=min(len(steps), 5), frameon=False)
    return figure


def _mark_phases(top: Axes, bottom: Axes, timeline: Timeline, end: float) -> None:
    for number, stage in enumerate(stage for stage in timeline.stages[1:] if stage.start < end):
        for axes in (top, bottom):
            axes.axvline(stage.start, color=_GREY, lw=0.8, ls="--")
        if stage.name:  # on two levels, so that a short phase's name clears the next one
            top.text(stage.start, 1.01 + 0.07 * (number % 2), stage.name, transform=top.get_xaxis_transform(), size=8)


def _worst_moments(runs: dict[str, RunResult], end: int) -> list[tuple[int, str]]:
    """Frame numbers below `end`, taking the variants' worst in turn, half a second apart, while loss is to blame."""
    apart, moments = runs[MAIN].clip.format.fps / 2, list[tuple[int, str]]()
    names = list(runs)
    for turn in range(max(_MOMENTS, len(names))):
        name = names[turn % len(names)]
        free = (f for f in runs[name].frames[:end] if all(abs(f.index - index) >= apart for index, _ in moments))
        worst = min(free, key=lambda frame: frame.seen.psnr, default=None)
        if worst and (worst.degraded or not moments):
            moments.append((worst.index, name))
    return moments


def _add_worst_frames(page: Page, runs: dict[str, RunResult], files: dict[str, PictureFile]) -> None:
    clip, kept = runs[MAIN].clip, min(map(len, files.values()))
    if kept < clip.frames:
        page.note(f"These are among the first {kept} frames. With --video all are kept.")
    for index, worst_of in _worst_moments(runs, kept):
        stills = [("source", next(clip.read(index)))]
        for name, run in runs.items():
            stills.append((f"{name}: {_caption(run.frames[index])}", files[name].frame(index)))
        caption = f"Frame {index}, at {float(index / clip.format.fps):.2f} s: a worst moment of {worst_of}."
        page.stills(stills, clip.format, caption)


def _caption(frame: FrameResult) -> str:
    seen = frame.seen
    how = "no new picture" if seen.outcome == "missing" else seen.outcome
    if not frame.degraded:
        return f"{seen.psnr:.1f} dB, {how}"
    if seen.outcome in ("decoded", "repaired"):
        how = "damaged by an earlier loss"
    return f"{seen.psnr:.1f} dB, {how}, {frame.sent.clean_psnr - seen.psnr:.1f} dB below loss-free"
