"""Odd and even frames as two descriptions, each with vectors that rebuild the other's (Zhang and Stevenson)."""

from collections import deque

from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.schemes.base import LinkForecast, Scheme
from twinref.core.codec.settings import CodingSettings
from twinref.core.codec.side.messages import Kind, Message, StreamInfo
from twinref.core.codec.side.patch import patch_header, write_patch

# In a recovery patch, "distance" 1 is the frame before the one to rebuild and 2 the frame after it.
_RECOVERY = Plan(((1,), (2,)))
_COARSEST_NEEDED_QP = 30  # Finer vectors than this quantiser would buy do not rebuild a frame any better.


class Descriptions(Scheme):
    info = StreamInfo(lookahead=1, descriptions=2)

    def __init__(self, settings: CodingSettings, coder: FrameCoder, forecast: LinkForecast) -> None:
        super().__init__(settings, coder, forecast)
        self._recent: deque[CodedPicture] = deque(maxlen=3)

    def plan(self, age: int) -> Plan:
        return Plan(((1,), ()))

    def side_messages(self, index: int, coded: CodedPicture) -> list[Message]:
        self._recent.append(coded)
        if len(self._recent) < 3 or coded.plan.repeats:
            return []
        before, between, after = self._recent
        own = between.headers[0]
        header = patch_header(own.sequence, _RECOVERY.lists, max(own.qp, _COARSEST_NEEDED_QP))
        frame = self.coder.find_motion(between.source, [before.picture, after.picture], _RECOVERY, header)
        return [Message(Kind.RECOVERY, write_patch(self.coder.writer, frame, header))]
