"""twinref's schemes, held to the bitrate by their own rate control."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from twinref.core.channel import lossy
from twinref.core.channel.rtp.packet import HEADER_BYTES
from twinref.core.codec.settings import CodingSettings, SchemeName
from twinref.lab import BASELINE_GOP, offline
from twinref.lab.clip import Clip
from twinref.lab.contenders.base import Contender, Encoding, Setting
from twinref.lab.frames import OnFrame, RunResult, Traffic
from twinref.lab.link import LossyLink
from twinref.lab.summary import Score
from twinref.lab.virtual import RunSetup, simulate, transmit

SCHEME_PERIODS = (10, BASELINE_GOP)
MOST_EXPECTED_BURST = 100

_TRIM_TOLERANCE = 0.01
_MOST_ENCODES = 3
_USUAL_PAYLOAD_SHARE = 0.95  # of the rate on the wire, in nearly full packets of 1,200 bytes
_LEAST_TARGET = 1000


@dataclass(frozen=True)
class SchemeSetting(Setting):
    coding: CodingSettings
    """With a QP, the bitrate is whatever that gives."""
    conceal: str = "auto"
    trim: bool = False
    """Where the rate comes out wrong, by headers or on a short clip, correct the target and encode again."""

    def __str__(self) -> str:
        coding = self.coding
        if coding.scheme == "adaptive":
            return f"--expect-loss {coding.expect_loss * 100:g}% --expect-burst {coding.expect_burst:g}"
        return f"--gop {coding.gop}" + ("" if coding.separation == "off" else f" --separation {coding.separation}")

    def encode(self, clip: Clip, control: int, link: LossyLink) -> Encoding:
        target = max(control, _LEAST_TARGET) if self.coding.qp is None else None
        coding = self.coding.model_copy(update={"mtu": link.mtu, "bitrate": target})
        setup = RunSetup(clip, coding, self.conceal, None, None, feedback=bool(link.round_trip))
        return (_OnTheClock if link.round_trip or link.mtu else _Offline)(setup, control, link)

    def measure(self, clip: Clip, bitrate: int, link: LossyLink, full: bool, vmaf: bool = False) -> Score:
        def miss(encoding: Encoding) -> tuple[bool, float]:
            excess = encoding.bitrate / bitrate - 1
            return excess > _TRIM_TOLERANCE, abs(excess)

        tried = [self.encode(clip, round(bitrate * _USUAL_PAYLOAD_SHARE) if link.mtu else bitrate, link)]
        while self.trim and len(tried) < _MOST_ENCODES and miss(last := tried[-1])[1] > _TRIM_TOLERANCE:
            tried.append(self.encode(clip, round(last.control * min(bitrate / last.bitrate, 2)), link))
        return min(tried, key=miss).score(full, vmaf)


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
    """The real datagrams go through the relay to the real receiver."""

    def __init__(self, setup: RunSetup, control: int, link: LossyLink) -> None:
        super().__init__(setup.clip, control, link)
        self._setup = setup
        self._transmission = None if setup.feedback else transmit(setup.clip, setup.coding)
        self._traffic: dict[int, Traffic] = {}

    @property
    def bitrate(self) -> float:
        """With feedback each run has a stream of its own, so the rate is known only once all have run."""
        if self._transmission:
            return self.clip.bitrate(self._transmission.wire_bytes)
        runs = [self._traffic.get(number) or self.run(number).traffic for number in range(len(self.link.patterns))]
        if self.link.mtu:
            return self.clip.bitrate(fmean(each.wire_bytes for each in runs))
        # Resends count whole and so do sender reports, which errs against twinref.
        return self.clip.bitrate(fmean(each.bytes - HEADER_BYTES * each.media_packets for each in runs))

    def run(self, number: int, full: bool = False, on_frame: OnFrame | None = None) -> RunResult:
        result = simulate(self._setup, self.link.timeline(number), number, self._transmission, on_frame, full)
        self._traffic[number] = result.traffic
        return result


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
