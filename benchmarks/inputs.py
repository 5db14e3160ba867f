"""The clips and loss patterns of the quality benchmarks: your own folders, or else what comes with twinref."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

from cyclopts import Parameter

from twinref.core.video.errors import InputError
from twinref.core.video.source import open_source
from twinref.lab.bench import Bench
from twinref.lab.clip import Clip
from twinref.lab.link import LossyLink, draw_patterns, packets_in_run, read_patterns


class RatePoint(NamedTuple):
    clip: str
    """`sample:NAME`, or the stem of a Y4M file in the folder of clips."""
    kbps: int

    @classmethod
    def parse(cls, text: str) -> "RatePoint":
        name, _, kbps = text.rpartition("@")
        return cls(name, int(kbps))

    def __str__(self) -> str:
        return f"{self.clip} {self.kbps}"


@dataclass(frozen=True)
class BenchmarkInputs:
    clips: Path | None = None
    """Folder of Y4M files, named as foreman_qcif.y4m. Without it, the `samples` footage is used."""
    patterns: Path | None = None
    """Folder with the patterns of each link. Without it, a link named NAME-5-2 is drawn as 5% loss in bursts of 2."""
    cache: Path = Path("build/benchmarks")
    """Where results are kept. Those of stock encoders are measured once; twinref's again when its code changes."""
    frames: int = 300
    """Most frames of a clip."""
    runs: int = 12
    """Most patterns of a link."""
    workers: int | None = None

    @property
    def bench(self) -> Bench:
        return Bench(self.cache, self.workers)

    def clip(self, name: str) -> Clip:
        self.cache.mkdir(parents=True, exist_ok=True)
        if self.clips and not name.startswith("sample:"):
            return Clip.whole(self.clips / f"{name}.y4m", self.frames, self.cache)
        path = self.cache / f"{name.replace(':', '-')}-{self.frames}.y4m"
        if not path.exists():
            with open_source(name) as source:
                Clip.copied(source, self.frames, unfinished := path.with_suffix(".part"))
            unfinished.rename(path)
        return Clip.whole(path, cache=self.cache)

    def link(self, point: RatePoint, name: str, mtu: int | None = None, round_trip: float | None = None) -> LossyLink:
        clip = self.clip(point.clip)
        length = packets_in_run(clip.frames, float(clip.format.fps), point.kbps * 1000, mtu)
        if self.patterns:
            patterns = read_patterns(self.patterns / name, length, self.runs, whole_files=bool(mtu))
            count = min(self.runs, len(patterns))  # spread over the folder, whose neighbours may be alike
            return LossyLink(tuple(patterns[at * len(patterns) // count] for at in range(count)), mtu, round_trip)
        try:
            percent, burst = map(float, name.split("-")[-2:])
        except ValueError:
            raise InputError(f"the link {name} cannot be drawn: give --patterns, or a name like gilbert-5-2") from None
        return LossyLink(draw_patterns(percent / 100, burst, length, self.runs, seed=0), mtu, round_trip)


InputFlags = Annotated[BenchmarkInputs, Parameter(name="*")]
Names = Annotated[tuple[str, ...], Parameter(consume_multiple=True)]
DEFAULT_INPUTS = BenchmarkInputs()
