"""Idealised parity for stock encoders: what the best possible code would repair within twinref's own delay."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, groupby

from twinref.core.channel.link.pattern import Pattern
from twinref.core.codec.settings import MAX_DELAY
from twinref.lab.contenders import peers
from twinref.lab.contenders.base import Contender
from twinref.lab.contenders.peers import Arrivals, StockSetting, Unprotected
from twinref.lab.contenders.stock import Stock
from twinref.lab.link import LossyLink


def contenders(link: LossyLink) -> list[Contender]:
    codes = list(map(BlockCode, (0.15, 0.3, 0.6)) if link.mtu else map(StreamingCode, (2, 3)))
    settings = [StockSetting(Stock("x264", period), code) for period in peers.STOCK_PERIODS for code in codes]
    return [Contender("x264 + parity", "parity", settings)]


@dataclass(frozen=True)
class StreamingCode(Unprotected):
    """For one packet a frame. It rides in the same packets, and repairs every burst up to a length."""

    burst: int

    @property
    def overhead(self) -> float:
        return self.burst / MAX_DELAY

    def describe(self, stock: Stock) -> str:
        return f"{stock}, parity for bursts to {self.burst}"

    def arrivals(self, packets: Sequence[int], pattern: Pattern) -> Arrivals:
        result: Arrivals = []
        for lost, run in groupby(map(pattern.lost, range(len(packets)))):
            length = len(list(run))
            result += [[not lost or length <= self.burst]] * length
        return result


@dataclass(frozen=True)
class BlockCode(Unprotected):
    """Parity packets follow each group of frames, and any of them makes up for any one lost packet of the group."""

    share: float

    @property
    def overhead(self) -> float:
        return self.share

    def describe(self, stock: Stock) -> str:
        return f"{stock}, {self.overhead:.0%} parity"

    def arrivals(self, packets: Sequence[int], pattern: Pattern) -> Arrivals:
        result: Arrivals = []
        position, earned = count(), 0.0
        for start in range(0, len(packets), MAX_DELAY + 1):
            numbers = packets[start : start + MAX_DELAY + 1]
            group = [[not pattern.lost(next(position)) for _ in range(number)] for number in numbers]
            spare, earned = divmod(earned + self.overhead * sum(numbers), 1)
            parity = sum(not pattern.lost(next(position)) for _ in range(int(spare)))
            repaired = sum(frame.count(False) for frame in group) <= parity
            result += [[True] * number for number in numbers] if repaired else group
        return result
