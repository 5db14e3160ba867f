"""twinref compare"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Self

from cyclopts import Parameter
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from twinref.config.flags import FpsFlag, SizeFlag, SourceArgument, flat
from twinref.core.channel.units import Duration, listed
from twinref.core.codec.settings import CodingSettings, Effort, SchemeName
from twinref.core.codec.units import AnyCase, Bitrate, Share
from twinref.core.video.output import check_outputs

REPORT_FILE, RESULTS_FILE = "report.html", "results.csv"
DEFAULT_LOSS, DEFAULT_BURST = 0.05, 2.0


class CompareOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    bitrate: Annotated[Bitrate, Parameter(metavar="RATE")]
    """The rate that every contender gets, such as 256k. With --mtu it counts all packet headers."""
    out: Path
    """Folder for the report and the CSV. An interrupted comparison resumes from it."""
    loss: Annotated[Share | None, Parameter(metavar="SHARE")] = None
    """Share of packets lost. With neither this nor patterns, it is 5% in bursts of 2."""
    burst: float | None = Field(None, ge=1, le=1000)
    """Mean length of a run of losses. Without it, losses are independent."""
    pattern: Path | None = None
    """A pattern file, which is cut into runs, or a folder with a file for each run."""
    lost_symbol: int = Field(1, ge=0, le=1)
    """The digit that marks a loss in the patterns."""
    mtu: int | None = Field(None, ge=200, le=65507)
    """Lose packets of this size, rather than whole frames."""
    rtt: Annotated[Duration | None, Parameter(metavar="TIME")] = Field(None, gt=0, le=10)
    """Round-trip time, such as 100ms. It adds contenders that use feedback."""
    schemes: Annotated[tuple[Annotated[SchemeName, AnyCase], ...], BeforeValidator(listed(r",\s"))] = Field(
        ("adaptive", "single", "2hmcp", "interleaved", "periodic", "mdc"), min_length=1
    )
    """twinref's schemes to run, with commas between."""
    effort: Annotated[Effort, AnyCase] = "balanced"
    """twinref's encoding effort."""
    frames: int = Field(300, ge=1, le=10_000)
    """Most frames of the source to use."""
    runs: int = Field(10, ge=1, le=100)
    """Loss patterns to average over."""
    seed: int = Field(0, ge=0)
    """Seed of the loss patterns."""
    curves: bool = True
    """Also measure other rates and losses."""
    workers: int | None = Field(None, ge=1)
    """Processes to use. By default there is one for each core."""

    @model_validator(mode="after")
    def _one_kind_of_loss(self) -> Self:
        if self.pattern and (self.loss is not None or self.burst is not None):
            raise ValueError("give --pattern, or --loss and --burst, not both")
        return self


def compare(
    source: SourceArgument,
    /,
    *,
    options: Annotated[CompareOptions, flat("Comparison")],
    size: SizeFlag = None,
    fps: FpsFlag = None,
) -> None:
    """Find what to use on your video and link: twinref's schemes, x264, x265, VP8 or VP9, at equal bitrate."""
    from twinref.core.codec.encoder import Encoder
    from twinref.core.video.source import open_source
    from twinref.lab.bench import Bench
    from twinref.lab.clip import Clip
    from twinref.lab.compare import report
    from twinref.lab.compare.study import ComparisonSetup, study
    from twinref.lab.link import LossyLink, draw_patterns, packets_in_run, read_patterns
    from twinref.lab.report.tables import print_table
    from twinref.live.process import load_kernels

    page, results = options.out / REPORT_FILE, options.out / RESULTS_FILE
    with open_source(source, size=size, fps=fps) as video, TemporaryDirectory(prefix="twinref-") as scratch:
        journals = [options.out / name for name in ("stock.jsonl", "twinref.jsonl")]
        check_outputs([page, results, *journals], [*video.files, options.pattern], makes_folders=True)
        load_kernels()
        Encoder(video.format, CodingSettings())  # refuses what cannot be coded, before it is read
        clip = Clip.copied(video, options.frames, Path(scratch, "clip.y4m"))
        packets = packets_in_run(clip.frames, float(video.format.fps), options.bitrate, options.mtu)
        if options.pattern:
            link = LossyLink(
                read_patterns(options.pattern, packets, options.runs, options.lost_symbol, bool(options.mtu)),
                options.mtu,
                options.rtt,
            )
            loss, burst = link.loss, link.burst or None
        else:
            loss = DEFAULT_LOSS if options.loss is None else options.loss
            burst = options.burst or (DEFAULT_BURST if options.loss is None else None)
            link = LossyLink(draw_patterns(loss, burst, packets, options.runs, options.seed), options.mtu, options.rtt)
        coding, draws = CodingSettings(effort=options.effort), (packets, options.runs, options.seed)
        setup = ComparisonSetup(
            Path(video.name).name, clip, options.bitrate, link, loss, burst, options.schemes, coding, *draws
        )
        result = study(setup, Bench(options.out, options.workers), options.curves)
    print_table(report.COLUMNS, report.rows(result), report.conditions(result))
    print("", *report.verdict(result), sep="\n")
    report.write_results(result, results)
    report.write_page(result, page)
    print(f"Report: {page}")
