"""What a receiver has shown so far, in flat memory. What was not measured is None."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate

from twinref.core.receiver.picture import ReceivedPicture

OUTCOMES = ("decoded", "repaired", "partial", "concealed")
_MAX_DELAY_MS = 60_000  # beyond it, as below zero, the two clocks disagree


@dataclass
class Reception:
    outcomes: Counter[str] = field(default_factory=Counter)
    exact: int = 0
    packets_received: int = 0
    packets_lost: int = 0
    measures_loss: bool = True
    """False once a stream has come whose losses leave no trace."""
    ends_in_silence: bool = False
    """A stream stopped with no goodbye, so how many of its last packets were lost is not known."""
    _delays: Counter[int] = field(default_factory=Counter)  # by whole milliseconds
    _psnr: tuple[float, int] = 0.0, 0  # a sum and its count
    _estimated_psnr: tuple[float, int] = 0.0, 0

    def add(self, picture: ReceivedPicture) -> None:
        self.outcomes[picture.outcome] += 1
        self.exact += picture.exact
        if picture.delay is not None and picture.frame is not None:
            self._delays[min(max(round(1000 * picture.delay), -1), _MAX_DELAY_MS)] += 1
        if picture.psnr is not None:
            self._psnr = self._psnr[0] + picture.psnr, self._psnr[1] + 1
        if picture.estimated_psnr is not None:
            self._estimated_psnr = self._estimated_psnr[0] + picture.estimated_psnr, self._estimated_psnr[1] + 1

    @property
    def frames(self) -> int:
        return self.outcomes.total()

    @property
    def has_picture(self) -> bool:
        """Something more than concealment has been shown."""
        return self.frames > self.outcomes["concealed"]

    @property
    def loss(self) -> float | None:
        """The share of packets lost, before repair and resends."""
        sent = self.packets_received + self.packets_lost
        return self.packets_lost / sent if sent and self.measures_loss and not self.ends_in_silence else None

    @property
    def psnr(self) -> float | None:
        """The mean over the pictures that were scored against a reference."""
        return self._psnr[0] / self._psnr[1] if self._psnr[1] else None

    def delay(self, quantile: float = 0.5) -> float | None:
        """Seconds from capture to picture."""
        if not self._delays or min(self._delays) < 0 or max(self._delays) == _MAX_DELAY_MS:
            return None
        ordered = sorted(self._delays)
        counts = accumulate(self._delays[delay] for delay in ordered)
        rank = quantile * self._delays.total()
        return next(delay for delay, count in zip(ordered, counts, strict=True) if count >= rank) / 1000

    def __str__(self) -> str:
        return f"{self.frames} frame{'s' * (self.frames != 1)}" + f", {self.details()}" * bool(self.frames)

    def details(self) -> str:
        outcomes = ", ".join(f"{self.outcomes[name]} {name}" for name in OUTCOMES if self.outcomes[name])
        return "; ".join([f"{outcomes} ({self.exact} exact)", self._loss_text(), self._delay_text(), self._psnr_text()])

    def _loss_text(self) -> str:
        sent = self.packets_received + self.packets_lost
        counts = f"{self.packets_lost} of {sent} packets"
        if self.loss is None:
            return "loss unknown" + f" ({counts}, and then silence)" * (self.ends_in_silence and self.measures_loss)
        return f"{self.loss:.1%} loss ({counts})"

    def _delay_text(self) -> str:
        median, slow = self.delay(), self.delay(0.95)
        if median is None or slow is None:
            return "delay unknown" + " (the two ends' clocks disagree)" * bool(self._delays)
        return f"delay {1000 * median:.0f} ms (p95 {1000 * slow:.0f} ms)"

    def _psnr_text(self) -> str:
        for name, (total, count) in (("PSNR", self._psnr), ("estimated PSNR", self._estimated_psnr)):
            if count:
                return f"{name} {total / count:.2f} dB" + f" over {count} of the frames" * (count < self.frames)
        return "PSNR unknown"
