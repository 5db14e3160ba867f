"""How much was sent, and how much of it was lost."""

from twinref.lab.frames import RunResult
from twinref.lab.measures.base import Measure


def _payload_kbps(run: RunResult) -> float:
    return run.clip.bitrate(sum(frame.sent.size for frame in run.frames)) / 1000


def _loss_percent(run: RunResult) -> float | None:
    return 100 * run.traffic.dropped / run.traffic.media_packets if run.traffic.media_packets else None


MEASURES = [
    Measure("bitrate_kbps", "Payload", "kb/s", 1, _payload_kbps, lower_is_better=True),
    Measure("udp_kbps", "UDP", "kb/s", 1, lambda run: run.clip.bitrate(run.traffic.bytes) / 1000, lower_is_better=True),
    Measure("loss_percent", "Loss", "%", 1, _loss_percent, lower_is_better=True),
]
