"""twinref's schemes, held to the bitrate by their own rate control."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from twinref.core.channel import lossy
from twinref.core.channel.rtp.packet import HEADER_BYTES
from twinref.core.codec.settings import CodingSettings, SchemeName
from twinref.core.receiver.playout.clock import DEFAULT_JITTER
from twinref.lab import BASELINE_GOP, offline
from twinref.lab.clip import Clip
from twinref.lab.contenders.base import Contender, Encoding, Setting
from twinref.lab.frames import OnFrame, RunResult
from twinref.lab.link import LossyLink
from twinref.lab.summary import Score
from twinref.lab.virtual import RunSetup, simulate

SCHEME_PERIODS = (10, BASELINE_GOP)
MOST_EXPECTED_BURST = 100

_UNTRIMMED_EXCESS = 0.01
_LEAST_TARGET = 1000


@dataclass(frozen=True)
class SchemeSetting(Setting):
    coding: CodingSettings
    """With a QP, the bitrate is whatever that gives."""
    conceal: str = "auto"
    trim: bool = False
    """Where the rate comes out too high, as it can on a short clip, ask again for that much less."""

    def __str__(self) -> str:
        coding = self.coding
        if coding.scheme == "adaptive":
            return f"--expect-loss {coding.expect_loss * 100:g}% --expect-burst {coding.expect_burst:g}"
        return f"--gop {coding.gop}" + ("" if coding.separation == "off" else f" --separation {coding.separation}")

    def encode(self, clip: Clip, control: int, link: LossyLink) -> Encoding:
        target = max(control, _LEAST_TARGET) if self.coding.qp is None else None
        coding = self.coding.model_copy(update={"mtu": link.mtu, "bitrate": target})
        setup = RunSetup(clip, coding, self.conceal, None, DEFAULT_JITTER, feedback=bool(link.round_trip))
        return (_OnTheClock if link.round_trip else _Offline)(setup, control, link)

    def measure(self, clip: Clip, bitrate: int, link: LossyLink, full: bool) -> Score:
        encoding = self.encode(clip, bitrate, link)
        if self.trim and encoding.bitrate > bitrate * (1 + _UNTRIMMED_EXCESS):
            encoding = self.encode(clip, round(bitrate * bitrate / encoding.bitrate), link)
        return encoding.score(full)


class _Offline(Encoding):
    def __init__(self, setup: RunSetup, control: int, link: LossyLink) -> None:
        super().__init__(setup.clip, control, link)
        self._encoded, self._conceal = offline.encode(setup.clip, setup.coding), setup.conceal

    @property
    def bitrate(self) -> float:
        return self._encoded.bitrate

    def run(self, number: int, full: bool = False, on_frame: OnFrame | None = None) -> RunResult:
        arriving = lossy.deliver(self._encoded.units, self.link.patterns[number], self.link.mtu)
        return self._encoded.play(arriving, self._conceal, full, on_frame)


class _OnTheClock(Encoding):
    """With feedback each run has a stream of its own, so the rate is known only once all have run."""

    def __init__(self, setup: RunSetup, control: int, link: LossyLink) -> None:
        super().__init__(setup.clip, control, link)
        self._setup = setup
        self._runs: dict[int, RunResult] = {}

    @property
    def bitrate(self) -> float:
        traffic = (self.run(number).traffic for number in range(len(self.link.patterns)))
        # Resends count whole and so do sender reports, which errs against twinref.
        return self.clip.bitrate(fmean(each.bytes - HEADER_BYTES * each.media_packets for each in traffic))

    def run(self, number: int, full: bool = False, on_frame: OnFrame | None = None) -> RunResult:
        if on_frame or number not in self._runs:
            self._runs[number] = simulate(self._setup, self.link.timeline(number), number, on_frame=on_frame)
        return self._runs[number]


def prepared_for(loss: float, burst: float | None, coding: CodingSettings) -> CodingSettings:
    """Tells twinref the link's loss, as each stock encoder is given its best interval for it."""
    burst = min(max(round(burst or 1, 1), 1), MOST_EXPECTED_BURST)
    return coding.model_copy(update={"expect_loss": round(loss, 3), "expect_burst": burst})


def twinref_contenders(schemes: Sequence[SchemeName], coding: CodingSettings, link: LossyLink) -> list[Contender]:
    contenders = []
    for scheme in dict.fromkeys(schemes):
        changes: dict[str, Any] = {"scheme": scheme}
        if scheme not in ("adaptive", "single", "periodic", "mdc"):
            changes["separation"] = "copy"
        periods = [coding.gop] if scheme == "adaptive" else SCHEME_PERIODS
        settings = [SchemeSetting(coding.model_copy(update=changes | {"gop": gop}), trim=True) for gop in periods]
        contenders.append(Contender(f"twinref {scheme}", "twinref", settings))
        if scheme == "adaptive" and link.round_trip:
            contenders.append(Contender("twinref adaptive + feedback", "twinref", settings, two_way=True))
    return contenders
