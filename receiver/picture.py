"""What the receiver shows for one source frame, and all that it knows about it."""

from dataclasses import dataclass

from twinref.core.video.frame import Frame, Plane, VideoFormat


@dataclass(eq=False)
class ReceivedPicture:
    index: int
    """The source frame number."""
    frame: Frame | None
    """None only until parameter sets have arrived."""
    format: VideoFormat | None
    outcome: str
    method: str | None
    exact: bool
    blocks: Plane
    time: float
    """When it was ready."""
    size: int
    """Payload bytes that had arrived by then."""
    packets: int
    lost: tuple[bool, ...]
    """Per packet, whether it had not. Where a lost packet hides the frame's extent, one is assumed."""
    repeated: bool
    """The sender skipped this source frame."""
    late: bool
    """Ready more than a frame interval after its deadline."""
    delay: float | None
    """From capture to `time`, by the sender's reports."""
    decode_seconds: float
    samples: bytes | None = None
    """Source pixels of an earlier frame that this one carried."""
    reference: Frame | None = None
    psnr: float | None = None
    estimated_psnr: float | None = None
    """Of the earlier frame whose samples this one carried."""
