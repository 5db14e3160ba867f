"""The conditions of one direction of a path, with every file read and every model built."""

from dataclasses import dataclass
from typing import Literal

from twinref.core.channel.link.loss import LossModel, independent
from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.link.trace import Trace

Distribution = Literal["uniform", "normal", "pareto", "paretonormal"]

IP_UDP_HEADER_BYTES = 28
DEFAULT_QUEUE = 100
MAX_QUEUE = 1_000_000
MAX_LATENCY = 60.0
NO_LOSS = independent(0.0)


@dataclass(frozen=True, slots=True)
class Conditions:
    """Times are in seconds, and chances between 0 and 1."""

    loss: LossModel | Pattern = NO_LOSS
    per_frame: bool = False
    outages: tuple[tuple[float, float], ...] = ()
    lose_frames: frozenset[int] = frozenset()
    cut_description: int | None = None

    delay: float = 0.0
    jitter: float = 0.0
    jitter_correlation: float = 0.0
    distribution: Distribution = "uniform"
    reorder: float = 0.0
    reorder_correlation: float = 0.0
    reorder_gap: int = 1
    duplicate: float = 0.0
    duplicate_correlation: float = 0.0
    corrupt: float = 0.0
    corrupt_correlation: float = 0.0

    rate: float | None = None
    """Bits per second."""
    overhead: int = IP_UDP_HEADER_BYTES
    mahimahi: tuple[int, ...] = ()
    queue: int = DEFAULT_QUEUE
    """Packets at the bottleneck."""
    limit: int | None = None
    """Packets held anywhere, the delay included, as netem counts them."""

    trace: Trace | None = None

    reorder_skips_queue: bool = False
    duplicate_before_loss: bool = False
    """Both as in netem."""

    def in_outage(self, position: float) -> bool:
        return any(start <= position < end for start, end in self.outages)

    def describe(self) -> str:
        """Such as `5% loss in bursts of 2, 40 ms delay`."""
        if self.trace:
            return "a recorded trace"
        parts = [self._describe_loss()]
        parts += [f"outage from {start:g} s to {end:g} s" for start, end in self.outages]
        if self.lose_frames:
            parts.append(f"{len(self.lose_frames)} chosen frame{'s' * (len(self.lose_frames) > 1)} lost")
        if self.cut_description is not None:
            parts.append(f"description {self.cut_description} cut")
        if self.delay or self.jitter:
            spread = f" ± {self.jitter * 1e3:g}" if self.jitter else ""
            parts.append(f"{self.delay * 1e3:g}{spread} ms delay")
        chances = {"reordered": self.reorder, "duplicated": self.duplicate, "corrupted": self.corrupt}
        parts += [f"{chance * 100:g}% {name}" for name, chance in chances.items() if chance]
        if self.rate:
            parts.append(f"{self.rate / 1e3:g} kb/s")
        if self.mahimahi:
            parts.append("a Mahimahi link")
        return ", ".join(parts)

    def _describe_loss(self) -> str:
        loss = self.loss
        if isinstance(loss, Pattern):
            return f"a pattern of {loss.describe()}"
        if not any(loss.state_loss):
            return "no random loss"
        what = "frame loss" if self.per_frame else "loss"
        in_bursts = len(loss.state_loss) > 1 and 0 < loss.rate < 1
        return f"{loss.rate * 100:.3g}% {what}" + (f" in bursts of {loss.mean_burst:.3g}" if in_bursts else "")
