"""The stream to compare with: one reference and copy concealment, at twinref's bitrate and under its losses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from twinref.core.codec.encoder import Encoder
from twinref.core.codec.nal import is_slice
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.decoding.player import Player
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.quality import psnr
from twinref.lab import BASELINE_GOP
from twinref.live.outlets.output import Output

DEFAULT_GOP = BASELINE_GOP
BITRATE_TOLERANCE = 0.1


@dataclass(frozen=True)
class Received:
    output: Output
    sent_bytes: int


class Baseline:
    """Codes the source frames that a receiver reports, and loses the packets that this receiver lost."""

    def __init__(self) -> None:
        self._coding: tuple[VideoFormat, CodingSettings] | None = None
        self._encoder: Encoder
        self._player: Player
        self._next_index = 0

    def follow(self, lead: Output, source: Frame, settings: CodingSettings) -> Received:
        starting = self._coding is None or self._coding[0] != lead.format
        if starting:
            self._player = Player("copy", lookahead=0)
        if starting or self._coding != (lead.format, settings):
            earlier = None if starting or not self._coding else self._coding[1]
            self._coding = lead.format, settings
            if earlier and earlier.bitrate and settings.bitrate and _same_but_for_bitrate(earlier, settings):
                self._encoder.set_bitrate(settings.bitrate)
            else:
                self._encoder = Encoder(lead.format, settings, first_index=self._next_index)
        (unit,) = self._encoder.encode(source)
        self._next_index += 1
        # The lead has been running for a while: an unlucky first frame must not leave the baseline blank.
        lost = (False,) if starting else lead.lost
        if arrived := survivors(unit.nals, lost):
            self._player.add(unit.index, arrived)
        shown = self._player.show(unit.index)
        assert shown.frame is not None
        frame = shown.frame.copy()
        output = replace(
            lead, frame=frame, blocks=shown.blocks, outcome=shown.outcome, method=shown.method, psnr=psnr(source, frame)
        )
        return Received(output, sum(map(len, unit.nals)))


def _same_but_for_bitrate(one: CodingSettings, other: CodingSettings) -> bool:
    return one.model_dump(exclude={"bitrate"}) == other.model_dump(exclude={"bitrate"})


def baseline_settings(
    lead: CodingSettings, measured_bitrate: float | None, gop: int, previous: CodingSettings | None
) -> CodingSettings:
    """Follows the lead's target or, when it has no fixed one, the rate that it is measured to take."""
    bitrate = lead.bitrate or lead.max_bitrate
    if (lead.bitrate is None or lead.max_bitrate) and measured_bitrate:
        bitrate = max(1000, round(measured_bitrate))
        if previous and previous.bitrate and abs(previous.bitrate / bitrate - 1) < BITRATE_TOLERANCE:
            bitrate = previous.bitrate
    rate = {"bitrate": bitrate} if bitrate else {"qp": lead.qp}
    shared = lead.model_dump(include={"effort", "entropy", "mtu", "profile", "slices"})
    return CodingSettings.model_validate({"scheme": "single", "gop": gop, **rate, **shared})


def survivors(nals: Sequence[bytes], lost: Sequence[bool]) -> list[bytes]:
    """The streams cut a frame into different numbers of packets, so a slice meets the fate at its place in time."""
    if not any(lost):
        return list(nals)
    slices = sum(is_slice(nal) for nal in nals)
    kept, position = [], 0
    for nal in nals:
        if not lost[min(int((position + 0.5) / slices * len(lost)), len(lost) - 1)]:
            kept.append(nal)
        position += is_slice(nal)
    return kept
