"""A comparison's result in words, as a table, as CSV and as a page."""

from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from twinref.config.cells import Cell
from twinref.lab.bench import Standing, best_of
from twinref.lab.compare.study import RATE_FACTORS, ComparisonResult, WorstFrame
from twinref.lab.confidence import estimate
from twinref.lab.report.figures import COLOURS, new_figure
from twinref.lab.report.page import Page
from twinref.lab.report.tables import write_csv
from twinref.lab.summary import Score

CSV_VERSION = 2
CSV_COLUMNS = (
    *("version", "series", "contender", "setting", "loss", "kbps"),
    *("mean_psnr_db", "worst_psnr_db", "ssim", "freezes_per_minute", "longest_freeze_s", "vmaf"),
)
COLUMNS = ("contender", "setting", "kb/s", "mean dB", "worst 5% dB", "SSIM", "VMAF", "freezes/min", "longest (s)")
RATE_TOLERANCE = 0.03

_MEASURES = (("Mean PSNR (dB)", attrgetter("mean")), ("PSNR of the worst 5% of frames (dB)", attrgetter("worst")))
# Name, figure, format, and the sign that makes more better
_RANKED_COLUMNS: tuple[tuple[str, Callable[[Score], float | None], str, int], ...] = (
    ("Mean dB", attrgetter("mean"), ".2f", 1),
    ("Worst 5% dB", attrgetter("worst"), ".2f", 1),
    ("SSIM", attrgetter("ssim"), ".3f", 1),
    ("VMAF", attrgetter("vmaf"), ".1f", 1),
    ("Freezes a minute", attrgetter("freezes_per_minute"), ".1f", -1),
    ("Longest freeze (s)", attrgetter("longest_freeze"), ".2f", -1),
)
_METHOD = (
    "PSNR and SSIM compare luma with the source, frame by frame over all runs; ± is the 95% interval over the runs. "
    "VMAF is taken on a sample of the frames. Rates count side information, parity and resends, and with an MTU also "
    "the IP, UDP and RTP headers. twinref runs under its own rate control. Each stock encoder runs at fixed quantisers "
    "with its best keyframe interval and parity for this link, and its figures are interpolated to the exact rate. Its "
    "parity is an ideal code with three frames of delay. Freezes follow libwebrtc's rule, where a frame of which "
    "nothing arrived is not a new one."
)


def conditions(result: ComparisonResult) -> str:
    setup, link, format = result.setup, result.setup.link, result.setup.clip.format
    frames, unit = setup.clip.frames, f"packets of up to {link.mtu} bytes" if link.mtu else "frames"
    parts = [
        f"{format.width}x{format.height}, {frames} frame{'s' * (frames > 1)} at {setup.bitrate / 1000:g} kb/s"
        + " on the wire" * bool(link.mtu),
        f"{link.loss:.1%} of {unit} lost" + (f" in bursts of {link.burst:.1f}" if link.loss else ""),
        f"{len(link.patterns)} run{'s' * (len(link.patterns) > 1)}",
        f"{link.round_trip * 1000:g} ms round trip" if link.round_trip else "no feedback",
    ]
    return "; ".join(parts)


def rows(result: ComparisonResult) -> Iterator[list[Cell]]:
    for contender, setting, score in result.standings:
        figures: list[Cell] = [f"{score.bitrate / 1000:.0f}", str(estimate(score.run_means)), score.worst]
        figures += [f"{score.ssim:.3f}", None if score.vmaf is None else f"{score.vmaf:.1f}"]
        figures += [f"{score.freezes_per_minute:.1f}", score.longest_freeze]
        yield [contender.name, str(setting), *figures]


def verdict(result: ComparisonResult) -> list[str]:
    """What to use, and what would make the table unfair."""
    fair = _ranked(result)
    over = [each for each in result.standings if each.contender.kind != "ceiling" and each not in fair]
    lines = []
    if result.setup.link.loss == 1:
        lines.append("Every packet is lost, so every contender shows grey and none is best.")
        fair = []
    if fair:
        best, steadiest = fair[0], max(fair, key=lambda each: each.score.worst)
        lines.append(f"Best mean{' and worst 5%' * (best is steadiest)}: {_named(best)}.")
        if best is not steadiest:
            lines.append(f"Best worst 5%: {_named(steadiest)}.")
    if (ours := best_of(fair, "twinref")) and (theirs := best_of(fair, "stock", "parity")):
        gain = ours.score.gain_over(theirs.score)
        lines.append(f"{ours.contender.name} against {theirs.contender.name}: {gain:+.2f} dB in the mean.")
        lines += _best_rivals(ours, [each for each in fair if each.contender.kind in ("stock", "parity")])
    if over:
        names = ", ".join(each.contender.name for each in over)
        lines.append(f"More than {RATE_TOLERANCE:.0%} over the rate, and so not ranked: {names}.")
    if result.absent:
        lines.append(f"Cannot get down to this rate: {', '.join(result.absent)}.")
    return lines


def _best_rivals(ours: Standing, rivals: list[Standing]) -> Iterator[str]:
    """Each column has a best rival of its own."""
    for column, figure, digits, sign in _RANKED_COLUMNS:
        known = {each.contender.name: value for each in rivals if (value := figure(each.score)) is not None}
        if known and (own := figure(ours.score)) is not None:
            name = max(known, key=lambda name: sign * known[name])
            yield f"{column}: {own:{digits}} against {known[name]:{digits}} of {name}."


def _ranked(result: ComparisonResult) -> list[Standing]:
    most = result.setup.bitrate * (1 + RATE_TOLERANCE)
    return [each for each in result.standings if each.contender.kind != "ceiling" and each.score.bitrate <= most]


def _named(standing: Standing) -> str:
    return f"{standing.contender.name} ({standing.setting})"


def write_results(result: ComparisonResult, path: Path) -> None:
    loss = result.setup.link.loss
    points = [("table", standing, loss, standing.score) for standing in result.standings]
    for curve in result.curves:
        points += [("rate", curve.standing, loss, score) for score in curve.by_rate]
        points += [("loss", curve.standing, *point) for point in curve.by_loss]

    def row(series: str, standing: Standing, loss: float, score: Score) -> list[Cell]:
        met = 0.0 if standing.contender.kind == "ceiling" else loss
        setting = str(standing.setting).removeprefix("--").replace(" --", ", ")
        figures = score.mean, score.worst, score.ssim if series == "table" else None, score.freezes_per_minute
        head: list[Cell] = [CSV_VERSION, series, standing.contender.name, setting, met, score.bitrate / 1000]
        return [*head, *figures, score.longest_freeze, score.vmaf]

    write_csv(path, CSV_COLUMNS, (row(*point) for point in points))


def write_page(result: ComparisonResult, path: Path) -> None:
    page = Page(f"What to use for {result.setup.name}", conditions(result))
    for line in verdict(result):
        page.text(line)
    page.table(COLUMNS, rows(result), _METHOD, [result.standings.index(best) for best in _ranked(result)[:1]])
    drawn = {curve.standing.contender.name for curve in result.curves}
    drawn.update(still.name for moment in result.moments for still in moment.stills)
    names = sorted(drawn, key=lambda name: (not name.startswith("twinref"), name))
    colours = {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(names)}
    if result.curves:
        page.heading("Quality against bitrate")
        page.figure(_rate_figure(result, colours), "The table's settings and losses, at half and twice the rate.")
        page.heading("Quality against loss")
        caption = "Every contender keeps the table's setting, so this is what happens when the link is not as expected."
        page.figure(_loss_figure(result, colours), caption)
    page.heading("The worst moments")
    page.text("Stock encoders' pictures come from their real stream that is nearest to the rate.")
    for moment in result.moments:
        pictures = [("source", moment.original)]
        for still in moment.stills:
            pictures.append(
                (f"{still.name}: {still.psnrs[moment.frame]:.1f} dB, {still.bitrate / 1000:.0f} kb/s", still.picture)
            )
        page.stills(pictures, result.setup.clip.format)
        caption = f"The worst frame of {moment.owner} is frame {moment.frame} of run {moment.run + 1}, marked here."
        page.figure(_run_figure(moment, colours), caption)
    page.write(path)


def _draw(all_axes: list[Axes], standing: Standing, colour: str, points: list[tuple[float, Score]]) -> None:
    kind = standing.contender.kind
    style = {"linestyle": ":", "color": "#555"} if kind == "ceiling" else {"marker": "o", "color": colour}
    for axes, (title, measure) in zip(all_axes, _MEASURES, strict=True):
        x, y = [x for x, _ in points], [measure(score) for _, score in points]
        (line,) = axes.plot(x, y, markersize=4, linewidth=2.4 if kind == "twinref" else 1.3)
        line.set(label=standing.contender.name, **style)
        axes.set_title(title, loc="left", fontsize=11)


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _rate_figure(result: ComparisonResult, colours: dict[str, str]) -> Figure:
    figure, all_axes = new_figure(columns=2, height=4.4)
    for standing, by_rate, _ in result.curves:
        points = [(score.bitrate / 1000, score) for score in by_rate]
        _draw(all_axes, standing, colours[standing.contender.name], points)
    ticks = [factor * result.setup.bitrate / 1000 for factor in RATE_FACTORS]
    for axes in all_axes:
        axes.set(xscale="log", xlabel="kb/s")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    return _with_legend(figure, all_axes[0])


def _loss_figure(result: ComparisonResult, colours: dict[str, str]) -> Figure:
    figure, all_axes = new_figure(columns=2, height=4.4)
    for standing, _, by_loss in result.curves:
        _draw(all_axes, standing, colours[standing.contender.name], [(100 * loss, score) for loss, score in by_loss])
    for axes in all_axes:
        axes.set_xlabel("loss (%)")
    return _with_legend(figure, all_axes[0])


def _run_figure(moment: WorstFrame, colours: dict[str, str]) -> Figure:
    figure, (axes,) = new_figure(height=2.4)
    axes.axvline(moment.frame, color="#555", linestyle=":")
    for still in reversed(moment.stills):
        axes.plot(still.psnrs, color=colours[still.name], linewidth=1.2, label=still.name)
    axes.set(xlabel="frame", ylabel="PSNR (dB)", xmargin=0)
    return _with_legend(figure, axes)
