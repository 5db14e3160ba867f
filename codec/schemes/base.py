"""What the encoder asks of a prediction scheme."""

from collections.abc import Callable
from dataclasses import dataclass

from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.rate_control import Overhead
from twinref.core.codec.settings import CodingSettings
from twinref.core.codec.side.messages import Message, StreamInfo

CodeFrame = Callable[[Plan], CodedPicture]


@dataclass
class LinkForecast:
    """What the encoder expects. Feedback revises the channel's part."""

    fps: float
    loss: float
    burst: float
    has_feedback: bool = False
    bitrate: int = 0  # none with a fixed quantiser
    resends: int = 0  # of a lost packet that can arrive before its frame is shown


class Scheme:
    references = 1  # pictures kept by each description
    info = StreamInfo()
    is_weighted = False
    constrained_intra = True
    cuts_scenes = False
    suits_openh264 = False  # whether its B slices are spelt so that OpenH264 decodes them
    sweep_ahead = 0  # the length in frames of an intra sweep that the next frame starts

    def __init__(self, settings: CodingSettings, coder: FrameCoder, forecast: LinkForecast) -> None:
        self.settings, self.coder, self.forecast = settings, coder, forecast

    @property
    def overhead(self) -> Overhead:
        return Overhead(keyframe_offset=self.settings.keyframe_qp_offset)

    @property
    def gop(self) -> int:
        """The most frames from one keyframe to the next, or 0."""
        return self.settings.gop

    def wants_keyframe(self, age: int) -> bool:
        return False

    def keyframe_plan(self) -> Plan:
        return Plan(qp_offset=self.settings.keyframe_qp_offset)

    def plan(self, age: int) -> Plan:
        """For the frame `age` frames after its description's keyframe, so no distance may exceed `age`."""
        raise NotImplementedError

    def code(self, plan: Plan, code_frame: CodeFrame) -> CodedPicture:
        """A scheme may code the frame more than once."""
        return code_frame(plan)

    def side_messages(self, index: int, coded: CodedPicture) -> list[Message]:
        """Called once for every finished frame, in order."""
        return []

    def finish(self, index: int, coded: CodedPicture, nals: list[bytes]) -> list[bytes]:
        """Called last for every frame, with all its NAL units, which a scheme may add parity to."""
        return nals
