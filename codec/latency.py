"""How one latency budget is divided between the sender's and the receiver's waits."""

from typing import NamedTuple

MAX_LOOKAHEAD = 3
USUAL_JITTER = 0.025

# Set aside for reading, encoding, decoding and writing, in frame intervals, and the part of that which is encoding.
_PROCESSING, SENDER_PROCESSING = 0.6, 0.3
# Until both have their full size, pacing and the jitter margin each get this share of what processing leaves.
_WAIT_SHARE = 0.5
# A frame of this many mean frames crosses a link with a quarter to spare in less than one and a half intervals.
_TIGHT_BUCKET = 1.5


class Budget(NamedTuple):
    lookahead: int
    """Frames that the receiver waits for later packets."""
    jitter: float
    """Seconds that a frame may be later than usual, which is also the time there is for resends."""
    pacing: float
    """Seconds over which the sender may spread a frame's packets."""
    bucket: float | None
    """Seconds of the bitrate that the stream may run ahead by, and so the largest frame. None sets no such limit."""


def divide(latency: float | None, fps: float, lookahead: int | None = None, *, adapts_rate: bool = False) -> Budget:
    """`lookahead` is the user's own choice, if there is one. `adapts_rate` means that the link has little to spare."""
    period = 1 / fps
    if latency is None:
        lookahead = MAX_LOOKAHEAD if lookahead is None else lookahead
        jitter, pacing = USUAL_JITTER, min(period, USUAL_JITTER)
    else:
        left = max(latency - _PROCESSING * period, 0)
        pacing, jitter = min(_WAIT_SHARE * left, period, USUAL_JITTER), min(_WAIT_SHARE * left, USUAL_JITTER)
        if lookahead is None:
            lookahead = min(int((left - pacing - jitter) / period + 1e-9), MAX_LOOKAHEAD)
        jitter = max(left - pacing - lookahead * period, jitter)
    if adapts_rate:
        return Budget(lookahead, jitter, pacing, _TIGHT_BUCKET * period)
    if latency is None and lookahead == MAX_LOOKAHEAD:
        return Budget(lookahead, jitter, pacing, None)
    return Budget(lookahead, jitter, pacing, (_TIGHT_BUCKET + lookahead) * period + max(jitter - USUAL_JITTER, 0))
