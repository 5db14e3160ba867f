"""Periodic macroblocks (Zheng and Chau): in every p-th frame, those most at risk predict from p frames back.

The paper assumes that they get extra protection. Here a second copy of them rides in the next frame or, with
`parity`, the frame that has them is given parity, which also repairs its other macroblocks.
"""

import math
from dataclasses import replace

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.fec.encoder import ParityEncoder
from twinref.core.codec.fec.format import MAX_SYMBOL_SIZE
from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.macroblock import INTER
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.schemes.base import CodeFrame, LinkForecast, Scheme
from twinref.core.codec.search.distortion import macroblock_errors
from twinref.core.codec.search.state import ONLY_REF
from twinref.core.codec.settings import PACKET_OVERHEAD, CodingSettings
from twinref.core.codec.side.messages import Kind, Message, StreamInfo
from twinref.core.codec.side.patch import patch_header, write_patch

_FIRST_GUESS = 2  # macroblocks per cent of the frame, for each per cent of the budget
_SYMBOLS_PER_FRAME, _SMALLEST_SYMBOL = 128, 8
_SEI_OVERHEAD = 20


class Periodic(Scheme):
    info = StreamInfo(lookahead=1)

    def __init__(self, settings: CodingSettings, coder: FrameCoder, forecast: LinkForecast) -> None:
        super().__init__(settings, coder, forecast)
        self.references = settings.period
        budget = settings.periodic_budget
        self._blocks = settings.periodic_blocks if budget is None else _FIRST_GUESS * budget * coder.count
        self._waiting: list[Message] = []
        self._parity: ParityEncoder | None = None
        self._plain_size = self._credit = 0.0

    def plan(self, age: int) -> Plan:
        is_periodic = age % self.references == 0 and self._blocks > 0
        return Plan(((1, self.references) if is_periodic else (1,), ()))

    def code(self, plan: Plan, code_frame: CodeFrame) -> CodedPicture:
        if len(plan.lists[0]) < 2:
            return code_frame(plan)
        plain = code_frame(replace(plan, lists=(plan.lists[0][:1], ())))
        self._plain_size = plain.size
        quantisation = macroblock_errors(plain.source, plain.picture)  # eq. 1
        transmission = macroblock_errors(plain.picture, plain.references[0])  # eq. 2
        expected = (1 - self.forecast.loss) * quantisation + self.forecast.loss * transmission  # eq. 3
        forced = np.full(self.coder.count, ONLY_REF, np.uint8)
        forced[plain.frame.intra.ravel()] = 0
        forced[np.argsort(-expected.ravel(), kind="stable")[: round(self._blocks)]] = ONLY_REF + 1
        return code_frame(replace(plan, forced=forced))

    def side_messages(self, index: int, coded: CodedPicture) -> list[Message]:
        messages, self._waiting = self._waiting, []
        is_periodic = len(coded.plan.lists[0]) == 2
        protection = []
        if is_periodic and self.settings.parity:
            messages = protection = self._parity_of(index, coded, self.settings.parity)
        elif is_periodic and self.settings.parity is None:
            self._waiting = protection = [Message(Kind.PROTECTED, self._second_copy(coded))]
        if self.settings.periodic_budget is not None:
            self._credit += self.settings.periodic_budget * (self._plain_size if is_periodic else coded.size)
            if is_periodic:
                self._follow_budget(coded.size - self._plain_size + sum(len(one.data) for one in protection))
        return messages

    def _follow_budget(self, extra: float) -> None:
        allowed, self._credit = self._credit, self._credit - extra
        ratio = min(max(allowed / max(extra, 1), 0.5), 1.5) ** 0.5
        self._blocks = min(max(self._blocks * ratio, 0.4), self.coder.count)

    def _parity_of(self, index: int, coded: CodedPicture, share: float) -> list[Message]:
        room = self.settings.mtu and self.settings.mtu - PACKET_OVERHEAD - _SEI_OVERHEAD
        size = min(max(coded.size // _SYMBOLS_PER_FRAME, _SMALLEST_SYMBOL), room // 4 if room else MAX_SYMBOL_SIZE)
        if not (self._parity and size / 2 < self._parity.size < 2 * size):
            self._parity = ParityEncoder(size, window=1, partial=True, limit=room)
        rows = math.ceil(share * coded.size / self._parity.size)
        return [Message(Kind.PARITY, data) for data in self._parity.protect(index, coded.slices, rows)]

    def _second_copy(self, coded: CodedPicture) -> bytes:
        """The frame with only its periodic macroblocks; the others are empty ones from the frame before."""
        frame: CodedFrame = coded.frame.copy()
        records = frame.macroblocks
        others = (records["kind"] != INTER) | (records["ref"][:, :, 0] != 1).any(axis=2)
        frame.invent(others, ((0, 0), 1))
        records["ref"][:, :, 0][others] = 0
        header = coded.headers[0]
        return write_patch(self.coder.writer, frame, patch_header(header.sequence, header.lists, header.qp))
