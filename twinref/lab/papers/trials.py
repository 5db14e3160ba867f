"""What runs in the worker processes: one encoding, and one transmission of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from twinref.config.stored import Unit, encode_frames
from twinref.core.channel.link.pattern import Pattern
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.nal import PPS, SPS, annexb, is_slice, nal_type
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.decoding.player import play
from twinref.core.video.frame import Frame
from twinref.core.video.quality import mse, psnr
from twinref.lab.journal import Result
from twinref.lab.papers.clips import Clip, read_frames


@dataclass(frozen=True)
class Encoded:
    clip: Clip
    units: list[Unit]
    psnr: list[float]


def encode(clip: Clip, coding: CodingSettings) -> Encoded:
    units, qualities = [], []
    for frame, unit in encode_frames(Encoder(clip.format, coding), read_frames(clip)):
        units.append(unit.nals)
        qualities.append(round(psnr(unit.recon, frame), 3))
    return Encoded(clip, units, qualities)


def without_loss(encoded: Encoded) -> Result:
    nals = [nal for unit in encoded.units for nal in unit]
    kbps_per_byte = 8 * float(encoded.clip.format.fps) / len(encoded.units) / 1000
    side = annexb(nal for nal in nals if not is_slice(nal) and nal_type(nal) not in (SPS, PPS))
    whole = sum(len(annexb(unit)) for unit in encoded.units)
    return {"kbps": whole * kbps_per_byte, "side_kbps": len(side) * kbps_per_byte, "psnr": encoded.psnr}


def _pictures(clip: Clip, arriving: list[Unit], conceal: str | Concealment) -> Iterator[Frame]:
    grey = Frame.grey(clip.format.width, clip.format.height)
    return (shown.frame or grey for shown in play(arriving, conceal))


def _without_frames(units: list[Unit], pattern: Pattern) -> list[Unit]:
    return [[] if pattern.lost(index) else unit for index, unit in enumerate(units)]


def _scored(encoded: Encoded, arriving: list[Unit], conceal: str | Concealment) -> Result:
    pairs = zip(_pictures(encoded.clip, arriving, conceal), read_frames(encoded.clip), strict=True)
    return {"psnr": [round(psnr(*pair), 3) for pair in pairs]}


def losing_frames(pattern: Pattern, conceal: str | Concealment, encoded: Encoded) -> Result:
    return _scored(encoded, _without_frames(encoded.units, pattern), conceal)


def losing_slices(pattern: Pattern, conceal: str | Concealment, encoded: Encoded) -> Result:
    """Every NAL unit after the first frame is a packet, side information included."""
    first, *rest = encoded.units
    numbers = count()
    return _scored(
        encoded, [first, *([nal for nal in unit if not pattern.lost(next(numbers))] for unit in rest)], conceal
    )


def drift(pattern: Pattern, conceal: str | Concealment, encoded: Encoded) -> Result:
    """Each frame's squared error against the loss-free picture."""
    damaged = _pictures(encoded.clip, _without_frames(encoded.units, pattern), conceal)
    pairs = zip(damaged, _pictures(encoded.clip, encoded.units, "copy"), strict=True)
    return {"mse": [round(mse(*pair), 4) for pair in pairs]}
