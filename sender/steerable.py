"""What the sender needs of an encoder, so that something else can stand in for it."""

from collections.abc import Callable
from typing import Any, Protocol

from twinref.core.codec.encoder import AccessUnit
from twinref.core.codec.settings import CodingSettings, Effort
from twinref.core.video.frame import VideoFormat


class SteerableEncoder(Protocol):
    """The methods are those of `Encoder`, where they are described."""

    effort: Effort

    def encode(self, frame: Any) -> list[AccessUnit]: ...

    def repeat(self) -> list[AccessUnit]: ...

    def flush(self) -> list[AccessUnit]: ...

    def request_keyframe(self) -> None: ...

    def expect(self, loss: float, burst: float) -> None: ...

    def set_bitrate(self, bitrate: int) -> None: ...

    def set_feedback(self, alive: bool, resends: int = 0) -> None: ...

    def avoid(self, index: int) -> None: ...

    def charge(self, size: int) -> None: ...


EncoderFactory = Callable[[VideoFormat, CodingSettings, int], SteerableEncoder]
"""The last argument is the number of the first frame."""
