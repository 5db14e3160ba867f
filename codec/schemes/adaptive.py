"""The default scheme: free choice of hypotheses by expected distortion, with parity sized to the expected loss."""

import os

import numpy as np

from codec.frame_coder import PACKET_OVERHEAD, FrameCoder
from codec.macroblock import MAX_REFERENCES
from codec.plan import CodedPicture, Plan
from codec.schemes.base import Outlook, Scheme
from codec.search.drift import track_drift
from codec.settings import CodingSettings
from codec.side.messages import Kind, Message, StreamInfo
from codec.side.parity_encoder import ParityEncoder
from codec.side.parity_format import RECORD_OVERHEAD, REPAIR_WINDOW

def T(name, default):
    return eval(os.environ.get(name, repr(default)))


class Adaptive(Scheme):
    cuts_scenes = True

    def __init__(self, settings: CodingSettings, coder: FrameCoder, outlook: Outlook) -> None:
        super().__init__(settings, coder, outlook)
        self.offsets = T("OFFS", (-3, 2, 1, 2))
        self.lams = T("LAMS", (1, 1, 1, 1))
        self.references = len(self.offsets) + 1
        self.info = StreamInfo(lookahead=settings.delay if settings.expect_loss or settings.parity else 0, adaptive=True)
        self.constrained_intra = settings.expect_loss > 0
        self._drift = np.zeros((self.references + 1, 4 * coder.count), np.float32)
        coder.job.update(drift=self._drift)
        self._parity = None
        self._backlog = self._credit = 0.0
        self._mean = None

    def keyframe_plan(self) -> Plan:
        return Plan(qp_offset=self.settings.keyframe_qp_offset + T("KEY", -5), lambda_scale=T("KEYLAM", 0.7))

    def plan(self, age: int) -> Plan:
        period = len(self.offsets)
        phase = age % period
        anchor = min(age, (phase or period) if phase != 1 else T("AFTER", 2))
        return Plan(((1,), (anchor,)), qp_offset=self.offsets[phase], lambda_scale=self.lams[phase], drift_weight=T("DW", 0.0) * (self.outlook.loss > 0))

    def side_messages(self, index: int, coded: CodedPicture) -> list[Message]:
        loss = self.outlook.loss
        if loss and T("DW", 0.0):
            slots = len(self._drift)
            if coded.plan.is_keyframe:
                self._drift[index % slots] = 0
            else:
                track_drift(self.coder.job, coded.frame.grid, loss, T("PERS", 0.9), self._drift[index % slots])
            self.coder.job.update(drift_planes=(index + 1 - np.arange(MAX_REFERENCES + 1)) % slots * self._drift.shape[1])
        share = self.settings.parity if self.settings.parity is not None else 0.33 * (loss > 0)
        if not share:
            return []
        if self._parity is None:
            size = max(coded.size // 80, 8)
            mtu = self.settings.mtu
            if mtu:
                size = min(size, -(-(mtu - PACKET_OVERHEAD + RECORD_OVERHEAD) // 4))
            self._parity = ParityEncoder(size, REPAIR_WINDOW, partial=bool(mtu) or self.settings.slices > 1, limit=mtu and mtu - PACKET_OVERHEAD - 20)
        paid = self._backlog / T("TAU", 6)
        self._backlog += coded.size - paid
        self._credit += share * paid
        rows = int(self._credit / self._parity.size)
        self._credit -= rows * self._parity.size
        return [Message(Kind.PARITY, data) for data in self._parity.protect(index, coded.slices, rows)]
