"""What runs in the worker processes: one transmission of an encoded clip."""

from collections.abc import Iterable
from itertools import count

from twinref.config.stored import pictures
from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.lossy import deliver
from twinref.core.codec.nal import PPS, SPS, annexb, is_slice, nal_type
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.video.quality import mse
from twinref.lab.journal import Result
from twinref.lab.offline import EncodedClip


def _psnr(values: Iterable[float]) -> Result:
    return {"psnr": [round(value, 3) for value in values]}


def without_loss(encoded: EncodedClip) -> Result:
    side = annexb(
        nal for unit in encoded.units for nal in unit if not is_slice(nal) and nal_type(nal) not in (SPS, PPS)
    )
    rates = {"kbps": encoded.bitrate / 1000, "side_kbps": encoded.clip.bitrate(len(side)) / 1000}
    return rates | _psnr(frame.clean_psnr for frame in encoded.frames)


def losing_frames(pattern: Pattern, conceal: str | Concealment, encoded: EncodedClip) -> Result:
    return _psnr(encoded.play(deliver(encoded.units, pattern), conceal).psnrs)


def losing_slices(
    pattern: Pattern, conceal: str | Concealment, encoded: EncodedClip, spares_side: bool = False
) -> Result:
    """After the first frame, each slice is a packet and so is the rest of its frame, unless that is spared.

    That last packet has its place in the pattern even where it is empty, so that every stream loses the same slices.
    """
    first, *rest = encoded.units
    arriving, numbers = [first], count()
    for unit in rest:
        has_side = not pattern.lost(next(numbers)) or spares_side
        arriving.append([nal for nal in unit if (not pattern.lost(next(numbers)) if is_slice(nal) else has_side)])
    return _psnr(encoded.play(arriving, conceal).psnrs)


def losing_only_slices(pattern: Pattern, conceal: str | Concealment, encoded: EncodedClip) -> Result:
    return losing_slices(pattern, conceal, encoded, spares_side=True)


def drift(pattern: Pattern, conceal: str | Concealment, encoded: EncodedClip) -> Result:
    """Each frame's squared error against the loss-free picture."""
    damaged = pictures(deliver(encoded.units, pattern), encoded.clip.format, conceal)
    pairs = zip(damaged, pictures(encoded.units, encoded.clip.format, "copy"), strict=True)
    return {"mse": [round(mse(a.frame, b.frame), 4) for a, b in pairs]}
