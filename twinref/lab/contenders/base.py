"""What a contender is: a name, and settings that can each send a clip over a link at a given rate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import ClassVar, Literal, NamedTuple

from twinref.lab.clip import Clip
from twinref.lab.frames import OnFrame, RunResult
from twinref.lab.link import CLEAN, LossyLink
from twinref.lab.measures.vmaf import VmafMeter
from twinref.lab.summary import Score

ContenderKind = Literal["twinref", "stock", "parity", "hybrid", "ceiling"]
"""`stock` and `parity` are twinref's rivals. A `hybrid` is partly twinref, and the `ceiling` meets no loss."""


class Encoding(ABC):
    """A setting at one quantiser or target rate, ready to meet each pattern of a link."""

    def __init__(self, clip: Clip, control: int, link: LossyLink) -> None:
        self.clip, self.control, self.link = clip, control, link

    @property
    @abstractmethod
    def bitrate(self) -> float: ...

    @abstractmethod
    def run(self, number: int, full: bool = False, on_frame: OnFrame | None = None) -> RunResult:
        """Under the link's pattern of that number."""

    def score(self, full: bool = False, vmaf: bool = False) -> Score:
        meter, runs, vmafs = VmafMeter(self.clip) if vmaf else None, [], []
        for number in range(len(self.link.patterns)):
            runs.append(self.run(number, full, meter.add if meter else None))
            if meter and (value := meter.finish()) is not None:
                vmafs.append(value)
        return replace(Score.of(runs, self.bitrate, self.control), vmaf=fmean(vmafs) if vmafs else None)


class Setting(ABC):
    """One way to set a contender up. It is a frozen dataclass, so that it can key results; `str` describes it."""

    revision: ClassVar[str | None] = None
    """Stored results hold until this changes. Without one they hold until any of twinref's code changes."""

    @abstractmethod
    def encode(self, clip: Clip, control: int, link: LossyLink) -> Encoding: ...

    @abstractmethod
    def measure(self, clip: Clip, bitrate: int, link: LossyLink, full: bool, vmaf: bool = False) -> Score | None:
        """None if it cannot get down to the rate. Only a `full` score has SSIM."""


class Trial(NamedTuple):
    """The arguments of one measurement."""

    setting: Setting
    clip: Clip
    bitrate: int
    link: LossyLink
    full: bool = False
    vmaf: bool = False


@dataclass(frozen=True)
class Contender:
    name: str
    kind: ContenderKind
    settings: Sequence[Setting]
    """It is ranked at the best of these."""
    two_way: bool = False
    for_worst: bool = False
    """Its best setting is that with the best worst 5%, rather than the best mean."""

    def meets(self, link: LossyLink) -> LossyLink:
        """The ceiling loses nothing, and only a two-way contender uses the way back."""
        if self.kind == "ceiling":
            return replace(CLEAN, mtu=link.mtu)
        return link if self.two_way else replace(link, round_trip=None)

    def trial(self, setting: Setting, clip: Clip, bitrate: int, link: LossyLink, full: bool = False) -> Trial:
        """A `full` one has SSIM and VMAF."""
        return Trial(setting, clip, bitrate, self.meets(link), full, vmaf=full)
