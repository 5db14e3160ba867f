"""The clips and loss patterns of the quality benchmarks: your own folders, or else what comes with twinref."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from twinref.core.video.errors import InputError
from twinref.core.video.source import open_source
from twinref.lab.clip import Clip
from twinref.lab.link import LossyLink, draw_patterns, packets_in_run, read_patterns


class RatePoint(NamedTuple):
    clip: str
    """`sample:NAME`, or the stem of a Y4M file in the folder of clips."""
    kbps: int

    def __str__(self) -> str:
        return f"{self.clip} {self.kbps}"


@dataclass(frozen=True)
class BenchmarkInputs:
    clips: Path | None
    patterns: Path | None
    cache: Path
    frames: int
    runs: int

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
        """Without a folder of patterns, a name that ends in `-5-2` is drawn as 5% loss in bursts of 2."""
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
