"""Stock encoders behind ideal erasure codes, which wait as many frames for a repair as twinref does."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, groupby, islice

from twinref.core.channel.link.pattern import Pattern
from twinref.core.codec.settings import MAX_DELAY
from twinref.lab.contenders import peers
from twinref.lab.contenders.base import Contender
from twinref.lab.contenders.frozen import FreezingCode
from twinref.lab.contenders.peers import Arrivals, StockSetting, Unprotected
from twinref.lab.contenders.stock import Stock, StockName
from twinref.lab.link import LossyLink

PROTECTED_PERIODS = (15, 60, 300)
PARITY_SHARES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1)
BLOCK_PACKETS = 8


def contenders(link: LossyLink) -> list[Contender]:
    def behind(name: StockName, periods: Sequence[int], codes: Sequence[Unprotected]) -> list[StockSetting]:
        return [StockSetting(Stock(name, period, whole=bool(link.mtu)), code) for period in periods for code in codes]

    # FFmpeg's HEVC decoder fills a lost reference with grey, so x265 does better by freezing until a keyframe.
    found = [Contender("x265", "stock", behind("x265", peers.STOCK_PERIODS, [SlidingCode(0)]))]
    if not link.mtu:
        settings = behind("x264", peers.STOCK_PERIODS, [StreamingCode(2), StreamingCode(3)])
        return [*found, Contender("x264 + parity", "parity", settings, for_worst=True)]
    sliding, blocks = list(map(SlidingCode, PARITY_SHARES)), [BlockCode(0.5)]
    for name in ("x264", "x265"):
        found.append(Contender(f"{name} + parity", "parity", behind(name, PROTECTED_PERIODS, sliding)))
        found.append(Contender(f"{name} + blocks", "stock", behind(name, PROTECTED_PERIODS, blocks)))
    return found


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
class SlidingCode(FreezingCode):
    """Parity follows each frame, and each packet of it makes up for any one loss since the last keyframe."""

    share: float

    @property
    def overhead(self) -> float:
        return self.share

    def describe(self, stock: Stock) -> str:
        return f"{stock}, {self.share:.0%} parity" if self.share else str(stock)

    def decodable(self, packets: Sequence[int], keyframes: Sequence[bool], pattern: Pattern) -> list[bool]:
        losses = map(pattern.lost, count())
        result = [False] * len(packets)
        earned, owed, keyframe = 0.0, 0, 0
        for index, number in enumerate(packets):
            if keyframes[index]:
                owed, keyframe = 0, index
            parity, earned = divmod(earned + self.share * number, 1)
            owed += sum(islice(losses, number))
            owed -= min(owed, int(parity) - sum(islice(losses, int(parity))))
            if not owed:  # All since the keyframe is whole, which is in time for the frames that are not yet due.
                for waiting in range(max(keyframe, index - MAX_DELAY), index + 1):
                    result[waiting] = True
        return result


@dataclass(frozen=True)
class BlockCode(FreezingCode):
    """Parity follows every eight packets, as on drone links. Waiting for a block to fill is not held against it."""

    share: float

    @property
    def overhead(self) -> float:
        return self.share

    def describe(self, stock: Stock) -> str:
        return f"{stock}, blocks of {BLOCK_PACKETS}+{round(self.share * BLOCK_PACKETS)}"

    def arrivals(self, packets: Sequence[int], pattern: Pattern) -> Arrivals:
        losses, parity = map(pattern.lost, count()), round(self.share * BLOCK_PACKETS)
        blocks = (list(islice(losses, BLOCK_PACKETS + parity)) for _ in count())
        arrived = (not lost or sum(block) <= parity for block in blocks for lost in block[:BLOCK_PACKETS])
        return [list(islice(arrived, number)) for number in packets]

    def decodable(self, packets: Sequence[int], keyframes: Sequence[bool], pattern: Pattern) -> list[bool]:
        result, intact = [], True
        for keyframe, arrived in zip(keyframes, self.arrivals(packets, pattern), strict=True):
            result.append(intact := (intact or keyframe) and all(arrived))
        return result
