"""The HTML report of a sweep."""

from collections import defaultdict
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from twinref.lab.confidence import Estimate
from twinref.lab.measures import MEASURES
from twinref.lab.replay.results import SweepPoint, SweepResults
from twinref.lab.report.figures import COLOURS, new_figure

MAX_CHARTS = 24
_PLOTTED = ("mean_psnr", "worst_psnr")
_TABULATED = ("bitrate_kbps", "mean_psnr", "worst_psnr", "mean_ssim", "longest_freeze", "recovery_time")


def write_sweep_report(results: SweepResults, out: Path) -> None:
    seeds = len(next(iter(results.runs.values())))
    page = results.open_page(f"{len(results.runs) * seeds} runs: {len(results.runs)} settings under {seeds} seeds")
    groups: dict[tuple[str, str], list[SweepPoint]] = defaultdict(list)
    for point in results.runs:
        groups[point.clip, point.channel].append(point)
    page.text(
        "Each figure is a mean over the seeds. Bars and ± give its 95% Student interval. The gain is in mean PSNR over "
        "the first contender at the same rate, paired by seed."
    )
    for number, ((clip, channel), points) in enumerate(groups.items()):
        page.heading(f"{clip}: {channel}")
        if number < MAX_CHARTS:
            page.figure(_chart(results, points))
        columns, rows = results.table(_TABULATED, points)
        gains = (f"{gain:+.2f}" if gain else None for gain in map(results.gain, points))
        page.table([*columns, "Gain (dB)"], ([*row, gain] for row, gain in zip(rows, gains, strict=True)))
    results.close_page(page, out)


def _chart(results: SweepResults, points: list[SweepPoint]) -> Figure:
    contenders: dict[str, list[SweepPoint]] = defaultdict(list)
    for point in sorted(points, key=lambda point: _known(results, point, "bitrate_kbps").mean):
        contenders[point.contender].append(point)
    names = list(dict.fromkeys(point.contender for point in points))
    figure, all_axes = new_figure(columns=len(_PLOTTED))
    for axes, measure in zip(all_axes, _PLOTTED, strict=True):
        for number, name in enumerate(names):
            _curve(axes, results, contenders[name], measure, COLOURS[number % len(COLOURS)])
        axes.set(xlabel=MEASURES["bitrate_kbps"].heading, ylabel=MEASURES[measure].heading)
    keys = [Line2D([], [], color=COLOURS[number % len(COLOURS)], marker="o") for number in range(len(names))]
    figure.legend(keys, names, loc="outside upper center", ncols=min(len(names), 5), frameon=False)
    return figure


def _curve(axes: Axes, results: SweepResults, points: list[SweepPoint], measure: str, colour: str) -> None:
    rates = [_known(results, point, "bitrate_kbps").mean for point in points]
    found = [_known(results, point, measure) for point in points]
    margins = [each.margin or 0.0 for each in found]
    axes.errorbar(rates, [each.mean for each in found], margins, color=colour, marker="o", ms=4, capsize=3)


def _known(results: SweepResults, point: SweepPoint, measure: str) -> Estimate:
    found = results.estimate(point, measure)
    assert found  # every run shows its rate and its PSNR
    return found
