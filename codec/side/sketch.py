"""Sketches: the coarse motion and residual of frames that would be hard to conceal.

A sketch is sent as late as the receiver can wait. That one offset outlasts every burst no longer than the wait,
which a copy in the next packet would not.
"""

import math
from collections import deque

import numpy as np

from twinref.core.codec.frame_coder import FrameCoder, rate_weight
from twinref.core.codec.macroblock import MAX_QP
from twinref.core.codec.plan import CodedPicture
from twinref.core.codec.search.sketching import RESIDUAL_ABOVE, concealment_errors, sketch_frame
from twinref.core.codec.side.messages import Kind, Message
from twinref.core.codec.side.patch import patch_header, write_patch

_COARSER_BY = 20  # quantiser steps
_ERROR_PER_LAMBDA = 0.55  # about a sample's squared quantisation error
_VECTOR_LAMBDA = 1.25
# The share of a frame's bytes that its sketch may take for each dB that it gains, for each unit of loss rate
_WORTH = 4
_MOST_LOSS = 0.1  # Beyond it the sketch is lost too often to be worth more.
_FREE_GAIN = 0.5  # dB that the receiver gains by itself, since it also knows the motion after a loss
_LEAST_SIZE = {"fast": 0.3, "balanced": 0.04, "best": 0.01}  # Trying takes time; what must at least be affordable.


class Sketches:
    def __init__(self, coder: FrameCoder, offset: int) -> None:
        """With offset 0 none is sent."""
        self._coder = coder
        self._waiting: deque[bytes | None] = deque([None] * offset)
        self._guess = np.zeros(coder.count, np.int32)
        self._searched_errors = np.zeros(coder.count, np.int32)
        self.errors = np.zeros(coder.count, np.int32)  # of concealing each macroblock of the latest frame

    def messages(self, coded: CodedPicture, loss: float, frame_bytes: float) -> list[Message]:
        self._waiting.append(self._sketch(coded, loss, frame_bytes) if loss and not coded.plan.is_keyframe else None)
        due = self._waiting.popleft()
        return [Message(Kind.SKETCH, due)] if due else []

    def _sketch(self, coded: CodedPicture, loss: float, frame_bytes: float) -> bytes | None:
        planes, own, distance = coded.picture.planes, coded.headers[0], coded.plan.lists[0][0]
        # By itself a receiver would move the frame before as the one before that moved.
        guessed = concealment_errors(planes, coded.references[0].planes, self._guess, self.errors)
        if distance == 1:
            self._guess = coded.motion
        if not self._waiting:
            return None
        errors = self._searched_errors
        concealment_errors(planes, coded.references[distance - 1].planes, coded.motion, errors)
        base_qp = own.qp - coded.plan.qp_offset
        floor = 256 * self._coder.count * _ERROR_PER_LAMBDA * rate_weight(base_qp)

        def affordable(error: int) -> float:
            gain = 10 * math.log10((floor + guessed) / (floor + error)) - _FREE_GAIN
            return _WORTH * min(loss, _MOST_LOSS) * gain

        qp = min(round(base_qp) + _COARSER_BY, MAX_QP)
        at_best = np.minimum(errors, round(2 * RESIDUAL_ABOVE * rate_weight(qp))).sum()
        if affordable(int(at_best)) < _LEAST_SIZE[self._coder.effort]:
            return None
        header = patch_header(own.sequence, ((distance,), ()), qp)
        frame, worker = self._coder.aside(coded.picture, coded.references, header)
        error = sketch_frame(worker, coded.motion, errors, _VECTOR_LAMBDA * rate_weight(base_qp))
        patch = write_patch(self._coder.writer, frame, header)
        return patch if len(patch) < affordable(error) * frame_bytes else None
